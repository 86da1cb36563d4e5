"""The radial function in high precision, by a route that shares nothing with the table.

The table integrates along a vertical line in the Mellin plane. Here h is summed from its power
series at 0 or at infinity, in as many digits as the cancellation needs.
"""

import mpmath as mp

DIGITS = 30


def log_radial(delta, alpha, dim):
    """log E[P^(-d/2) exp(-delta / 2P)], good to about DIGITS digits."""
    for digits in (80, 400):
        with mp.workdps(digits):
            x, a, m = mp.mpf(delta) / 2, mp.mpf(alpha) / 2, mp.mpf(dim) / 2
            for terms in (_terms_at_zero, _terms_at_infinity):
                total = _sum_series(terms(x, a, m), digits)
                if total is not None:
                    return mp.log(total)
    raise ArithmeticError(f"Neither series settles at {delta=}, {alpha=}, {dim=}.")


def three_terms(delta, alpha, dim):
    """The log-density, the precision weight and the derivative in alpha."""
    with mp.workdps(60):
        value, step = log_radial(delta, alpha, dim), (2 - mp.mpf(alpha)) * mp.mpf(10) ** -9
        return (
            float(value - dim * mp.log(2 * mp.pi) / 2),
            float(mp.exp(log_radial(delta, alpha, dim + 2) - value)),
            float((value - log_radial(delta, alpha - step, dim)) / step),
        )


def _terms_at_zero(x, a, m):
    rest = 1 / mp.gamma(1 + m)  # x^k / (Gamma(1 + m + k) k!)
    for k in range(4000):
        yield rest * mp.gamma(1 + (m + k) / a), (-1) ** k
        rest *= x / ((1 + m + k) * (1 + k))


def _terms_at_infinity(x, a, m):
    rest, ratio = x**-m / mp.pi, x**-a  # 1 / (pi k! x^(m + a k))
    for k in range(1, 4000):
        rest *= ratio / k
        yield rest * mp.gamma(m + a * k) * mp.gamma(1 + a * k), (-1) ** (k + 1) * mp.sinpi(a * k)


def _sum_series(terms, digits):
    """Return the sum, or None if it diverges or cancels past the working precision."""
    total, largest, first = 0, 0, None
    for size, factor in terms:
        first, largest = first or size, max(largest, size)
        total += size * factor
        if size > first * mp.mpf(10) ** digits:
            return None
        if size < abs(total) * mp.mpf(10) ** -DIGITS:
            return total if total > largest * mp.mpf(10) ** (DIGITS - digits) else None
    return None

"""The likelihood of any family: its E-step, and its guard."""

import functools
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from em_sgas.families.information import Rows
from em_sgas.families.interface import Array, Components, Family, Terms, whitened
from em_sgas.families.parameterisation import FamilyParameterisation
from em_sgas.likelihood.ecme import State
from em_sgas.likelihood.guard import flag_collapsed, rests_on_few_rows
from em_sgas.likelihood.parameterisation import LocalParameterisation
from em_sgas.likelihood.rules import rules_for
from em_sgas.likelihood.shrinkage import Hierarchy
from em_sgas.likelihood.surface import Surface
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import TINY, normalise
from em_sgas.mixture.parameters import Constraints
from em_sgas.support.threads import in_threads

_CHUNK = 2**13  # rows; fixed, so that sums are taken in the same order on any number of threads
_LARGEST_SCORE = 1e140


class FamilySums(NamedTuple):
    """As `Sums`, with each row's pull in place of u z."""

    log_likelihood: float
    masses: Array  # (K,)
    precision_masses: Array  # (K, 1) or (K, d)
    offsets: Array  # (K, d)
    scatters: Array  # (K, d, d): of the pull times z'
    alpha_scores: Array  # (K m,)
    slant_scores: Array  # (K, 0) or (K, d)


class FamilySurface(Surface):
    """There is no EM step. Its coordinates take the rows' own information into account instead.

    ``constraints`` are those of the elliptical start, with each alpha repeated for every alpha
    that one component has.
    """

    # Fresh coordinates help most at first, and a long memory later.
    leg_lengths, memory = (5, 5, 5, 10, 20, 40, 80), 80
    has_em_steps = False

    def __init__(self, family: Family, data: Data, constraints: Constraints) -> None:
        super().__init__(data, constraints)
        self.family, self._rules = family, rules_for(data, constraints)
        self._latest: tuple[Components, Rows] | None = None

    def first_state(self, start: Components) -> State:
        return self.at(start)

    def at(self, parameters: Components, hierarchy: Hierarchy | None = None) -> State:
        parts = [slice(i, i + _CHUNK) for i in range(0, len(self.data.points), _CHUNK)]
        n_jobs = min(len(parts), self.data.n_jobs)
        cells = self._cells(parameters.chols)
        chunks = in_threads(lambda part: self._sums(parameters, cells, part), parts, n_jobs)
        sums = FamilySums._make(map(sum, zip(*chunks, strict=True)))
        return State(parameters, sums, np.zeros(len(sums.masses), bool))  # type: ignore[arg-type]

    def parameterise(self, state: State) -> LocalParameterisation:
        origin, sums = cast(Components, state.parameters), state.sums
        return FamilyParameterisation(
            self.family, origin, self.constraints, sums, *self._sample(origin)
        )

    def degenerate(self, state: State) -> NDArray[np.bool_]:
        components, sums = cast(Components, state.parameters), state.sums
        weights, roots = components.weights, components.chols
        # The rows' spread under their precision weights, at a maximum. A start may be far narrower.
        sizes = np.maximum(sums.masses[:, None], sums.scatters.diagonal(0, 1, 2))
        identity = np.eye(self.data.dim)
        spreads = identity * (sizes / (sums.precision_masses + TINY))[:, None]
        if sums.precision_masses.shape[1] > 1:  # each axis sees only its own part of the cell
            spreads += self._cells(roots) * (1 - identity)
        flags = flag_collapsed(self._rules, roots @ spreads @ roots.mT, np.ones(len(weights)))
        return flags | rests_on_few_rows(self.data, self.constraints, weights, roots)

    def spikes(self, components: Components) -> NDArray[np.bool_]:
        """Flag the components that `Family.is_spike` does. It means something only at a maximum."""
        rows, weights = self._sample(components)
        sizes = np.hypot(
            rows.z, np.sqrt(self._cells(components.chols).diagonal(0, 1, 2))[..., None]
        )
        each = zip(
            sizes, components.alphas.reshape(len(sizes), -1), rows.shares * weights, strict=True
        )
        return np.array([self.family.is_spike(*component) for component in each])

    @functools.cached_property
    def _sampled(self) -> NDArray[np.intp]:
        return np.sort(np.random.default_rng(0).permutation(len(self.data.points))[:_CHUNK])

    def _sample(self, components: Components) -> tuple[Rows, Array]:
        """Return the rows, or one chunk's worth of them with weights that stand for all."""
        part = self._sampled
        if self._latest is not None and self._latest[0] is components:
            rows = self._latest[1]
        else:
            rows = self._rows(components, self._cells(components.chols), part)
        weights = self.data.row_weights[part]
        return rows, weights * (self.data.n_rows / weights.sum())

    def _rows(self, components: Components, cells: Array, part: slice | NDArray[np.intp]) -> Rows:
        weights, locations, roots, alphas, slants = components
        pairs = zip(locations, roots, strict=True)
        z = np.array([whitened(self.data.points[part], *pair) for pair in pairs])
        paddings = cells.diagonal(0, 1, 2)
        each = map(self.family.terms, z, alphas.reshape(len(weights), -1), slants, paddings)
        terms = Terms(*map(np.array, zip(*each, strict=True)))
        np.clip(terms.alpha_scores, -_LARGEST_SCORE, _LARGEST_SCORE, out=terms.alpha_scores)
        constants = np.log(weights + TINY) - np.linalg.slogdet(roots)[1]
        shares, log_densities = normalise(terms.log_values + constants[:, None])
        return Rows(log_densities, shares, z, terms)

    def _cells(self, roots: Array) -> Array:
        """Return the covariance of a resolution's noise, in each component's whitened axes."""
        if not self.data.noise_variances.any():
            return np.zeros(roots.shape)
        scaled = np.linalg.inv(roots) * np.sqrt(self.data.noise_variances)
        return scaled @ scaled.mT

    def _sums(self, components: Components, cells: Array, part: slice) -> FamilySums:
        rows, weights = self._rows(components, cells, part), self.data.row_weights[part]
        if len(weights) == len(self.data.points):
            self._latest = components, rows
        masses, terms = rows.shares * weights, rows.terms
        precision_masses = np.matvec(terms.precisions, masses)
        scatters = (terms.pulls * masses[:, None]) @ rows.z.mT
        return FamilySums(
            float(rows.log_densities @ weights),
            masses.sum(axis=1),
            precision_masses,
            np.matvec(terms.pulls, masses),
            scatters + precision_masses[:, :, None] * cells,
            np.matvec(terms.alpha_scores, masses).ravel(),
            np.matvec(terms.slant_scores, masses),
        )

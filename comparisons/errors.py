"""Errors as the command shows them, without a traceback."""


class InputError(ValueError):
    """Something the user can put right: a file, a column or an option."""


def describe(error: BaseException) -> str:
    """Return a failure as the one line that a result row holds."""
    return f"{type(error).__name__}: {error}"

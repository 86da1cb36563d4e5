"""The error that the command shows without a traceback."""


class InputError(ValueError):
    """Something the user can put right: a file, a column or an option."""

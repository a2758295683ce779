"""The package's errors."""


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the element and the cause."""


class InputWarning(UserWarning):
    """Something in the input that pcts does not model, and left out."""


class SolverError(RuntimeError):
    """The solver cannot vouch for an answer, and so returns none."""

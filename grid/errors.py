"""The one error for bad input."""


class InputError(ValueError):
    """A `ValueError` for input that cannot be used. Its message gives the place, the cause and a remedy."""

"""The one error for bad input."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names where, why, and the remedy."""

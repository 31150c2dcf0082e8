"""The one exception for a user's mistake."""


class InputError(ValueError):
    """Bad input. The message names the cause, the file and line if there is one, and the way out."""

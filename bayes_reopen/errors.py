"""The one exception that means the caller must change something."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""

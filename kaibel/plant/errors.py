"""The error that every part raises for something a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show as it is."""

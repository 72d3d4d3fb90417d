"""The client's exceptions."""


class KaibelError(Exception):
    """The base of the client's exceptions. The message is fit to show to a person."""


class Unreachable(KaibelError):
    """No answer from the service, its scan or its database. A command may have applied or not."""


class Refused(KaibelError):
    """The request changed nothing. `cause` is unknown, invalid, conflict, busy or too_large."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class NotAllowed(Refused):
    """The token is missing or wrong, or its role is too low."""


class BadValue(KaibelError):
    """The tag is stale, bad or uncertain, so it has no value to act on."""


class WaitTimeout(KaibelError, TimeoutError):
    """A wait timed out."""


class Tripped(KaibelError):
    """The rig tripped during a wait."""


class RunFailed(KaibelError):
    """A run was aborted, failed or was interrupted."""


class NotSavedWarning(UserWarning):
    """A command took effect, but the service could not save it: a restart may lose it."""

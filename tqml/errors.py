"""Errors whose message is meant for the user, who sees it without a traceback."""


class TqmlError(Exception):
    """Base of every error that tqml raises on purpose."""


class InputError(TqmlError, ValueError):
    """A file, curve or value cannot be used."""

    def __init__(self, cause: str, source: str = "") -> None:
        super().__init__(cause, source)
        self.cause = cause
        self.source = source

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}" if self.source else self.cause


class TooLargeError(InputError):
    """Input is past a stated limit."""


class UsageError(TqmlError):
    """Options contradict each other or lack something."""


class NotFoundError(TqmlError):
    """No joint, curve or model version has that name."""


class ModelError(TqmlError):
    """A model cannot be trained or loaded."""


class RefusedError(TqmlError):
    """A well-formed request is declined, such as promoting a worse model."""


class UnavailableError(TqmlError):
    """The database, the disk or MLflow cannot be used now; a retry may succeed."""


def is_interrupt(error: BaseException | None) -> bool:
    """Tell Ctrl-C, also as the SystemError in which it comes out of a compiled loop."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)

"""How long work tells its caller where it stands."""

from collections.abc import Callable

# Called with the step's name, the count done and the total, if that is known.
Progress = Callable[[str, int, int | None], None]


def silent(step: str, done: int, total: int | None) -> None:
    """Ignore progress."""

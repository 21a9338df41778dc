"""How a controller's connection is doing."""

import logging
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from tqml.errors import UnavailableError

log = logging.getLogger("tqml.controllers")

FIRST_PAUSE_S = 0.25
# Curves made while the link is down may be gone, so the pause stays short.
LONGEST_PAUSE_S = 10.0


@dataclass(frozen=True, slots=True, kw_only=True)
class ControllerStatus:
    """``identity`` is what the controller calls itself; the counts are since the service began."""

    name: str
    address: str
    connected: bool
    state: str
    identity: str
    problems: list[str]
    last_result_at: datetime | None
    curves: int
    missed: int


class Connection(Protocol):
    """Works in threads of its own, from `start` until it is asked to `stop`."""

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def join(self, timeout_s: float) -> None: ...
    def status(self) -> ControllerStatus: ...


class Problems:
    """One for each topic, logged when it appears or changes and not each time that it is met."""

    def __init__(self, controller: str) -> None:
        self._controller = controller
        self._by_topic: dict[str, str] = {}

    def report(self, topic: str, problem: str | None) -> None:
        """None says that the topic's problem is over."""
        if problem is None:
            self._by_topic.pop(topic, None)
        elif self._by_topic.get(topic) != problem:
            self._by_topic[topic] = problem
            log.warning("controller %s: %s", self._controller, problem)

    def report_failure(self, topic: str, error: Exception) -> None:
        problem = f"Results wait to be dealt with: {error}."
        if not isinstance(error, UnavailableError) and self._by_topic.get(topic) != problem:
            log.error("controller %s failed", self._controller, exc_info=error)
        self.report(topic, problem)

    def current(self) -> list[str]:
        return list(dict.fromkeys(self._by_topic.copy().values()))

"""Results that wait for their trace or their rest, and those that are stored already."""

import math
import time
from dataclasses import dataclass, replace

from tqml.connectors.opc_ua.results import Result, tightening_of
from tqml.connectors.recorder import Recorder
from tqml.connectors.settings import ControllerSettings
from tqml.connectors.status import Problems
from tqml.connectors.tightening import Tightening

_REMEMBERED = 5000  # results by which repeats are known; more than a job refers back to
_FETCH_AFTER_S = 1.0  # a trace that is sent apart follows its result sooner than this


@dataclass
class _Waiting:
    result: Result
    heard_s: float
    was_fetched: bool = False


class Inbox:
    """Nothing here is on disk: after a crash, the server is asked for it again."""

    def __init__(
        self, settings: ControllerSettings, recorder: Recorder, problems: Problems
    ) -> None:
        self._wait_s = settings.pair_wait_s
        self._recorder = recorder
        self._problems = problems
        self._waiting: dict[str, _Waiting] = {}
        # With each, whether it had a trace. One that had is kept without it, to save memory.
        self._stored: dict[str, tuple[Result, bool]] = {}

    def knows(self, result: Result) -> bool:
        return result.id in self._waiting or result.id in self._stored

    def numbers(self) -> list[int]:
        return [number for each in self._waiting.values() if (number := each.result.number)]

    def take(self, result: Result) -> None:
        if result.is_group:
            if (waiting := self._waiting.get(result.id)) is None or not waiting.result.content:
                self._waiting.pop(result.id, None)  # a reference has turned out to be a group
                self._remember(result, has_trace=False)
        elif waiting := self._waiting.get(result.id):
            waiting.result = waiting.result.updated(result)
            waiting.heard_s = time.monotonic() if result.content else waiting.heard_s
        elif result.id in self._stored:
            before, had_trace = self._stored[result.id]
            after = before.updated(result)
            is_news = after.evaluation != before.evaluation or (after.has_trace and not had_trace)
            if is_news and not before.is_group:
                self._waiting[result.id] = _Waiting(after, time.monotonic())
        else:
            self._waiting[result.id] = _Waiting(result, time.monotonic())

    def next_to_fetch(self) -> str | None:
        """Return, once, the id of a result that is still incomplete."""
        for waiting in self._waiting.values():
            wait_s = self._wait_s if waiting.result.is_partial else _FETCH_AFTER_S
            is_late = time.monotonic() - waiting.heard_s > min(wait_s, self._wait_s / 2)
            if is_late and not waiting.was_fetched and not _is_whole(waiting.result):
                waiting.was_fetched = True
                return waiting.result.id
        return None

    def due(self, *, everything: bool, only_whole: bool) -> list[Result]:
        """``only_whole`` is for a backlog of events, among which the rest of a result may be."""
        now_s = -math.inf if only_whole else time.monotonic()
        return [
            waiting.result
            for waiting in self._waiting.values()
            if everything or _is_whole(waiting.result) or now_s - waiting.heard_s > self._wait_s
        ]

    def settle(self, result: Result) -> None:
        """Store a result that is due. If the database is away, it goes on waiting."""
        before, had_trace = self._stored.get(result.id, (None, False))
        tightening = _tightening(result)
        # A job may refer to a result that was stored before the service last started.
        if result.content or before or not self._recorder.has(tightening):
            if before and not had_trace:
                self._recorder.withdraw(_tightening(before))
            cause = self._recorder.record(tightening)
            problem = f"The latest tightening could not be judged: {cause}."
            if not result.has_trace:
                problem = "Results come without a trace. Switch traces on in the controller."
            self._problems.report("curves", problem if cause else None)
        del self._waiting[result.id]
        if result.has_trace and not result.is_partial:
            rest = {"FailureReason": result.content.get("FailureReason")}
            self._remember(replace(result, content=rest), has_trace=True)
        else:
            self._remember(result, has_trace=False)

    def _remember(self, result: Result, *, has_trace: bool) -> None:
        if not result.is_group or result.id not in self._stored:
            self._stored[result.id] = result, has_trace
        if len(self._stored) > _REMEMBERED:
            del self._stored[next(iter(self._stored))]


def _tightening(result: Result) -> Tightening:
    """Content of an unforeseen shape must cost neither its NOK nor the results behind it."""
    try:
        return tightening_of(result)
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        return tightening_of(replace(result, content={}), f"its content cannot be read ({error})")


def _is_whole(result: Result) -> bool:
    return result.has_trace and not result.is_partial and "ResultId" in result.meta

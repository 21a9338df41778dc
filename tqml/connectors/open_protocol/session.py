"""Starting communication and subscribing, at the revisions that a controller will take."""

import time
from collections import Counter
from collections.abc import Iterable

from tqml.connectors.open_protocol.framing import LinkError, Message, Mid
from tqml.connectors.open_protocol.link import Link, NoAnswerError
from tqml.connectors.open_protocol.messages import (
    asking_for,
    error_code,
    error_words,
    started_layout,
)
from tqml.connectors.open_protocol.results import FINAL
from tqml.connectors.open_protocol.traces import ANGLE, QUANTITIES, TORQUE

# Revision 6 comes last because it may switch on sequence numbers; MT Focus takes no other.
_START_REVISIONS = (5, 4, 3, 2, 1, 6)
_RESULT_REVISIONS = (3, 2, 1)  # 3 brings the program's name and the unit
_ALREADY_SUBSCRIBED = (9, 71)
_TAKEN = (16, 96)
_INVALID, _UNSUPPORTED, _UNKNOWN = 1, 78, (73, 74, 97, 99)
# New results only, which leaves the time stamp and the index unused.
_NEW_ONLY = b"0" * 30
_OPERATIONS = asking_for(Mid.SUBSCRIBE, Mid.OPERATION, _NEW_ONLY + b"1")
_SPINDLES = Message(Mid.SUBSCRIBE_SPINDLES)
_SPINDLES_ANSWER_S = 3.0  # most controllers lack MID 0100, and traces wait behind it
# A request that costs the link, or gets no answer, is left out for this long. One hang-up may be
# chance, and a request that was once granted gets twice the patience.
_AVOID_S = 3600.0
_STRIKES = 2
_HANG_UP_S = 2.0  # a hang-up this soon after a refusal belongs to it


class RevisionError(LinkError):
    """The start was refused, and another revision is still to be tried."""


class Session:
    """What a controller has granted. ``refusals`` tells the rest, with the likely cause."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._untried = list(_START_REVISIONS)
        self._has_tried_all = False
        self._result_revisions = list(_RESULT_REVISIONS)
        self._ever_granted: set[Message] = set()
        self._strikes: Counter[Message] = Counter()
        self._avoided: dict[Message, float] = {}  # until when
        self._denials: dict[Message, tuple[int | None, str]] = {}  # the error code, and in words
        self._asking: Message | None = None
        self._refusal: tuple[Message, Message, float] | None = None  # request, reply and when
        self.identity = ""
        self.result_revision: int | None = None
        self.has_operations = self.has_spindles = False
        self.quantities: list[str] = []
        self.refusals: dict[str, str] = {}

    @property
    def revision(self) -> int:
        return self._untried[0]

    @property
    def has_results(self) -> bool:
        return bool(self.result_revision or self.has_operations or self.has_spindles)

    @property
    def expects_results(self) -> bool:
        """Only a controller that has always refused them outright is known to have none."""
        requests = [*self._result_requests(), _OPERATIONS, _SPINDLES]
        return not self._ever_granted.isdisjoint(requests) or any(
            self._denials.get(request, (None, ""))[0] is None for request in requests
        )

    @property
    def granted(self) -> set[str]:
        """Return the parts that each tightening should bring."""
        return {*self.quantities, *([FINAL] if self.has_results else [])}

    def open(self) -> None:
        """Try one revision on a new connection, as some controllers hang up after refusing."""
        self._asking = self._refusal = None
        self._link.connect()
        self._start()
        self.result_revision, self.quantities = None, []
        self.has_operations = self.has_spindles = False
        self._subscribe_results()
        self.has_spindles = self._ask(_SPINDLES, _SPINDLES_ANSWER_S)
        self._subscribe_traces()
        self._explain()

    def subscribe(self) -> None:
        """Ask again for what is not granted."""
        if not (self.result_revision or self.has_operations):
            self._subscribe_results()
        if not self.quantities:
            self._subscribe_traces()
        self._explain()

    def lower_result_revision(self) -> None:
        """Change to another layout of MID 0061, after one that could not be read."""
        if not (revision := self.result_revision):
            return
        self._result_revisions.remove(revision)
        self._result_revisions.append(revision)
        self.result_revision = None
        if error_code(self._link.request(Message(Mid.UNSUBSCRIBE_RESULTS))) is not None:
            raise LinkError("connecting anew, to get final values in another revision")
        self.subscribe()

    def learn_from(self, error: LinkError) -> bool:
        """Find the request that may have cost the link; tell whether there was one."""
        request, refusal = self._asking, self._refusal
        self._asking = self._refusal = None
        if (
            refusal
            and refusal[1] is self._link.last_heard
            and time.monotonic() - refusal[2] < _HANG_UP_S
            and not isinstance(error, NoAnswerError)
        ):
            self._strike(refusal[0], _STRIKES)
            return True
        if request:
            is_silent = isinstance(error, NoAnswerError)
            self._denials[request] = (None, str(error) if is_silent else "it hangs up when asked")
            self._strike(request, _STRIKES if is_silent else 1)
        return request is not None

    def _start(self) -> None:
        revision = self.revision
        try:
            reply = self._link.request(Message(Mid.START, revision=revision), Mid.STARTED)
        except LinkError as error:
            raise self._refused(str(error)) from None
        if (code := error_code(reply)) in _TAKEN:
            raise LinkError(
                f"it refuses the connection ({error_words(code or 0)}); another program probably"
                " holds its only place for a client"
            )
        if code is not None:
            raise self._refused(error_words(code))
        self._untried = list(dict.fromkeys((revision, *_START_REVISIONS)))
        self._has_tried_all = False
        told = started_layout(reply.revision).read(reply.data)
        self.identity = ", ".join(filter(None, told.values()))

    def _refused(self, cause: str) -> LinkError:
        revision = self._untried.pop(0)
        if not self._untried:
            self._untried, self._has_tried_all = list(_START_REVISIONS), True
        if self._has_tried_all:
            return LinkError(
                f"it refuses to start at every revision ({cause}); Open Protocol may be switched"
                " off or unlicensed, or its places for clients taken"
            )
        return RevisionError(
            f"it refuses to start at revision {revision} ({cause}); trying {self.revision}"
        )

    def _ask(self, request: Message, timeout_s: float | None = None) -> bool:
        """Tell whether a subscription is granted."""
        if time.monotonic() < self._avoided.get(request, 0):
            return False
        self._asking = request
        try:
            reply = self._link.request(request, timeout_s=timeout_s)
        except NoAnswerError as error:
            if self._link.stopping.is_set():
                raise
            self._link.request(Message(Mid.KEEP_ALIVE), Mid.KEEP_ALIVE)  # else the link is dead
            self.learn_from(error)
            return False
        self._asking = None
        if (code := error_code(reply)) is None or code in _ALREADY_SUBSCRIBED:
            self._ever_granted.add(request)
            self._strikes.pop(request, None)
            self._denials.pop(request, None)
            return True
        self._denials[request] = (code, error_words(code))
        self._refusal = (request, reply, time.monotonic())
        return False

    def _strike(self, request: Message, count: int) -> None:
        self._strikes[request] += count
        if self._strikes[request] >= _STRIKES * (1 + (request in self._ever_granted)):
            # What has worked before is probably only away for a moment.
            is_proven = request in self._ever_granted
            self._avoided[request] = time.monotonic() + _AVOID_S / (60 if is_proven else 1)

    def _result_requests(self) -> list[Message]:
        return [Message(Mid.SUBSCRIBE_RESULTS, b"", number) for number in self._result_revisions]

    def _subscribe_results(self) -> None:
        granted = next(filter(self._ask, self._result_requests()), None)
        self.result_revision = granted.revision if granted else None
        self.has_operations = not granted and self._ask(_OPERATIONS)

    def _subscribe_traces(self) -> None:
        for kinds in ((ANGLE, TORQUE), (TORQUE,)):
            request = _traces(kinds)
            # The specification's example leaves the unused fields blank; devices were sent zeros.
            if self._ask(request) or (
                self._denials[request][0] == _INVALID and self._ask(_traces(kinds, b"0".ljust(30)))
            ):
                self.quantities = [QUANTITIES[kind] for kind in kinds]
                return

    def _explain(self) -> None:
        self.refusals = {}
        if not self.has_results:
            _, words = self._denials[self._result_requests()[-1]]
            self.refusals["results"] = (
                f"The controller refuses to send final values ({words}), as MID 0061, 0101 or"
                " 1201, so its own OK or NOK is not known."
            )
        if not self.quantities:
            code, words = self._denials[_traces((ANGLE, TORQUE))]
            self.refusals["traces"] = (
                f"The controller refuses to send traces ({words}), so no curves can be judged."
                f" {_why_no_traces(code)}"
            )


def _traces(kinds: Iterable[int], when: bytes = _NEW_ONLY) -> Message:
    listed = [b"%03d" % kind for kind in kinds]
    return asking_for(Mid.SUBSCRIBE, Mid.TRACE, when + b"%02d" % len(listed) + b"".join(listed))


def _why_no_traces(code: int | None) -> str:
    if code == _INVALID:
        return "It does not understand the request. The setting raw_log records it for its maker."
    if code == _UNSUPPORTED:
        return "It probably lacks the licence for traces, or its firmware is too old."
    if code is None or code in _UNKNOWN:
        return (
            "Its firmware is probably too old for them (a Power Focus 4000 is said to need W14),"
            " or it lacks the licence. Desoutter and Rexroth send curves in other ways."
        )
    return "It is asked again every minute."

"""Starting communication and subscribing, at the revisions that a controller will take."""

from tqml.connectors.open_protocol.framing import LinkError, Message, Mid
from tqml.connectors.open_protocol.link import Link
from tqml.connectors.open_protocol.messages import FINAL, error_code, error_words, started_layout
from tqml.connectors.open_protocol.traces import ANGLE, QUANTITIES, TORQUE

# Revision 6 comes last because it may switch on sequence numbers; MT Focus takes no other.
_START_REVISIONS = (5, 4, 3, 2, 1, 6)
_RESULT_REVISIONS = (3, 2, 1)  # 3 brings the program's name and the unit
_ALREADY_SUBSCRIBED = (9, 71)
_TAKEN = (16, 96)
_UNKNOWN = (73, 74, 97, 99)


class RevisionError(LinkError):
    """The start was refused, and another revision is still to be tried."""


class Session:
    """What a controller has granted. ``refusals`` tells the rest, with the likely cause."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._untried = list(_START_REVISIONS)
        self._has_tried_all = False
        self.identity = ""
        self.result_revision: int | None = None
        self.quantities: list[str] = []
        self.refusals: dict[str, str] = {}

    @property
    def revision(self) -> int:
        return self._untried[0]

    @property
    def granted(self) -> set[str]:
        """Return the parts that each tightening should bring."""
        return {*self.quantities, *([FINAL] if self.result_revision else [])}

    def open(self) -> None:
        """Try one revision on a new connection, as some controllers hang up after refusing."""
        self._link.connect()
        self._start()
        self.result_revision, self.quantities = None, []
        self.subscribe()

    def subscribe(self) -> None:
        """Ask for what is not granted yet."""
        if not self.result_revision:
            self._subscribe_results()
        if not self.quantities:
            self._subscribe_traces()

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

    def _subscribe_results(self) -> None:
        for revision in _RESULT_REVISIONS:
            code = error_code(self._link.request(Message(Mid.SUBSCRIBE_RESULTS, b"", revision)))
            if code is None or code in _ALREADY_SUBSCRIBED:
                self.result_revision = revision
                self.refusals.pop("results", None)
                return
        self.refusals["results"] = (
            f"The controller refuses to send final values ({error_words(code or 0)}), so its own"
            " OK or NOK is not known. Some models, such as MT Focus 6000, have no MID 0061."
        )

    def _subscribe_traces(self) -> None:
        for kinds in ((ANGLE, TORQUE), (TORQUE,)):
            # New traces only, which leaves the time stamp and the index unused.
            extra = b"0" * 30 + b"%02d" % len(kinds) + b"".join(b"%03d" % kind for kind in kinds)
            wanted = b"%04d001%02d" % (Mid.TRACE, len(extra)) + extra
            code = error_code(self._link.request(Message(Mid.SUBSCRIBE, wanted)))
            if code is None or code in _ALREADY_SUBSCRIBED:
                self.quantities = [QUANTITIES[kind] for kind in kinds]
                self.refusals.pop("traces", None)
                return
        cause = (
            "Its firmware is probably too old for them (a Power Focus 4000 is said to need W14),"
            " or it lacks the licence. Desoutter and Rexroth send curves in other ways."
            if code in _UNKNOWN
            else "It probably lacks the licence for traces, or its firmware is too old."
        )
        self.refusals["traces"] = (
            f"The controller refuses to send traces ({error_words(code or 0)}), so no curves can"
            f" be judged. {cause}"
        )

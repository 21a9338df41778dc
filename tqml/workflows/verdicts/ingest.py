"""The one way in for curves from a line: judge, store, then answer."""

import hashlib
import logging
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace

import orjson

from tqml import judging
from tqml.curve import DEFAULT_JOINT, Curve
from tqml.errors import TqmlError, UnavailableError
from tqml.joint import Joint
from tqml.judging.no_curve import judge_without_curve
from tqml.readers import NoCurveError
from tqml.store import samples
from tqml.store.database import Store
from tqml.store.records import Receipt
from tqml.verdict import Verdict
from tqml.workflows.verdicts.judges import Judges
from tqml.workspace import Workspace

log = logging.getLogger(__name__)

_FACTS = ("id", "joint", "part_id", "recorded_at", "controller_result", "controller_report", "tags")


class Ingest:
    """Safe to share between threads. Raises `UnavailableError` if nothing could be stored.

    A `NoCurveError` is taken like a curve: the tightening is kept, and counts for its part.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.store = Store(workspace)
        self.judges = Judges(workspace)
        # Told of each stored curve and each kept body, whichever way it came in.
        self.on_receipt: Callable[[Receipt], None] = lambda receipt: None
        self.on_unreadable: Callable[[], None] = lambda: None

    def accept(self, curve: Curve | NoCurveError) -> Verdict:
        """Return the curve's verdict once it is on disk; for a retry, the one given before."""
        [result] = self.accept_all([curve])
        if isinstance(result, Exception):
            raise result
        return result.verdict

    def accept_all(self, curves: Sequence[Curve | NoCurveError]) -> list[Receipt | Exception]:
        """Store curves in one transaction. One that cannot be judged does not stop the others."""
        outcomes = [self._judge(curve) for curve in curves]
        judged = [outcome for outcome in outcomes if not isinstance(outcome, Exception)]
        receipts = self.store.add(judged) if judged else []
        for receipt in receipts:
            self.on_receipt(receipt)
        stored = iter(receipts)
        return [o if isinstance(o, Exception) else next(stored) for o in outcomes]

    def warm_up(self, curve: Curve) -> None:
        """Load the compiled kernels by judging a curve, and ready the store. Nothing is kept."""
        judging.judge(curve, Joint(DEFAULT_JOINT))
        samples.pack(curve)
        self.store.reserve_journal()

    def keep_unreadable(self, body: bytes, source: str, cause: str) -> int:
        """Keep what cannot be judged, for senders that cannot be told; return its key."""
        key = self.store.add_unreadable(body, source, cause)
        log.warning("kept unreadable body %d from %s: %s", key, source, cause)
        self.on_unreadable()
        return key

    def _judge(self, curve: Curve | NoCurveError) -> tuple[Curve | None, Verdict] | Exception:
        if isinstance(curve, NoCurveError):
            verdict = judge_without_curve(curve)
            return None, replace(verdict, id=verdict.id or _id_of(verdict))
        if curve.id is None:  # named after its samples, so that a retry is known as one
            curve = replace(curve, id=curve.digest()[:16])
        try:
            return curve, self.judges.judge(curve)
        except Exception as error:
            if not isinstance(error, TqmlError):
                log.exception("judging curve %r failed", curve.id)
            if curve.controller_result != "nok" or isinstance(error, UnavailableError):
                return error
            # The NOK must hold its part all the same. Sent again, the curve takes this one's place.
            cause = str(error) if isinstance(error, TqmlError) else "tqml failed on it"
            self.keep_unreadable(orjson.dumps(curve.to_dict()), curve.source or "a NOK", cause)
            facts = {name: getattr(curve, name) for name in _FACTS}
            return self._judge(NoCurveError(cause, curve.source, **facts))


def _id_of(verdict: Verdict) -> str:
    """Without a time a retry cannot be told from the next NOK, and both are kept."""
    if verdict.recorded_at is None:
        return uuid.uuid4().hex[:16]
    facts = verdict.recorded_at, sorted(verdict.tags.items())
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

"""Which stored curves a training takes, and what their verdicts and labels say about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from tqml.errors import NotFoundError
from tqml.learning.baseline.kinds import Choice, Kind
from tqml.learning.defects.general import GENERAL
from tqml.learning.training import find_kinds
from tqml.store.database import Store
from tqml.store.records import Query, StoredCurve
from tqml.verdict import GOOD_LABEL

MAX_RECENT = 5000
# The fields of a `Query` by which `retrain` chooses curves.
FILTERS = ("since", "until", "recorded_since", "recorded_until", "tags")


def check_some_stored(store: Store, query: Query) -> None:
    if not store.find(replace(query, has_curve=True), limit=1):
        times = query.since, query.until, query.recorded_since, query.recorded_until
        period = " in that period" if any(times) else ""
        tags = " with those tags" if query.tags else ""
        raise NotFoundError(f"no curves of joint {query.joint!r} are stored{period}{tags}")


def selected(store: Store, query: Query) -> Iterator[StoredCurve]:
    """Yield the newest curves of a query, and the joint's earlier ones labelled as defects.

    What counts as good changes with the process; a defect stays one.
    """
    if not (newest := store.find(replace(query, has_curve=True), limit=MAX_RECENT)):
        return
    first = newest[-1].key
    earlier = Query(joint=query.joint, labelled=True, before=first)
    yield from filter(is_defect, store.stream(earlier))
    yield from store.stream(replace(query, after=first - 1, before=newest[0].key + 1))


def is_defect(row: StoredCurve) -> bool:
    return row.label not in (None, GOOD_LABEL)


def is_rejected(row: StoredCurve) -> bool:
    return row.label is None and row.verdict.verdict == "nok"


def suspects(rows: Sequence[StoredCurve]) -> list[bool]:
    """Mark what the joint's own model flagged and nobody has labelled.

    The general model promises no rate on this joint, so its doubts say nothing of a recurrence.
    """
    return [
        row.label is None and row.verdict.verdict != "ok" and row.verdict.model.name != GENERAL.name
        for row in rows
    ]


def kinds_of(
    rows: Sequence[StoredCurve], choices: Sequence[Choice]
) -> tuple[list[Kind], list[str]]:
    """Sort the curves that neither a person nor their controller has called bad."""
    return find_kinds(
        [row.curve for row in rows],
        labels=[row.label or GOOD_LABEL for row in rows],
        choices=choices,
        suspect=suspects(rows),
    )

"""Train from stored curves and their labels, holding some back to compare on."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import closing
from datetime import datetime

from tqml.errors import ModelError
from tqml.learning.baseline.kinds import Kind
from tqml.progress import Progress, silent
from tqml.registry import champions, versions
from tqml.registry.package import Package, Seen, parts_of
from tqml.store.database import Store
from tqml.store.records import Query, StoredCurve
from tqml.verdict import GOOD_LABEL
from tqml.workflows.training import selection
from tqml.workflows.training.kinds import load_choices
from tqml.workflows.training.selection import is_defect, is_rejected
from tqml.workflows.training.train import DEFAULT_FALSE_ALARM_RATE, Trained, train
from tqml.workspace import Workspace

# A fifth is held back, but enough to compare on, and only what the baseline can spare.
_HELD_SHARE = 0.2
_MIN_HELD = 40
_MIN_KEPT = 35


def retrain(
    workspace: Workspace,
    joint: str,
    *,
    since: datetime | None = None,
    until: datetime | None = None,
    recorded_since: datetime | None = None,
    recorded_until: datetime | None = None,
    tags: tuple[tuple[str, str], ...] = (),
    false_alarm_rate: float | None = None,
    progress: Progress = silent,
) -> Trained:
    """Train on stored curves, chosen as in a `Query`. The rate defaults to the champion's."""
    query = Query(
        joint=joint,
        since=since,
        until=until,
        recorded_since=recorded_since,
        recorded_until=recorded_until,
        tags=tags,
    )
    stored = []
    with closing(Store(workspace)) as store:
        selection.check_some_stored(store, query)
        for row in selection.selected(store, query):
            stored.append(row)
            progress("Reading stored curves", len(stored), None)
    progress("Finding the kinds of curve", 0, None)
    kinds = selection.kinds_of(stored, load_choices(workspace, joint))[0]
    kind_of = {stored[i].key: kind for kind in kinds for i in kind.members}
    left_out = {key for key, kind in kind_of.items() if not kind.is_kept}
    usable = [row for row in stored if _may_train(row, kind_of.get(row.key))]
    notes = []
    if rejected := len(stored) - len(usable):
        notes.append(f"{rejected:,} curves judged nok were left out, as they have no label.")
    if all(row.key in left_out and is_rejected(row) for row in usable):
        raise ModelError(f"every stored curve of joint {joint!r} is nok; label the good ones 'ok'")

    champion = next((v for v in versions.list_versions(workspace, joint) if v.is_champion), None)
    former = _package(workspace, joint) if champion else None
    if champion:
        held = held_back(usable, former.seen if former else Seen.of([]), left_out)
        usable = [row for row in usable if row.key not in held]
        notes.append(
            f"{len(held):,} curves were held back to compare with version {champion.version}."
            if held
            else "No curves could be held back: a comparison needs curves that arrive from now on."
        )
        if false_alarm_rate is None and "false_alarm_rate" in champion.params:
            false_alarm_rate = float(champion.params["false_alarm_rate"])

    labels = [row.label for row in usable]
    if any(map(is_defect, usable)):
        # People label what stands out, so the good class would have next to no examples.
        labels = [
            row.label or (GOOD_LABEL if _passes(row, kind_of.get(row.key)) else None)
            for row in usable
        ]
        notes.append("Curves that were judged ok and have no label count as labelled 'ok'.")
    times = {name: getattr(query, name) for name in selection.FILTERS if name != "tags"}
    return train(
        workspace,
        joint,
        [row.curve for row in usable],
        labels=labels if any(labels) else None,
        false_alarm_rate=DEFAULT_FALSE_ALARM_RATE if false_alarm_rate is None else false_alarm_rate,
        suspect=selection.suspects(usable),
        former=former,
        params={
            "source": "store",
            **{name: time and time.isoformat() for name, time in times.items()},
            "tags": ", ".join(f"{key}:{value}" for key, value in tags) or None,
        },
        notes=notes,
        progress=progress,
    )


def _may_train(row: StoredCurve, kind: Kind | None) -> bool:
    """What was judged nok becomes usual only by a person's word. It may show a kind left out.

    Suspect curves are training's to sort: without the few false alarms, each retraining would
    narrow the baseline.
    """
    return not is_rejected(row) or (kind is not None and (kind.is_chosen or not kind.is_kept))


def _passes(row: StoredCurve, kind: Kind | None) -> bool:
    if kind and (kind.is_chosen or not kind.is_kept):
        return kind.is_kept
    return row.verdict.verdict == "ok"


def held_back(
    rows: Sequence[StoredCurve], seen_by_champion: Seen, left_out: Collection[int] = ()
) -> set[int]:
    """Return the keys of whole parts, new to the champion, that training should not see."""
    parts = defaultdict(list)
    for part, row in zip(parts_of([row.curve for row in rows]), rows, strict=True):
        parts[part].append(row)

    def class_of(row: StoredCurve) -> str | None:
        return None if row.key in left_out else row.label or GOOD_LABEL

    counts = Counter(map(class_of, rows))
    good = counts[GOOD_LABEL]
    room = Counter({label: count // 3 for label, count in counts.items()})
    room[GOOD_LABEL] = min(max(_MIN_HELD, int(_HELD_SHARE * good)), good - _MIN_KEPT)

    def is_doubtful(row: StoredCurve) -> bool:
        """A comparison takes it for good, and would hold it against a model that flags it."""
        return row.key in left_out and not is_rejected(row)

    def order(part: str) -> tuple[bool, bool, bytes]:
        """Parts with defects first, as they are few; then shuffled, the same way every time."""
        own, shuffled = parts[part], hashlib.sha256(part.encode()).digest()
        return any(map(is_doubtful, own)), not any(map(is_defect, own)), shuffled

    held: set[int] = set()
    for part in sorted(parts, key=order):
        classes = Counter(map(class_of, parts[part]))
        fits = all(count <= room[label] for label, count in classes.items())
        is_of_use = not all(map(is_doubtful, parts[part]))
        if fits and is_of_use and not any(row.curve in seen_by_champion for row in parts[part]):
            room.subtract(classes)
            held.update(row.key for row in parts[part])
    return held


def _package(workspace: Workspace, joint: str) -> Package | None:
    try:
        return champions.load_champion(workspace, champions.find_champions(workspace)[joint])
    except ModelError:  # a broken champion is a reason to retrain, not an obstacle
        return None

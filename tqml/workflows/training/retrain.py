"""Train from stored curves and their labels, holding some back to compare on."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime

from tqml.errors import ModelError, NotFoundError
from tqml.progress import Progress, silent
from tqml.registry import champions, versions
from tqml.registry.package import Seen, parts_of
from tqml.store.database import Store
from tqml.store.records import Query, StoredCurve
from tqml.verdict import GOOD_LABEL
from tqml.workflows.training.train import DEFAULT_FALSE_ALARM_RATE, Trained, train
from tqml.workspace import Workspace

MAX_RECENT = 5000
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
    false_alarm_rate: float | None = None,
    progress: Progress = silent,
) -> Trained:
    """Train on the curves received in a period. The false-alarm rate defaults to the champion's."""
    stored = []
    with closing(Store(workspace)) as store:
        for row in recent_and_labelled(store, joint, since, until):
            stored.append(row)
            progress("Reading stored curves", len(stored), None)
    if not stored:
        period = " in that period" if since or until else ""
        raise NotFoundError(f"no curves of joint {joint!r} are stored{period}")

    # Suspect curves stay: leaving them out would narrow the baseline with every retraining,
    # and after a real change of the process they are all there is.
    usable = [row for row in stored if row.label or row.verdict.verdict != "nok"]
    notes = []
    if rejected := len(stored) - len(usable):
        notes.append(f"{rejected:,} curves judged nok were left out, as they have no label.")
    if not usable:
        raise ModelError(f"every stored curve of joint {joint!r} is nok; label the good ones 'ok'")

    champion = next((v for v in versions.list_versions(workspace, joint) if v.is_champion), None)
    if champion:
        held = held_back(usable, _seen_by_champion(workspace, joint))
        usable = [row for row in usable if row.key not in held]
        notes.append(
            f"{len(held):,} curves were held back to compare with version {champion.version}."
            if held
            else "No curves could be held back: a comparison needs curves that arrive from now on."
        )
        if estimates := champion.params.get("estimates"):
            notes.append(
                f"Version {champion.version} estimates {estimates}, and this one does not: the "
                "store holds no measured values. Train from files with --estimate to keep them."
            )
        if false_alarm_rate is None and "false_alarm_rate" in champion.params:
            false_alarm_rate = float(champion.params["false_alarm_rate"])

    labels = [row.label for row in usable]
    if any(map(_is_defect, usable)):
        # People label what stands out, so the good class would have next to no examples.
        labels = [r.label or (GOOD_LABEL if r.verdict.verdict == "ok" else None) for r in usable]
        notes.append("Curves that were judged ok and have no label count as labelled 'ok'.")
    return train(
        workspace,
        joint,
        [row.curve for row in usable],
        labels=labels if any(labels) else None,
        false_alarm_rate=DEFAULT_FALSE_ALARM_RATE if false_alarm_rate is None else false_alarm_rate,
        params={
            "source": "store",
            "since": since and since.isoformat(),
            "until": until and until.isoformat(),
        },
        notes=notes,
        progress=progress,
    )


def recent_and_labelled(
    store: Store, joint: str, since: datetime | None = None, until: datetime | None = None
) -> Iterator[StoredCurve]:
    """Yield the newest curves of a period, and earlier ones that are labelled as defects.

    What counts as good changes with the process; a defect stays one.
    """
    period = Query(joint=joint, since=since, until=until)
    if not (newest := store.find(period, limit=MAX_RECENT)):
        return
    first = newest[-1].key
    yield from filter(_is_defect, store.stream(Query(joint=joint, labelled=True, before=first)))
    yield from store.stream(replace(period, after=first - 1, before=newest[0].key + 1))


def held_back(rows: list[StoredCurve], seen_by_champion: Seen) -> set[int]:
    """Return the keys of whole parts, new to the champion, that training should not see."""
    parts = defaultdict(list)
    for part, row in zip(parts_of([row.curve for row in rows]), rows, strict=True):
        parts[part].append(row)
    counts = Counter(map(_class, rows))
    good = counts[GOOD_LABEL]
    room = Counter({label: count // 3 for label, count in counts.items()})
    room[GOOD_LABEL] = min(max(_MIN_HELD, int(_HELD_SHARE * good)), good - _MIN_KEPT)

    def order(part: str) -> tuple[bool, bytes]:
        """Parts with defects first, as they are few; then shuffled, the same way every time."""
        return not any(map(_is_defect, parts[part])), hashlib.sha256(part.encode()).digest()

    held: set[int] = set()
    for part in sorted(parts, key=order):
        classes = Counter(map(_class, parts[part]))
        fits = all(count <= room[label] for label, count in classes.items())
        if fits and not any(row.curve in seen_by_champion for row in parts[part]):
            room.subtract(classes)
            held.update(row.key for row in parts[part])
    return held


def _seen_by_champion(workspace: Workspace, joint: str) -> Seen:
    try:
        return champions.load_champion(workspace, champions.find_champions(workspace)[joint]).seen
    except ModelError:  # a broken champion is a reason to retrain, not an obstacle
        return Seen.of([])


def _class(row: StoredCurve) -> str:
    return row.label or GOOD_LABEL


def _is_defect(row: StoredCurve) -> bool:
    return _class(row) != GOOD_LABEL

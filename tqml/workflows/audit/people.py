"""What people have recorded about stored curves and their parts, as of the audit's end."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tqml.errors import NotFoundError, RefusedError
from tqml.reports.holds import Incomplete
from tqml.reports.rows import KEY, PEOPLE, Rows
from tqml.store.actions import Action, curves_actions, parts_actions
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.verdict import GOOD_LABEL
from tqml.workflows.parts.actions import open_items
from tqml.workflows.parts.record import part_record


class People:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._repeated = lru_cache(maxsize=1024)(self._find_repeated)

    def annotated(self, rows: Rows) -> Rows:
        """Add labels and actions, and hold only what nobody has answered or repeated."""
        keys = rows.column(KEY).astype(np.int64).tolist()
        part_ids = rows.texts["part_id"]
        labels = {row.key: row.label for row in self._store.get_many(keys)}
        of_curves = curves_actions(self._store, keys)
        of_parts = parts_actions(self._store, sorted(set(filter(None, part_ids))))
        columns: list[Sequence[str | None]] = []
        for key, part_id, verdict in zip(keys, part_ids, rows.texts["verdict"], strict=True):
            label, own = labels.get(key), of_curves.get(key, [])
            whole = [a for a in of_parts.get(part_id or "", []) if a.scope == "part"]
            action = max([*own, *whole], key=lambda action: action.key, default=None)
            is_bad = verdict != "ok" or label not in (None, GOOD_LABEL)
            # An action on a part answers what was flagged then, not what this audit finds anew.
            is_answered = bool(own) or (action is not None and action.action == "scrapped")
            is_held = (
                is_bad and not is_answered and not (part_id and key in self._repeated(part_id))
            )
            columns.append(("yes" if is_held else None, label, *_cells(action)))
        texts = dict(zip(PEOPLE, map(list, zip(*columns, strict=True)), strict=True))
        return replace(rows, texts=rows.texts | texts)

    def incomplete(self, query: Query) -> list[Incomplete]:
        parts = open_items(self._store, query).incomplete_parts
        return [
            Incomplete(p.part_id, [f"{m.joint}: {m.found} of {m.needed}" for m in p.missing])
            for p in parts
        ]

    def _find_repeated(self, part_id: str) -> set[int]:
        """Return the tightenings that a repeat has made good."""
        try:
            part = part_record(self._store, part_id)
        except (RefusedError, NotFoundError):  # a placeholder, or pruned meanwhile
            return set()
        return set() if part.hold else {t.key for t in part.tightenings if not t.counts}


def _cells(action: Action | None) -> Sequence[str | None]:
    if action is None:
        return [None] * 4
    return action.action, action.who, action.why, action.at.isoformat(timespec="seconds")

"""Look at the kinds among stored curves before training, and decide about them."""

import uuid
from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any

from tqml.curve import check_name
from tqml.errors import NotFoundError, RefusedError, UsageError
from tqml.learning.baseline.kinds import Action, Choice
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.states import swap_state
from tqml.verdict import GOOD_LABEL
from tqml.workflows.labels.review import spelling
from tqml.workflows.training import selection
from tqml.workflows.training.kinds import KindSummary, add_choices, decision, load_choices
from tqml.workspace import Workspace

CHOICE_EVENT = "kind choice"
_KEPT = 3  # previews of a joint, so that a colleague's look does not spoil one's own


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredKind(KindSummary):
    """``example_keys`` are the keys of its most typical curves."""

    example_keys: list[int]


@dataclass(frozen=True, slots=True, kw_only=True)
class Preview:
    """The kinds among ``curves``. Those ``labelled`` as a defect belong to no kind."""

    id: str
    joint: str
    curves: int
    labelled: dict[str, int]
    kinds: list[StoredKind]
    notes: list[str]


def preview_kinds(workspace: Workspace, store: Store, query: Query) -> Preview:
    """Sort the curves that a training on ``query`` would take. Nothing is trained."""
    if (joint := query.joint) is None:
        raise UsageError("kinds belong to one joint; name it")
    selection.check_some_stored(store, query)
    rows = list(selection.selected(store, query))
    curves = [row.curve for row in rows]
    kinds, notes = selection.kinds_of(rows, load_choices(workspace, joint))
    if len(rows) >= selection.MAX_RECENT:
        notes.append(f"Training takes the newest {selection.MAX_RECENT:,} curves.")
    for kind in kinds:
        rejected = sum(selection.is_rejected(rows[i]) for i in kind.members)
        if rejected and kind.is_kept and not kind.is_chosen:
            notes.append(
                f"Judged nok in kind {kind.number}: {rejected:,}. They are learned from only if "
                "you choose to keep this kind, or label them ok."
            )
    shown, members = [], []
    for kind in kinds:
        summary, keys = KindSummary.of(kind, curves), [rows[i].key for i in kind.members]
        shown.append(asdict(summary) | {"example_keys": keys[: len(summary.examples)]})
        members.append({"keys": keys, "signature": kind.signature})
    labelled = Counter(row.label for row in rows if selection.is_defect(row))
    preview = {"id": uuid.uuid4().hex, "joint": joint, "curves": len(rows), "notes": notes}
    state = {"preview": preview | {"labelled": dict(labelled), "kinds": shown}, "members": members}
    _keep(store, joint, state)
    return _preview(state)


def find_preview(store: Store, joint: str, id: str) -> Preview:
    """Return a preview again, with the choices made in it."""
    return _preview(_find(store, joint, id))


def choose_kind(
    workspace: Workspace,
    store: Store,
    joint: str,
    preview_id: str,
    number: int,
    *,
    who: str,
    action: Action | None = None,
    name: str | None = None,
) -> Preview:
    """Keep, leave out or name a kind for every later training, and return the preview with it.

    A name labels the kind's curves: with that name, or with ``ok`` if the kind is kept.
    """
    check_name(who, "the name of who chooses")
    action, name = decision(action, name)
    state = _find(store, joint, preview_id)
    kinds, is_kept = state["preview"]["kinds"], action == "keep"
    if not 1 <= number <= len(kinds):
        raise NotFoundError(f"there is no kind {number}; these curves have {len(kinds)}")
    kind, members = kinds[number - 1], state["members"][number - 1]
    if not is_kept and not any(other["is_kept"] for other in kinds if other is not kind):
        raise RefusedError("no kind would be left to learn from; first keep the good one")
    name = name and spelling(store, joint, name)
    add_choices(
        workspace, joint, [Choice(signature=members["signature"], action=action, name=name)]
    )
    # A change of mind also changes the labels that the earlier choice gave.
    given, known_as = members.get("label"), name or kind["name"]
    label = GOOD_LABEL if is_kept else None if known_as == GOOD_LABEL else known_as
    if name or given:
        for row in list(store.get_many(members["keys"])):
            if row.label in (None, given) and row.label != label:
                store.label(row.key, label, who)
        members["label"] = label
    why = f"A user chose to {'keep it' if is_kept else 'leave it out'}."
    kind.update(is_kept=is_kept, is_chosen=True, name=known_as, why=why)
    _keep(store, joint, state)
    details = {"action": action, "name": name, "curves": kind["count"]}
    store.add_event(
        CHOICE_EVENT, details | {"last_key": max(members["keys"])}, joint=joint, who=who
    )
    return _preview(state)


def _preview(state: dict[str, Any]) -> Preview:
    kinds = [StoredKind.from_dict(kind) for kind in state["preview"]["kinds"]]
    return replace(Preview(**state["preview"]), kinds=kinds)


def _find(store: Store, joint: str, id: str) -> dict[str, Any]:
    check_name(joint, "joint")
    for state in store.state(_name(joint)) or []:
        if state["preview"]["id"] == id:
            return dict(state)
    raise NotFoundError("these kinds are out of date; look at the kinds again")


def _keep(store: Store, joint: str, state: dict[str, Any]) -> None:
    while True:
        before = store.state(_name(joint))
        others = [s for s in before or [] if s["preview"]["id"] != state["preview"]["id"]]
        if swap_state(store, _name(joint), before, [state, *others][:_KEPT]):
            return


def _name(joint: str) -> str:
    return f"kinds/{joint}"

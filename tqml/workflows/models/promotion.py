"""List, compare, promote and roll back a joint's models."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from tqml.curve import check_name
from tqml.errors import InputError, ModelError, NotFoundError, RefusedError
from tqml.progress import Progress, silent
from tqml.registry import champions, versions
from tqml.registry.champions import Address
from tqml.registry.versions import Version, former_champion, list_versions
from tqml.store.database import Store
from tqml.store.joints import load_joint
from tqml.store.records import Event, Query
from tqml.workflows.models.comparison import Comparison, HeldOutCurve, compare_models
from tqml.workflows.training.selection import selected
from tqml.workspace import Workspace

__all__ = [
    "Change",
    "Comparison",
    "ObjectionError",
    "Version",
    "compare",
    "former_champion",
    "history",
    "list_versions",
    "promote",
    "rollback",
]

MAX_REASON_CHARS = 2000


class ObjectionError(RefusedError):
    """The comparison speaks against a promotion, which a recorded reason can override."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    """A promotion, rollback or retirement. A forced promotion keeps the objections it overrode."""

    joint: str
    kind: str
    version: str
    former_version: str | None
    who: str
    at: datetime
    force_reason: str | None = None
    objections: tuple[str, ...] = ()


def compare(
    workspace: Workspace,
    joint: str,
    version: str | None = None,
    *,
    cases: Iterable[HeldOutCurve] | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Compare a version, by default the newest, with the champion; on ``cases`` or the store."""
    challenger, champion = _contenders(workspace, joint, version)
    if champion is None:
        raise NotFoundError(f"joint {joint!r} has no champion to compare with")
    return _compare(workspace, challenger, champion, cases, progress)


def promote(
    workspace: Workspace,
    joint: str,
    version: str | None = None,
    *,
    who: str,
    force_reason: str | None = None,
    cases: Iterable[HeldOutCurve] | None = None,
    progress: Progress = silent,
) -> Change:
    """Make a version the champion, unless the comparison objects and no reason overrides it."""
    check_name(who, "the name of who promotes")
    if force_reason is not None:
        force_reason = _checked_reason(force_reason)
    challenger, champion = _contenders(workspace, joint, version)
    address = versions.find_version(workspace, joint, challenger.version)
    champions.load_version(workspace, address)  # no reason can force a broken model
    try:
        found = champion and _compare(workspace, challenger, champion, cases, progress).objections
    except ModelError as error:
        found = [f"There is nothing to compare with: {error}."]
    if found and force_reason is None:
        raise ObjectionError(
            f"version {address.version} of {joint} was not promoted. {' '.join(found)}"
        )
    if champions.find_champions(workspace).get(joint) != champion:
        raise RefusedError(f"the champion of {joint} changed meanwhile; compare again")
    with closing(Store(workspace)) as store:
        store.events(limit=1)  # a change that could not be recorded must not happen
        versions.set_champion(workspace, joint, address.version, force_reason or "")
        champions.load_champion(workspace, address)
        details = {"force_reason": force_reason, "objections": found or []}
        return _record(store, "promotion", address, champion, who, details)


def rollback(workspace: Workspace, joint: str, *, who: str) -> Change:
    """Restore the champion before the present one. Each further rollback goes one further back."""
    check_name(who, "the name of who rolls back")
    check_name(joint, "joint")
    champion = champions.find_champions(workspace).get(joint)
    if champion is None:
        raise NotFoundError(f"joint {joint!r} has no champion")
    if (former := former_champion(workspace, joint)) is None:
        raise RefusedError(f"{joint} had no champion before version {champion.version}")
    address = versions.find_version(workspace, joint, former)
    champions.load_version(workspace, address)
    with closing(Store(workspace)) as store:
        store.events(limit=1)
        versions.restore_former_champion(workspace, joint)
        champions.load_champion(workspace, address)
        return _record(store, "rollback", address, champion, who, {})


def history(store: Store, joint: str | None = None) -> list[Change]:
    """Return the latest promotions, rollbacks and retirements, newest first."""
    events = store.events("promotion", "rollback", "retirement", joint=joint)
    return [_change(event) for event in events]


def _contenders(
    workspace: Workspace, joint: str, version: str | None
) -> tuple[Version, Address | None]:
    check_name(joint, "joint")
    known = list_versions(workspace, joint)
    if not known:
        raise NotFoundError(f"joint {joint!r} has no trained model")
    challenger = next((v for v in known if version in (None, v.version)), None)
    if challenger is None:
        names = ", ".join(v.version for v in reversed(known))
        raise NotFoundError(f"joint {joint!r} has no model version {version!r}, only {names}")
    if challenger.is_champion:
        raise RefusedError(f"version {challenger.version} is the champion of {joint} already")
    return challenger, champions.find_champions(workspace).get(joint)


def _compare(
    workspace: Workspace,
    challenger: Version,
    champion: Address,
    cases: Iterable[HeldOutCurve] | None,
    progress: Progress,
) -> Comparison:
    joint = challenger.joint
    old = champions.load_champion(workspace, champion)
    new = champions.load_version(
        workspace, versions.find_version(workspace, joint, challenger.version)
    )
    with closing(Store(workspace)) as store:
        if cases is None:
            # A model trained since a change of the process is not meant for the curves before it.
            starts: dict[str, Any] = {
                name: datetime.fromisoformat(challenger.params[name])
                for name in ("since", "recorded_since")
                if challenger.params.get(name)
            }
            rows = selected(store, Query(joint=joint, **starts))
            cases = (HeldOutCurve(row.curve, row.label, row.key) for row in rows)
        return compare_models(load_joint(workspace, joint), old, new, cases, progress)


def _checked_reason(reason: str) -> str:
    reason = " ".join(reason.split())
    if not reason:
        raise InputError("a forced promotion needs a reason, which is recorded")
    if len(reason) > MAX_REASON_CHARS or not reason.isprintable():
        raise InputError(f"the reason must be plain text of up to {MAX_REASON_CHARS} characters")
    return reason


def _record(
    store: Store, kind: str, new: Address, old: Address | None, who: str, details: dict[str, Any]
) -> Change:
    details = {"version": new.version, "former_version": old and old.version, **details}
    event = store.add_event(kind, details, joint=new.joint, who=who)
    assert event is not None  # only an event that must be unique can be declined
    return _change(event)


def _change(event: Event) -> Change:
    return Change(
        joint=str(event.joint),
        kind=event.kind,
        version=event.details["version"],
        former_version=event.details["former_version"],
        who=event.who or "",
        at=event.at,
        force_reason=event.details.get("force_reason"),
        objections=tuple(event.details.get("objections", ())),
    )

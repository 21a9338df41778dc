"""Record what was done about flagged curves, parts and alarms, and list what is still open."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import get_args

from tqml.curve import check_name
from tqml.errors import InputError, NotFoundError, RefusedError, TooLargeError
from tqml.store.actions import Action, Done, add_action
from tqml.store.database import EVERYTHING, Store
from tqml.store.plans import all_plans
from tqml.store.records import Query
from tqml.store.summaries import recent_parts
from tqml.workflows.monitoring.alarms import Alarm
from tqml.workflows.parts.record import Part, Tightening, applies, part_record, tightenings

MAX_WHY_CHARS = 1000
# A part that was tightened more recently than this may still be on its way down the line.
IN_PROGRESS = timedelta(minutes=10)
# Incomplete parts are looked for among this many of the newest tightenings.
SEARCHED_FOR_PARTS = 5000
_MAX_ALARMS = 10_000
_ACKNOWLEDGEMENT = "acknowledgement"


@dataclass(frozen=True, slots=True)
class Acknowledgement:
    who: str
    why: str
    at: datetime


@dataclass(frozen=True, slots=True, kw_only=True)
class OpenItems:
    """What nobody has answered yet, newest first. ``counts`` are of all open tightenings."""

    counts: dict[str, int]
    tightenings: list[Tightening]
    incomplete_parts: list[Part]
    alarms: list[Alarm]


def act_on_curve(store: Store, key: int, action: Done, who: str, why: str) -> Action:
    """Record what was done. Earlier actions stay on record, and the newest counts."""
    why, part_id = _checked(action, who, why), store.get(key).verdict.part_id
    return add_action(store, "curve", part_id, [key], action=action, who=who, why=why)


def act_on_part(store: Store, part_id: str, action: Done, who: str, why: str) -> Action:
    """Record what was done with a part. It answers the tightenings that are flagged now."""
    why = _checked(action, who, why)
    keys = [t.key for t in part_record(store, part_id).tightenings if t.verdict != "ok"]
    return add_action(store, "part", part_id, keys, action=action, who=who, why=why)


def acknowledge(store: Store, alarm_key: int, who: str, why: str = "") -> Acknowledgement:
    """Record that somebody has seen the alarm with this `Alarm.key`. The first to do so stays.

    The alarm itself stays on until the drift ends.
    """
    check_name(who, "the name of who acts")
    raised = (e for e in store.events("alarm", limit=_MAX_ALARMS) if e.details["key"] == alarm_key)
    if (event := next(raised, None)) is None:
        raise NotFoundError(f"no alarm has the key {alarm_key}")
    details, once = {"alarm": alarm_key, "why": _text(why)}, f"{_ACKNOWLEDGEMENT}/{alarm_key}"
    store.add_event(_ACKNOWLEDGEMENT, details, joint=event.joint, who=who, once=once)
    return acknowledgements(store, event.joint)[alarm_key]


def acknowledgements(store: Store, joint: str | None = None) -> dict[int, Acknowledgement]:
    """Return who acknowledged which alarm, by `Alarm.key`."""
    return {
        event.details["alarm"]: Acknowledgement(event.who or "", event.details["why"], event.at)
        for event in store.events(_ACKNOWLEDGEMENT, joint=joint, limit=_MAX_ALARMS)
    }


def open_items(store: Store, query: Query = EVERYTHING, limit: int = 100) -> OpenItems:
    """Return up to ``limit`` of each kind. Of the query, only the joint narrows the alarms."""
    counts, rows = {}, []
    for verdict in ("nok", "suspect"):
        flagged = replace(query, verdict=verdict, acted_on=False)
        is_chosen = query.verdict in (None, verdict)
        counts[verdict] = store.count(flagged)[verdict] if is_chosen else 0
        rows += store.find(flagged, limit=limit) if is_chosen else []
    seen = acknowledgements(store, query.joint)
    raised = store.events("alarm", joint=query.joint, limit=_MAX_ALARMS)
    alarms = [event.details for event in raised if event.details["key"] not in seen]
    return OpenItems(
        counts=counts,
        tightenings=tightenings(store, sorted(rows, key=lambda row: -row.key)[:limit]),
        incomplete_parts=_incomplete_parts(store, query, limit),
        alarms=list(map(Alarm.from_dict, alarms[:limit])),
    )


def _incomplete_parts(store: Store, query: Query, limit: int) -> list[Part]:
    if not (plans := all_plans(store)):
        return []
    found: list[Part] = []
    settled = datetime.now(UTC) - IN_PROGRESS
    for part_id, (passed, last) in recent_parts(store, query, SEARCHED_FOR_PARTS).items():
        # Most parts have just what their plans ask for, and need no closer look.
        needs = [n for p in plans if applies(p, part_id, set(passed)) for n in p.joints.items()]
        if last > settled or all(passed.get(joint, 0) >= count for joint, count in needs):
            continue
        try:
            part = part_record(store, part_id)
        except (RefusedError, NotFoundError):  # a placeholder, or pruned meanwhile
            continue
        is_scrapped = any(action.action == "scrapped" for action in part.actions[:1])
        if part.missing and part.hold and not is_scrapped:
            found.append(part)
        if len(found) == limit:
            break
    return found


def _checked(action: str, who: str, why: str) -> str:
    if action not in get_args(Done):
        raise InputError(f"the action must be one of {', '.join(get_args(Done))}, not {action!r}")
    check_name(who, "the name of who acts")
    if not (why := _text(why)):
        raise InputError("say why: an action needs a reason")
    return why


def _text(why: str) -> str:
    if len(why) > MAX_WHY_CHARS:
        raise TooLargeError(f"the reason is longer than {MAX_WHY_CHARS:,} characters")
    if re.search(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]", why):
        raise InputError("the reason holds a control character")
    return " ".join(why.split())

"""The record of a part: every tightening by position, and one verdict."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Literal

from tqml.errors import NotFoundError, RefusedError
from tqml.store.actions import Action, curves_actions, part_actions
from tqml.store.database import Store
from tqml.store.plans import EVERY_PART, MAX_PART_TIGHTENINGS, Plan, all_plans
from tqml.store.records import Query, Stored
from tqml.store.summaries import missed_noks
from tqml.verdict import Outcome

PartOutcome = Literal["ok", "suspect", "incomplete", "nok"]

# Position 1 of another station, tool or spindle may be another screw.
_PLACE_TAGS = ("position", "spindle", "station", "tool")
# Attempts at one screw that are further apart than this come from a clock that was reset.
_LONGEST_REWORK = timedelta(days=30)


@dataclass(frozen=True, slots=True, kw_only=True)
class Tightening:
    """One attempt at a screw. It no longer ``counts`` once a repeat has taken its place.

    ``first_verdict`` is set if it was judged again; ``action`` is the newest.
    """

    key: int
    id: str | None
    joint: str
    part_id: str | None
    position: str | None
    attempt: int = 1
    counts: bool = True
    verdict: Outcome
    first_verdict: Outcome | None
    defect: str | None
    reasons: list[str]
    controller_result: str | None
    controller_reasons: list[str]
    final_torque_nm: float | None
    final_angle_deg: float | None
    recorded_at: str | None
    tightened_at: datetime
    received_at: datetime
    tags: dict[str, str]
    has_curve: bool
    label: str | None
    action: Action | None


@dataclass(frozen=True, slots=True)
class Missing:
    joint: str
    needed: int
    found: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Part:
    """``verdict`` is what the tightenings show, and ``reasons`` say why it is not ``ok``.

    ``hold`` is true until it is ``ok``, or an action answers each of the reasons.
    """

    part_id: str
    verdict: PartOutcome
    hold: bool
    reasons: list[str]
    plans: list[str]
    missing: list[Missing]
    tightenings: list[Tightening]
    actions: list[Action]


@dataclass(frozen=True, slots=True)
class _Objection:
    verdict: PartOutcome
    reason: str
    is_answered: bool


def part_record(store: Store, part_id: str, plan: str | None = None) -> Part:
    """Return a part, held against the named plan or else all that apply to it."""
    rows = store.find(Query(part_id=part_id), limit=MAX_PART_TIGHTENINGS + 1)
    if len(rows) > MAX_PART_TIGHTENINGS:
        raise RefusedError(
            f"more than {MAX_PART_TIGHTENINGS:,} tightenings carry the part id {part_id!r}; "
            "it looks like a controller's placeholder"
        )
    missed, actions = missed_noks(store, part_id), part_actions(store, part_id)
    if not (rows or missed or actions):
        raise NotFoundError(f"no tightening of the part {part_id!r} is stored")
    made = tightenings(store, rows)
    plans = _plans(all_plans(store), part_id, {t.joint for t in made}, plan)
    needed: dict[str, int] = {}
    for joint, count in (item for chosen in plans for item in chosen.joints.items()):
        needed[joint] = max(count, needed.get(joint, 0))
    made = _with_repeats(made, needed)
    missing = [
        Missing(joint, count, found)
        for joint, count in needed.items()
        if (found := _screws([t for t in made if t.joint == joint], count)) < count
    ]

    whole = next((action for action in actions if action.scope == "part"), None)
    objections = _scrapped(made, whole)
    objections += [
        _Objection(t.verdict, _reason(t), t.action is not None)
        for t in made
        if t.counts and t.verdict != "ok"
    ]
    objections += [
        _Objection(
            "nok",
            f"{joint or 'A joint'}: the controller reported NOK for its result {result_id}.",
            whole is not None and whole.at >= noticed_at,
        )
        for joint, result_id, noticed_at in missed
    ]
    # Rework at one station says nothing about screws that a later one skips.
    is_released = bool(
        whole and whole.action == "released" and all(whole.at >= t.received_at for t in made)
    )
    objections += [
        _Objection("incomplete", f"{m.joint}: {m.found} of {m.needed} tightenings.", is_released)
        for m in missing
    ]
    if not (made or objections):
        objections = [_Objection("incomplete", "No tightening is stored any more.", is_released)]
    found_verdicts = {objection.verdict for objection in objections}
    worst_first: tuple[PartOutcome, ...] = "nok", "incomplete", "suspect"
    return Part(
        part_id=part_id,
        verdict=next((verdict for verdict in worst_first if verdict in found_verdicts), "ok"),
        hold=not all(objection.is_answered for objection in objections),
        reasons=[objection.reason for objection in objections],
        plans=[chosen.name for chosen in plans],
        missing=missing,
        tightenings=made,
        actions=actions,
    )


def tightenings(store: Store, rows: Sequence[Stored]) -> list[Tightening]:
    """Return stored verdicts in short, each with its newest action."""
    actions = curves_actions(store, [row.key for row in rows])
    made = []
    for row in rows:
        verdict = row.verdict
        report = verdict.controller_report
        made.append(
            Tightening(
                key=row.key,
                id=verdict.id,
                joint=verdict.joint,
                part_id=verdict.part_id,
                position=verdict.tags.get("position"),
                verdict=verdict.verdict,
                first_verdict=row.first_verdict.verdict if row.first_json else None,
                defect=verdict.defect.name if verdict.defect else None,
                reasons=verdict.reasons,
                controller_result=verdict.controller_result,
                controller_reasons=list(report.reasons) if report else [],
                final_torque_nm=verdict.features.get("final_torque_nm"),
                final_angle_deg=verdict.features.get("final_angle_deg"),
                recorded_at=verdict.recorded_at,
                tightened_at=row.tightened_at,
                received_at=row.received_at,
                tags=verdict.tags,
                has_curve=row.has_curve,
                label=row.label,
                action=actions[row.key][0] if row.key in actions else None,
            )
        )
    return made


def applies(plan: Plan, part_id: str, joints: set[str]) -> bool:
    if plan.part_pattern == EVERY_PART:
        return not joints.isdisjoint(plan.joints)
    return fnmatchcase(part_id, plan.part_pattern.replace("[", "[[]"))


def _plans(plans: list[Plan], part_id: str, joints: set[str], name: str | None) -> list[Plan]:
    if name is None:
        return [plan for plan in plans if applies(plan, part_id, joints)]
    if named := [plan for plan in plans if plan.name == name]:
        return named
    raise NotFoundError(f"no plan is named {name!r}")


def _with_repeats(made: list[Tightening], needed: dict[str, int]) -> list[Tightening]:
    """Order by place and time. A repeat is known by its position, or by a plan of one screw."""
    places = defaultdict(list)
    for t in made:
        place = [_natural(t.tags.get(tag, "")) for tag in _PLACE_TAGS]
        is_known = t.position is not None or needed.get(t.joint) == 1
        own = () if is_known else (t.tightened_at, t.key)
        places[_natural(t.joint), *place, own].append(t)
    ordered = []
    for _, attempts in sorted(places.items()):
        # A time of arrival cannot be held against a controller's clock.
        times = [t.tightened_at for t in attempts if t.recorded_at]
        has_times = len(times) == len(attempts) and max(times) - min(times) <= _LONGEST_REWORK
        attempts.sort(key=lambda t: (t.tightened_at, t.key) if has_times else (t.key,))
        for number, t in enumerate(attempts, 1):
            # Only the controller can take back its own NOK.
            is_repeated = any(
                t.controller_result != "nok" or later.controller_result is not None
                for later in attempts[number:]
            )
            ordered.append(replace(t, attempt=number, counts=not is_repeated))
    return ordered


def _screws(made: list[Tightening], needed: int) -> int:
    """Count the screws of one joint that were tightened, and no repeat as another screw."""
    if needed == 1:
        return min(len(made), 1)
    if places := {(t.position, t.tags.get("spindle")) for t in made if t.position is not None}:
        return len(places)
    return sum(t.verdict != "nok" for t in made)  # the one after a NOK may be its repeat


def _scrapped(made: list[Tightening], whole: Action | None) -> list[_Objection]:
    """Scrapping one curve scraps its part, until a later action on the part takes that back."""
    newest = [t.action for t in made if t.action and not (whole and t.action.key < whole.key)]
    for action in filter(None, [whole, *newest]):
        if action.action == "scrapped":
            return [_Objection("nok", f"Scrapped by {action.who}: {action.why}", False)]
    return []


def _reason(t: Tightening) -> str:
    place = t.joint if t.position is None else f"{t.joint}, position {t.position}"
    return f"{place}: {' '.join(t.reasons) or t.verdict}"


def _natural(text: str) -> tuple[str, str]:
    """Return a key that sorts position 2 before position 10, and keeps 2 and 02 apart."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), text), text

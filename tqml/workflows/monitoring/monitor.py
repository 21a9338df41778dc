"""Watch each joint's stored curves for drift, and raise each alarm once."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from tqml.curve import DEFAULT_JOINT, Curve
from tqml.errors import TqmlError, UnavailableError
from tqml.learning.defects.general import GENERAL
from tqml.learning.drift.cusum import Features, Reference, Watch
from tqml.store.database import Store
from tqml.store.records import Query, Stored
from tqml.store.states import swap_state
from tqml.workflows.monitoring.alarms import Alarm, Mark, describe
from tqml.workflows.monitoring.webhook import deliver
from tqml.workflows.verdicts.judges import Judges

log = logging.getLogger(__name__)

# A first look at a joint goes back this far, and so does a new champion's look at an alarm.
_MAX_BACKLOG = 5000
_PAGE = 500
# After this many curves under a new champion, the alarm that it ended is history.
_ENDED_CURVES = 1000
_RESEND_S = 60.0
_MAX_UNSENT = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Drift:
    """Where a joint stands.

    ``curves`` were watched under ``model_version``, which is None if the joint has no baseline.
    ``alarm`` is the one that is on, with the figures of now; ``past`` are all as they were
    raised, newest first. ``ended_by`` is an alarm that ended because this version takes its
    curves as usual; a rollback brings it back.
    """

    joint: str
    model_version: str | None = None
    curves: int = 0
    alarm: Alarm | None = None
    past: list[Alarm] = field(default_factory=list)
    ended_by: Alarm | None = None


class Monitor:
    """The sums live in the database, so a restart or a second replica goes on where one stopped."""

    def __init__(self, store: Store, judges: Judges, webhook_url: str | None = None) -> None:
        self._store = store
        self._judges = judges
        self._webhook_url = webhook_url
        self._active: list[Alarm] = []

    def poll(self) -> list[Alarm]:
        """Take in the curves that have arrived, send what is unsent, and return the new alarms."""
        raised: list[Alarm] = []
        active = []
        for joint, last_key, _ in self._store.joints():
            try:
                state = self._advance(joint, last_key, raised)
            except UnavailableError:
                raise
            except TqmlError:  # a broken specification, which its curves report
                continue
            if state and state["alarm"]:
                active.append(Alarm.from_dict(state["alarm"]))
            if state and state["unsent"] and self._webhook_url:
                self._send(joint, state, self._webhook_url)
        known = {alarm.key for alarm in self._active}
        for key, alarm in {alarm.key: alarm for alarm in active + raised}.items():
            if key not in known:
                log.warning("%s", alarm.message)
        self._active = active
        return raised

    def active(self) -> list[Alarm]:
        """Return the alarms that were on at the last poll, without asking the database."""
        return self._active

    def report(self, joint: str) -> Drift:
        """Return a joint's drift up to its newest curve."""
        newest = self._store.find(Query(joint=joint), limit=1)
        state = self._advance(joint, newest[0].key if newest else 0, [])
        return Drift(
            joint=joint,
            model_version=state["version"] if state else None,
            curves=state["curves"] if state else 0,
            alarm=Alarm.from_dict(state["alarm"]) if state and state["alarm"] else None,
            past=[Alarm.from_dict(e.details) for e in self._store.events("alarm", joint=joint)],
            ended_by=Alarm.from_dict(state["ended"]) if state and state.get("ended") else None,
        )

    def _advance(self, joint: str, last_key: int, raised: list[Alarm]) -> dict[str, Any] | None:
        while True:
            judge = self._judges.get(joint)
            if judge.model is None or judge.reference is None:
                return None
            before = self._store.state(_name(joint))
            if before and before["version"] != judge.model.id.version:
                # Another process may know of a promotion that this one has not yet seen.
                self._judges.refresh()
                if self._judges.get(joint).model is not judge.model:
                    continue
            state = self._started(joint, judge.model.id.version, judge.reference, before)
            if state is before and state["last_key"] >= last_key:
                return state
            state, alarms = self._fed(joint, state, Watch(judge.reference, state["runs"]), last_key)
            events = [(joint, "alarm", alarm.to_dict()) for alarm in alarms]
            if swap_state(self._store, _name(joint), before, state, events):
                raised += alarms

    def _started(
        self, joint: str, version: str, reference: Reference, before: dict[str, Any] | None
    ) -> dict[str, Any]:
        """Return the state to go on from. A new champion brings a new baseline and new sums."""
        if before and before["version"] == version:
            return before
        if before:
            last_key = before["last_key"]
        else:
            backlog = self._store.find(Query(joint=joint), limit=_MAX_BACKLOG)
            last_key = backlog[-1].key - 1 if backlog else 0
        state = {
            "version": version,
            "last_key": last_key,
            "curves": 0,
            "runs": [],
            "alarm": None,
            "unsent": before["unsent"] if before else [],
            "send_after": 0.0,
        }
        if before and (alarm := before["alarm"] or before.get("ended")):
            state |= self._watched_again(Alarm.from_dict(alarm), version, reference, last_key)
        return state

    def _watched_again(
        self, alarm: Alarm, version: str, reference: Reference, last_key: int
    ) -> dict[str, Any]:
        """Hold an alarm's curves against another baseline: changing the model mends no joint."""
        watch = Watch(reference)
        period = Query(joint=alarm.joint, after=alarm.since_key - 1, before=last_key + 1)
        rows = self._store.find(period, limit=_MAX_BACKLOG)
        for row in reversed(rows):
            _feed(watch, row)
        if not watch.alarmed:
            return {"runs": watch.to_state(), "ended": alarm.to_dict(), "goes_on": True}
        still = describe(alarm.joint, version, watch, alarm.raised)
        return {"runs": watch.to_state(), "alarm": still.to_dict(), "goes_on": True}

    def _fed(
        self, joint: str, state: dict[str, Any], watch: Watch, last_key: int
    ) -> tuple[dict[str, Any], list[Alarm]]:
        """Return the state after one more page of curves, and the alarms that they raised."""
        version, curves, alarms = state["version"], state["curves"], []
        raised = state["alarm"] and Alarm.from_dict(state["alarm"]).raised
        page = Query(joint=joint, after=state["last_key"], before=last_key + 1)
        rows = self._store.find(page, limit=_PAGE, oldest_first=True)
        for row in rows:
            model = row.first_verdict.model
            is_own = model.version == version and model.name != GENERAL.name
            if not (is_own or curves or state.get("goes_on")):  # before this champion's time
                continue
            curves += is_own
            if mark := _feed(watch, row):
                raised = mark
                alarms.append(describe(joint, version, watch, mark))
        return state | {
            "last_key": rows[-1].key if len(rows) == _PAGE else max(last_key, state["last_key"]),
            "curves": curves,
            "runs": watch.to_state(),
            "alarm": describe(joint, version, watch, raised).to_dict() if watch.alarmed else None,
            "ended": None if watch.alarmed or curves > _ENDED_CURVES else state.get("ended"),
            "unsent": [*state["unsent"], *(alarm.to_dict() for alarm in alarms)][-_MAX_UNSENT:],
        }, alarms

    def _send(self, joint: str, state: dict[str, Any], url: str) -> None:
        """Send the oldest unsent alarm under a lease, which runs out if the sending fails."""
        leased = state | {"send_after": time.time() + _RESEND_S}
        if time.time() < state["send_after"] or not swap_state(
            self._store, _name(joint), state, leased
        ):
            return
        alarm = state["unsent"][0]
        if not deliver(url, Alarm.from_dict(alarm)):
            return
        while True:
            before = self._store.state(_name(joint))
            unsent = [other for other in before["unsent"] if other["key"] != alarm["key"]]
            after = before | {"unsent": unsent, "send_after": 0.0}
            if swap_state(self._store, _name(joint), before, after):
                return


def watch_curves(judges: Judges, curves: Iterable[tuple[Curve, Features]]) -> list[Drift]:
    """Look for drift in curves that are not stored. A key is a place in the joint's order."""
    drifts: dict[str, Drift] = {}
    watches: dict[str, Watch] = {}
    for curve, features in curves:
        joint = curve.joint or DEFAULT_JOINT
        judge = judges.get(joint)
        before = drifts.setdefault(joint, Drift(joint=joint))
        if judge.model is None or judge.reference is None:
            continue
        version, watch = judge.model.id.version, watches.setdefault(joint, Watch(judge.reference))
        mark = Mark(before.curves + 1, curve.recorded_at.isoformat() if curve.recorded_at else None)
        raised = [describe(joint, version, watch, mark)] if watch.add(features, mark) else []
        drifts[joint] = Drift(
            joint=joint, model_version=version, curves=mark.key, past=raised + before.past
        )
    for joint, watch in watches.items():
        if watch.alarmed:
            last = drifts[joint].past[0]
            now = describe(joint, last.model_version, watch, last.raised)
            drifts[joint] = replace(drifts[joint], alarm=now)
    return list(drifts.values())


def _feed(watch: Watch, row: Stored) -> Mark | None:
    """Return the curve's mark if it raises an alarm."""
    mark = Mark(row.key, row.received_at.isoformat())
    return mark if row.has_curve and watch.add(row.first_verdict.features, mark) else None


def _name(joint: str) -> str:
    return f"drift/{joint}"

"""The line at a glance: its joints, alarms and controllers."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from fastapi import APIRouter, Request, Response

from tqml.connectors.open_protocol import ControllerStatus
from tqml.service.dependencies import Service, TheService, TheStore
from tqml.service.workbench.common import Items, judge_of
from tqml.service.workbench.rendering import page
from tqml.store.controllers import missed_results
from tqml.store.records import JointActivity, Query
from tqml.store.summaries import Mark, recent_marks
from tqml.units import unit_symbols

pages = APIRouter()
api = APIRouter(tags=["Watch the line"])

RECENT_CURVES = 200
MAX_JOINTS_SHOWN = 100
_LISTED = 8


@dataclass(frozen=True, slots=True, kw_only=True)
class JointState:
    """The rates are over the newest `curves`, at most 200.

    Without a `model_version` the general model judges.
    """

    joint: str
    curves: int
    nok_rate: float
    suspect_rate: float
    alarm: bool
    model_version: str | None
    last_key: int
    last_received_at: datetime


@api.get("/joints")
def list_joints(service: TheService, store: TheStore) -> Items[JointState]:
    """List the joints that have curves, with their recent NOK and suspect rates."""
    return Items(items=[_summary(service, joint)[0] for joint in store.joints()])


@api.get("/controllers")
def list_controllers(service: TheService) -> Items[ControllerStatus]:
    """List the Open Protocol controllers with their state and troubles."""
    return Items(items=service.controllers.statuses())


@pages.get("/")
def line_page(request: Request, service: TheService, store: TheStore) -> Response:
    joints = store.joints()
    shown = sorted(sorted(joints, key=lambda joint: -joint.last_key)[:MAX_JOINTS_SHOWN])
    flagged = [
        stored
        for verdict in ("nok", "suspect")
        for stored in store.find(Query(verdict=verdict), limit=_LISTED)
    ]
    controllers = service.controllers.statuses()
    told = [problem for controller in controllers for problem in controller.problems]
    return page(
        request,
        "line.html",
        summaries=[_summary(service, joint) for joint in shown],
        joints=[joint.name for joint in joints],
        recent_curves=RECENT_CURVES,
        base_url=request.base_url,
        units={quantity: unit_symbols(quantity) for quantity in ("torque", "angle", "time")},
        day=store.count(Query(since=datetime.now(UTC) - timedelta(days=1))),
        flagged=sorted(flagged, key=lambda stored: -stored.key)[:_LISTED],
        alarms=service.monitor.active(),
        warnings=[w for w in service.background.warnings() if not any(p in w for p in told)],
        controllers=controllers,
        missed=missed_results(store, limit=50),
        unreadable=store.unreadable(limit=_LISTED),
    )


def _summary(service: Service, joint: JointActivity) -> tuple[JointState, list[Mark]]:
    marks = recent_marks(service.ingest.store, joint.name, RECENT_CURVES)
    counts, curves = Counter(mark.verdict for mark in marks), len(marks) or 1  # just pruned
    model = judge_of(service, joint.name).model
    return JointState(
        joint=joint.name,
        curves=len(marks),
        nok_rate=counts["nok"] / curves,
        suspect_rate=counts["suspect"] / curves,
        alarm=any(alarm.joint == joint.name for alarm in service.monitor.active()),
        model_version=model.id.version if model else None,
        last_key=joint.last_key,
        last_received_at=joint.last_received_at,
    ), marks

"""The line at a glance: its joints, alarms and controllers."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi import Query as Parameter

from tqml.connectors.status import ControllerStatus
from tqml.service.api.schemas import Items
from tqml.service.dependencies import Service, TheService, TheStore
from tqml.service.workbench.common import first_curves, judge_of
from tqml.service.workbench.rendering import page
from tqml.store.controllers import missed_results
from tqml.store.rankings import flagged_shares
from tqml.store.records import JointActivity, Query
from tqml.store.summaries import Mark, last_day, recent_marks
from tqml.workflows.parts.actions import acknowledgements
from tqml.workflows.training.advice import RECENT_CURVES, Advice, training_advice

pages = APIRouter()
api = APIRouter(tags=["Watch the line"])

PAGE_JOINTS = 20
_LISTED = 8
_NOTICES = 3  # of each sort


@dataclass(frozen=True, slots=True, kw_only=True)
class JointState:
    """The rates are over the newest `curves`, at most 200.

    Without a `model_version` the general model judges. `advice` says why to train now.
    """

    joint: str
    curves: int
    nok_rate: float
    suspect_rate: float
    alarm: bool
    model_version: str | None
    advice: Advice | None
    last_key: int
    last_received_at: datetime


@api.get("/joints")
def list_joints(service: TheService, store: TheStore) -> Items[JointState]:
    """List the joints that have curves, with their recent NOK and suspect rates."""
    return Items(items=[_summary(service, joint)[0] for joint in store.joints()])


@api.get("/controllers")
def list_controllers(service: TheService) -> Items[ControllerStatus]:
    """List the controllers with their state and troubles."""
    return Items(items=service.controllers.statuses())


@pages.get("/")
def line_page(
    request: Request,
    service: TheService,
    store: TheStore,
    name: str = "",
    skip: Annotated[int, Parameter(ge=0)] = 0,
) -> Response:
    joints, alarms = store.joints(), service.monitor.active()
    matching = [joint for joint in joints if name.strip().casefold() in joint.name.casefold()]
    if len(matching) > PAGE_JOINTS:
        drifting, shares = {alarm.joint for alarm in alarms}, flagged_shares(store)
        matching.sort(key=lambda joint: (joint.name not in drifting, -shares.get(joint.name, 0)))
    shown = matching[skip : skip + PAGE_JOINTS]
    seen = acknowledgements(store) if alarms else {}
    unseen = [alarm for alarm in alarms if alarm.key not in seen]
    summaries = [_summary(service, joint) for joint in shown]
    # Once one joint is trained, a mark in the table is enough for the others that could be.
    is_new = not any(state.model_version for state, _ in summaries)
    advice = [s.advice for s, _ in summaries if s.advice and (is_new or s.model_version)]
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
        summaries=summaries,
        joints=[joint.name for joint in joints],
        matching=len(matching),
        name=name,
        skip=skip,
        page_joints=PAGE_JOINTS,
        recent_curves=RECENT_CURVES,
        base_url=request.base_url,
        day=store.count(last_day()),
        flagged=sorted(flagged, key=lambda stored: -stored.key)[:_LISTED],
        alarms=alarms,
        unseen=unseen,
        first_curves=first_curves(store, unseen[:_NOTICES]),
        notices=_NOTICES,
        advice=advice,
        watched=[joint.name for joint in shown if judge_of(service, joint.name).reference],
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
        advice=training_advice(service.ingest.store, joint.name, model, marks),
        last_key=joint.last_key,
        last_received_at=joint.last_received_at,
    ), marks

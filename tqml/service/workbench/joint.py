"""One joint over time: control charts, capability, drift and alarms."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tqml.service.api.schemas import Items
from tqml.service.dependencies import TheService
from tqml.service.workbench.common import JointName, choose_joint, first_curves, judge_of
from tqml.service.workbench.rendering import page
from tqml.workflows.monitoring.alarms import Alarm
from tqml.workflows.monitoring.control_charts import Chart, control_charts
from tqml.workflows.monitoring.monitor import Drift
from tqml.workflows.parts.actions import acknowledgements

pages = APIRouter()
api = APIRouter(tags=["Watch the line"])

Last = Annotated[int, Query(ge=1, le=2000, description="How many of the newest curves.")]


@api.get("/charts")
def list_charts(service: TheService, joint: JointName, last: Last = 300) -> Items[Chart]:
    """Chart a joint's features that drift most, key ones, those with limits, and estimates."""
    alarm = read_drift(service, joint).alarm
    moved = [move.feature for move in alarm.moves[:2]] if alarm else []
    return Items(items=control_charts(service.ingest.store, judge_of(service, joint), last, moved))


@api.get("/drift")
def read_drift(service: TheService, joint: JointName) -> Drift:
    """Tell whether a joint has left its training baseline: what moved, and since when."""
    choose_joint(service, joint)
    return service.monitor.report(joint)


@api.get("/alarms")
def list_alarms(service: TheService) -> Items[Alarm]:
    """List the drift alarms that are on. A joint's earlier ones are in its drift."""
    return Items(items=service.monitor.active())


@pages.get("/joint")
def joint_page(
    request: Request, service: TheService, joint: str = "", last: Last = 300
) -> Response:
    name, joints = choose_joint(service, joint)
    if name is None:
        return page(request, "no_joint.html", section="Joint")
    drift, charts = read_drift(service, name), list_charts(service, name, last).items
    return page(
        request,
        "joint.html",
        joint=name,
        joints=joints,
        last=last,
        drift=drift,
        charts=charts,
        first_curves=first_curves(service.ingest.store, filter(None, [drift.alarm])),
        acknowledged=acknowledgements(service.ingest.store, name),
    )

"""One joint over time: control charts, capability, drift and alarms."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tqml.service.workbench.common import Items, JointName, TheStore, choose_joint, judge_of
from tqml.service.workbench.rendering import page
from tqml.workflows.monitoring.alarms import Alarm
from tqml.workflows.monitoring.control_charts import Chart, control_charts
from tqml.workflows.monitoring.monitor import Drift

pages = APIRouter()
api = APIRouter(tags=["Watch the line"])

Last = Annotated[int, Query(ge=1, le=2000, description="How many of the newest curves.")]


@api.get("/charts")
def list_charts(
    request: Request, store: TheStore, joint: JointName, last: Last = 300
) -> Items[Chart]:
    """Chart a joint's features that drift most, key ones, those with limits, and estimates."""
    alarm = read_drift(request, joint).alarm
    moved = [move.feature for move in alarm.moves[:2]] if alarm else []
    return Items(items=control_charts(store, judge_of(request, joint), last, moved))


@api.get("/drift")
def read_drift(request: Request, joint: JointName) -> Drift:
    """Tell whether a joint has left its training baseline: what moved, and since when."""
    choose_joint(request, joint)
    return request.app.state.monitor.report(joint)


@api.get("/alarms")
def list_alarms(request: Request) -> Items[Alarm]:
    """List the drift alarms that are on. A joint's earlier ones are in its drift."""
    return Items(items=request.app.state.monitor.active())


@pages.get("/joint")
def joint_page(request: Request, store: TheStore, joint: str = "", last: Last = 300) -> Response:
    name, joints = choose_joint(request, joint)
    if name is None:
        return page(request, "no_joint.html", section="Joint")
    drift, charts = read_drift(request, name), list_charts(request, store, name, last).items
    return page(
        request, "joint.html", joint=name, joints=joints, last=last, drift=drift, charts=charts
    )

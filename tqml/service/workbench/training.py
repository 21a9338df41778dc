"""Choose stored curves, sort their kinds, and train on them."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import Field

from tqml.curve import MAX_NAME_CHARS
from tqml.errors import NotFoundError
from tqml.learning.baseline.fit import LEAST_CURVES, MIN_CURVES
from tqml.learning.baseline.kinds import Action
from tqml.service.api.schemas import Body
from tqml.service.dependencies import TheService, TheStore
from tqml.service.http.access import Engineer
from tqml.service.workbench.common import ForJoint, JointName, choose_joint, judge_of
from tqml.service.workbench.rendering import page
from tqml.service.workbench.selection import FormRoute, TheSelection
from tqml.store.records import Query
from tqml.tags import MAX_TAGS
from tqml.workflows.labels.review import label_choices
from tqml.workflows.training import kinds, preview
from tqml.workflows.training.jobs import TrainingJob, latest_job, start_training
from tqml.workflows.training.selection import FILTERS

pages = APIRouter(route_class=FormRoute)
api = APIRouter(tags=["Train"])


class ChosenCurves(ForJoint):
    recorded_since: datetime | None = Field(None, description="Tightened at or after this time.")
    recorded_until: datetime | None = Field(None, description="Tightened before this time.")
    since: datetime | None = Field(None, description="Received at or after this time.")
    until: datetime | None = Field(None, description="Received before this time.")
    tags: dict[str, str] = Field({}, max_length=MAX_TAGS, description="All must match.")

    def filters(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in FILTERS}
        return given | {"tags": tuple(self.tags.items())}


class TrainingOrder(ChosenCurves):
    false_alarm_rate: float | None = Field(None, description="By default the champion's.")


class KindChoice(Body):
    action: Action | None = None
    name: str | None = Field(
        None,
        max_length=MAX_NAME_CHARS,
        description="Unless the kind is kept, it becomes a class of bad curves with this label.",
        examples=["rework"],
    )


@api.post("/kinds")
def sort_kinds(service: TheService, store: TheStore, body: ChosenCurves) -> preview.Preview:
    """Sort the curves that a training would take into kinds. Nothing is trained."""
    query = Query(joint=body.joint, **body.filters())
    return preview.preview_kinds(service.workspace, store, query)


@api.get("/kinds/{id}")
def read_kinds(store: TheStore, joint: JointName, id: str) -> preview.Preview:
    """Read one of a joint's last three sortings again."""
    return preview.find_preview(store, joint, id)


@api.post("/kinds/{id}/{number}")
def choose_kind(
    service: TheService,
    store: TheStore,
    caller: Engineer,
    joint: JointName,
    id: str,
    number: int,
    body: KindChoice,
) -> preview.Preview:
    """Keep, leave out or name a kind, for every later training of the joint."""
    return preview.choose_kind(
        service.workspace, store, joint, id, number, who=caller.name, **body.model_dump()
    )


@api.delete("/kinds", status_code=204)
def forget_kind_choices(service: TheService, joint: JointName) -> Response:
    """Let training decide about every kind again. Labels stay."""
    kinds.forget_choices(service.workspace, joint)
    return Response(status_code=204)


@api.post("/training", status_code=202)
def start_retraining(service: TheService, caller: Engineer, order: TrainingOrder) -> TrainingJob:
    """Train a joint on its stored curves and labels, in a process of its own."""
    return start_training(
        service.workspace,
        order.joint,
        who=caller.name,
        false_alarm_rate=order.false_alarm_rate,
        **order.filters(),
    )


@api.get("/training")
def read_retraining(store: TheStore, joint: JointName) -> TrainingJob:
    """Follow a joint's latest training."""
    if job := latest_job(store, joint):
        return job
    raise NotFoundError(f"no retraining of joint {joint!r} has been started")


@api.get("/models/kinds")
def read_trained_kinds(service: TheService, joint: JointName, version: str) -> kinds.TrainingRecord:
    """Read the kinds that a version's training found, and its notes."""
    if record := kinds.training_record(service.workspace, joint, version):
        return record
    raise NotFoundError(f"version {version} was trained by tqml 0.1.0, which recorded no kinds")


@pages.get("/train")
def train_page(
    request: Request,
    service: TheService,
    store: TheStore,
    selection: TheSelection,
    sorting: str = "",
) -> Response:
    name, joints = choose_joint(service, selection.query.joint or "")
    if name is None:
        return page(request, "no_joint.html", section="Models")
    filters = {field: getattr(selection.query, field) for field in FILTERS}
    query = Query(joint=name, **filters)
    found = None
    with suppress(NotFoundError):  # the page then sorts anew
        found = preview.find_preview(store, name, sorting)
    alarm = next((alarm for alarm in service.monitor.active() if alarm.joint == name), None)
    return page(
        request,
        "train.html",
        joint=name,
        joints=joints,
        selection=replace(selection, query=query),
        order=filters | {"joint": name, "tags": dict(query.tags)},
        stored=sum(store.count(replace(query, has_curve=True)).values()),
        preview=found,
        least_curves=LEAST_CURVES,
        enough_curves=MIN_CURVES,
        choices=len(kinds.load_choices(service.workspace, name)),
        labels=label_choices(store, name),
        has_model=judge_of(service, name).model is not None,
        drift_began=alarm and alarm.since,
    )


@pages.get("/models/kinds")
def trained_kinds_page(
    request: Request, service: TheService, joint: JointName, version: str
) -> Response:
    record = read_trained_kinds(service, joint, version)
    return page(request, "trained_kinds.html", joint=joint, version=version, record=record)

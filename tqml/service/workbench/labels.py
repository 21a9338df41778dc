"""The review queue, and labels with their history."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response, UploadFile
from pydantic import Field

from tqml.curve import MAX_NAME_CHARS
from tqml.readers import parse_labels
from tqml.readers.text import printable
from tqml.service.api.schemas import Body, Items
from tqml.service.dependencies import Service, TheService, TheStore
from tqml.service.http.access import Engineer
from tqml.service.workbench.curve_details import CurveDetails
from tqml.service.workbench.rendering import page
from tqml.service.workbench.uploads import MAX_MESSAGES
from tqml.workflows.labels.labelling import label_many
from tqml.workflows.labels.review import (
    ReviewItem,
    label_choices,
    review_queue,
    set_label,
    suggested_label,
)

pages = APIRouter()
api = APIRouter(tags=["Label"])

MAX_QUEUE = 200
# In the order of the choices, which new classes only lengthen; the page uses J K T U W Z itself.
_KEYS = "0123456789ABCDEFGHILMNOPQRSVXY"


class NewLabel(Body):
    label: str | None = Field(
        min_length=1,
        max_length=MAX_NAME_CHARS,
        description="`ok`, a defect or a class of your own. Null withdraws the label.",
        examples=["stripped_thread"],
    )


@dataclass(frozen=True, slots=True)
class Labelling:
    """`who` is the name of the token, or `local` where none is needed."""

    label: str | None
    who: str
    at: datetime


@dataclass(frozen=True, slots=True)
class LabelsUpload:
    """`problems` names the first 100 of the `unusable` rows."""

    labelled: int
    unchanged: int
    unusable: int
    problems: list[str]


@api.get("/review")
def list_review_queue(
    store: TheStore, joint: str | None = None, limit: Annotated[int, Query(ge=1, le=MAX_QUEUE)] = 50
) -> Items[ReviewItem]:
    """List unlabelled curves, the most informative first."""
    return Items(items=review_queue(store, joint, limit))


@api.post("/curves/{key}/labels")
def label_curve(store: TheStore, caller: Engineer, key: int, body: NewLabel) -> Labelling:
    """Give, correct or withdraw a curve's label. Earlier ones stay on record."""
    return Labelling(*set_label(store, key, body.label, caller.name))


@api.get("/curves/{key}/labels")
def list_labels(store: TheStore, key: int) -> Items[Labelling]:
    """List a curve's labels, newest first. The newest counts."""
    store.get(key)  # an unknown key is an error, not a curve without labels
    return Items(items=[Labelling(*entry) for entry in store.label_history(key)])


@api.post("/labels")
def upload_labels(
    store: TheStore,
    caller: Engineer,
    file: UploadFile,
    joint: Annotated[str | None, Query(description="Needed if joints share ids.")] = None,
    column: Annotated[str, Query(description="The column that holds the classes.")] = "label",
) -> LabelsUpload:
    """Label stored curves from a table with a column `id` or `file_name`."""
    table = parse_labels(file.file.read(), printable(file.filename or "the labels file"))
    pairs = zip(table.keys, table.classes(column), strict=True)
    done = label_many(store, pairs, joint, caller.name)
    problems = done.problems
    return LabelsUpload(done.labelled, done.unchanged, len(problems), problems[:MAX_MESSAGES])


@pages.get("/review")
def review_page(
    request: Request, service: TheService, store: TheStore, joint: str = ""
) -> Response:
    queue = review_queue(store, joint or None)
    joints = [activity.name for activity in store.joints()]
    first = _review_values(service, queue[0].key) if queue else {}
    return page(request, "review.html", queue=queue, joint=joint, joints=joints, **first)


@pages.get("/review/{key}")
def review_curve(request: Request, service: TheService, key: int) -> Response:
    return page(request, "review_curve.html", **_review_values(service, key))


def _review_values(service: Service, key: int) -> dict[str, Any]:
    details = CurveDetails.load(service, key)
    choices = label_choices(service.ingest.store, details.verdict.joint)
    return {
        "details": details,
        "chart": details.chart(),
        "choices": choices,
        "keys": dict(zip(choices, _KEYS, strict=False)),
        "suggestion": suggested_label(details.verdict),
    }

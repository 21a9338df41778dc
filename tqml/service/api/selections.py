"""The routes that work on many stored curves at once: export, judge again and rename."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated

import orjson
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from tqml.reports.export import xlsx
from tqml.service.api import schemas
from tqml.service.api.filters import Filters
from tqml.service.dependencies import TheService, TheStore
from tqml.service.http import problems
from tqml.service.http.access import Engineer, require_engineer
from tqml.store.history import verdict_history
from tqml.workflows.joints.rename import Renamed, rename_joint
from tqml.workflows.verdicts.export import Format, export
from tqml.workflows.verdicts.judge_again import JudgedAgain, judge_again

router = APIRouter(
    prefix="/v1",
    tags=["Work on stored curves"],
    dependencies=[Depends(require_engineer)],
    responses=problems.answers(404, 409, 413),
)

MAX_JUDGED_AGAIN = 5000  # in one request, which then ends well before a proxy gives up


class NewName(schemas.Body):
    name: str = Field(examples=["lamp-right"])
    merge: bool = Field(False, description="Needed if that joint exists. It cannot be undone.")


class EarlierVerdict(BaseModel):
    replaced_at: datetime
    replaced_by: str
    verdict: schemas.Verdict


@router.get(
    "/export",
    response_class=StreamingResponse,
    responses={
        200: {"content": {xlsx.MEDIA_TYPE: {}, "text/csv": {}, "application/octet-stream": {}}}
    },
)
def export_verdicts(
    service: TheService,
    store: TheStore,
    query: Filters,
    format: Annotated[Format, Query(description="`dfq` is Q-DAS.")] = "xlsx",
    samples: Annotated[bool, Query(description="Add each curve's samples.")] = False,
) -> Response:
    """Download the chosen verdicts, first tightened first."""
    file = export(service.workspace, store, query, format, with_samples=samples)
    headers = {"Content-Disposition": f'attachment; filename="{file.file_name}"'}
    return StreamingResponse(file.pieces, media_type=file.media_type, headers=headers)


@router.post("/judge-again")
def judge_curves_again(
    service: TheService,
    store: TheStore,
    caller: Engineer,
    query: Filters,
    after: Annotated[int | None, Query(description="Of the answer before, to go on.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_JUDGED_AGAIN)] = MAX_JUDGED_AGAIN,
) -> JudgedAgain:
    """Judge the chosen curves with today's models and limits. Earlier verdicts stay on record."""
    query = replace(query, after=after)
    return judge_again(store, service.ingest.judges, query, caller.name, limit=limit)


@router.get("/curves/{key}/verdicts", response_model=schemas.Items[EarlierVerdict])
def list_earlier_verdicts(store: TheStore, key: int) -> Response:
    """List a curve's earlier verdicts, newest first. The last is what the line was told."""
    earlier = verdict_history(store, store.get(key).key)
    items = [entry._asdict() | {"verdict": entry.verdict.to_dict()} for entry in earlier]
    body = orjson.dumps({"items": items}, option=orjson.OPT_UTC_Z)
    return Response(body, media_type="application/json")


@router.post("/joints/rename")
def rename(
    service: TheService,
    store: TheStore,
    caller: Engineer,
    joint: Annotated[str, Query(examples=["lamp-rihgt"])],
    body: NewName,
) -> Renamed:
    """Rename a joint or merge it into another, with its curves, labels, files and models."""
    judges = service.ingest.judges
    return rename_joint(store, judges, joint, body.name, caller.name, merge=body.merge)

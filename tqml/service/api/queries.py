"""The routes by which an engineer reads what is stored."""

import re
from datetime import datetime
from typing import Annotated, Any
from urllib.parse import urlencode

import orjson
from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import BeforeValidator

from tqml.errors import NotFoundError, RefusedError
from tqml.service.api import schemas
from tqml.service.dependencies import TheStore
from tqml.service.http import problems
from tqml.service.http.access import require_engineer
from tqml.service.http.limits import MAX_PAGE_ITEMS
from tqml.store import controllers, records
from tqml.store.queries import MAX_KEY
from tqml.verdict import Outcome

router = APIRouter(prefix="/v1", tags=["Read verdicts"], dependencies=[Depends(require_engineer)])

_SPACED_ZONE = re.compile(r"(:[\d.]+) (\d\d:?\d\d)$")

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE_ITEMS)]
# A "+" that was not escaped arrives as a space.
Time = Annotated[datetime, BeforeValidator(lambda text: _SPACED_ZONE.sub(r"\1+\2", text))]
Before = Annotated[int | None, Query(ge=0, le=MAX_KEY, description="Only keys below this one.")]


@router.get("/verdicts", response_model=schemas.VerdictPage)
def list_verdicts(
    request: Request,
    store: TheStore,
    joint: str | None = None,
    id: str | None = None,
    part_id: str | None = None,
    verdict: Outcome | None = None,
    since: Annotated[Time | None, Query(description="Received at or after this time.")] = None,
    until: Annotated[Time | None, Query(description="Received before this time.")] = None,
    before: Before = None,
    after: Annotated[
        int | None, Query(description="Only keys above this one, oldest first: a feed to follow.")
    ] = None,
    limit: Limit = 100,
) -> Response:
    """List stored verdicts, newest first. A time without a zone is UTC."""
    query = records.Query(
        joint=joint,
        id=id,
        part_id=part_id,
        verdict=verdict,
        since=since,
        until=until,
        before=before,
        after=after,
    )
    found = store.find(query, limit=limit + 1, oldest_first=after is not None)
    items = [
        {
            "key": stored.key,
            "received_at": stored.received_at,
            "label": stored.label,
            "verdict": orjson.Fragment(stored.verdict_json),
        }
        for stored in found
    ]
    return _page(request, items, limit, "before" if after is None else "after")


@router.get("/verdicts/{id:path}", response_model=schemas.Verdict, responses=problems.answers(409))
def read_verdict(
    store: TheStore,
    id: Annotated[str, Path(examples=["4711"])],
    joint: Annotated[str | None, Query(description="Needed if joints share the id.")] = None,
) -> Response:
    """Read back the verdict of the newest curve with this id."""
    if joint is None and len(joints := store.joints_of(id)) > 1:
        raise RefusedError(f"{len(joints)} joints have a curve {id!r}; name one with ?joint=")
    for stored in store.find(records.Query(id=id, joint=joint), limit=1):
        return Response(stored.verdict_json, media_type="application/json")
    raise NotFoundError(f"no curve has the id {id!r}" + (f" in joint {joint!r}" if joint else ""))


@router.get("/unreadable", response_model=schemas.UnreadablePage)
def list_unreadable(
    request: Request, store: TheStore, before: Before = None, limit: Limit = 100
) -> Response:
    """List the pushed bodies and watched files that could not be judged, newest first."""
    found = store.unreadable(before=before, limit=limit + 1)
    return _page(request, [body._asdict() for body in found], limit, "before")


@router.get(
    "/unreadable/{key}",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {}}}},
)
def read_unreadable(store: TheStore, key: int) -> Response:
    """Download one of them as it came."""
    return Response(
        store.unreadable_body(key),
        media_type="application/octet-stream",
        headers={"Content-Disposition": f'attachment; filename="unreadable-{key}"'},
    )


@router.get("/controllers/missed", response_model=schemas.MissedPage)
def list_missed(
    request: Request, store: TheStore, before: Before = None, limit: Limit = 100
) -> Response:
    """List the tightenings of Open Protocol controllers whose curves never came, newest first."""
    found = controllers.missed_results(store, before=before, limit=limit + 1)
    return _page(request, [result._asdict() for result in found], limit, "before")


def _page(request: Request, items: list[dict[str, Any]], limit: int, cursor: str) -> Response:
    """Answer with ``limit`` items; one more than that shows that another page follows."""
    following = None
    if len(items) > limit:
        parameters = {**request.query_params, cursor: items[limit - 1]["key"]}
        following = f"{request.scope['path']}?{urlencode(parameters)}"
    page = orjson.dumps({"items": items[:limit], "next": following}, option=orjson.OPT_UTC_Z)
    return Response(page, media_type="application/json")

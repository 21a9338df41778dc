"""The routes by which an engineer reads what is stored."""

from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import urlencode

import orjson
from fastapi import APIRouter, Depends, Path, Query, Request, Response

from tqml.errors import NotFoundError, RefusedError
from tqml.service.api import schemas
from tqml.service.api.filters import Filters
from tqml.service.dependencies import TheStore
from tqml.service.http import problems
from tqml.service.http.access import require_engineer
from tqml.service.http.limits import MAX_PAGE_ITEMS
from tqml.store import controllers, records, summaries
from tqml.store.queries import MAX_KEY

router = APIRouter(prefix="/v1", tags=["Read verdicts"], dependencies=[Depends(require_engineer)])

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE_ITEMS)]
Before = Annotated[
    int | None, Query(ge=0, le=MAX_KEY, description="The last key of the page before.")
]


@router.get("/verdicts", response_model=schemas.VerdictPage, responses=problems.answers(404, 413))
def list_verdicts(
    request: Request,
    store: TheStore,
    query: Filters,
    before: Before = None,
    after: Annotated[
        int | None, Query(description="Only keys above this one, oldest first: a feed to follow.")
    ] = None,
    limit: Limit = 100,
) -> Response:
    """List stored verdicts, newest first. A time without a zone is UTC.

    Newest means last received; with `recorded_since` or `recorded_until`, last tightened.
    """
    query = replace(query, before=before, after=after)
    if after is None and (query.recorded_since or query.recorded_until):
        found = store.find_by_time(query, limit=limit + 1)
    else:
        found = store.find(query, limit=limit + 1, oldest_first=after is not None)
    return _page(
        request, list(map(stored_item, found)), limit, "before" if after is None else "after"
    )


def stored_item(stored: records.Stored) -> dict[str, Any]:
    """Return `schemas.StoredVerdict` for orjson to write."""
    return {
        "key": stored.key,
        "received_at": stored.received_at,
        "label": stored.label,
        "has_curve": stored.has_curve,
        "verdict": orjson.Fragment(stored.verdict_json),
        "first_verdict": stored.first_json and orjson.Fragment(stored.first_json),
    }


@router.get("/tags")
def list_tags(store: TheStore, limit: Limit = 100) -> schemas.KnownTags:
    """List the keys of the stored tags, each with up to `limit` values, and the findings' kinds."""
    tags = {key: summaries.tag_values(store, key, limit) for key in summaries.tag_keys(store)}
    return schemas.KnownTags(tags=tags, findings=summaries.finding_kinds(store))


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
        parameters = [pair for pair in request.query_params.multi_items() if pair[0] != cursor]
        parameters.append((cursor, items[limit - 1]["key"]))
        following = f"{request.scope['path']}?{urlencode(parameters)}"
    page = orjson.dumps({"items": items[:limit], "next": following}, option=orjson.OPT_UTC_Z)
    return Response(page, media_type="application/json")

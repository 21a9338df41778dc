"""Finding stored curves, and looking at one."""

from dataclasses import replace
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from tqml.service.api import schemas
from tqml.service.dependencies import TheService, TheStore
from tqml.service.http.addresses import link
from tqml.service.workbench.curve_details import CurveDetails
from tqml.service.workbench.rendering import page
from tqml.store import records
from tqml.store.database import Store
from tqml.store.summaries import search_keys
from tqml.verdict import Outcome
from tqml.workflows.labels.review import label_choices

pages = APIRouter()
api = APIRouter(tags=["Read verdicts"])

PAGE_ROWS = 50
MAX_COMPARED = 30
_NEIGHBOURS = 10


class StoredCurve(schemas.StoredVerdict):
    curve: schemas.Curve


@api.get("/curves/{key}", response_model=StoredCurve)
def read_curve(store: TheStore, key: int) -> Response:
    """Read a stored curve's samples, verdict and label by its key."""
    stored = store.get(key)
    body = {
        "key": key,
        "received_at": stored.received_at,
        "label": stored.label,
        "verdict": orjson.Fragment(stored.verdict_json),
        "curve": store.curve(key).to_dict(),
    }
    return Response(orjson.dumps(body, option=orjson.OPT_UTC_Z), media_type="application/json")


@pages.get("/curves")
def curves_page(
    request: Request,
    store: TheStore,
    search: str = "",
    joint: str = "",
    verdict: Outcome | Literal[""] = "",
    labelled: Literal["", "yes", "no"] = "",
    before: int | None = None,
) -> Response:
    search = search.strip()
    query = records.Query(
        joint=joint or None,
        verdict=verdict or None,
        labelled=labelled == "yes" if labelled else None,
        before=before,
    )
    if search:
        rows = [store.get(key) for key in search_keys(store, search, query, PAGE_ROWS + 1)]
    else:
        rows = store.find(query, limit=PAGE_ROWS + 1)
    return page(
        request,
        "curves.html",
        rows=rows[:PAGE_ROWS],
        before=before,
        older=rows[PAGE_ROWS - 1].key if len(rows) > PAGE_ROWS else None,
        filters={"search": search, "joint": joint, "verdict": verdict, "labelled": labelled},
        joint=joint,
        joints=[activity.name for activity in store.joints()],
    )


@pages.get("/curves/{key}")
def curve_page(
    request: Request,
    service: TheService,
    store: TheStore,
    key: int,
    compared: Annotated[tuple[int, ...], Query(alias="with", max_length=MAX_COMPARED)] = (),
    add: str = "",
) -> Response:
    details = CurveDetails.load(service, key)
    if add := add.strip():
        found = search_keys(store, add, records.Query(), MAX_COMPARED)
        if found := [other for other in found if other != key]:
            keys = list(dict.fromkeys([*compared, *found]))[-MAX_COMPARED:]
            return RedirectResponse(link(f"/curves/{key}", **{"with": keys}), 303)
    others = [store.get(other) for other in dict.fromkeys(compared) if other != key]
    own = records.Query(joint=details.verdict.joint)
    earlier = _keys(store, replace(own, before=key), _NEIGHBOURS)
    later = store.find(replace(own, after=key), limit=1, oldest_first=True)
    comparisons = {
        "Last OK": _keys(store, replace(own, before=key, verdict="ok"), 1),
        f"Previous {len(earlier)}": earlier if len(earlier) > 1 else [],
    }
    if part_id := details.verdict.part_id:
        same_part = _keys(store, records.Query(part_id=part_id), MAX_COMPARED)
        comparisons["Same part"] = [other for other in same_part if other != key]
    return page(
        request,
        "curve.html",
        details=details,
        joint=details.verdict.joint,
        chart=details.chart([(store.curve(other.key), other.verdict) for other in others]),
        others=others,
        comparisons=comparisons,
        not_found=add,
        earlier=earlier[0] if earlier else None,
        later=later[0].key if later else None,
        choices=label_choices(store, details.verdict.joint),
    )


def _keys(store: Store, query: records.Query, limit: int) -> list[int]:
    return [stored.key for stored in store.find(query, limit=limit)]

"""Finding stored curves, and looking at one."""

from dataclasses import replace
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from tqml.errors import TqmlError
from tqml.service.api import schemas
from tqml.service.api.queries import stored_item
from tqml.service.dependencies import Service, TheService, TheStore
from tqml.service.http.addresses import link
from tqml.service.workbench.common import judge_of
from tqml.service.workbench.curve_details import CurveDetails
from tqml.service.workbench.rendering import page
from tqml.service.workbench.selection import FormRoute, TheSelection
from tqml.store import records
from tqml.store.actions import curves_actions
from tqml.store.database import Store
from tqml.store.history import verdict_history
from tqml.store.summaries import search_keys
from tqml.verdict import Verdict
from tqml.workflows.labels.review import label_choices
from tqml.workflows.verdicts.export import MAX_WITH_SAMPLES

pages = APIRouter(route_class=FormRoute)
api = APIRouter(tags=["Read verdicts"])

PAGE_ROWS = 50
MAX_COMPARED = 30
_NEIGHBOURS = 10


class StoredCurve(schemas.StoredVerdict):
    curve: schemas.Curve | None


@api.get("/curves/{key}", response_model=StoredCurve)
def read_curve(store: TheStore, key: int) -> Response:
    """Read a stored curve's samples, verdict and label by its key."""
    stored = store.get(key)
    body = stored_item(stored) | {"curve": store.curve(key).to_dict() if stored.has_curve else None}
    return Response(orjson.dumps(body, option=orjson.OPT_UTC_Z), media_type="application/json")


@pages.get("/curves")
def curves_page(
    request: Request,
    store: TheStore,
    selection: TheSelection,
    search: str = "",
    before: int | None = None,
) -> Response:
    search, query = search.strip(), replace(selection.query, before=before)
    by_time = not search and bool(query.recorded_since or query.recorded_until)
    if search:
        rows = list(store.get_many(search_keys(store, search, query, PAGE_ROWS + 1)))
    else:
        rows = (store.find_by_time if by_time else store.find)(query, limit=PAGE_ROWS + 1)
    return page(
        request,
        "curves.html",
        rows=rows[:PAGE_ROWS],
        before=before,
        older=rows[PAGE_ROWS - 1].key if len(rows) > PAGE_ROWS else None,
        search=search,
        by_time=by_time,
        most_with_samples=MAX_WITH_SAMPLES,
        selection=selection,
        counts=None if search else store.count(selection.query),
        joint=query.joint,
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
    chosen = [store.get(other) for other in dict.fromkeys(compared) if other != key]
    others = [other for other in chosen if other.has_curve]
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
        today=_verdict_of_today(service, details),
        earlier_verdicts=verdict_history(store, key),
        actions=curves_actions(store, [key]).get(key, []),
        earlier=earlier[0] if earlier else None,
        later=later[0].key if later else None,
        choices=label_choices(store, details.verdict.joint),
    )


def _verdict_of_today(service: Service, details: CurveDetails) -> Verdict | None:
    """Return what judging again would give, if a reader would see the difference."""
    if details.curve is None:
        return None
    try:
        now = judge_of(service, details.verdict.joint)(details.curve)
    except TqmlError:
        return None
    said = [(v.verdict, v.reasons, v.estimates, v.model) for v in (details.verdict, now)]
    return now if said[0] != said[1] else None


def _keys(store: Store, query: records.Query, limit: int) -> list[int]:
    return [stored.key for stored in store.find(query, limit=limit)]

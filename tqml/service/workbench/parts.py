"""Parts with their records and plans, and what is still open."""

from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice

from fastapi import APIRouter, Request, Response

from tqml.errors import NotFoundError, RefusedError
from tqml.service.dependencies import TheService, TheStore
from tqml.service.workbench.common import first_curves
from tqml.service.workbench.rendering import page
from tqml.service.workbench.selection import FormRoute, TheSelection
from tqml.store.plans import all_plans
from tqml.store.summaries import recent_parts, search_keys
from tqml.workflows.parts.actions import open_items
from tqml.workflows.parts.record import part_record

pages = APIRouter(route_class=FormRoute)

PAGE_PARTS = 25
OPEN_ROWS = 50
_SEARCHED_CURVES = 2000


@pages.get("/parts")
def parts_page(
    request: Request, store: TheStore, selection: TheSelection, search: str = ""
) -> Response:
    if search := search.strip():
        rows = store.get_many(search_keys(store, search, selection.query, _SEARCHED_CURVES))
        found = dict.fromkeys(filter(None, (row.verdict.part_id for row in rows)))
    else:
        found = dict.fromkeys(recent_parts(store, selection.query, _SEARCHED_CURVES))
    parts = []
    for part_id in islice(found, PAGE_PARTS):
        with suppress(RefusedError, NotFoundError):  # a placeholder, or pruned meanwhile
            parts.append(part_record(store, part_id))
    return page(
        request,
        "part_list.html",
        parts=parts,
        more=len(found) > PAGE_PARTS,
        search=search,
        selection=selection,
        plans=all_plans(store),
        joints=[activity.name for activity in store.joints()],
    )


@pages.get("/part")
def part_page(request: Request, store: TheStore, part_id: str, plan: str | None = None) -> Response:
    part = part_record(store, part_id, plan)
    return page(request, "part.html", part=part, now=datetime.now(UTC))


@pages.get("/open")
def open_page(
    request: Request,
    service: TheService,
    store: TheStore,
    selection: TheSelection,
) -> Response:
    items = open_items(store, selection.query, OPEN_ROWS)
    on = {alarm.key: alarm for alarm in service.monitor.active()}
    alarms = [on.get(raised.key, raised) for raised in items.alarms]
    return page(
        request,
        "open.html",
        items=items,
        alarms=alarms,
        on=on,
        first_curves=first_curves(store, alarms),
        selection=selection,
        joint=selection.query.joint,
        joints=[activity.name for activity in store.joints()],
    )

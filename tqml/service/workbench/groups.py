"""Lots, tools, positions or shifts side by side."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.errors import UsageError
from tqml.joint import ESTIMATES
from tqml.service.api.filters import Filters
from tqml.service.dependencies import TheService, TheStore
from tqml.service.workbench.common import choose_joint
from tqml.service.workbench.rendering import page
from tqml.service.workbench.selection import FormRoute, TheSelection
from tqml.store.summaries import tag_counts
from tqml.workflows.verdicts import groups

pages = APIRouter(route_class=FormRoute)
api = APIRouter(tags=["Work on stored curves"])

Values = Annotated[tuple[str, ...], Query(description="Up to 6. By default the commonest.")]
Features = Annotated[
    tuple[str, ...], Query(max_length=8, description="To list, however little they differ.")
]
_OFFERED_VALUES = 40


@api.get("/compare")
def compare_groups(
    store: TheStore,
    query: Filters,
    by: Annotated[str, Query(description="A tag's key.", examples=["lot"])],
    value: Values = (),
    feature: Features = (),
) -> groups.GroupComparison:
    """Compare a joint's curves by a tag: bands, histograms and the features that differ most."""
    if query.joint is None:
        raise UsageError("name a joint: the curves of different joints differ anyway")
    return groups.compare_groups(store, query, by, value, feature)


@pages.get("/compare")
def compare_page(
    request: Request,
    service: TheService,
    store: TheStore,
    selection: TheSelection,
    by: str = "",
    value: Values = (),
    feature: Features = (),
) -> Response:
    name, joints = choose_joint(service, selection.query.joint or "")
    if name is None:
        return page(request, "no_joint.html", section="Joint")
    query = replace(selection.query, joint=name)
    selection = replace(selection, query=query, parameters=selection.but(joint=[name]))
    keys = selection.varied_tags
    by = by or next(iter(keys), "")
    counts = tag_counts(store, by, query) if by else {}
    comparison = compare_groups(store, query, by, value, feature) if counts else None
    return page(
        request,
        "groups.html",
        joint=name,
        joints=joints,
        selection=selection,
        keys=list(dict.fromkeys([*keys, by])) if by else [],
        by=by,
        values=sorted({*list(counts)[:_OFFERED_VALUES], *value}),
        feature=feature[0] if feature else "",
        quantities=(*ESTIMATES, *FEATURE_NAMES),
        comparison=comparison,
        limits=groups,
    )

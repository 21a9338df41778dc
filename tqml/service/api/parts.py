"""The routes for parts, their plans, and what people do about flagged ones."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import Field

from tqml.service.api.filters import Filters
from tqml.service.api.queries import Limit
from tqml.service.api.schemas import Body, Items
from tqml.service.dependencies import TheStore
from tqml.service.http import problems
from tqml.service.http.access import Engineer, require_engineer, require_line
from tqml.store import plans
from tqml.store.actions import Action, Done, curves_actions
from tqml.workflows.parts import actions
from tqml.workflows.parts.record import Part, part_record

router = APIRouter(
    prefix="/v1", tags=["Parts and actions"], responses=problems.answers(404, 409, 413)
)
_ENGINEERS = [Depends(require_engineer)]

PartId = Annotated[str, Query(examples=["A17"])]
PlanName = Annotated[str, Query(examples=["lamp"])]


class NewAction(Body):
    action: Done
    why: str = Field(max_length=actions.MAX_WHY_CHARS, examples=["Screw replaced"])


class NewAcknowledgement(Body):
    why: str = Field("", max_length=actions.MAX_WHY_CHARS)


class NewPlan(Body):
    joints: dict[str, int] = Field(examples=[{"lamp-left": 2, "lamp-right": 2}])
    part_pattern: str = Field(plans.EVERY_PART, description="* and ? are wildcards.")


@router.get("/parts", dependencies=[Depends(require_line)])
def read_part(
    store: TheStore,
    part_id: PartId,
    plan: Annotated[str | None, Query(description="Default: every plan that applies.")] = None,
) -> Part:
    """Read a part's verdict and tightenings. A line may ask. An unknown part gets 404."""
    return part_record(store, part_id, plan)


@router.post("/parts/actions")
def act_on_part(store: TheStore, caller: Engineer, part_id: PartId, body: NewAction) -> Action:
    """Record what was done with a part. It answers the tightenings that are flagged now."""
    return actions.act_on_part(store, part_id, body.action, caller.name, body.why)


@router.post("/curves/{key}/actions")
def act_on_curve(store: TheStore, caller: Engineer, key: int, body: NewAction) -> Action:
    """Record what was done about one tightening. Earlier actions stay on record."""
    return actions.act_on_curve(store, key, body.action, caller.name, body.why)


@router.get("/curves/{key}/actions", dependencies=_ENGINEERS)
def list_actions(store: TheStore, key: int) -> Items[Action]:
    """List the actions on a tightening, newest first."""
    return Items(items=curves_actions(store, [store.get(key).key]).get(key, []))


@router.post("/alarms/{key}/acknowledgement")
def acknowledge_alarm(
    store: TheStore, caller: Engineer, key: int, body: NewAcknowledgement
) -> actions.Acknowledgement:
    """Record that an alarm was seen. It stays on until the drift ends."""
    return actions.acknowledge(store, key, caller.name, body.why)


@router.get("/open", dependencies=_ENGINEERS)
def list_open(store: TheStore, query: Filters, limit: Limit = 100) -> actions.OpenItems:
    """List the flagged tightenings, incomplete parts and alarms that nobody has answered."""
    return actions.open_items(store, query, limit)


@router.get("/plans", dependencies=_ENGINEERS)
def list_plans(store: TheStore) -> Items[plans.Plan]:
    """List the plans."""
    return Items(items=plans.all_plans(store))


@router.put("/plans", dependencies=_ENGINEERS)
def save_plan(store: TheStore, name: PlanName, body: NewPlan) -> plans.Plan:
    """Say how many tightenings of which joints a part needs. It replaces a plan of that name."""
    plan = plans.Plan(name=name, joints=body.joints, part_pattern=body.part_pattern)
    plans.save_plan(store, plan)
    return plan


@router.delete("/plans", status_code=204, dependencies=_ENGINEERS)
def remove_plan(store: TheStore, name: PlanName) -> Response:
    """Remove a plan."""
    plans.remove_plan(store, name)
    return Response(status_code=204)

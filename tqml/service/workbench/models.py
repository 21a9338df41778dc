"""Comparing, promoting and rolling back."""

from fastapi import APIRouter, Request, Response
from pydantic import Field

from tqml.errors import ModelError
from tqml.registry.champions import find_champions
from tqml.service.api.schemas import Items
from tqml.service.dependencies import Service, TheService, TheStore
from tqml.service.http.access import Engineer
from tqml.service.workbench.common import ForJoint, JointName, choose_joint, judge_of
from tqml.service.workbench.rendering import page
from tqml.store.records import Query
from tqml.store.summaries import label_counts
from tqml.workflows.models import promotion
from tqml.workflows.training.jobs import latest_job

pages = APIRouter()
api = APIRouter(tags=["Models"])


class PromotionOrder(ForJoint):
    version: str | None = Field(
        None, description="By default the newest.", coerce_numbers_to_str=True
    )
    force_reason: str | None = Field(None, description="Overrides objections, and is recorded.")


@api.get("/models")
def list_models(service: TheService, joint: str | None = None) -> Items[promotion.Version]:
    """List the versions of one joint or of all, newest first."""
    return Items(items=promotion.list_versions(service.workspace, joint))


@api.get("/models/comparison")
def compare_models(
    service: TheService, joint: JointName, version: str | None = None
) -> promotion.Comparison:
    """Compare a version, by default the newest, with the champion on curves new to both."""
    return promotion.compare(service.workspace, joint, version)


@api.post("/models/promote")
def promote_model(service: TheService, caller: Engineer, order: PromotionOrder) -> promotion.Change:
    """Make a version the champion. If the comparison objects, the answer is 409 and says why."""
    change = promotion.promote(
        service.workspace,
        order.joint,
        order.version,
        who=caller.name,
        force_reason=order.force_reason,
    )
    service.ingest.judges.refresh()  # so that the very next curve gets this version
    return change


@api.post("/models/rollback")
def roll_back_model(service: TheService, caller: Engineer, order: ForJoint) -> promotion.Change:
    """Restore the champion before the present one."""
    change = promotion.rollback(service.workspace, order.joint, who=caller.name)
    service.ingest.judges.refresh()
    return change


@api.get("/models/history")
def list_model_changes(store: TheStore, joint: str | None = None) -> Items[promotion.Change]:
    """List the latest promotions and rollbacks, newest first."""
    return Items(items=promotion.history(store, joint))


@pages.get("/models")
def models_page(
    request: Request, service: TheService, store: TheStore, joint: str = ""
) -> Response:
    workspace = service.workspace
    name, joints = choose_joint(service, joint, *find_champions(workspace))
    if name is None:
        return page(request, "no_joint.html", section="Models")
    # Before the versions: a job that ends between the two must not end without its version.
    job = latest_job(store, name)
    versions = promotion.list_versions(workspace, name)
    champion = next((version for version in versions if version.is_champion), None)
    if champion and _version_in_use(service, name) != champion.version:
        service.ingest.judges.refresh()  # it may be champion for less than a second
    oldest = store.find(Query(joint=name, has_curve=True), limit=1, oldest_first=True)
    model = judge_of(service, name).model
    return page(
        request,
        "models.html",
        joint=name,
        joints=joints,
        job=job,
        versions=versions,
        champion=champion,
        in_use=_version_in_use(service, name),
        has_older_verdicts=any(model and row.verdict.model != model.id for row in oldest),
        former=promotion.former_champion(workspace, name) if champion else None,
        changes=promotion.history(store, name),
        stored=sum(store.count(Query(joint=name)).values()),
        labels=label_counts(store, name),
    )


@pages.get("/models/comparison")
def comparison_page(
    request: Request, service: TheService, joint: JointName, version: str
) -> Response:
    try:
        comparison = compare_models(service, joint, version)
    except ModelError as error:  # a damaged champion must be replaceable from here too
        return page(request, "no_comparison.html", joint=joint, version=version, cause=str(error))
    return page(request, "comparison.html", joint=joint, comparison=comparison)


def _version_in_use(service: Service, joint: str) -> str | None:
    model = judge_of(service, joint).model
    return model.id.version if model else None

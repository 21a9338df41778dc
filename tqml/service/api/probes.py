"""The routes that supervisors and monitoring ask. None of them waits for the database."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from tqml.errors import UnavailableError
from tqml.service.dependencies import TheService
from tqml.service.http import problems
from tqml.service.http.access import Line

router = APIRouter(tags=["Operate"])

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(BaseModel):
    status: Literal["ok", "degraded"] = Field(
        description="`degraded` while a joint's champion or specification cannot be loaded."
    )
    warnings: list[str] = Field(description="Faults that do not stop judging, such as MLflow down.")


@router.get("/healthz")
@router.head("/healthz", include_in_schema=False)
async def health() -> Health:
    """Answer as long as the process lives."""
    return Health(status="ok")


@router.get("/readyz", responses=problems.answers(503))
@router.head("/readyz", include_in_schema=False)
async def readiness(request: Request, service: TheService) -> Readiness:
    """Answer 200 if a curve posted now would be judged and stored. Details need a token."""
    background, is_known = service.background, request.state.caller is not None
    if fault := background.database_fault():
        raise UnavailableError(fault if is_known else "the database cannot be used")
    # Not 503: one joint's lost model must not stop the stations of all others.
    return Readiness(
        status="degraded" if service.ingest.judges.problems else "ok",
        warnings=background.warnings() if is_known else [],
    )


@router.get("/metrics", response_class=PlainTextResponse, responses=problems.answers(401))
async def metrics(service: TheService, caller: Line) -> Response:
    """Give the metrics in Prometheus's text format, for a token of either role."""
    for controller in service.controllers.statuses():
        service.metrics.connected.labels(controller.name).set(controller.connected)
    return Response(generate_latest(service.metrics.registry), media_type=_METRICS_TYPE)

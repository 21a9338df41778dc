"""The routes that supervisors and monitoring ask. None of them waits for the database."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from tqml.errors import UnavailableError
from tqml.service.api import schemas
from tqml.service.dependencies import TheService
from tqml.service.http import problems
from tqml.service.http.access import Line

router = APIRouter(tags=["Operate"])


@router.get("/healthz")
@router.head("/healthz", include_in_schema=False)
async def health() -> schemas.Health:
    """Answer as long as the process lives."""
    return schemas.Health(status="ok")


@router.get("/readyz", responses=problems.answers(503))
@router.head("/readyz", include_in_schema=False)
async def readiness(request: Request, service: TheService) -> schemas.Readiness:
    """Answer 200 if a curve posted now would be judged and stored. Details need a token."""
    background, is_known = service.background, request.state.caller is not None
    if fault := background.database_fault():
        raise UnavailableError(fault if is_known else "the database cannot be used")
    return schemas.Readiness(status="ok", warnings=background.warnings() if is_known else [])


@router.get("/metrics", response_class=PlainTextResponse, responses=problems.answers(401))
async def metrics(service: TheService, caller: Line) -> Response:
    """Give the metrics in Prometheus's text format, for a token of either role."""
    for controller in service.controllers.statuses():
        service.metrics.connected.labels(controller.name).set(controller.connected)
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

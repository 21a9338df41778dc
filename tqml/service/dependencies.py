"""The parts of a running service, and how a route asks for them."""

from dataclasses import dataclass
from typing import Annotated, Self

from fastapi import Depends, Request

from tqml.connectors.controllers import Controllers
from tqml.readers import ReadOptions
from tqml.service.api.intake import Intake
from tqml.service.background.tasks import Background
from tqml.service.http.access import Access
from tqml.service.http.metrics import Metrics
from tqml.service.settings import Settings
from tqml.store.database import Store
from tqml.workflows.monitoring.monitor import Monitor
from tqml.workflows.verdicts.ingest import Ingest
from tqml.workspace import Workspace

SCOPE_KEY = "tqml.service"


@dataclass(frozen=True, slots=True, kw_only=True)
class Service:
    """All that the routes work with. The application that is given it starts and stops it."""

    workspace: Workspace
    settings: Settings
    reading: ReadOptions  # of posted and uploaded curves
    ingest: Ingest
    intake: Intake
    access: Access
    metrics: Metrics
    monitor: Monitor
    controllers: Controllers
    background: Background

    @classmethod
    def build(cls, workspace: Workspace, settings: Settings | None = None) -> Self:
        settings = settings or Settings()
        ingest, metrics = Ingest(workspace), Metrics()
        ingest.on_receipt = metrics.count_receipt
        ingest.on_unreadable = metrics.unreadable.inc
        access = Access(ingest.store, settings)
        monitor = Monitor(ingest.store, ingest.judges, webhook_url=settings.webhook_url)
        controllers = Controllers(settings.controllers, ingest)
        return cls(
            workspace=workspace,
            settings=settings,
            reading=ReadOptions(joint_pattern=settings.joint_pattern),
            ingest=ingest,
            intake=Intake(ingest),
            access=access,
            metrics=metrics,
            monitor=monitor,
            controllers=controllers,
            background=Background(settings, ingest, access, metrics, monitor, controllers),
        )


def service_of(request: Request) -> Service:
    """Return the service where FastAPI passes no dependencies, as in an error handler."""
    service: Service = request.scope[SCOPE_KEY]
    return service


# Async, because FastAPI would send a plain function to its thread pool. The middleware supplies
# the service: with `dependency_overrides`, FastAPI inspects each dependency on every request.
async def _service(request: Request) -> Service:
    return service_of(request)


async def _store(request: Request) -> Store:
    return service_of(request).ingest.store


TheService = Annotated[Service, Depends(_service)]
TheStore = Annotated[Store, Depends(_store)]

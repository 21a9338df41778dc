"""The service as an ASGI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import tqml
from tqml.connectors.open_protocol import Controllers
from tqml.service import workbench
from tqml.service.api import posting, probes, queries, schemas
from tqml.service.api.intake import Intake
from tqml.service.background.tasks import Background
from tqml.service.http import problems
from tqml.service.http.access import Access
from tqml.service.http.metrics import Metrics
from tqml.service.http.middleware import Middleware
from tqml.service.settings import Settings
from tqml.workflows.monitoring.monitor import Monitor
from tqml.workflows.verdicts.ingest import Ingest
from tqml.workspace import Workspace


def create_app(workspace: Workspace, settings: Settings | None = None) -> FastAPI:
    app = FastAPIOffline(
        title="tqml",
        summary="Judge screw tightenings from their torque curves.",
        version=tqml.__version__,
        lifespan=_lifespan,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},  # it would send the document to swagger.io
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # it would export paths
        redirect_slashes=False,  # controllers follow no redirect
    )
    state = app.state
    state.workspace = workspace
    state.settings = settings = settings or Settings()
    state.ingest = ingest = Ingest(workspace)
    state.intake = Intake(ingest)
    state.access = Access(ingest.store, settings)
    state.metrics = Metrics()
    state.monitor = Monitor(ingest.store, ingest.judges, webhook_url=settings.webhook_url)
    state.controllers = Controllers(settings.controllers, ingest)
    state.background = Background(state)
    ingest.on_receipt = state.metrics.count_receipt
    ingest.on_unreadable = state.metrics.unreadable.inc

    app.add_middleware(Middleware, access=state.access, metrics=state.metrics)
    problems.install(app)
    for router in (posting.router, queries.router, probes.router):
        app.include_router(router)
    workbench.install(app)
    schemas.complete_document(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    state = app.state
    state.intake.start()
    await asyncio.to_thread(state.background.start)
    try:
        yield
    finally:
        await asyncio.to_thread(state.background.stop)
        await asyncio.to_thread(state.intake.stop)
        state.ingest.store.close()

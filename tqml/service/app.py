"""The service as an ASGI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import tqml
from tqml.service import workbench
from tqml.service.api import parts, posting, probes, queries, schemas, selections
from tqml.service.dependencies import Service
from tqml.service.http import problems
from tqml.service.http.middleware import Middleware
from tqml.service.workbench.rendering import error_page


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="tqml",
        summary="Judge screw tightenings from their torque curves.",
        version=tqml.__version__,
        lifespan=lambda _: _running(service),
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},  # it would send the document to swagger.io
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # it would export paths
        redirect_slashes=False,  # controllers follow no redirect
    )
    app.add_middleware(Middleware, service=service)
    problems.install(app, error_page)
    for router in (posting.router, queries.router, parts.router, selections.router, probes.router):
        app.include_router(router)
    workbench.install(app)
    schemas.complete_document(app)
    return app


@asynccontextmanager
async def _running(service: Service) -> AsyncIterator[None]:
    service.intake.start()
    await asyncio.to_thread(service.background.start)
    try:
        yield
    finally:
        await asyncio.to_thread(service.background.stop)
        await asyncio.to_thread(service.intake.stop)
        service.ingest.store.close()

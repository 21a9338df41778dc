"""The quality engineer's pages, and the API routes that do the same."""

from fastapi import Depends, FastAPI

from tqml.service.http import problems
from tqml.service.http.access import require_engineer
from tqml.service.workbench import assets, curves, joint, labels, line, models, sign_in, uploads


def install(app: FastAPI) -> None:
    app.include_router(assets.router)
    app.include_router(sign_in.router)
    engineers = [Depends(require_engineer)]
    for part in (line, curves, labels, joint, models):
        app.include_router(part.pages, dependencies=engineers, include_in_schema=False)
    for api in (line.api, uploads.api, curves.api, labels.api, joint.api, models.api):
        app.include_router(
            api, prefix="/v1", dependencies=engineers, responses=problems.answers(404, 409)
        )

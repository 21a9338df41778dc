"""The quality engineer's pages, and the API routes that do the same."""

from fastapi import Depends, FastAPI

from tqml.service.http import problems
from tqml.service.http.access import require_engineer
from tqml.service.workbench import (
    assets,
    audits,
    curves,
    groups,
    joint,
    labels,
    line,
    models,
    parts,
    setup,
    sign_in,
    training,
    uploads,
)


def install(app: FastAPI) -> None:
    app.include_router(assets.router)
    app.include_router(sign_in.router)
    engineers = [Depends(require_engineer)]
    with_both = line, curves, labels, joint, setup, groups, audits, training, models
    for pages in (parts.pages, *(subject.pages for subject in with_both)):
        app.include_router(pages, dependencies=engineers, include_in_schema=False)
    for api in (uploads.api, *(subject.api for subject in with_both)):
        app.include_router(
            api, prefix="/v1", dependencies=engineers, responses=problems.answers(404, 409, 413)
        )

"""The quality engineer's pages, and the API routes that they use."""

from fastapi import FastAPI

from tqml.service.workbench import assets


def install(app: FastAPI) -> None:
    app.include_router(assets.router)

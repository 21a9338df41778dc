"""Start an audit of a selection, follow it, and download its files."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from tqml.service.api.filters import Filters
from tqml.service.api.schemas import Items
from tqml.service.dependencies import TheService, TheStore
from tqml.service.http.access import Engineer
from tqml.service.workbench.rendering import page
from tqml.workflows.audit import jobs

pages = APIRouter()
api = APIRouter(tags=["Work on stored curves"])

FileName = Literal["report.html", "verdicts.csv", "verdicts.parquet", "rejected.csv"]
_MEDIA_TYPE = "application/octet-stream"  # to save, never to show as a page of this site


@api.post("/audits", status_code=202)
def start_audit(
    service: TheService, store: TheStore, caller: Engineer, query: Filters
) -> jobs.AuditJob:
    """Audit the chosen curves in a process of its own. If one is running, the answer is 409."""
    return jobs.start_audit(service.workspace, store, query, caller.name)


@api.get("/audits")
def list_audits(store: TheStore) -> Items[jobs.AuditJob]:
    """List the last 10 audits, newest first."""
    return Items(items=jobs.list_audits(store))


@api.get("/audits/{id}")
def read_audit(store: TheStore, id: str) -> jobs.AuditJob:
    """Follow an audit."""
    return jobs.find_audit(store, id)


@api.get(
    "/audits/{id}/{name}",
    response_class=FileResponse,
    responses={200: {"content": {_MEDIA_TYPE: {}}}},
)
def download_audit(service: TheService, store: TheStore, id: str, name: FileName) -> Response:
    """Download one of a finished audit's files."""
    file = jobs.audit_file(service.workspace, store, id, name)
    return FileResponse(file, media_type=_MEDIA_TYPE, filename=f"tqml-audit-{id[:6]}-{name}")


@pages.get("/audits")
def audits_page(request: Request, store: TheStore) -> Response:
    return page(request, "audits.html", audits=jobs.list_audits(store), kept=jobs.KEPT)

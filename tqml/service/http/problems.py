"""Errors as RFC 9457 problem documents."""

import json
import logging
from collections.abc import Callable, Mapping
from functools import partial
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from tqml import errors
from tqml.service.http.addresses import link, own_path

MEDIA_TYPE = "application/problem+json"
log = logging.getLogger(__name__)

ErrorPage = Callable[[Request, int, str], Response]

# The first that fits counts.
_STATUSES = (
    (errors.TooLargeError, 413),
    (errors.InputError, 422),
    (errors.UsageError, 422),
    (errors.NotFoundError, 404),
    (errors.UnavailableError, 503),
    (errors.TqmlError, 409),
    (OSError, 503),
)
_MEANINGS = {
    400: "The body is malformed.",
    401: "A token is needed, or this one is not known.",
    403: "The token's role, the Host or the Origin is not allowed.",
    404: "Nothing is stored under that name.",
    408: "The body came too slowly.",
    409: "The request is understood and declined.",
    413: "The request is past a stated limit.",
    422: "The input cannot be used; `detail` names the cause.",
    429: "Too many unknown tokens came from this address. Wait for `Retry-After` seconds.",
    503: "The service is busy, or cannot store now. Send the request again.",
}
SCHEMA = {
    "title": "Problem",
    "type": "object",
    "required": ["type", "title", "status", "detail"],
    "properties": {
        "type": {"type": "string"},
        "title": {"type": "string"},
        "status": {"type": "integer"},
        "detail": {"type": "string"},
    },
}


def answers(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the ``responses`` of a route that may give these problems."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def document(status: int, detail: str) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "detail": detail}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    if status == 503:
        headers = {"Retry-After": "1"}
    return Response(json.dumps(document(status, detail)), status, headers, MEDIA_TYPE)


def describe(error: Exception) -> tuple[int, str]:
    """Return the status for an error, and what the caller may be told of it."""
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
        return 422, "; ".join(faults)
    if isinstance(error, MemoryError):
        return 503, "the service is short of memory; send this again"
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            return status, str(error)
    return 500, "tqml failed on this request; its log has the cause"


def install(app: FastAPI, error_page: ErrorPage) -> None:
    """Answer errors with problem documents, and a browser with ``error_page``."""
    for kind in (HTTPException, RequestValidationError, errors.TqmlError, OSError):
        app.add_exception_handler(kind, partial(_respond, error_page))


async def _respond(error_page: ErrorPage, request: Request, error: Exception) -> Response:
    status, detail = describe(error)
    request.state.problem = detail
    scope = request.scope
    if "text/html" in request.headers.get("accept", "") and not own_path(scope).startswith("/v1/"):
        if status == 401 and request.method == "GET":
            back = f"{scope['path']}?{scope['query_string'].decode('latin-1')}".rstrip("?")
            return RedirectResponse(link("/sign-in", next=back), 303)
        return error_page(request, status, detail)
    return problem(status, detail, getattr(error, "headers", None))

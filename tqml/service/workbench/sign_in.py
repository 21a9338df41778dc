"""Signing in to the pages with an engineer's token, which a cookie then carries."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from tqml.service.dependencies import TheService
from tqml.service.http.access import COOKIE
from tqml.service.http.addresses import link
from tqml.service.workbench.rendering import page

router = APIRouter(include_in_schema=False)

Destination = Annotated[str, Query(alias="next")]


@router.get("/sign-in")
def sign_in_page(request: Request, service: TheService, destination: Destination = "") -> Response:
    if not service.access.needs_tokens:
        return _go(destination)
    return page(request, "sign_in.html", problem=None)


@router.post("/sign-in")
async def sign_in(
    request: Request,
    service: TheService,
    token: Annotated[str, Form()] = "",
    destination: Destination = "",
) -> Response:
    token = token.strip()
    caller = await service.access.caller(token, request.scope, is_sign_in=True)
    if caller is None and (wait_s := request.scope["state"].get("wait_s")):
        problem = f"Too many sign-ins have failed. Try again in {wait_s} seconds."
        refused = page(request, "sign_in.html", 429, problem=problem)
        refused.headers["Retry-After"] = str(wait_s)
        return refused
    if caller is None:
        problem = "This token is not known. It may have been revoked, or copied only in part."
        return page(request, "sign_in.html", 401, problem=problem)
    if caller.role != "engineer":
        problem = "This is a line's token, which does not open the pages. Use an engineer's."
        return page(request, "sign_in.html", 403, problem=problem)
    response = _go(destination)
    # Lax, so that a link in a mail opens signed in; what changes anything is a POST, for
    # which browsers send the cookie from these pages only.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(COOKIE, token, path=link("/"), httponly=True, samesite="lax", secure=secure)
    return response


@router.post("/sign-out")
def sign_out() -> Response:
    response = _go(link("/sign-in"))
    response.delete_cookie(COOKIE, path=link("/"))
    return response


def _go(path: str) -> Response:
    """Redirect within this site: browsers read ``//host`` and ``/\\host`` as another."""
    return RedirectResponse(path if re.fullmatch(r"/(?![/\\])[!-~]*", path) else link("/"), 303)

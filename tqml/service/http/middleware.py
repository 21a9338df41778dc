"""What every request passes: guards, the body limit, the log and the metrics."""

import asyncio
import logging
from time import perf_counter

from fastapi import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tqml.errors import TqmlError
from tqml.service.dependencies import SCOPE_KEY, Service
from tqml.service.http import problems
from tqml.service.http.addresses import follow_proxy, own_path
from tqml.service.http.limits import MAX_BODY_BYTES, MAX_UPLOAD_BYTES

log = logging.getLogger("tqml.requests")

_PROBES = ("/healthz", "/readyz", "/metrics")
_HEADERS = ((b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY"))


class Middleware:
    """Plain ASGI middleware: Starlette's helper class costs more than judging a curve."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = perf_counter()
        scope[SCOPE_KEY] = self._service
        state = scope.setdefault("state", {})
        state["caller"] = None
        status = 0

        async def send_and_note(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        try:
            receive = await self._admit(scope, receive)
            await self._app(scope, receive, send_and_note)
        except ClientDisconnect:
            status = 499  # as nginx logs a client that left before its body was complete
        except Exception as error:
            if status:
                raise
            if not isinstance(error, HTTPException | TqmlError):
                log.exception("request failed")
            code, state["problem"] = problems.describe(error)
            response = problems.problem(code, state["problem"], getattr(error, "headers", None))
            await response(scope, receive, send_and_note)
        finally:
            # The answer leaves when this turn of the event loop ends, so it need not wait for this.
            loop = asyncio.get_running_loop()
            loop.call_soon(self._record, scope, status, perf_counter() - started)

    async def _admit(self, scope: Scope, receive: Receive) -> Receive:
        """Find the caller, and return a ``receive`` that stops at the body limit."""
        access, headers = self._service.access, dict(scope["headers"])
        if access.needs_tokens:  # without them, no proxy is served
            follow_proxy(scope, headers, self._service.settings.trusted_proxies)
        if objection := access.objection(scope["method"], headers):
            raise HTTPException(403, objection)
        caller = None if own_path(scope) == "/healthz" else await access.caller(headers)
        scope["state"]["caller"] = caller
        is_upload = own_path(scope) == "/v1/uploads" and caller and caller.role == "engineer"
        limit = MAX_UPLOAD_BYTES if is_upload else MAX_BODY_BYTES
        if int(headers.get(b"content-length", 0)) > limit:
            raise _too_large(limit)
        size = 0

        async def receive_within_limit() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > limit:  # a chunked body states no length
                raise _too_large(limit)
            return message

        return receive_within_limit

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's template, never the path: that may hold a token, even when misspelt.
        route = getattr(scope.get("route"), "path", "other")
        if route != "other" and own_path(scope).startswith("/v1/"):
            route = "/v1" + route.removeprefix("/v1")  # a nested router's routes lack the prefix
        self._service.metrics.count_request(route, status, seconds)
        level = logging.WARNING if status >= 400 else logging.INFO
        if log.isEnabledFor(logging.DEBUG if route in _PROBES else level):
            state = scope["state"]
            fields = {
                "method": scope["method"],
                "route": route,
                "status": status,
                "ms": round(1000 * seconds, 2),
                "client": (scope.get("client") or [None])[0],
                "caller": state["caller"] and state["caller"].name,
                "problem": state.get("problem"),
            }
            log.log(level, "request", extra={"fields": fields | state.get("logged", {})})


def _too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"the body is larger than the limit of {limit >> 20} MiB")

"""What every request passes: guards, limits, the log and the metrics."""

import asyncio
import gc
import logging
import re
from time import perf_counter

from fastapi import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from tqml.errors import TqmlError
from tqml.service.api.bodies import check_structure
from tqml.service.dependencies import SCOPE_KEY, Service
from tqml.service.http import limits, problems
from tqml.service.http.access import refusal, secret_in
from tqml.service.http.addresses import follow_proxy, own_path
from tqml.service.http.exchange import Exchange
from tqml.service.http.rooms import Rooms

log = logging.getLogger("tqml.requests")

_PROBES = ("/healthz", "/readyz", "/metrics")
_POSTING = re.compile(r"(/v1/(?:verdicts|batches|rexroth))(?:(?<=rexroth)(?:/([^/]+))?/?)?")


class Middleware:
    """Plain ASGI middleware: Starlette's helper class costs more than judging a curve."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service
        self._rooms = Rooms()
        self._uncollected_bytes = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = perf_counter()
        scope[SCOPE_KEY] = self._service
        state = scope.setdefault("state", {})
        state["caller"] = None
        exchange = Exchange(scope, receive, send)
        try:
            await self._admit(scope, exchange)
            await self._app(scope, exchange.receive, exchange.send)
        except ClientDisconnect:
            exchange.status = 499  # as nginx logs a client that left early
        except Exception as error:
            if exchange.status:
                raise
            if not isinstance(error, HTTPException | TqmlError):
                log.exception("request failed")
            code, state["problem"] = problems.describe(error)
            response = problems.problem(code, state["problem"], getattr(error, "headers", None))
            await response(scope, receive, exchange.send)
        finally:
            exchange.give_back()
            # The answer leaves when this turn of the event loop ends, so it need not wait for this.
            loop = asyncio.get_running_loop()
            loop.call_soon(self._record, scope, exchange.status, perf_counter() - started)
            if exchange.status != 200 or exchange.size > limits.SMALL_BODY_BYTES:
                loop.call_soon(self._collect, exchange.size)
        await exchange.finish()

    def _collect(self, size: int) -> None:
        """Free bodies that an error's traceback holds: Python counts objects, not their bytes."""
        self._uncollected_bytes += size
        if self._uncollected_bytes > limits.MAX_BODY_BYTES // 2:
            self._uncollected_bytes = 0
            gc.collect()

    async def _admit(self, scope: Scope, exchange: Exchange) -> None:
        """Find the caller, and only then take room for the request and read its body."""
        access, headers, state = self._service.access, exchange.headers, scope["state"]
        if access.needs_tokens:  # without them, no proxy is served
            follow_proxy(scope, headers, self._service.settings.trusted_proxies)
        if objection := access.objection(scope["method"], headers):
            raise HTTPException(403, objection)
        path, is_post = own_path(scope), scope["method"] == "POST"
        if path == "/healthz":
            return
        if posting := is_post and _POSTING.fullmatch(path):
            # For the log, should the request get no further.
            state["route"] = posting[1] + ("/{token}" if posting[2] else "")
        secret = (posting and posting[2]) or secret_in(headers)
        caller = state["caller"] = await access.caller(secret, scope)
        rooms = self._rooms
        if path in _PROBES:
            return
        if caller and posting:
            await exchange.read(limits.MAX_BODY_BYTES, rooms.small_bodies, rooms.large_bodies)
            if exchange.size > limits.SMALL_BODY_BYTES:
                await exchange.take(rooms.large_work)
        elif is_post and path in ("/sign-in", "/sign-out"):
            await exchange.read(limits.MAX_SIGN_IN_BYTES, rooms.sign_ins)
            await exchange.take(rooms.guests)
        elif caller and caller.role == "engineer":
            await self._admit_engineer(path, exchange)
        else:
            exchange.refusal = refusal(state)
            await exchange.take(rooms.line_queries if caller else rooms.guests)

    async def _admit_engineer(self, path: str, exchange: Exchange) -> None:
        rooms, kind = self._rooms, exchange.headers.get(b"content-type", b"").lower()
        if is_upload := kind.startswith(b"multipart/form-data"):
            await exchange.read(limits.MAX_UPLOAD_BYTES, rooms.uploads)
        else:
            await exchange.read(limits.MAX_COMMAND_BYTES, rooms.commands)
            check_structure(b"".join(exchange.pieces))
        await exchange.take(
            rooms.long_work if is_upload or path in limits.LONG_PATHS else rooms.work
        )

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        state = scope["state"]
        # The route's template, never the path: that may hold a token, even when misspelt.
        route = getattr(scope.get("route"), "path", None) or state.get("route", "other")
        if route != "other" and own_path(scope).startswith("/v1/"):
            route = "/v1" + route.removeprefix("/v1")  # a nested router's routes lack the prefix
        self._service.metrics.count_request(route, status, seconds)
        level = logging.WARNING if status >= 400 else logging.INFO
        if log.isEnabledFor(logging.DEBUG if route in _PROBES else level):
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

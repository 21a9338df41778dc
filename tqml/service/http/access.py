"""Who is calling, and what they may do."""

import asyncio
import ipaddress
import math
import time
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, HTTPException, Request
from starlette.requests import cookie_parser
from starlette.types import Scope

from tqml.errors import UnavailableError
from tqml.service.http import limits
from tqml.service.settings import Settings
from tqml.store.connections import WAIT_S
from tqml.store.engine import Database
from tqml.store.tokens import Role, Token, all_tokens, digest_of

COOKIE = "tqml_token"
_WINDOW_S = 60
_MAX_ADDRESSES = 10_000  # further ones share a count, so that the table stays small


class Caller(NamedTuple):
    name: str
    role: Role


LOCAL = Caller("local", "engineer")


class _Failures:
    """Counts each address's unknown tokens, afresh each minute."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._counts: Counter[str] = Counter()
        self._until = -math.inf

    def count(self, address: str) -> int:
        """Add one, and return how many seconds the address must wait: 0 within the limit."""
        now = time.monotonic()
        if now >= self._until:
            self._counts, self._until = Counter(), now + _WINDOW_S
        if address not in self._counts and len(self._counts) >= _MAX_ADDRESSES:
            address = ""
        self._counts[address] += 1
        return math.ceil(self._until - now) if self._counts[address] > self._limit else 0


class Access:
    """Knows the tokens, so that a request with a good one costs no query."""

    def __init__(self, store: Database, settings: Settings) -> None:
        self.needs_tokens = settings.require_tokens or not is_loopback(settings.host)
        self._store = store
        self._tokens: dict[str, Token] = {}
        self._refreshing = asyncio.Lock()
        self._failed_sign_ins = _Failures(limits.MAX_FAILED_SIGN_INS)
        self._wrong_tokens = _Failures(limits.MAX_WRONG_TOKENS)

    def refresh(self) -> bool:
        """Learn of new and revoked tokens, and tell whether there are any."""
        self._tokens = all_tokens(self._store)
        return bool(self._tokens)

    async def caller(self, secret: str, scope: Scope, *, is_sign_in: bool = False) -> Caller | None:
        """Return whose secret this is. A known one always passes: no guesser may stop the line."""
        if not self.needs_tokens:
            return LOCAL
        if not secret:
            return None
        digest = digest_of(secret)
        if digest not in self._tokens:
            failures = self._failed_sign_ins if is_sign_in else self._wrong_tokens
            wait_s = scope["state"]["wait_s"] = failures.count((scope.get("client") or [""])[0])
            if not wait_s:  # it may be newer than the last refresh
                await self._refresh_in_turn()
        token = self._tokens.get(digest)
        return token and Caller(token.name, token.role)

    async def _refresh_in_turn(self) -> None:
        try:
            async with asyncio.timeout(WAIT_S), self._refreshing:
                await asyncio.to_thread(self.refresh)
        except TimeoutError:
            raise UnavailableError("the database does not answer") from None

    def objection(self, method: str, headers: dict[bytes, bytes]) -> str | None:
        """Say why a request looks like another site's, made through a user's browser."""
        host = headers.get(b"host", b"").lower()
        if not self.needs_tokens:
            # A name that its owner points at 127.0.0.1 would make that site's pages local.
            if host and not _is_local_host(host):
                return "without tokens, the Host must be localhost or a loopback address"
            if b"x-forwarded-for" in headers or b"forwarded" in headers:
                return "behind a proxy, set require_tokens = true"
        if headers.get(b"sec-fetch-site") == b"same-origin":  # whatever a proxy did to the Host
            return None
        origin = headers.get(b"origin")
        if origin is not None and origin.lower().partition(b"://")[2] != host:
            return "requests from another Origin are not taken"
        if method not in ("GET", "HEAD") and headers.get(b"sec-fetch-site") == b"cross-site":
            return "requests from another site are not taken"
        return None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@lru_cache(maxsize=16)
def _is_local_host(header: bytes) -> bool:
    text = header.decode("latin-1")
    name, colon, port = text.rpartition(":")
    return is_loopback((name if colon and port.isdigit() else text).strip("[]"))


def secret_in(headers: dict[bytes, bytes]) -> str:
    """Return the bearer token, or else the one in the sign-in cookie."""
    scheme, _, secret = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
    if scheme.lower() != "bearer":
        secret = cookie_parser(headers.get(b"cookie", b"").decode("latin-1")).get(COOKIE, "")
    return secret.strip()


def refusal(state: Mapping[str, Any]) -> HTTPException:
    """Return the answer to a request that lacks the token that it needs."""
    if state["caller"]:
        return HTTPException(403, "this needs an engineer's token, and yours is a line's")
    if wait_s := state.get("wait_s"):
        cause = f"too many unknown tokens came from this address; try again in {wait_s} s"
        return HTTPException(429, cause, {"Retry-After": str(wait_s)})
    cause = "send a valid token as 'Authorization: Bearer TOKEN'"
    return HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})


async def require_line(request: Request) -> Caller:
    """Let any known caller pass: an engineer may do all that a line may."""
    if (caller := request.state.caller) is None:
        raise refusal(request.scope["state"])
    return caller


async def require_engineer(request: Request) -> Caller:
    caller = await require_line(request)
    if caller.role != "engineer":
        raise refusal(request.scope["state"])
    return caller


Line = Annotated[Caller, Depends(require_line)]
Engineer = Annotated[Caller, Depends(require_engineer)]

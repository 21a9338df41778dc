"""Who is calling, and what they may do."""

import asyncio
import ipaddress
from functools import lru_cache
from typing import Annotated, NamedTuple

from fastapi import Depends, HTTPException, Request
from starlette.requests import cookie_parser

from tqml.errors import UnavailableError
from tqml.service.settings import Settings
from tqml.store.connections import WAIT_S
from tqml.store.engine import Database
from tqml.store.tokens import Role, Token, all_tokens, digest_of

COOKIE = "tqml_token"


class Caller(NamedTuple):
    name: str
    role: Role


LOCAL = Caller("local", "engineer")


class Access:
    """Knows the tokens, so that a request with a good one costs no query."""

    def __init__(self, store: Database, settings: Settings) -> None:
        self.needs_tokens = settings.require_tokens or not is_loopback(settings.host)
        self._store = store
        self._tokens: dict[str, Token] = {}

    def refresh(self) -> bool:
        """Learn of new and revoked tokens, and tell whether there are any."""
        self._tokens = all_tokens(self._store)
        return bool(self._tokens)

    async def identify(self, secret: str) -> Caller | None:
        digest = digest_of(secret)
        if digest not in self._tokens:  # it may be newer than the last refresh
            try:
                await asyncio.wait_for(asyncio.to_thread(self.refresh), WAIT_S)
            except TimeoutError:
                raise UnavailableError("the database does not answer") from None
        token = self._tokens.get(digest)
        return token and Caller(token.name, token.role)

    async def caller(self, headers: dict[bytes, bytes]) -> Caller | None:
        """Return who sent these headers, by bearer token or else by the sign-in cookie."""
        if not self.needs_tokens:
            return LOCAL
        scheme, _, secret = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        if scheme.lower() != "bearer":
            secret = cookie_parser(headers.get(b"cookie", b"").decode("latin-1")).get(COOKIE, "")
        return await self.identify(secret.strip()) if secret else None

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


async def require_line(request: Request) -> Caller:
    """Let any known caller pass: an engineer may do all that a line may."""
    if (caller := request.state.caller) is None:
        raise HTTPException(
            401,
            "send a valid token as 'Authorization: Bearer TOKEN'",
            {"WWW-Authenticate": "Bearer"},
        )
    return caller


async def require_engineer(request: Request) -> Caller:
    caller = await require_line(request)
    if caller.role != "engineer":
        raise HTTPException(403, "this needs an engineer's token; a line's may only post curves")
    return caller


Line = Annotated[Caller, Depends(require_line)]
Engineer = Annotated[Caller, Depends(require_engineer)]

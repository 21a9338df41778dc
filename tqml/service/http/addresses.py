"""The service's addresses as the caller sees them, also through a reverse proxy."""

import ipaddress
import re
from collections.abc import Sequence
from contextvars import ContextVar
from urllib.parse import urlencode

from fastapi import HTTPException
from starlette.types import Scope

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

# No request need be passed around for it, so templates' macros can build addresses too.
_prefix: ContextVar[str] = ContextVar("prefix", default="")
_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)  # nothing that a browser reads as a host
_FORWARDED = frozenset(b"x-forwarded-" + name for name in (b"for", b"host", b"prefix", b"proto"))


def link(path: str, **parameters: object) -> str:
    """Return an address for this request. Names go in its query, as they may hold slashes."""
    query = urlencode({name: value for name, value in parameters.items() if value}, doseq=True)
    return _prefix.get() + (f"{path}?{query}" if query else path)


def own_path(scope: Scope) -> str:
    """Return a request's path without the proxy's prefix."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))


def follow_proxy(scope: Scope, headers: dict[bytes, bytes], proxies: Sequence[Network]) -> None:
    """Rewrite a request to what the caller sent, if one of these proxies has passed it on."""
    if not _FORWARDED.isdisjoint(headers) and _is_among((scope.get("client") or [""])[0], proxies):
        if _first(headers, b"x-forwarded-proto") == b"https":
            scope["scheme"] = "https"
        if host := _first(headers, b"x-forwarded-host"):
            headers[b"host"] = host
            scope["headers"] = [(b"host", host), *(h for h in scope["headers"] if h[0] != b"host")]
        # Each proxy adds its caller at the end. What stands before ours, anybody may have written.
        hops = headers.get(b"x-forwarded-for", b"").decode("latin-1").replace(",", " ").split()
        for hop in reversed(hops):
            scope["client"] = (hop, 0)
            if not _is_among(hop, proxies):
                break
        if prefix := _first(headers, b"x-forwarded-prefix").decode("latin-1").rstrip("/"):
            _add_prefix(scope, prefix)
    _prefix.set(scope.get("root_path", ""))


def _add_prefix(scope: Scope, prefix: str) -> None:
    if not _PREFIX.fullmatch(prefix):
        raise HTTPException(400, "X-Forwarded-Prefix must be a plain path, such as /tqml")
    path = scope["path"]
    if f"{path}/".startswith(f"{prefix}/"):  # some proxies take it off, and some leave it
        path = path.removeprefix(prefix) or "/"
    scope["root_path"], scope["path"] = prefix, prefix + path


def _first(headers: dict[bytes, bytes], name: bytes) -> bytes:
    return headers.get(name, b"").partition(b",")[0].strip()


def _is_among(host: str, networks: Sequence[Network]) -> bool:
    try:
        address = ipaddress.ip_address(host.removeprefix("::ffff:"))
    except ValueError:
        return False
    return any(address in network for network in networks)

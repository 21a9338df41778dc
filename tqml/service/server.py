"""Runs the application on a port until it is told to stop."""

import ctypes
import gc
import logging
import platform
import signal
import socket
import sys
from contextlib import suppress

import uvicorn

from tqml.errors import UnavailableError, UsageError
from tqml.service.app import create_app
from tqml.service.dependencies import Service
from tqml.service.http.connections import Connection
from tqml.service.http.logs import log_to_stderr
from tqml.service.settings import Settings
from tqml.workspace import Workspace

log = logging.getLogger("tqml.service")

SHUTDOWN_S = 15
_M_ARENA_MAX = -8  # from glibc's malloc.h


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        # What exists by now lives as long as the process; scanning it would stall requests.
        gc.collect()
        gc.freeze()
        # A request needs the interpreter several times, and a busy task holds it this long.
        sys.setswitchinterval(0.0005)
        for listener in sockets if sockets and self.started else ():
            host, port = listener.getsockname()[:2]
            scheme = "https" if self.config.is_ssl else "http"
            url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
            log.info("serving at %s; the API is described at /docs", url)


def serve(workspace: Workspace, settings: Settings) -> None:
    """On SIGTERM or Ctrl-C, finish the requests under way and return."""
    if platform.libc_ver()[0] == "glibc":
        # Else each thread keeps a heap of its own, as large as the largest body it ever parsed.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
    service = Service.build(workspace, settings)
    check_tokens(service)
    config = uvicorn.Config(
        create_app(service),
        lifespan="on",
        log_config=None,
        access_log=False,  # it would show tokens in paths
        http=Connection,
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,  # longer than a line's cycle, and than proxies keep connections
        timeout_graceful_shutdown=SHUTDOWN_S,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except OSError as error:
        raise UsageError(f"tls_certificate and tls_key cannot be used: {error}") from None
    with _bind(settings.host, settings.port) as listener:
        log_to_stderr(settings.log_level)
        log.info("starting in %s; the very first start compiles for a while", workspace.home)
        # Uvicorn raises the signal again once it has stopped, which would end as a failure.
        # SIGBREAK is Ctrl-Break, by which service wrappers on Windows stop a program.
        for number in (signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
            signal.signal(number, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            _Server(config).run([listener])
    log.info("stopped")


def check_tokens(service: Service) -> None:
    """Refuse to start a service that nobody could use."""
    access = service.access
    with suppress(UnavailableError):  # start all the same, and answer 503 until it is back
        if access.needs_tokens and not access.refresh():
            raise UsageError(
                f"serving on {service.settings.host} with these settings needs tokens, and there "
                "are none. Make one: tqml tokens create NAME --role line|engineer"
            )


def _bind(host: str, port: int) -> socket.socket:
    """Take the port before warming up, so that a used one is reported at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]  # the rest repeats the address
        raise UnavailableError(f"cannot listen on {host} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # asyncio's own loop would not
    return listener

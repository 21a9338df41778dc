"""Bounds on what comes before a request: open connections, and the size of a head."""

import asyncio
import json
from http import HTTPStatus
from typing import ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tqml.service.http import limits, problems


class Connection(HttpToolsProtocol):
    """Uvicorn's own would hold any number of connections, and headers of any length."""

    _idle: ClassVar[dict["Connection", None]] = {}  # the longest idle first
    _unparsed_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > limits.MAX_CONNECTIONS:
            if not self._idle:
                return self._refuse(503, "the service has too many connections; try again")
            # So sockets that are merely open cannot lock the line out.
            longest = next(iter(self._idle))
            del self._idle[longest]
            longest.transport.abort()
        self._idle[self] = None

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle.pop(self, None)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unparsed_bytes += len(data)
        super().data_received(data)
        if self._unparsed_bytes > limits.MAX_HEAD_BYTES and not self.transport.is_closing():
            self._refuse(
                431, f"the headers are over the limit of {limits.MAX_HEAD_BYTES >> 10} KiB"
            )

    def on_headers_complete(self) -> None:
        self._unparsed_bytes = 0
        self._idle.pop(self, None)
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed_bytes = 0
        super().on_body(body)

    def on_response_complete(self) -> None:
        if not self.pipeline and self in self.connections:
            self._idle[self] = None
        super().on_response_complete()

    def _refuse(self, status: int, detail: str) -> None:
        body = json.dumps(problems.document(status, detail))
        head = [
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}",
            f"content-type: {problems.MEDIA_TYPE}",
            f"content-length: {len(body)}",
            "connection: close",
            *(["retry-after: 1"] if status == 503 else []),
        ]
        self.transport.write("\r\n".join([*head, "", body]).encode())
        self.transport.close()

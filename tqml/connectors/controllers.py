"""Keeps the service connected to its controllers, whichever protocol each speaks."""

import time
from collections.abc import Sequence

from tqml.connectors.settings import ControllerSettings
from tqml.connectors.status import Connection, ControllerStatus
from tqml.workflows.verdicts.ingest import Ingest

_STOP_S = 10.0


class Controllers:
    def __init__(self, settings: Sequence[ControllerSettings], ingest: Ingest) -> None:
        self._connections = [_connection(each, ingest) for each in settings]

    def start(self) -> None:
        for connection in self._connections:
            connection.start()

    def stop(self) -> None:
        """End each session in order. What is incomplete is taken up at the next start."""
        for connection in self._connections:
            connection.stop()
        deadline = time.monotonic() + _STOP_S
        for connection in self._connections:
            connection.join(max(deadline - time.monotonic(), 0))

    def statuses(self) -> list[ControllerStatus]:
        return [connection.status() for connection in self._connections]


def _connection(settings: ControllerSettings, ingest: Ingest) -> Connection:
    if settings.url:
        from tqml.connectors.opc_ua import require_asyncua

        require_asyncua()
        from tqml.connectors.opc_ua.connection import OpcUaConnection

        return OpcUaConnection(settings, ingest)
    from tqml.connectors.open_protocol.connection import OpenProtocolConnection

    return OpenProtocolConnection(settings, ingest)

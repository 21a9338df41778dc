from contextlib import ExitStack

import pytest

from tests.connectors.line import Line
from tqml.workspace import Workspace

collect_ignore = ["node_set_server.py"]  # a program, which needs asyncua


@pytest.fixture(scope="session")
def running_server():
    """One for all tests, as asyncua takes seconds to start one."""
    from tqml.connectors.opc_ua.simulator import SimulatedServer

    with SimulatedServer() as server:
        yield server


@pytest.fixture
def server(running_server):
    running_server.history.clear()
    running_server.faults.clear()
    running_server.ready.clear()
    running_server.next_id = 1
    return running_server


@pytest.fixture
def connect():
    """Start the connector: ``connect(server, fetch_missed=3)``."""
    with ExitStack() as stack:

        def start(server, **settings):
            made = Line(Workspace.at(), server, url=server.url, **settings).start()
            stack.callback(made.store.close)
            stack.callback(made.stop)
            return made

        yield start

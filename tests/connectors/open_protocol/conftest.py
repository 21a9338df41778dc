from contextlib import ExitStack

import pytest

from tests.connectors.line import Line
from tqml.connectors.open_protocol.replay import Fault
from tqml.connectors.open_protocol.simulator import SimulatedController
from tqml.workspace import Workspace


class Watched(SimulatedController):
    """Keeps what it is sent. ``rules`` may answer a MID in its place."""

    def __init__(self, *faults, **options):
        self.requests, self.news, self.rules = [], [], {}
        options = {"ack_wait_s": 30, "tell": self.news.append} | options
        super().__init__(map(Fault, faults), **options)

    def answer(self, request):
        self.requests.append(request)
        return self.rules.get(request.mid, super().answer)(request)

    def sent(self, mid):
        return [request for request in self.requests if request.mid == mid]


@pytest.fixture
def line():
    """Start a simulated controller and the connector: ``line("repeats", fetch_missed=3)``."""
    with ExitStack() as stack:

        def start(*faults, rules=None, **settings):
            controller = stack.enter_context(Watched(*faults))
            controller.rules = rules or {}
            made = Line(Workspace.at(), controller, **settings).start()
            stack.callback(made.store.close)
            stack.callback(made.stop)
            return made

        yield start

from contextlib import ExitStack
from dataclasses import replace

import pytest

from tests.servers import wait_until
from tqml.connectors.open_protocol import Controllers, ControllerSettings
from tqml.connectors.open_protocol.replay import Fault
from tqml.connectors.open_protocol.simulator import SimulatedController
from tqml.simulation import simulate
from tqml.store.controllers import missed_results
from tqml.workflows.verdicts.ingest import Ingest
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


class Line:
    """The connector as the service runs it, on one controller."""

    def __init__(self, workspace, controller, **settings):
        self.controller = controller
        self.ingest = Ingest(workspace)
        self.store = self.ingest.store
        # Only tests of incomplete tightenings shorten the wait; else a busy machine could end it.
        settings = {"pair_wait_s": 120, "timeout_s": 60} | settings
        self.settings = ControllerSettings(
            name="st", host="127.0.0.1", port=controller.port, **settings
        )

    def start(self):
        self.connector = Controllers([self.settings], self.ingest)
        self.connector.start()
        return self

    def stop(self):
        self.connector.stop()

    def connected(self):
        wait_until(lambda: self.controller.ready.is_set() and self.status.connected)
        return self

    def accounted_for(self, result_id):
        wait_until(lambda: (self.store.state("controller st") or {}).get("last_id") == result_id)
        return self

    @property
    def status(self):
        return self.connector.statuses()[0]

    def problem(self, words):
        return wait_until(lambda: [p for p in self.status.problems if words in p])[0]

    def curves(self, count):
        """Wait for so many stored curves, and return all that there are."""
        wait_until(lambda: len(self.store.find()) >= count)
        return [stored.curve for stored in self.store.stream()]

    def missed(self, count):
        wait_until(lambda: len(missed_results(self.store)) >= count)
        return sorted(missed_results(self.store), key=lambda missed: missed.result_id)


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


@pytest.fixture(scope="session")
def curves():
    made = simulate("bolt", 12, joint="wheel")
    return [replace(curve, part_id=f"P{n}") for n, (curve, _) in enumerate(made, start=1)]

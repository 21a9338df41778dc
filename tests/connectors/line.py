from tests.servers import wait_until
from tqml.connectors.controllers import Controllers
from tqml.connectors.settings import ControllerSettings
from tqml.store.controllers import missed_results
from tqml.store.records import Query
from tqml.workflows.verdicts.ingest import Ingest


class Line:
    """The connector as the service runs it, on one controller."""

    def __init__(self, workspace, controller, **settings):
        self.controller = controller
        self.ingest = Ingest(workspace)
        self.store = self.ingest.store
        # Only tests of incomplete tightenings shorten the wait; else a busy machine could end it.
        settings = {"pair_wait_s": 120, "timeout_s": 60} | settings
        address = {} if "url" in settings else {"host": "127.0.0.1", "port": controller.port}
        self.settings = ControllerSettings(name="st", **address, **settings)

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
        wait_until(lambda: len(self.store.find(Query(has_curve=True))) >= count)
        return [stored.curve for stored in self.store.stream()]

    def verdicts(self, count):
        """Wait for so many tightenings, with a curve or without, and return their verdicts."""
        wait_until(lambda: len(self.store.find()) >= count)
        return [stored.verdict for stored in self.store.find(oldest_first=True)]

    def missed(self, count):
        wait_until(lambda: len(missed_results(self.store)) >= count)
        return sorted(missed_results(self.store), key=lambda missed: missed.result_id)

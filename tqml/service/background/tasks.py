"""The service's own work: warming up, models, alarms, folders, controllers and retention."""

import logging
import time
from datetime import UTC, datetime, timedelta

import orjson
from starlette.datastructures import State

from tqml.connectors.folder import WatchedFolder
from tqml.service.api import bodies, examples
from tqml.service.background.periodic import PeriodicTask
from tqml.store.connections import WAIT_S
from tqml.store.upkeep import prune

log = logging.getLogger("tqml.service")


class Background:
    """Works on the parts that `create_app` puts in ``app.state``."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._database = PeriodicTask("the database", self._check_database, 1)
        self._models = PeriodicTask("loading models", self._refresh_models, 1)
        self._others = [PeriodicTask("drift monitoring", self._poll_monitor, 2)]
        self._folders = [WatchedFolder(folder, state.ingest) for folder in state.settings.folders]
        self._others += [PeriodicTask(f"watching {f.path}", f.poll, 0.5) for f in self._folders]
        if state.settings.retention_days:
            self._others.append(PeriodicTask("retention", self._prune, 600))
        self._tasks = [self._database, self._models, *self._others]
        state.metrics.database_up.set_function(lambda: self.database_fault() is None)

    def start(self) -> None:
        """Return once the database, the champions and the compiled kernels have been tried."""
        self._database.run()
        self._models.run()
        bodies.one_curve(orjson.dumps(examples.REXROTH), None)  # it has a kernel of its own
        self._state.ingest.warm_up(bodies.one_curve(orjson.dumps(examples.CURVE), None))
        for task in self._tasks:
            task.start()
        self._state.controllers.start()

    def stop(self) -> None:
        for task in self._tasks:
            task.stop()
        for folder in self._folders:
            folder.stop()
        self._state.controllers.stop()
        deadline = time.monotonic() + WAIT_S
        for task in self._tasks:
            task.join(max(deadline - time.monotonic(), 0))

    def database_fault(self) -> str | None:
        if self._database.busy_s() > WAIT_S:
            return "the database does not answer"
        return self._database.fault

    def warnings(self) -> list[str]:
        faults = [f"{c.name}: {c.fault}" for c in (self._models, *self._others) if c.fault]
        faults += [f"{c.name}: {p}" for c in self._state.controllers.statuses() for p in c.problems]
        return [*self._state.ingest.judges.problems.values(), *faults]

    def _check_database(self) -> None:
        self._state.access.refresh()  # first: a full disk must not keep a revoked token alive
        self._state.ingest.store.check()

    def _refresh_models(self) -> None:
        judges = self._state.ingest.judges
        judges.refresh()
        self._state.metrics.model_problems.set(len(judges.problems))

    def _poll_monitor(self) -> None:
        monitor = self._state.monitor
        monitor.poll()
        self._state.metrics.show_alarms(alarm.joint for alarm in monitor.active())

    def _prune(self) -> None:
        before = datetime.now(UTC) - timedelta(days=self._state.settings.retention_days)
        if count := prune(self._state.ingest.store, before):
            log.info("retention deleted %d curves received before %s", count, before.date())

"""The service's own work: warming up, models, alarms, folders, controllers and retention."""

import logging
import time
from datetime import UTC, datetime, timedelta

import orjson

from tqml.connectors.controllers import Controllers
from tqml.connectors.folder import WatchedFolder
from tqml.curve import DEFAULT_JOINT
from tqml.service.api import bodies, examples
from tqml.service.background.periodic import PeriodicTask
from tqml.service.http.access import Access
from tqml.service.http.metrics import Metrics
from tqml.service.settings import Settings
from tqml.store.connections import WAIT_S
from tqml.store.joints import joint_names
from tqml.store.upkeep import keep_reserve, prune
from tqml.workflows.monitoring.monitor import Monitor
from tqml.workflows.training.first_models import FirstModels
from tqml.workflows.verdicts.ingest import Ingest

log = logging.getLogger("tqml.service")

_UPKEEP_EVERY_S = 600


class Background:
    """Runs the periodic tasks and the controllers' links, and tells what is wrong with them."""

    def __init__(
        self,
        settings: Settings,
        ingest: Ingest,
        access: Access,
        metrics: Metrics,
        monitor: Monitor,
        controllers: Controllers,
    ) -> None:
        self._ingest = ingest
        self._access = access
        self._metrics = metrics
        self._monitor = monitor
        self._controllers = controllers
        self._database = PeriodicTask("the database", self._check_database, 1)
        self._models = PeriodicTask("loading models", self._refresh_models, 1)
        self._series = PeriodicTask("listing joints for the metrics", self._expect_joints, 60)
        self._others = [PeriodicTask("drift monitoring", self._poll_monitor, 2)]
        self._folders = [WatchedFolder(folder, ingest) for folder in settings.folders]
        self._others += [PeriodicTask(f"watching {f.path}", f.poll, 0.5) for f in self._folders]
        self._retention_days, self._upkeep_due = settings.retention_days, 0.0
        self._others.append(PeriodicTask("retention", self._keep_up, 5))
        if settings.train_after_curves:
            first = FirstModels(ingest.store, ingest.judges, settings.train_after_curves)
            self._others.append(PeriodicTask("training first models", first.poll, 2))
        self._tasks = [self._database, self._models, self._series, *self._others]
        metrics.database_up.set_function(lambda: self.database_fault() is None)

    def start(self) -> None:
        """Return once the database, the champions and the compiled kernels have been loaded."""
        self._ingest.judges.workspace.note_service()
        self._database.run()
        self._models.run()
        self._series.run()
        self._ingest.warm_up(bodies.one_curve(orjson.dumps(examples.CURVE), None))
        for task in self._tasks:
            task.start()
        self._controllers.start()

    def stop(self) -> None:
        for task in self._tasks:
            task.stop()
        for folder in self._folders:
            folder.stop()
        self._controllers.stop()
        deadline = time.monotonic() + WAIT_S
        for task in self._tasks:
            task.join(max(deadline - time.monotonic(), 0))

    def database_fault(self) -> str | None:
        if self._database.busy_s() > WAIT_S:
            return "the database does not answer"
        return self._database.fault

    def warnings(self) -> list[str]:
        faults = [f"{t.name}: {t.fault}" for t in (self._models, *self._others) if t.fault]
        faults += [f"{c.name}: {p}" for c in self._controllers.statuses() for p in c.problems]
        return [*self._ingest.judges.problems.values(), *faults]

    def _check_database(self) -> None:
        self._access.refresh()  # first: a full disk must not keep a revoked token alive
        self._ingest.store.check()

    def _refresh_models(self) -> None:
        judges = self._ingest.judges
        judges.refresh()
        judges.load_all()
        judges.check_against(self._ingest.store)
        self._metrics.models_missing.set(len(judges.unserved))
        self._metrics.model_problems.set(len(judges.problems))

    def _expect_joints(self) -> None:
        stored = self._ingest.store.joints()
        for joint in sorted(stored, key=lambda joint: -joint.last_key):  # labels are capped
            self._metrics.expect(joint.name, joint.last_received_at)
        specified = joint_names(self._ingest.judges.workspace)
        for name in specified if stored or specified else [DEFAULT_JOINT]:
            self._metrics.expect(name)

    def _poll_monitor(self) -> None:
        self._monitor.poll()
        self._metrics.show_alarms(alarm.joint for alarm in self._monitor.active())

    def _keep_up(self) -> None:
        """Prune now and then, and at once if the database fails, as it does on a full disk."""
        if time.monotonic() < self._upkeep_due and not self._database.fault:
            return
        if self._retention_days:
            before = datetime.now(UTC) - timedelta(days=self._retention_days)
            if count := prune(self._ingest.store, before):
                log.info("retention deleted %d curves received before %s", count, before.date())
        if not self._database.fault:
            keep_reserve(self._ingest.store)
        self._upkeep_due = time.monotonic() + _UPKEEP_EVERY_S

"""Train a joint's first model unasked, once enough of its curves have come."""

import logging
from contextlib import suppress

from tqml.errors import RefusedError
from tqml.registry.versions import list_versions
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workflows.training.jobs import latest_job, start_training
from tqml.workflows.verdicts.judges import Judges

log = logging.getLogger(__name__)

WHO = "automatic training"


class FirstModels:
    """One joint at a time, so that hundreds of new ones take one core and no more."""

    def __init__(self, store: Store, judges: Judges, after_curves: int) -> None:
        self._store, self._judges, self._after_curves = store, judges, after_curves
        self._looked_at: dict[str, int] = {}  # each joint's last key at that time
        self._settled: set[str] = set()
        self._training: str | None = None

    def poll(self) -> None:
        if self._training and (job := latest_job(self._store, self._training)):
            if job.status == "running":
                return
            log.info(
                "first model of %s: %s", job.joint, job.error or " ".join(["done.", *job.notes])
            )
        self._training = None
        for name, last_key, _ in self._store.joints():
            if name in self._settled or self._looked_at.get(name) == last_key:
                continue
            if self._is_due(name):
                with suppress(RefusedError):  # another replica was first
                    start_training(self._judges.workspace, name, who=WHO)
                self._training = name
            self._looked_at[name] = last_key
            if self._training:
                return

    def _is_due(self, joint: str) -> bool:
        if self._judges.get(joint).model:
            self._settled.add(joint)
            return False
        # After a failure the same curves would fail again, so as many new ones must come.
        job = latest_job(self._store, joint)
        if job and job.status == "running":
            return False
        since = job.started_at if job else None
        counts = self._store.count(Query(joint=joint, since=since, has_curve=True))
        if counts["ok"] + counts["suspect"] < self._after_curves:
            return False
        # A model that was retired or is lost is for a person to replace.
        if joint in self._judges.unserved or list_versions(self._judges.workspace, joint):
            self._settled.add(joint)
            return False
        return True

"""Prometheus metrics. Callers choose joints' names, so the labels made of them are capped."""

import math
import threading
from collections.abc import Iterable
from datetime import datetime
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from tqml.store.records import Receipt
from tqml.verdict import Outcome

MAX_JOINT_LABELS = 500
OTHER_JOINTS = "(other)"
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
# A series that begins at 1 shows no increase, so the first NOK or 503 would raise no alert.
_LINE_ROUTES = ("/v1/verdicts", "/v1/batches", "/v1/rexroth", "/v1/rexroth/{token}")
_LINE_STATUSES = (200, 401, 403, 408, 413, 422, 429, 500, 503)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"tqml_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"tqml_{name}", meaning, labels, registry=registry)

        self._verdicts = counter("verdicts", "Curves judged and stored.", "joint", "verdict")
        self._retries = counter("retries", "Curves that were already stored.")
        self._requests = counter("requests", "HTTP requests answered.", "route", "status")
        self._seconds = Histogram(
            "tqml_request_seconds",
            "Time to answer.",
            ["route"],
            registry=registry,
            buckets=_BUCKETS_S,
        )
        self._last = gauge("last_curve_timestamp_seconds", "When the last curve came.", "joint")
        self._alarms = gauge("alarms", "Drift alarms that are active.", "joint")
        self.unreadable = counter(
            "unreadable", "Bodies and files kept because they are unreadable."
        )
        self.database_up = gauge("database_up", "1 if curves can be stored.")
        self.model_problems = gauge("model_problems", "Faults in loading models and joints.")
        self.models_missing = gauge("models_missing", "Trained joints that have no model now.")
        self.connected = gauge("controller_connected", "1 if the link is up.", "controller")
        self._joints: set[str] = set()
        self._lock = threading.Lock()
        for route in _LINE_ROUTES:
            self._seconds.labels(route)
            for status in _LINE_STATUSES:
                self._requests.labels(route, status)

    def expect(self, joint: str, last_curve_at: datetime | None = None) -> None:
        """Start a joint's series, unless they are there. Without a curve, its time is NaN."""
        self._label(joint, last_curve_at)

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def count_receipt(self, receipt: Receipt) -> None:
        if not receipt.is_new:
            self._retries.inc()
            return
        joint = self._label(receipt.verdict.joint)
        self._verdicts.labels(joint, receipt.verdict.verdict).inc()
        self._last.labels(joint).set_to_current_time()

    def show_alarms(self, joints: Iterable[str]) -> None:
        labels = [self._label(joint) for joint in joints]
        with self._lock:
            for label in self._joints:
                self._alarms.labels(label).set(labels.count(label))

    def _label(self, joint: str, last_curve_at: datetime | None = None) -> str:
        with self._lock:
            if joint not in self._joints and len(self._joints) >= MAX_JOINT_LABELS:
                joint = OTHER_JOINTS
            if joint not in self._joints:
                self._joints.add(joint)
                for outcome in get_args(Outcome):
                    self._verdicts.labels(joint, outcome)
                self._alarms.labels(joint)
                self._last.labels(joint).set(
                    last_curve_at.timestamp() if last_curve_at else math.nan
                )
            return joint

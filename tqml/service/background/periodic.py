"""What the service does between requests, each on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable

from tqml.errors import TqmlError

log = logging.getLogger("tqml.service")


class PeriodicTask:
    """Repeats a piece of work until it is stopped, whatever the work raises."""

    def __init__(self, name: str, work: Callable[[], object], every_s: float) -> None:
        self.name = name
        self.fault: str | None = None
        self._work = work
        self._every_s = every_s
        self._busy_since: float | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._repeat, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def busy_s(self) -> float:
        """Return how long the present round has taken so far."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def run(self) -> None:
        """Do one round. A fault is logged when it begins and when it ends, not every time."""
        self._busy_since = time.monotonic()
        try:
            self._work()
        except Exception as error:
            if str(error) != self.fault:
                is_bug = not isinstance(error, TqmlError | OSError)
                log.error("%s: %s", self.name, error, exc_info=is_bug)
            self.fault = str(error)
        else:
            if self.fault is not None:
                log.info("%s works again", self.name)
            self.fault = None
        self._busy_since = None

    def _repeat(self) -> None:
        self.run()
        while not self._stopping.wait(self._every_s):
            self.run()

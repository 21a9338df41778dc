"""Hands posted curves to the thread that judges and stores them."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple

from tqml.curve import Curve
from tqml.errors import UnavailableError
from tqml.store.records import Receipt
from tqml.workflows.verdicts.ingest import Ingest

PATIENCE_S = 10.0
# About 250 MB of samples. More only pile up behind a database that hangs.
MAX_WAITING_SAMPLES = 8_000_000
_GROUP_CURVES = 64

Results = list[Receipt | Exception]


class _Waiting(NamedTuple):
    curves: Sequence[Curve]
    answer: asyncio.Future[Results | Exception]


class Intake:
    """Curves that arrive while a commit is under way share the next one, and its disk flush.

    The event loop never touches the database, so it answers even when that hangs.
    """

    def __init__(self, ingest: Ingest) -> None:
        self._ingest = ingest
        self._jobs: SimpleQueue[_Waiting | None] = SimpleQueue()
        self._waiting_samples = 0
        self._thread = threading.Thread(target=self._work, name="intake", daemon=True)

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._thread.start()

    def stop(self) -> None:
        self._jobs.put(None)
        self._thread.join(PATIENCE_S)

    async def accept(self, curves: Sequence[Curve]) -> Results:
        """Judge and store curves, a group at a time, so that no line waits for a long batch."""
        results: Results = []
        for start in range(0, len(curves), _GROUP_CURVES):
            results += await self._accept_group(curves[start : start + _GROUP_CURVES])
        return results

    async def _accept_group(self, curves: Sequence[Curve]) -> Results:
        if self._waiting_samples > MAX_WAITING_SAMPLES:
            raise UnavailableError("too many curves are waiting to be stored")
        self._waiting_samples += sum(map(len, curves))
        job = _Waiting(curves, self._loop.create_future())
        self._jobs.put(job)
        try:
            async with asyncio.timeout(PATIENCE_S):
                results = await job.answer
        except TimeoutError:
            raise UnavailableError(f"storing took more than {PATIENCE_S:g} s") from None
        if isinstance(results, Exception):
            raise results
        return results

    def _work(self) -> None:
        while job := self._jobs.get():
            jobs, count = [job], len(job.curves)
            while count < _GROUP_CURVES and not self._jobs.empty() and (job := self._jobs.get()):
                jobs.append(job)
                count += len(job.curves)
            results: Results | Exception
            try:
                results = self._ingest.accept_all([curve for j in jobs for curve in j.curves])
            except Exception as error:
                results = error
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._answer, jobs, results)
            if job is None:
                return

    def _answer(self, jobs: list[_Waiting], results: Results | Exception) -> None:
        end = 0
        for curves, answer in jobs:
            self._waiting_samples -= sum(map(len, curves))
            start, end = end, end + len(curves)
            if not answer.done():
                answer.set_result(results if isinstance(results, Exception) else results[start:end])

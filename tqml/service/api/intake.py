"""Hands posted curves to the thread that judges and stores them."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple

from tqml.curve import Curve
from tqml.errors import UnavailableError
from tqml.readers import NoCurveError
from tqml.store.records import Receipt
from tqml.workflows.verdicts.ingest import Ingest

PATIENCE_S = 10.0
# About 130 MB of samples. More only pile up behind a database that hangs.
MAX_WAITING_SAMPLES = 4_000_000
# A curve from the line waits for at most one group of a batch.
_GROUP_CURVES = 64
_GROUP_SAMPLES = 100_000

Tightening = Curve | NoCurveError
Results = list[Receipt | Exception]


class _Waiting(NamedTuple):
    curves: Sequence[Tightening]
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

    async def accept(self, curves: Sequence[Tightening]) -> Results:
        """Judge and store curves, a group at a time, so that no line waits for a long batch."""
        results: Results = []
        samples = 0
        for end, curve in enumerate(curves, 1):
            samples += _samples(curve)
            if (
                samples >= _GROUP_SAMPLES
                or end - len(results) == _GROUP_CURVES
                or end == len(curves)
            ):
                results += await self._accept_group(curves[len(results) : end])
                samples = 0
        return results

    async def _accept_group(self, curves: Sequence[Tightening]) -> Results:
        if self._waiting_samples > MAX_WAITING_SAMPLES:
            raise UnavailableError("too many curves are waiting to be stored")
        self._waiting_samples += sum(map(_samples, curves))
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
            self._waiting_samples -= sum(map(_samples, curves))
            start, end = end, end + len(curves)
            if not answer.done():
                answer.set_result(results if isinstance(results, Exception) else results[start:end])


def _samples(tightening: Tightening) -> int:
    return len(tightening) if isinstance(tightening, Curve) else 1

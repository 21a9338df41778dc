"""Three places to run a function on many tasks: here, in local processes, on Dask.

A pool reports a worker's death as the outcome of the task it held. The standard library's
pools cannot: they lose every task in flight, hang on a result that was cut off, and leave
their workers behind when the parent is killed.
"""

import itertools
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol, TypeVar

import tqml
from tqml.errors import UnavailableError, UsageError

CONNECT_TIMEOUT_S = 10
NO_WORKER_TIMEOUT_S = 120

Function = Callable[[Any], Any]
_Name = TypeVar("_Name")


class Died:
    """The outcome of a task whose worker ended without an answer."""


class Pool(Protocol):
    """Runs tasks in any order. What the function raises, `take` raises."""

    remote: bool  # whether workers may lack this machine's files

    def capacity(self) -> int:
        """Return how many tasks in flight keep every worker busy."""

    def submit(self, tag: int, task: Any) -> None: ...

    def take(self) -> tuple[int, Any]:
        """Wait for a task to end, and return its tag and outcome."""

    def close(self) -> None: ...


def open_pool(function: Function, workers: int | None, scheduler: str | None) -> Pool:
    """Return the pool that the options ask for; by default a worker for each usable core."""
    if scheduler is not None:
        return DaskPool(function, scheduler)
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        workers = len(affinity(0)) if affinity else os.cpu_count() or 1
    return InlinePool(function) if workers == 1 else ProcessPool(function, workers)


def outcomes(pool: Pool, tasks: Iterable[tuple[_Name, Any]]) -> Iterator[tuple[_Name, Any]]:
    """Yield each named task's outcome as it ends. A task is made only when there is room for it."""
    flying: dict[int, _Name] = {}
    waiting, tags = iter(tasks), itertools.count()
    while True:
        for name, task in itertools.islice(waiting, max(pool.capacity() - len(flying), 0)):
            flying[tag := next(tags)] = name
            pool.submit(tag, task)
        if not flying:
            return
        tag, outcome = pool.take()
        yield flying.pop(tag), outcome


class InlinePool:
    remote = False

    def __init__(self, function: Function) -> None:
        self._function = function
        self._waiting: deque[tuple[int, Any]] = deque()

    def capacity(self) -> int:
        return 1

    def submit(self, tag: int, task: Any) -> None:
        self._waiting.append((tag, task))

    def take(self) -> tuple[int, Any]:
        tag, task = self._waiting.popleft()
        return tag, self._function(task)

    def close(self) -> None:
        self._waiting.clear()


class ProcessPool:
    """Starts workers as tasks need them, each with a pipe of its own."""

    remote = False

    def __init__(self, function: Function, workers: int) -> None:
        self._function = function
        self._workers = workers
        # A forked worker starts with the libraries loaded, which saves each about a second.
        self._context: Any = multiprocessing.get_context(
            "fork" if sys.platform == "linux" else "spawn"
        )
        self._waiting: deque[tuple[int, Any]] = deque()
        self._processes: dict[Any, multiprocessing.Process] = {}
        self._busy: dict[Any, int] = {}

    def capacity(self) -> int:
        return self._workers + 1

    def submit(self, tag: int, task: Any) -> None:
        self._waiting.append((tag, task))
        self._hand_out()

    def take(self) -> tuple[int, Any]:
        pipe: Any = wait(self._busy)[0]
        tag = self._busy.pop(pipe)
        try:
            outcome = pipe.recv()
        except (EOFError, OSError):
            self._stop(pipe)
            outcome = Died()
        if isinstance(outcome, Exception):
            raise outcome
        self._hand_out()
        return tag, outcome

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _hand_out(self) -> None:
        while self._waiting and len(self._busy) < self._workers:
            pipe = next((p for p in self._processes if p not in self._busy), None) or self._start()
            self._busy[pipe], task = self._waiting.popleft()
            with suppress(OSError):  # the worker is dead, as `take` will find
                pipe.send(task)

    def _start(self) -> Connection:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(
            target=_serve, args=(self._function, theirs, [ours, *self._processes]), daemon=True
        )
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _stop(self, pipe: Connection) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


def _serve(function: Function, pipe: Connection, parents_ends: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    # Each core has a worker already. Libraries that are yet to be loaded read this.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for end in parents_ends:  # held open here, they would hide the parent's death
        end.close()
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            try:
                outcome = function(task)
            except Exception as error:
                outcome = error
            pipe.send(outcome)


class DaskPool:
    """The scheduler keeps each task, and runs it again elsewhere if its worker is lost."""

    remote = True

    def __init__(self, function: Function, address: str) -> None:
        try:
            import dask
            import distributed
        except ImportError:
            raise UsageError("--scheduler needs Dask: install tqml[dask]") from None
        self._dask = distributed
        self._function = function
        self._address = address
        self._tags: dict[Any, int] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False, name="tqml audit"
            )
        except (ValueError, TypeError) as error:
            raise UsageError(f"{address!r} is no scheduler's address: {error}") from None
        except OSError as error:
            raise UnavailableError(f"no Dask scheduler answers at {address}: {error}") from None
        # Tasks carry their files on purpose: scattered data would be lost with its worker.
        self._config = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})

    def capacity(self) -> int:
        return 2 * max(self._threads(), 1)

    def submit(self, tag: int, task: Any) -> None:
        self._check_connection()
        call = pickle.dumps(_Call(self._function, task))
        future = self._client.submit(pickle.loads, call, key=f"tqml-audit-{uuid.uuid4().hex}")
        self._tags[future] = tag
        future.add_done_callback(self._ended.put)

    def take(self) -> tuple[int, Any]:
        staffed_at = time.monotonic()
        future = None
        while future is None:
            try:
                future = self._ended.get(timeout=1)
            except queue.Empty:
                if self._threads():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > NO_WORKER_TIMEOUT_S:
                    raise UnavailableError(
                        f"the Dask scheduler at {self._address} has had no worker for "
                        f"{NO_WORKER_TIMEOUT_S} s; start one with: dask worker {self._address}"
                    ) from None
        tag = self._tags.pop(future)
        try:
            return tag, future.result()
        except self._dask.KilledWorker:
            return tag, Died()
        except CancelledError:
            raise self._lost() from None
        except (ImportError, AttributeError) as error:
            cause = f"a Dask worker needs tqml {tqml.__version__} installed: {error}"
            raise UnavailableError(cause) from None

    def close(self) -> None:
        self._config.__exit__(None, None, None)
        self._client.close()

    def _threads(self) -> int:
        self._check_connection()
        try:
            return sum(self._client.nthreads().values())
        except OSError:
            raise self._lost() from None

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> UnavailableError:
        return UnavailableError(f"lost the Dask scheduler at {self._address}")


class _Call:
    """Runs when it is unpickled. Dask sees only bytes, so its scheduler needs no tqml."""

    def __init__(self, function: Function, task: Any) -> None:
        self._function = function
        self._task = task

    def __reduce__(self) -> tuple[Function, tuple[Any]]:
        return self._function, (self._task,)

"""The servers of the service benchmark, tqml's peers among them, and the client that times them."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

from tqml.curve import Curve, Floats

_FOREST_SAMPLES = 750
_PATIENCE_S = 300

parse_only = FastAPI()


class _Body(BaseModel):
    id: str
    joint: str
    part_id: str | None = None
    recorded_at: str | None = None
    controller_result: str | None = None
    torque_nm: list[float]
    angle_deg: list[float]
    time_s: list[float]


@parse_only.post("/v1/verdicts")
async def _parse(body: _Body) -> dict[str, int]:
    return {"samples": len(body.torque_nm)}


class Server(NamedTuple):
    port: int
    pid: int

    def time_ms(self, requests: Iterable[tuple[str, bytes | None]]) -> list[float]:
        """Send paths with bodies one after another on one connection, and time each answer."""
        times_ms = []
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=_PATIENCE_S)) as connection:
            for path, body in requests:
                started = time.perf_counter()
                method = "GET" if body is None else "POST"
                connection.request(method, path, body, {"Content-Type": "application/json"})
                response = connection.getresponse()
                answer = response.read()
                times_ms.append(1000 * (time.perf_counter() - started))
                if response.status != 200:
                    raise RuntimeError(f"{path} answered {response.status}: {answer[:300]!r}")
        return times_ms

    def load(self, clients: Sequence[Iterable[tuple[str, bytes]]]) -> tuple[list[float], float]:
        """Run clients at once, and return the times of all answers and the answers a second."""
        started = time.perf_counter()
        with ThreadPoolExecutor(len(clients)) as pool:
            times_ms = [ms for of_client in pool.map(self.time_ms, clients) for ms in of_client]
        return times_ms, len(times_ms) / (time.perf_counter() - started)


@contextmanager
def running(*module_and_flags: object) -> Iterator[Server]:
    """Run a Python module as a server on a free port of loopback."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    command = [sys.executable, "-m", *map(str, module_and_flags), "--port", str(port)]
    # MLflow looks for uvicorn on the path.
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            command, env=os.environ | {"PATH": path}, stdout=log, stderr=log, process_group=0
        )
        try:
            deadline = time.monotonic() + _PATIENCE_S
            while not _answers(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RuntimeError(f"{' '.join(command)} did not start:\n{log.read()}")
                time.sleep(0.1)
            yield Server(port, process.pid)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            process.wait()


def _answers(port: int) -> bool:
    with closing(HTTPConnection("127.0.0.1", port, _PATIENCE_S)) as connection, suppress(OSError):
        connection.request("GET", "/healthz")
        return bool(connection.getresponse())
    return False


def padded_torque(curve: Curve) -> Floats:
    torque_nm = curve.torque_nm[:_FOREST_SAMPLES]
    return np.pad(torque_nm, (0, _FOREST_SAMPLES - len(torque_nm)))


def save_forest(curves: Sequence[Curve], labels: Sequence[object], folder: Path) -> None:
    """Fit a random forest of 100 trees on padded torque, as an MLflow model."""
    import mlflow.sklearn
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(100, random_state=0)
    forest.fit([padded_torque(curve) for curve in curves], labels)
    mlflow.sklearn.save_model(
        forest, str(folder), serialization_format="cloudpickle", pip_requirements=["scikit-learn"]
    )

"""Latency, throughput, memory and query times of ``tqml serve``, storing included.

python -m pipelines.benchmarks.service_speed [--quick] [--only PART]... [--database-url URL]
"""

import argparse
import itertools
import os
import signal
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import psutil

from pipelines.benchmarks.service_peers import Server, padded_torque, running, save_forest
from tqml.curve import Curve
from tqml.readers import read_curves, read_labels
from tqml.store import tables
from tqml.store.database import Store
from tqml.workflows.training.train import train
from tqml.workspace import Workspace

PARTS = ("latency", "queries", "memory")  # of a whole run; "ratio" is the core of "latency"
CLIENTS = 32
JOINT, UNLABELLED = "s01", "s01-unlabelled"
_FIRST_ROW_AT = datetime(2020, 1, 1, tzinfo=UTC)
_PARSING = "FastAPI, parsing only"
_PARSE_ONLY = ("uvicorn", "pipelines.benchmarks.service_peers:parse_only", "--no-access-log")

# Each server, with a function that makes so many requests for it.
Contenders = dict[str, tuple[Server, Callable[[int], list[tuple[str, bytes]]]]]


@dataclass(frozen=True)
class Bench:
    workspace: Workspace
    taught: list[Curve]
    labels: list[str | None]
    curves: list[Curve]  # to post
    share: float  # of the full run's counts

    def count(self, full: int) -> int:
        return max(round(full * self.share), 1)

    def posts(self, count: int, joint: str = JOINT) -> Iterator[tuple[str, bytes]]:
        for curve in itertools.islice(itertools.cycle(self.curves), count):
            body = curve.to_dict() | {"id": uuid.uuid4().hex, "joint": joint}
            yield "/v1/verdicts", orjson.dumps(body)


def prepare(datasets: Path, workspace: Workspace, column: str, share: float) -> Bench:
    """Train two joints on one fold, and keep the others' curves to post."""
    curves = read_curves(datasets / "pyscrew-s01" / "curves.zip")
    table = read_labels(datasets / "pyscrew-s01" / "labels.csv").join(curves)
    rows = list(zip(curves, table.classes(column), table.names("workpiece_id"), strict=True))
    is_taught = [fold == "0" for fold in table.names("fold")]
    taught, labels, groups = map(list, zip(*itertools.compress(rows, is_taught), strict=True))
    train(workspace, JOINT, taught, labels=labels, groups=groups)
    train(workspace, UNLABELLED, taught, groups=groups)
    others = (curve for curve, seen in zip(curves, is_taught, strict=True) if not seen)
    posted = [curve for curve in others if 550 <= len(curve) <= 650]
    return Bench(workspace, taught, labels, posted, share)


def ratio(bench: Bench, tqml: Server) -> None:
    """Time one client on tqml and on the route that only parses, and nothing else."""
    with running(*_PARSE_ONLY) as parser:
        _one_client(bench, _contenders(bench, tqml, parser))


def latency(bench: Bench, tqml: Server) -> None:
    rows = ([padded_torque(curve).tolist()] for curve in bench.curves)
    invocations = [("/invocations", orjson.dumps({"inputs": row})) for row in rows]
    save_forest(bench.taught, bench.labels, forest := bench.workspace.home / "forest")
    with (
        running(*_PARSE_ONLY) as parser,
        running("mlflow", "models", "serve", "-m", forest, "--env-manager", "local") as mlflow,
    ):
        servers = _contenders(bench, tqml, parser)
        servers["`mlflow models serve`, 100 trees"] = mlflow, lambda n: invocations[: n // 5]
        _one_client(bench, servers)
        table = []
        for name, (server, requests) in servers.items():
            each = max(bench.count(200), 10)
            times_ms, rate = server.load([requests(each) for _ in range(CLIENTS)])
            table.append([name, *_median_and_p99(times_ms), rate])
    _show(f"{CLIENTS} clients", ["server", "median ms", "p99 ms", "answers/s"], table)


def _contenders(bench: Bench, tqml: Server, parser: Server) -> Contenders:
    return {
        "tqml, trained without labels": (tqml, lambda count: list(bench.posts(count, UNLABELLED))),
        "tqml, trained with labels": (tqml, lambda count: list(bench.posts(count))),
        _PARSING: (parser, lambda count: list(bench.posts(count))),
    }


def _one_client(bench: Bench, servers: Contenders) -> None:
    times_ms: dict[str, list[float]] = {name: [] for name in servers}
    for server, requests in servers.values():
        server.time_ms(requests(100))  # warms up
    for _ in range(bench.count(30)):  # in turns, so that all meet the same noise
        for name, (server, requests) in servers.items():
            times_ms[name] += server.time_ms(requests(100))
    parsing_ms = np.median(times_ms[_PARSING])
    table = [[n, *_median_and_p99(ms), np.median(ms) / parsing_ms] for n, ms in times_ms.items()]
    _show("One client", ["server", "median ms", "p99 ms", "median over parsing only"], table)


def memory(bench: Bench, tqml: Server) -> None:
    each = bench.count(100_000 // 5 // CLIENTS)
    table = []
    for step in range(1, 6):
        tqml.load([bench.posts(each) for _ in range(CLIENTS)])
        resident_mb = psutil.Process(tqml.pid).memory_info().rss / 1e6
        table.append([f"{step * each * CLIENTS:,}", resident_mb])
    _show("Memory", ["posts", "resident MB"], table)


def queries(bench: Bench, tqml: Server) -> None:
    tqml.time_ms(bench.posts(200))
    with closing(Store(bench.workspace)) as store, store.write() as connection:
        rows = connection.execute(tables.curves.select().limit(200)).mappings()
        patterns = [{name: row[name] for name in row if name != "key"} for row in rows]
        connection.execute(tables.curves.delete())
    counts = (1000, bench.count(1_000_000))
    times: dict[str, list[float]] = {}
    for start, count in itertools.pairwise((0, *counts)):
        last_key = _fill(bench.workspace, patterns, range(start, count))
        middle = count // 2
        since, until = (f"{_arrival(n):%Y-%m-%dT%H:%M:%SZ}" for n in (middle, middle + 360))
        paths = {
            "one id": f"/row-{middle}?joint=busy",
            "newest 100": "",
            "a page from the middle": f"?before={last_key - middle}",
            "a rare joint": "?joint=rare-10",
            "a joint's nok": "?joint=busy&verdict=nok",
            "one part": f"?part_id=part-{middle // 4}&joint=busy",
            "one hour": f"?since={since}&until={until}&joint=busy",
            "since the middle": f"?since={since}&verdict=nok",
            "until the middle": f"?until={since}&joint=busy",
        }
        for name, path in paths.items():
            times_ms = tqml.time_ms([(f"/v1/verdicts{path}", None)] * 15)
            times.setdefault(name, []).append(float(np.median(times_ms)))
    heads = ["request", *(f"median ms, {count:,} rows" for count in counts)]
    _show("Queries", heads, [[name, *values] for name, values in times.items()])
    print(f"\nA post then takes {np.median(tqml.time_ms(bench.posts(500))):.2f} ms at the median.")


def _fill(workspace: Workspace, patterns: list[dict[str, Any]], numbers: range) -> int:
    """Add full-size copies of judged rows, as a line would in months; return the last key."""
    with closing(Store(workspace)) as store:
        for start in range(0, len(numbers), 5000):
            rows = [
                patterns[n % len(patterns)]
                | {
                    "id": f"row-{n}",
                    "joint": f"rare-{n % 200}" if n % 100 == 10 else "busy",
                    "part_id": f"part-{n // 4}",
                    "verdict": "nok" if n % 97 == 0 else "ok",
                    "received_at": _arrival(n),
                }
                for n in numbers[start : start + 5000]
            ]
            with store.write() as connection:
                connection.execute(tables.curves.insert(), rows)
        return store.find(limit=1)[0].key


def _arrival(number: int) -> datetime:
    return _FIRST_ROW_AT + timedelta(seconds=10 * number)


def _median_and_p99(times_ms: Sequence[float]) -> list[float]:
    return np.percentile(times_ms, [50, 99]).tolist()


def _show(title: str, heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for row in (heads, ["---"] * len(heads), *rows):
        cells = (f"{c:,.{2 if c < 100 else 0}f}" if isinstance(c, float) else str(c) for c in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a twentieth of the counts")
    parser.add_argument(
        "--only", action="append", choices=(*PARTS, "ratio"), help="run only this part"
    )
    parser.add_argument("--label-column", default="station_result", help="what both models learn")
    parser.add_argument("--database-url", default="", help="an empty database to fill, not SQLite")
    options = parser.parse_args()
    if not os.environ.get("TQML_DATASETS"):
        sys.exit("Skipped: TQML_DATASETS does not name the folder of real measurements.")
    os.environ |= {"TQML_DATABASE_URL": options.database_url, "MLFLOW_TRACKING_URI": ""}
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    if options.database_url:
        with closing(Store(Workspace.at())) as store:
            if store.find(limit=1):
                sys.exit(f"{store.name} holds curves; name an empty database.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # leave no server behind
    with ExitStack() as stack:
        # Not in /tmp, which may be memory, where a flush to disk costs nothing.
        home = stack.enter_context(tempfile.TemporaryDirectory(prefix="tqml-", dir="/var/tmp"))
        datasets, share = Path(os.environ["TQML_DATASETS"]), 0.05 if options.quick else 1
        bench = prepare(datasets, Workspace.at(home), options.label_column, share)
        print(
            f"{len(bench.curves):,} real curves of 550 to 650 samples (pyscrew-s01: West and Deuse "
            "2024, CC BY 4.0), each posted under a new id to a joint trained on other workpieces."
        )
        tqml = stack.enter_context(running("tqml", "serve", "--home", home))
        for part in (ratio, latency, queries, memory):
            if part.__name__ in (options.only or PARTS):
                part(bench, tqml)


if __name__ == "__main__":
    main()

"""Queries in a million stored verdicts, and exports of 100,000 while a line posts. All simulated.

python -m pipelines.benchmarks.store_speed [--quick] [--only queries|export] [--database-url URL]
"""

import argparse
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from statistics import median, quantiles
from typing import Any
from urllib.request import urlopen

import orjson
import psutil
import sqlalchemy as sa

import tqml
from pipelines.benchmarks.service_peers import Server, running
from tqml.simulation import simulate
from tqml.store import rows
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.tables import curve_terms, curves
from tqml.workspace import Workspace

QUERIED, EXPORTED, JOINTS = 1_000_000, 100_000, 20
_START = datetime(2022, 1, 1, tzinfo=UTC)
_CYCLE_S = 10
# Arrival is shuffled against the time of tightening by this prime, as after uploads of old files.
_SHUFFLE = 7919


def fill(store: Store, count: int, pattern: dict[str, Any]) -> None:
    """Add copies of one row in bulk, with 20 joints, 3 shifts and a lot for each 1,000."""
    numbers = sa.select(sa.cast(1, sa.BigInteger).label("n")).cte("numbers", recursive=True)
    numbers = numbers.union_all(sa.select(numbers.c.n + 1).where(numbers.c.n < count))
    n = numbers.c.n

    def moment(place: sa.ColumnElement[int]) -> sa.ColumnElement[Any]:
        seconds = place * _CYCLE_S + int(_START.timestamp())
        if store.file:
            return sa.func.datetime(seconds, "unixepoch", type_=sa.Text) + ".000000"
        return sa.func.to_timestamp(seconds)

    columns: dict[str, Any] = {k: sa.literal(v, curves.c[k].type) for k, v in pattern.items()}
    columns |= {
        "id": sa.cast(n, sa.Text),
        "joint": sa.cast(n % JOINTS, sa.Text),
        "received_at": moment(n),
        "tightened_at": moment(n * _SHUFFLE % count),
    }
    with store.write() as connection:
        connection.execute(curves.insert().from_select(list(columns), sa.select(*columns.values())))
        for name, value in (("lot", curves.c.key // 1000), ("shift", curves.c.key // 2880 % 3)):
            terms = sa.select(curves.c.key, sa.literal(name), sa.cast(value, sa.Text))
            connection.execute(curve_terms.insert().from_select(curve_terms.c.keys(), terms))
        if not store.file:  # which the server would do by itself within a minute
            connection.exec_driver_sql("ANALYZE")


def queries(store: Store, count: int, pattern: dict[str, Any]) -> None:
    # Large rows would add the same time to every query, and flatter the ratios.
    fill(store, count, pattern | {"verdict_json": "{}", "samples": b""})
    middle = _START + timedelta(seconds=count * _CYCLE_S / 2)
    hour = Query(recorded_since=middle, recorded_until=middle + timedelta(hours=1))
    cases = {
        "a joint": partial(store.find, Query(joint="7")),
        "a tag on 1,000": partial(store.find, Query(tags=(("lot", "17"),))),
        "a tag on a third": partial(store.find, Query(tags=(("shift", "1"),))),
        "a tag on none": partial(store.find, Query(tags=(("lot", "none"),))),
        "one hour": partial(store.find_by_time, hour),
        "the later half": partial(store.find_by_time, Query(recorded_since=middle)),
        "the earlier half": partial(store.find_by_time, Query(recorded_until=middle)),
        "a joint and a tag": partial(store.find, Query(joint="7", tags=(("lot", "17"),))),
        "a joint and an hour": partial(store.find_by_time, replace(hour, joint="7")),
    }
    times_ms: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(101):  # in turns, so that other load falls on all alike
        for name, ask in cases.items():
            times_ms[name].append(_time_ms(ask))
    print(f"| First page of {count:,} by | rows | median ms | ratio |\n|---|---|---|---|")
    for name, ask in cases.items():
        own_ms = median(times_ms[name])
        print(
            f"| {name} | {len(ask())} | {own_ms:.2f} | {own_ms / median(times_ms['a joint']):.1f} |"
        )


def exports(server: Server, count: int, body: dict[str, Any]) -> None:
    process = psutil.Process(server.pid)

    def post() -> float:
        time.sleep(0.05)
        return server.time_ms([("/v1/verdicts", orjson.dumps(body | {"id": uuid.uuid4().hex}))])[0]

    def download(query: str) -> tuple[int, float]:
        started, size = time.monotonic(), 0
        with urlopen(f"http://127.0.0.1:{server.port}/v1/export?{query}") as answer:
            while piece := answer.read(2**16):
                size += len(piece)
        return size, time.monotonic() - started

    print(f"\n| Export of {count:,} | MB | s | memory added, MB | post: median, 99 % ms |")
    print(f"|---|---|---|---|---|\n| none | | | | {_spread([post() for _ in range(100)])} |")
    for format in ("csv", "xlsx", "dfq"):
        download(f"format={format}&id=1")  # loads the code
        resident, posts_ms = [process.memory_info().rss], []
        with ThreadPoolExecutor() as pool:
            going = pool.submit(download, f"format={format}&recorded_until=2023-01-01")
            while not going.done():
                posts_ms.append(post())
                resident.append(process.memory_info().rss)
        size, seconds = going.result()
        added_mb = (max(resident) - resident[0]) / 1e6
        figures = f"{size / 1e6:.0f} | {seconds:.0f} | {added_mb:.0f} | {_spread(posts_ms)}"
        print(f"| {format} | {figures} |")


def _spread(times_ms: list[float]) -> str:
    return f"{median(times_ms):.1f}, {quantiles(times_ms, n=100)[-1]:.0f}"


def _time_ms(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return 1000 * (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a twentieth of the rows")
    parser.add_argument("--only", choices=("queries", "export"))
    parser.add_argument("--database-url", default="", help="an empty database, for the queries")
    options = parser.parse_args()
    divisor = 20 if options.quick else 1
    os.environ |= {"TQML_DATABASE_URL": "", "MLFLOW_TRACKING_URI": ""}
    [made] = simulate("plastic", 1, seed=1, joint="lamp")
    curve = replace(made.curve, part_id="A17", tags={"lot": "17", "shift": "1"})
    # Not in /tmp, which may be memory.
    with tempfile.TemporaryDirectory(prefix="tqml-", dir="/var/tmp") as folder:
        pattern = rows.curve_row(curve, tqml.judge(curve, home=folder))
        if options.only != "export":
            workspace = Workspace.at(f"{folder}/queries")
            url = options.database_url or workspace.database_url
            with closing(Store(replace(workspace, database_url=url))) as store:
                if store.find(limit=1):
                    sys.exit(f"{store.name} holds curves; name an empty database.")
                queries(store, QUERIED // divisor, pattern)
        if options.only != "queries":
            with closing(Store(workspace := Workspace.at(f"{folder}/export"))) as store:
                fill(store, EXPORTED // divisor, pattern)
            with running("tqml", "serve", "--home", workspace.home) as server:
                exports(server, EXPORTED // divisor, curve.to_dict())


if __name__ == "__main__":
    main()

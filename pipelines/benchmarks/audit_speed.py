"""Time ``tqml audit`` against bare parsing, on more workers and more curves; and analysis against
tsfresh.

    python -m pipelines.benchmarks.audit_speed [core] [workers] [growth] [learn] [tsfresh] [--quick]

An audit is timed from the start of Python to the finished report: with one process in processor
time, which other work on the machine disturbs least, and with two by the clock. Larger
sets are hard links to the real files, so the disk's speed is in neither side of a ratio.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

CREDIT = "Curves: PyScrew s01, West and Deuse 2024, doi 10.5281/zenodo.14729547, CC BY 4.0."
_CHANNELS = ("angle values", "torque values", "time values")
_MODELS = {"general": "general model", "1": "trained model"}
_JOINT = "s01"


class Run(NamedTuple):
    seconds: float
    processor_s: float
    peak_mb: float


class Bench:
    def __init__(self, archive: Path, scratch: Path, quick: bool) -> None:
        self.scratch, self.quick = scratch, quick
        self.repeats = 1 if quick else 3
        with zipfile.ZipFile(archive) as files:
            files.extractall(scratch / "real")
        self.files = sorted((scratch / "real").iterdir())
        self._is_trained = False

    def folder(self, count: int) -> Path:
        folder = self.scratch / str(count)
        if not folder.exists():
            folder.mkdir()
            for number, file in enumerate(islice(cycle(self.files), count)):
                os.link(file, folder / f"{number:07d}.json")
        return folder

    def audit(self, count: int, version: str, workers: int = 1, learn: bool = False) -> Run:
        if not self._is_trained:  # which also compiles the kernels, as the first use ever does
            self._tqml("train", self.folder(500), "--joint", _JOINT)
            self._is_trained = True
            self.audit(500, "1")
        out = self.scratch / "out"
        model = ["--learn"] if learn else ["--model-version", version]
        flags = "--joint", _JOINT, *model, "--workers", workers
        run = self._tqml("audit", self.folder(count), "--out", out, *flags)
        with (out / "verdicts.csv").open("rb") as rows:
            if (written := sum(1 for _ in rows) - 1) != count:
                raise SystemExit(f"the audit wrote {written} rows for {count} curves")
        return run

    def parse(self, count: int) -> float:
        """Return the seconds that the loop alone takes: the peer pays for no start-up."""
        folder = self.folder(count)
        start = time.process_time()
        for entry in os.scandir(folder):
            with open(entry.path, "rb") as file:  # noqa: PTH123  # a Path would slow the peer
                steps = orjson.loads(file.read())["tightening steps"]
            for channel in _CHANNELS:
                np.concatenate([np.array(step["graph"][channel], np.float64) for step in steps])
        return time.process_time() - start

    def _tqml(self, *words: object) -> Run:
        # An installed tqml has its bytecode, so a checkout may keep its own too.
        outside = ("TQML_DATABASE_URL", "MLFLOW_TRACKING_URI", "PYTHONDONTWRITEBYTECODE")
        env = {name: value for name, value in os.environ.items() if name not in outside}
        command = [sys.executable, "-m", "tqml", "--home", self.scratch / "home", *words]
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            process = subprocess.Popen(list(map(str, command)), env=env, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                raise SystemExit(f"tqml {words[0]} failed:\n{log.read()}")
        return Run(
            seconds,
            usage.ru_utime + usage.ru_stime,
            usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        )


def core(bench: Bench) -> Iterator[str]:
    yield "## One core, against parsing into arrays with orjson (target: at most 2.5)\n"
    yield "| Curves | Model | Parsing, s | Audit, s | Ratio |\n|---:|---|---:|---:|---:|"
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, [max(cores)])
    for count in (len(bench.files),) if bench.quick else (len(bench.files), 30_000):
        rounds = [
            (bench.parse(count), *(bench.audit(count, version).processor_s for version in _MODELS))
            for _ in range(bench.repeats)
        ]
        parsing, *audits = np.median(rounds, axis=0)
        for model, seconds in zip(_MODELS.values(), audits, strict=True):
            ratio = seconds / parsing
            yield f"| {count:,} | {model} | {parsing:.2f} | {seconds:.2f} | {ratio:.2f} |"
    if cores:
        os.sched_setaffinity(0, cores)
    yield f"\nAn audit of one curve, all start-up: {bench.audit(1, '1').processor_s:.2f} s."


def workers(bench: Bench) -> Iterator[str]:
    yield "## Two workers against one, trained model (target: at least 1.6)\n"
    yield "| Curves | One, s | Two, s | Speed-up |\n|---:|---:|---:|---:|"
    for count in (len(bench.files),) if bench.quick else (len(bench.files), 30_000):
        rounds = [
            [bench.audit(count, "1", each).seconds for each in (1, 2)] for _ in range(bench.repeats)
        ]
        one, two = np.median(rounds, axis=0)
        yield f"| {count:,} | {one:.2f} | {two:.2f} | {one / two:.2f} |"


def growth(bench: Bench) -> Iterator[str]:
    yield "## Ten times the curves, one process, trained model (targets: at most 11 and 1.3)\n"
    yield "| Curves | Time, s | Peak memory, MB |\n|---:|---:|---:|"
    counts = (1_000, 10_000) if bench.quick else (10_000, 100_000)
    few, many = runs = [bench.audit(count, "1") for count in counts]
    for count, run in zip(counts, runs, strict=True):
        yield f"| {count:,} | {run.processor_s:.1f} | {run.peak_mb:.0f} |"
    longer = many.processor_s / few.processor_s
    yield f"| Growth | {longer:.2f} | {many.peak_mb / few.peak_mb:.2f} |"
    speed_up = many.seconds / bench.audit(counts[1], "1", workers=2).seconds
    yield f"\nOn {counts[1]:,} curves, two workers are {speed_up:.2f} times as fast as one."


def learn(bench: Bench) -> Iterator[str]:
    yield "## With --learn, one process\n"
    yield "| Curves | Time, s | Peak memory, MB |\n|---:|---:|---:|"
    bench.audit(500, "1", learn=True)  # compiles what only learning needs
    for count in (1_000, 10_000) if bench.quick else (10_000, 100_000):
        run = bench.audit(count, "1", learn=True)
        yield f"| {count:,} | {run.processor_s:.1f} | {run.peak_mb:.0f} |"


def tsfresh(bench: Bench) -> Iterator[str]:
    yield "## Analysis against tsfresh's efficient features (target: at least 500)\n"
    try:
        from tsfresh.feature_extraction import EfficientFCParameters, extract_features
    except ImportError:
        raise SystemExit("this part needs tsfresh: install tqml[peers]") from None
    import pandas as pd

    from tqml import read_curves
    from tqml.analysis import analyse

    curves = [read_curves(file)[0] for file in bench.files[:: 750 if bench.quick else 75]]
    frame = pd.concat(pd.DataFrame({"id": n, "torque": c.torque_nm}) for n, c in enumerate(curves))

    def per_curve_ms(run: Callable[[], object]) -> float:
        times = []
        for _ in range(1 + bench.repeats):  # the first loads and compiles
            start = time.process_time()
            run()
            times.append(time.process_time() - start)
        return 1e3 * statistics.median(times[1:]) / len(curves)

    settings = {"default_fc_parameters": EfficientFCParameters(), "disable_progressbar": True}
    theirs = per_curve_ms(lambda: extract_features(frame, column_id="id", n_jobs=0, **settings))
    ours = per_curve_ms(lambda: [analyse(curve).features for curve in curves])
    yield "| Curves | tsfresh on torque, ms each | tqml, ms each | Ratio |\n|---:|---:|---:|---:|"
    yield f"| {len(curves)} | {theirs:.1f} | {ours:.3f} | {theirs / ours:.0f} |"


# tsfresh comes last: Linux counts this process's memory in the peak of those it starts.
_PARTS = {part.__name__: part for part in (core, workers, growth, learn, tsfresh)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(_PARTS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="few curves, no repeats")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(_PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    if not os.environ.get("TQML_DATASETS"):
        parser.error("set TQML_DATASETS to the folder that holds pyscrew-s01/curves.zip")
    archive = Path(os.environ["TQML_DATASETS"], "pyscrew-s01", "curves.zip")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(archive, Path(scratch), args.quick)
        print(f"# Audit speed\n\n{CREDIT}")
        for name, part in _PARTS.items():
            if name in (args.parts or _PARTS):
                print()
                for line in part(bench):
                    print(line, flush=True)


if __name__ == "__main__":
    main()

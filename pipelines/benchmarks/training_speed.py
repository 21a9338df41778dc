"""Time ``tqml train --each-joint`` against another tqml that trains the joints one by one.

    python -m pipelines.benchmarks.training_speed [--peer CHECKOUT | --peer-command COMMAND]

The peer is meant to be release 0.1.0; without one it is this tqml. Both sides are timed as a user
waits for them, from the start of Python into an empty workspace, with their kernels compiled.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import orjson

from tqml.curve import Curve
from tqml.readers import scan
from tqml.simulation import PRESETS, simulate

_CHECKOUT = Path(__file__).parents[2]
_TQML = [sys.executable, "-P", "-m", "tqml"]
_FIELDS = ("id", "joint", "part_id", "controller_result", "torque_nm", "angle_deg", "time_s")


def joints(count: int, each: int, source: Path | None) -> list[list[Curve]]:
    """Return simulated joints with 3 % of defects, or else the source's curves dealt out."""
    if source is None:
        kinds = islice(cycle(PRESETS), count)
        made = (simulate(kind, each, seed=n, defect_rate=0.03) for n, kind in enumerate(kinds))
        return [[curve for curve, _ in own] for own in made]
    found = list(islice((c for c in scan([source]) if isinstance(c, Curve)), count * each))
    if len(found) < count * each:
        sys.exit(f"{source} has {len(found):,} curves, and {count * each:,} are needed")
    return [found[n::count] for n in range(count)]


def timed(commands: list[list[str]], home: Path, checkout: Path | None) -> tuple[float, float]:
    """Return the seconds that passed, and those that processors worked."""
    env = os.environ | {"TQML_HOME": str(home)}
    for name in ("TQML_DATABASE_URL", "MLFLOW_TRACKING_URI", "PYTHONPATH"):
        env.pop(name, None)
    env |= {"PYTHONPATH": str(checkout.resolve())} if checkout else {}
    before, started = os.times(), time.perf_counter()
    for command in commands:
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{shlex.join(command)} failed:\n{done.stderr}")
    return time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peer", type=Path, metavar="CHECKOUT", help="run with this Python")
    parser.add_argument("--peer-command", help="such as another environment's tqml")
    parser.add_argument("--curves", type=Path, help="real curves to deal out to the joints")
    parser.add_argument("--joints", type=int, default=20)
    parser.add_argument("--each", type=int, default=100, help="curves of a joint")
    given = parser.parse_args()
    peer = shlex.split(given.peer_command) if given.peer_command else _TQML
    checkout = None if given.peer_command else given.peer or _CHECKOUT
    with tempfile.TemporaryDirectory() as scratch:
        (export := Path(scratch, "export")).mkdir()
        singly = []
        for number, curves in enumerate(joints(given.joints, given.each, given.curves)):
            rows = (replace(curve, joint=f"j{number}").to_dict() for curve in curves)
            lines = (orjson.dumps({name: row.get(name) for name in _FIELDS}) for row in rows)
            (path := export / f"j{number}.jsonl").write_bytes(b"\n".join(lines))
            singly.append(["train", str(path), "--joint", f"j{number}"])
        timed([_TQML + singly[0]], Path(scratch, "warm"), _CHECKOUT)
        timed([peer + singly[0]], Path(scratch, "warm peer"), checkout)
        ours = timed(
            [[*_TQML, "train", str(export), "--each-joint"]], Path(scratch, "a"), _CHECKOUT
        )
        theirs = timed([peer + words for words in singly], Path(scratch, "b"), checkout)
    what = f"curves from {given.curves.name}" if given.curves else "simulated curves"
    print(f"{given.joints} joints of {given.each} {what}, on {os.cpu_count()} cores\n")
    print("| | `--each-joint` | Peer, one by one | Ratio |\n|---|---|---|---|")
    for title, own, other in zip(("Time", "Processor time"), ours, theirs, strict=True):
        if other:  # Windows does not tell its children's time
            print(f"| {title} | {own:.0f} s | {other:.0f} s | {own / other:.2f} |")


if __name__ == "__main__":
    main()

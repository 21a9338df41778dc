"""How soon drift is noticed, and how often an alarm is raised without it."""

import argparse
import csv
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from tqml.analysis import analyse
from tqml.learning.drift.cusum import Features, Reference, Watch
from tqml.readers import read_curves
from tqml.simulation import PRESETS, Design, simulate

REFERENCE_SIZES = (30, 200)
# Curves after a change; one that is not noticed by then counts as missed.
PATIENCE = 100


def alarms(training: Iterable[Features], curves: Iterable[Features]) -> Iterator[int]:
    """Yield the places, from 1, of the curves that raise an alarm."""
    reference = Reference.fit(training)
    assert reference is not None
    watch = Watch(reference)
    return (place for place, features in enumerate(curves, 1) if watch.add(features, place))


def simulated(design: Design | str, count: int, seed: int) -> Iterator[Features]:
    return (analyse(curve).features for curve, _ in simulate(design, count, seed=seed))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(title: str, *heads: str) -> None:
    print(f"\n## {title}\n")
    row(*heads)
    print("|---" * len(heads) + "|")


def reused_holes(folder: Path, splits: int) -> None:
    """Feed 25 workpieces' first tightenings in the order of time, and then their second ones."""
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        facts = {line["file_name"]: line for line in csv.DictReader(file)}
    curves = sorted(read_curves(folder / "curves.zip"), key=lambda curve: str(curve.recorded_at))
    measured = [
        (fact["workpiece_id"], fact["usage"], curve.controller_result, analyse(curve).features)
        for curve in curves
        if (fact := facts[Path(str(curve.file_name)).name])["usage"] in ("0", "1")
    ]
    by_time = list(dict.fromkeys(workpiece for workpiece, *_ in measured))
    rng = np.random.default_rng(1)
    shuffled = [rng.permutation(by_time).tolist() for _ in range(splits)]
    in_a_row = [by_time[start:] for start in range(len(by_time) - 20 - 25 + 1)]
    table(
        "Real curves: first use of a hole, then second use (pyscrew-s01, West and Deuse 2024)",
        "Training workpieces",
        "Splits",
        "Alarm within 10 second-use curves",
        "Curves until the alarm: median, most",
        "Alarm during the 50 first-use curves",
    )
    for count, how, orders in (
        (20, "at random", shuffled),
        (50, "at random", shuffled),
        (20, "just before those fed", in_a_row),
    ):
        delays, early = [], 0
        for order in orders:
            trained, fed = order[:count], order[count : count + 25]
            training = [f for w, use, r, f in measured if w in trained and (use, r) == ("0", "ok")]
            first, second = ([f for w, u, _, f in measured if w in fed and u == n] for n in "01")
            places = [place - len(first) for place in alarms(training, first + second)]
            early += any(place <= 0 for place in places)
            delays += [place for place in places if place > 0][:1]
        soon = sum(delay <= 10 for delay in delays)
        row(f"{count}, {how}", len(orders), soon, f"{median(delays):g}, {max(delays):g}", early)


def in_control(count: int, references: int) -> None:
    table(
        f"Simulated: alarms in {count:,} in-control curves, for each of {references} trainings",
        "Kind of joint",
        *(f"Trained on {size} curves" for size in REFERENCE_SIZES),
    )
    for kind in PRESETS:
        curves = list(simulated(kind, count, seed=0))
        counts = (
            [len(list(alarms(simulated(kind, size, 1 + n), curves))) for n in range(references)]
            for size in REFERENCE_SIZES
        )
        row(kind, *(", ".join(map(str, each)) for each in counts))


def friction_steps(lots: int) -> None:
    rises = (0.05, 0.1, 0.2)
    table(
        f"Simulated: curves until the alarm after friction rises, median of {lots} lots",
        "Kind of joint",
        *(f"+{100 * rise:.0f} %" for rise in rises),
    )
    for kind, design in PRESETS.items():
        training, cells = list(simulated(design, 200, seed=1)), []
        for rise in rises:
            changed = replace(design, friction=design.friction * (1 + rise))
            fed = (simulated(changed, PATIENCE, seed=100 + lot) for lot in range(lots))
            delay = median(next(alarms(training, curves), np.inf) for curves in fed)
            cells.append(f"{delay:g}" if delay <= PATIENCE else f"over {PATIENCE}")
        row(kind, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer curves and repeats")
    quick = parser.parse_args().quick
    if datasets := os.environ.get("TQML_DATASETS"):
        reused_holes(Path(datasets, "pyscrew-s01"), splits=5 if quick else 100)
    else:
        print("No real curves: TQML_DATASETS does not name the folder of real measurements.")
    in_control(*((300, 1) if quick else (10_000, 3)))
    friction_steps(1 if quick else 11)


if __name__ == "__main__":
    main()

"""The rows of the accuracy benchmark. Each yields the lines of its table."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binom
from sklearn.metrics import f1_score

from pipelines.benchmarks import accuracy_peers as peers
from pipelines.benchmarks.accuracy_bench import (
    Bench,
    Data,
    Line,
    Lines,
    Mask,
    Verdicts,
    apart,
    share,
)
from pipelines.benchmarks.accuracy_faults import FAULTS
from tqml.curve import Curve

_RIGHT_NAMES = {
    "stripped_thread": ("stripped_thread",),
    "already_stripped": ("stripped_thread", "no_seating"),
    "bit_slip": ("bit_slip",),
}
_BY_WORKPIECE = ("--group-column", "workpiece_id")
_WEAR = ("--label-column", "wear", "--estimate", "usage", *_BY_WORKPIECE)
_STATION = ("--label-column", "station_result", *_BY_WORKPIECE)
# The design of the model for labels and estimates was chosen on the folds below this one.
_FIRST_UNSEEN_FOLD = 3
_INJECTED_PER_FOLD = 90  # of each fault


def general(bench: Bench) -> Lines:
    """No training: real events"""
    data = bench.screws
    yield from _events(data, np.ones(len(data.curves), bool), bench.judge(data.curves), None)


def wood(bench: Bench) -> Lines:
    """No training: wood screws on a robot, as saved"""
    folder = bench.datasets / "wood-screws"
    with (folder / "labels.csv").open(newline="", encoding="utf-8") as file:
        labels = {Path(row["file_name"]).stem: row["label"] for row in csv.DictReader(file)}
    verdicts = bench.judge_file(folder / "curves.zip")
    is_good = np.array([labels[Path(verdict["id"]).stem] == "ok" for verdict in verdicts])
    good, bad = _flagged(verdicts)[is_good], _flagged(verdicts)[~is_good]
    yield Line("good runs flagged", share(good), "", "≤ 3", good.sum() <= 3)
    yield Line("abnormal runs flagged", share(bad), "", "≥ 6", bad.sum() >= 6)


def baseline(bench: Bench) -> Lines:
    """Controller-OK curves, no labels: real events"""
    data = bench.screws
    passed = data["station_result"] == "ok"
    verdicts, rival = bench.verdicts(data, passed), bench.peer(peers.ISOLATION, data, passed)
    yield from _events(data, bench.tested(data), verdicts, rival)
    passed = passed[bench.tested(data)]
    flagged = _flagged(verdicts)[passed]
    yield Line("controller-OK curves not `ok`", share(flagged), _isolation(rival[passed]))
    yield Line("any curves named `cracked_boss`", share(_defects(verdicts) == "cracked_boss"))


def _events(data: Data, tested: Mask, verdicts: Verdicts, rival: Mask | None) -> Lines:
    events, names = data["event"][tested], _defects(verdicts)
    is_event = events != ""
    flagged, others = _flagged(verdicts)[is_event], ""
    if rival is not None:
        others = _isolation(rival[is_event])
    yield Line("events not `ok`", share(flagged), others, "all", flagged.all())
    pairs = zip(names[is_event], events[is_event], strict=True)
    right = np.array([name in _RIGHT_NAMES[event] for name, event in pairs])
    yield Line("events named rightly", share(right), "", "11 of 13", right.mean() >= 11 / 13)
    named = names[data["station_result"][tested] == "ok"] != ""
    yield Line(
        "controller-OK curves given a defect", share(named), "", "≤ 1 %", named.mean() <= 0.01
    )


def reuse(bench: Bench) -> Lines:
    """First-use curves, no labels: reused holes"""
    data = bench.screws
    first, tested = data["usage"] == "0", bench.tested(data)
    verdicts, rival = bench.verdicts(data, first), bench.peer(peers.ISOLATION, data, first)
    first, reused = first[tested], (~first & (data["station_result"] == "ok"))[tested]
    caught, alarms = _flagged(verdicts)[reused], _flagged(verdicts)[first]
    others = _isolation(rival[reused])
    yield Line("reused holes flagged", share(caught), others, "≥ 97 %", caught.mean() >= 0.97)
    yield Line("reused holes named so", share(_defects(verdicts)[reused] == "reused_thread"))
    most = int(binom.ppf(0.95, len(alarms), 0.01))  # more would be unlikely at the rate asked
    others = _isolation(rival[first])
    yield Line("first uses flagged", share(alarms), others, f"≤ {most}", alarms.sum() <= most)


def injected(bench: Bench) -> Lines:
    """Good curves, no labels: simulated faults in other workpieces' real curves"""
    data = bench.screws
    # The targets are what release 0.1.0 reached.
    yield from _injected(bench, "first-use", data["usage"] == "0", 0.913)
    yield from _injected(bench, "controller-OK", data["station_result"] == "ok", 0.782)


def _injected(bench: Bench, name: str, good: Mask, target: float) -> Lines:
    data, severities = bench.screws, np.linspace(0, 1, _INJECTED_PER_FOLD)

    def work(fold: int) -> list[NDArray[Any]]:
        rng, taught = np.random.default_rng(fold), good & (data.folds != fold)
        hosts = data.take(good & (data.folds == fold))
        faulty: list[Curve] = [
            inject(hosts[i], severity, rng)
            for inject, _ in FAULTS.values()
            for severity, i in zip(
                severities, np.resize(rng.permutation(len(hosts)), len(severities)), strict=True
            )
        ]
        verdicts = bench.judge(faulty, bench.train(data, taught))
        train, test = (peers.padded(c, data.padded_length) for c in (data.take(taught), faulty))
        rival = bench.ask_peer(peers.ISOLATION, train, None, test)
        return [a.reshape(len(FAULTS), -1) for a in (_defects(verdicts), _flagged(verdicts), rival)]

    # Each is indexed by fold, fault and severity.
    names, flagged, rival = (np.array(part) for part in zip(*bench.each_fold(work), strict=True))
    right = names == np.array([[defect] for _, defect in FAULTS.values()])
    yield Line(
        f"{name}: named rightly",
        share(right),
        "",
        f"≥ {100 * target:.1f} %",
        right.mean() >= target,
    )
    for k, fault in enumerate(FAULTS):
        thirds = " / ".join(f"{100 * part.mean():.0f}" for part in np.split(right[:, k], 3, axis=1))
        yield Line(f"{name}: {fault}, mild / medium / severe", f"{thirds} %")
    yield Line(f"{name}: not `ok`", share(flagged), _isolation(rival))


def station_result(bench: Bench) -> Lines:
    """Labels: `station_result`"""
    return _labels(bench, bench.screws, "station_result", _STATION, 0.996, peers.ROCKET)


def wear(bench: Bench) -> Lines:
    """Labels: `wear`"""
    # MiniRocket runs in whichever form is stronger on the row, or in both where that is cheap.
    return _labels(bench, bench.screws, "wear", _WEAR, 0.82, peers.WEIGHTED_ROCKET)


def unfastening(bench: Bench) -> Lines:
    """Labels: unfastening"""
    rockets = peers.ROCKET, peers.WEIGHTED_ROCKET
    return _labels(bench, bench.unfastening, "label", ("--label-column", "label"), None, *rockets)


def _labels(
    bench: Bench,
    data: Data,
    column: str,
    options: tuple[str, ...],
    target: float | None,
    *rockets: str,
) -> Lines:
    everything, truth = np.ones(len(data.curves), bool), data[column][bench.tested(data)]
    labels = [verdict["label"] for verdict in bench.verdicts(data, everything, *options)]
    names = np.array([label["name"] for label in labels])
    rockets = rockets if bench.with_rocket else ()
    rivals = {p: bench.peer(p, data, everything, data[column]) for p in (peers.FOREST, *rockets)}

    def score(found: NDArray[Any], part: Mask | slice = slice(None)) -> float:
        return float(f1_score(truth[part], found[part], average="macro"))

    goal = f"≥ {target or 'each peer'}"
    met = score(names) >= (target or max(map(score, rivals.values())))
    yield _compared("macro-F1", score, names, rivals, 4)._replace(target=goal, met=met)
    if target and (unseen := _unseen(bench, data)).any():
        yield _compared("the same on folds 3 and 4", lambda f: score(f, unseen), names, rivals, 4)
    confidence = np.array([label["probabilities"][label["name"]] for label in labels])
    gaps = np.bincount((confidence * 9.999).astype(int), confidence - (names == truth))
    yield Line("calibration error", f"{np.abs(gaps).sum() / len(truth):.3f}")


def usage(bench: Bench) -> Lines:
    """Estimate: `usage`"""
    data = bench.screws
    everything, values = np.ones(len(data.curves), bool), data["usage"].astype(float)
    estimates = [v["estimates"]["usage"] for v in bench.verdicts(data, everything, *_WEAR)]
    value, low, high = (np.array([e[key] for e in estimates]) for key in ("value", "low", "high"))
    chosen = (peers.FOREST, peers.ROCKET) if bench.with_rocket else (peers.FOREST,)
    rivals = {p: bench.peer(p, data, everything, values) for p in chosen}
    truth = values[bench.tested(data)]

    def error(found: NDArray[Any], part: Mask | slice = slice(None)) -> float:
        return float(np.abs(found - truth)[part].mean())

    line = _compared("mean absolute error", error, value, rivals, 3)
    yield line._replace(target="≤ 2.95", met=error(value) <= 2.95)
    if (unseen := _unseen(bench, data)).any():
        yield _compared("the same on folds 3 and 4", lambda f: error(f, unseen), value, rivals, 3)
    covered = (low <= truth) & (truth <= high)
    yield Line("within the interval", share(covered), "", "87-93 %", 0.87 <= covered.mean() <= 0.93)
    yield Line("mean width of the interval", f"{(high - low).mean():.1f}")


def cost(bench: Bench) -> Lines:
    """Training on all 3,750 curves, from the archive to the registered model"""
    data = bench.screws
    rows = peers.padded(data.curves, data.padded_length)
    seconds, worked, peak = apart(peers.rocket_cost, rows, data["wear"])
    files = (data.folder / "curves.zip", "--labels", data.folder / "labels.csv", "--joint", "s01")
    for column in ("station_result", "wear"):
        options = ("--label-column", column, *_BY_WORKPIECE)
        ran = bench.run(bench.new_folder(), "train", *files, *options)
        ratio = ran.seconds / seconds
        yield Line(
            f"`{column}`: time",
            f"{ran.seconds:.1f} s ({ran.processor_seconds:.1f} s of processor), {ratio:.2f} ×",
            f"{peers.ROCKET} {seconds:.1f} s ({worked:.1f} s)",
            "≤ 2 ×",
            ratio <= 2,
        )
        ours, theirs = f"{ran.peak_bytes / 1e9:.2f} GB", f"{peers.ROCKET} {peak / 1e9:.2f} GB"
        yield Line(f"`{column}`: peak memory", ours, theirs, "≤ 2 GB", ran.peak_bytes <= 2e9)


def _unseen(bench: Bench, data: Data) -> Mask:
    return np.asarray(data.folds[bench.tested(data)] >= _FIRST_UNSEEN_FOLD)


def _compared(
    what: str,
    score: Callable[[NDArray[Any]], float],
    ours: NDArray[Any],
    rivals: dict[str, NDArray[Any]],
    digits: int,
) -> Line:
    others = "; ".join(f"{name} {score(found):.{digits}f}" for name, found in rivals.items())
    return Line(what, f"{score(ours):.{digits}f}", others)


def _flagged(verdicts: Verdicts) -> Mask:
    return np.array([verdict["verdict"] != "ok" for verdict in verdicts])


def _defects(verdicts: Verdicts) -> NDArray[Any]:
    return np.array([v["defect"]["name"] if v["defect"] else "" for v in verdicts])


def _isolation(flags: Mask) -> str:
    return f"{peers.ISOLATION} {share(flags)}"

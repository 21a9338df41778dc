"""The accuracy benchmark's rows on unsorted curves, few curves and other tools."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from pipelines.benchmarks import accuracy_bands as bands
from pipelines.benchmarks.accuracy_bench import Bench, Line, Lines, Mask, share
from pipelines.benchmarks.accuracy_faults import FAULTS
from tqml.analysis import analyse
from tqml.curve import Curve, Floats
from tqml.errors import InputError
from tqml.joint import Joint
from tqml.judging import judge
from tqml.learning.training import Training, train_model
from tqml.simulation import FAMILIES, Design, Simulated, random_design, simulate

_TQML = "tqml"
_MIXED = (0.08, 0.15, 0.3)
_INJECTED, _MOST_LOST = 90, 0.05  # for each fold; of the share that is flagged
_FEW_WORKPIECES, _DRAWS_PER_FOLD = 16, 4
_TAUGHT, _GOOD, _BAD = (35, 101), 100, 40  # for each joint of another tool
_LAST_STEPS = 18
_SIX, _THREADED_JOINTS, _CROSSED = 6, 12, 15


class Judged(NamedTuple):
    """Curves as tqml and the peers see them."""

    flags: dict[str, Mask]
    scores: dict[str, Floats]
    names: NDArray[Any]
    probabilities: Floats  # of the names


def _judged(training: Training, tested: Sequence[Curve], taught: Sequence[Curve] = ()) -> Judged:
    """The peers take part if they are ``taught``."""
    bare = (replace(curve, controller_result=None, controller_report=None) for curve in tested)
    verdicts = [judge(curve, Joint("tested"), training.model) for curve in bare]
    margins = bands.margins(taught, tested) if taught else {}
    return Judged(
        {_TQML: np.array([v.verdict != "ok" for v in verdicts])}
        | {name: margin > 0 for name, margin in margins.items()},
        {_TQML: np.array([v.anomaly.score if v.anomaly else np.nan for v in verdicts])} | margins,
        np.array([v.defect.name if v.defect else "" for v in verdicts]),
        np.array([v.defect.probability if v.defect else np.nan for v in verdicts]),
    )


def _flagged(parts: Sequence[Judged]) -> dict[str, Mask]:
    return {who: np.concatenate([part.flags[who] for part in parts]) for who in parts[0].flags}


def _line(what: str, parts: Sequence[Judged], target: str, is_met: Callable[[float], bool]) -> Line:
    flags = _flagged(parts)
    ours = flags.pop(_TQML)
    peers = "; ".join(f"{name} {100 * found.mean():.1f} %" for name, found in flags.items())
    return Line(what, share(ours), peers, target, is_met(float(ours.mean())))


def _alarms(what: str, parts: Sequence[Judged]) -> Line:
    return _line(what, parts, "≤ 2 %", lambda rate: rate <= 0.02)


def _drawn(curves: Sequence[Curve], count: int, rng: Generator) -> list[Curve]:
    return [curves[i] for i in np.resize(rng.permutation(len(curves)), count).tolist()]


def mixed(bench: Bench) -> Lines:
    """First uses with reused holes mixed in"""
    data = bench.screws
    first = data["usage"] == "0"
    reused = ~first & (data["station_result"] == "ok")
    for part in _MIXED:
        good, bad, kept = [], [], np.zeros(len(first))
        for fold in bench.folds:
            held, rng = data.folds == fold, np.random.default_rng(fold)
            numbers = np.flatnonzero(first & ~held)
            count = round(len(numbers) * part / (1 - part))
            taught = data.take(first & ~held) + _drawn(data.take(reused & ~held), count, rng)
            training = train_model(taught)
            good.append(_judged(training, data.take(first & held), taught))
            bad.append(_judged(training, data.take(reused & held), taught))
            members = [i for kind in training.kinds if kind.is_kept for i in kind.members]
            kept[[numbers[i] for i in members if i < len(numbers)]] += 1
        name = f"{100 * part:.0f} %"
        yield _line(f"{name}: reused holes flagged", bad, "≥ 97 %", lambda rate: rate >= 0.97)
        yield _alarms(f"{name}: first uses flagged", good)
        given = len(bench.folds) - bench.tested(data)
        sides = [first & (data["location"] == side) for side in ("left", "right")]
        shares = [kept[side].sum() / given[side].sum() for side in sides]
        result = " / ".join(f"{100 * each:.1f} %" for each in shares)
        yield Line(
            f"{name}: left / right first uses kept", result, "", "≥ 95 %", min(shares) >= 0.95
        )


def mixed_faults(bench: Bench) -> Lines:
    """First uses with simulated faults mixed in"""
    data, cracks = bench.screws, [f for f, defect in FAULTS.values() if defect == "cracked_boss"]
    first = data["usage"] == "0"
    for name, faults in (("cracks", cracks), ("misalignment", [FAULTS["misalignment"][0]])):
        clean = 0.0
        for part in (0, *_MIXED):
            good, bad = [], []
            for fold in bench.folds:
                held, rng = data.take(first & (data.folds == fold)), np.random.default_rng(fold)
                tested = _spoiled(_drawn(held, _INJECTED, rng), faults, rng)
                others = data.take(first & (data.folds != fold))
                others, count = _drawn(others, len(others), rng), round(part * len(others))
                taught = _spoiled(others[:count], faults, rng) + others[count:]
                training = train_model(taught)
                good.append(_judged(training, held, taught))
                bad.append(_judged(training, tested, taught))
            what = f"{name}, {100 * part:.0f} %"
            clean = clean or float(_flagged(bad)[_TQML].mean())
            least = clean - _MOST_LOST
            line = _line(f"{what}: flagged", bad, f"≥ {100 * least:.1f} %", least.__le__)
            yield line if part else line._replace(target="", met=None)
            yield _alarms(f"{what}: first uses flagged", good)


def _spoiled(hosts: Sequence[Curve], faults: Sequence[Any], rng: Generator) -> list[Curve]:
    cases = enumerate(zip(hosts, np.linspace(0, 1, len(hosts)), strict=True))
    return [faults[i % len(faults)](host, severity, rng) for i, (host, severity) in cases]


def few(bench: Bench) -> Lines:
    """32 first uses: second uses of the other workpieces"""
    data, good, bad = bench.screws, [], []
    first, parts = data["usage"] == "0", data["workpiece_id"]
    second = (data["usage"] == "1") & (data["station_result"] == "ok")
    for seed in range(_DRAWS_PER_FOLD * len(bench.folds)):
        order = np.random.default_rng((32, seed)).permutation(np.unique(parts))
        chosen = np.isin(parts, order[:_FEW_WORKPIECES])
        training = train_model(taught := data.take(first & chosen))
        good.append(_judged(training, data.take(first & ~chosen), taught))
        bad.append(_judged(training, data.take(second & ~chosen), taught))
    aucs = {
        who: np.mean([_auc(a.scores[who], b.scores[who]) for a, b in zip(good, bad, strict=True)])
        for who in good[0].scores
    }
    ours = aucs.pop(_TQML)
    peers = "; ".join(f"{name} {auc:.4f}" for name, auc in aucs.items())
    yield Line("AUC", f"{ours:.4f}", peers, "≥ each peer", ours >= max(aucs.values()))
    yield _line("second uses flagged", bad, "≥ 85 %", lambda rate: rate >= 0.85)
    yield _alarms("first uses flagged", good)
    names = np.concatenate([part.names for part in bad])
    right, wrong = names == "reused_thread", ~np.isin(names, ("", "reused_thread"))
    yield Line("named `reused_thread`", share(right), "", "≥ 75 %", right.mean() >= 0.75)
    yield Line("named otherwise", share(wrong), "", "≤ 2 %", wrong.mean() <= 0.02)


def _auc(good: Floats, bad: Floats) -> float:
    return float(roc_auc_score(np.repeat([0, 1], [len(good), len(bad)]), np.append(good, bad)))


def other_tools(bench: Bench) -> Lines:
    """35 to 100 good curves of other programs"""
    for name, having in (
        ("simulated, one of each family", FAMILIES),
        ("simulated last steps", ["last_step"] * _LAST_STEPS),
    ):
        good, bad, truth = [], [], []
        for seed, family in enumerate(having[: len(having) * len(bench.folds) // 5]):
            rng = np.random.default_rng((len(having), seed))
            design = random_design(rng, having=[family])
            training = train_model(_good(design, int(rng.integers(*_TAUGHT)), 1))
            made = [m for m in simulate(design, _BAD, seed=3, defect_rate=1) if _shows(m)]
            good.append(_judged(training, _good(design, _GOOD, 2)))
            bad.append(_judged(training, [curve for curve, _ in made]))
            truth += [found.defect for _, found in made]
        yield from _false_alarms(name, good)
        yield _line(f"{name}: defects flagged", bad, "≥ 85 %", lambda rate: rate >= 0.85)
        yield from _stated(name, bad, np.array(truth))
    steps = [_judged(train_model(taught), tested) for taught, tested in _last_steps(bench)]
    yield from _false_alarms("last steps cut from real curves", steps)


def _shows(made: Simulated) -> bool:
    """Tell whether a defect is in its record, and the record gets a verdict and not an error."""
    try:
        analyse(made.curve)
    except InputError:
        return False
    return made.truth.is_visible


def _good(design: Design, count: int, seed: int) -> list[Curve]:
    return [replace(c, controller_result=None) for c, _ in simulate(design, count, seed=seed)]


def _false_alarms(name: str, good: Sequence[Judged]) -> Lines:
    yield _line(f"{name}: good curves flagged", good, "≤ 2.5 %", lambda rate: rate <= 0.025)
    worst = max(part.flags[_TQML].mean() for part in good)
    yield Line(f"{name}: on the worst of {len(good)} joints", f"{100 * worst:.1f} %")


def _stated(name: str, bad: Sequence[Judged], truth: NDArray[Any]) -> Lines:
    right = np.concatenate([part.names for part in bad]) == truth
    stated = np.concatenate([part.probabilities for part in bad])
    yield Line(f"{name}: defects named rightly", share(right))
    for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 1.0)):
        if (part := (low <= stated) & (stated < high)).any():
            what = f"{name}: names right, at a stated {100 * stated[part].mean():.0f} %"
            yield Line(what, share(right[part]))


def _last_steps(bench: Bench) -> Iterator[tuple[list[Curve], list[Curve]]]:
    """Cut the end from real curves, with its dip, and teach the first that were recorded."""
    data, rng = bench.screws, np.random.default_rng(0)
    usage = data["usage"].astype(int)
    for low in range(0, 24, 2)[: 12 * len(bench.folds) // 5]:
        from_nm, step = rng.uniform(0.75, 1.0), int(rng.integers(1, 3))
        chosen = (data["station_result"] == "ok") & (low <= usage) & (usage < low + 2)
        cut = [
            (end, part)
            for curve, part in zip(data.take(chosen), data["workpiece_id"][chosen], strict=True)
            if (end := _end(curve, from_nm, step))
        ]
        seen = {part for _, part in cut[: int(rng.integers(*_TAUGHT))]}
        yield [c for c, part in cut if part in seen], [c for c, part in cut if part not in seen]


def _end(curve: Curve, from_nm: float, step: int) -> Curve | None:
    assert curve.angle_deg is not None
    peak = int(curve.torque_nm.argmax())
    first = np.flatnonzero(curve.torque_nm[:peak] < from_nm)[-1] + 1
    kept = np.arange(len(curve))[first : peak + 4 : step]
    if len(kept) < 10:
        return None
    return Curve(torque_nm=curve.torque_nm[kept], angle_deg=curve.angle_deg[kept])


def six(bench: Bench) -> Lines:
    """Six good curves of a small, noisy screw: simulated soft cross-threading"""
    good, bad = [], []
    for seed in range(_THREADED_JOINTS * len(bench.folds) // 5):
        draw = small_screw(np.random.default_rng((6, seed)))
        training = train_model([draw(False) for _ in range(_SIX)])
        good.append(_judged(training, [draw(False) for _ in range(_GOOD)]))
        bad.append(_judged(training, [draw(True) for _ in range(_CROSSED)]))
    yield Line("good curves flagged", share(_flagged(good)[_TQML]))
    yield Line("cross-threaded curves flagged", share(_flagged(bad)[_TQML]))
    yield Line("named so", share(np.concatenate([p.names for p in bad]) == "cross_threading"))


def small_screw(rng: Generator) -> Callable[[bool], Curve]:
    """Return a joint that runs idle for ten turns or more, and clamps within a few samples.

    Cross-threaded, it runs idle for two to four turns, and then climbs for 100 to 800°.
    """
    step_deg, usual_deg, top_nm = rng.uniform((4, 3600, 0.07), (15, 6000, 0.2))
    noise_nm, offset_nm, idle_nm = rng.uniform((0.001, -0.015, 0.002), (0.005, 0.01, 0.01))

    def draw(is_crossed: bool) -> Curve:
        start_deg = rng.uniform(720, 1440) if is_crossed else rng.normal(usual_deg, 120)
        rise_deg = rng.uniform(100, 800) if is_crossed else 3 * step_deg
        angle = np.arange(0, start_deg + rise_deg + step_deg, step_deg)
        risen = ((angle - start_deg) / rise_deg).clip(0, 1) ** rng.uniform(0.8, 1.6)
        torque = idle_nm * rng.uniform(0.6, 1.4) + top_nm * rng.uniform(0.9, 1.1) * risen
        return Curve(
            torque_nm=torque + rng.normal(offset_nm, noise_nm, len(angle)), angle_deg=angle
        )

    return draw

"""Fit the weights with which a trained joint names defects, and check the stated probabilities.

    python -m pipelines.name_weights [JOINTS]

All curves are simulated. The simulator's defects share no code with those that training injects.
Copy the printed weights to `tqml.judging.names`.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from tqml.analysis import analyse
from tqml.curve import Floats
from tqml.errors import InputError
from tqml.judging.evidence import Evidence
from tqml.judging.names import WEIGHTS, Support, candidates
from tqml.learning.training import train_model
from tqml.simulation import random_design, simulate
from tqml.verdict import DEFECTS

_JOINTS, _TAUGHT, _GOOD, _BAD = 80, 60, 80, 50
# A plant has far more good curves than these, so more of its flags are false alarms.
_FALSE_ALARM_WEIGHT = 6
_PENALTY = 1e-3
_ANSWERS = (None, *DEFECTS)


def flagged_curves(seed: int) -> Iterator[tuple[Floats, int]]:
    """Yield each answer's support, NaN where it is no candidate, and the right answer."""
    design = random_design(np.random.default_rng((13, seed)))
    taught = [replace(c, controller_result=None) for c, _ in simulate(design, _TAUGHT, seed=1)]
    baseline = train_model(taught).model.baseline
    assert baseline is not None
    tested = [*simulate(design, _GOOD, seed=2), *simulate(design, _BAD, seed=3, defect_rate=1)]
    for curve, truth in tested:
        try:
            analysis = analyse(curve)
        except InputError:
            continue
        assessed = baseline.assess(analysis)
        if not (assessed.is_unusual and assessed.reading.pattern):
            continue
        evidence = Evidence(curve, analysis, assessed.reading.pattern.usual)
        rows = np.full((len(_ANSWERS), len(WEIGHTS)), np.nan)
        for name, _, support in candidates(evidence, analysis, baseline, assessed, None):
            rows[_ANSWERS.index(name)] = support
        right = _ANSWERS.index(truth.defect)
        for _ in range(1 if truth.defect else _FALSE_ALARM_WEIGHT):
            yield rows, 0 if np.isnan(rows[right, 0]) else right


def _log_probabilities(rows: Floats, weights: Floats) -> Floats:
    return np.asarray(log_softmax(np.nan_to_num(rows @ weights, nan=-1e3), axis=1))


def main(joints: int = _JOINTS) -> None:
    """Fit to three quarters of the joints, and check on the rest."""
    split = joints * 3 // 4
    (rows, right), (held_rows, held_right) = (
        map(np.array, zip(*(case for seed in seeds for case in flagged_curves(seed)), strict=True))
        for seeds in (range(split), range(split, joints))
    )

    def loss(weights: Floats) -> float:
        each = _log_probabilities(rows, weights)[np.arange(len(right)), right]
        return float(_PENALTY * weights @ weights - each.mean())

    weights = minimize(loss, np.array(WEIGHTS)).x.round(2)
    print(Support(*weights.tolist()))
    probabilities = np.exp(_log_probabilities(held_rows, weights))
    best, stated = probabilities.argmax(axis=1), probabilities.max(axis=1)
    print("\n| Stated | Names | Mean stated | Right |\n|---|---|---|---|")
    for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 1.0)):
        part = (best > 0) & (stated > low) & (stated <= high)
        share = (best == held_right)[part].mean()
        print(f"| {low} to {high} | {part.sum()} | {stated[part].mean():.2f} | {share:.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))

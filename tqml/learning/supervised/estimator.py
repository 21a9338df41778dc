"""Estimates of a measured number, with cross-conformal 90 % intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tqml.curve import Floats
from tqml.learning.supervised.inputs import Row
from tqml.learning.supervised.scorer import Ints, Scorer, fit_scorer
from tqml.verdict import Estimate

COVERAGE = 0.9
MIN_VALUES = 10  # with fewer, not even the largest error bounds 90 % of the next
_KNOTS = 7
_GRIP = 4.0  # how firmly the head is held at a plain mean of the two models
_RIDGE_SHARE = 0.6


@dataclass(frozen=True, slots=True, eq=False)
class Estimator:
    """Each row of ``table`` has an entry for each knot.

    They are: the knot as a standard score; the head's correction there; the knot in the target's
    unit, from its least to its greatest value; and the interval's half width there.
    """

    scorer: Scorer
    head: Floats  # weights of the scores
    table: Floats
    method: str

    def predict(self, row: Row) -> Estimate:
        scores = self.scorer.scores(row)
        standard, bend, knots, reach = self.table
        found = scores @ self.head + np.interp(scores[0], standard, bend)
        value = float(np.interp(found, standard, knots))
        half = float(np.interp(value, knots, reach))
        # What has never been seen below zero, as a force or a count, is taken to stay above it.
        low = max(value - half, 0.0) if knots[0] >= 0 else value - half
        return Estimate(_tidy(value), _tidy(low), _tidy(value + half), self.method)


def _tidy(value: float) -> float:
    return float(f"{value:.7g}")


def fit_estimator(
    rows: Row, values: Floats, folds: Ints, tick: Callable[[], None]
) -> tuple[Estimator, dict[str, float], float]:
    """Return the estimator, its held-out scores, and the ridge's penalty. ``values`` must vary."""
    centre, spread = values.mean(), values.std()
    target = (values - centre) / spread
    knots = np.unique(np.quantile(values, np.linspace(0, 1, _KNOTS))).astype(np.float64)
    standard = (knots - centre) / spread
    # The ridge also learns how near each knot a value lies: few things are linear in a curve.
    scorer, scores, penalty = fit_scorer(
        rows,
        folds,
        outputs=np.c_[target, _hats(target, standard)],
        target=target,
        objective={"objective": "reg:squarederror", "min_child_weight": min(10, len(values) / 20)},
        tick=tick,
    )
    design = np.c_[scores, _hats(scores[:, 0], standard)]
    start = np.zeros(design.shape[1])
    start[0], start[scores.shape[1] - 1] = _RIDGE_SHARE, 1 - _RIDGE_SHARE
    held_out, covered = np.empty(len(values)), np.empty(len(values), bool)
    splits = [folds == fold for fold in np.unique(folds)]
    for held in splits:
        head = _fit_median(design[~held], target[~held], start)
        held_out[held] = np.interp(design[held] @ head, standard, knots)
    errors = np.abs(held_out - values)
    for held in splits:
        reach = _half_widths(held_out[~held], errors[~held], knots)
        covered[held] = errors[held] <= np.interp(held_out[held], knots, reach)
    head, bend = np.split(_fit_median(design, target, start), [scores.shape[1]])
    reach = _half_widths(held_out, errors, knots)
    method = f"learned from {len(values):,} measured curves; conformal interval"
    metrics = {
        "mae": errors.mean(),
        "r2": 1 - np.mean((errors / spread) ** 2),
        "coverage": covered.mean(),
        "interval_width": 2 * np.interp(held_out, knots, reach).mean(),
    }
    estimator = Estimator(scorer, head, np.array([standard, bend, knots, reach]), method)
    return estimator, {name: float(value) for name, value in metrics.items()}, penalty


def _hats(x: Floats, knots: Floats) -> Floats:
    """Return the basis of lines that bend at the knots."""
    return np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])


def _fit_median(design: Floats, target: Floats, start: Floats) -> Floats:
    """Minimise absolute errors by reweighted least squares, leaning towards ``start``."""
    rest, change = target - design @ start, np.zeros_like(start)
    scale = np.abs(rest).mean() + 1e-9
    grip = _GRIP * np.eye(len(start))
    for _ in range(25):
        weighted = design.T / np.maximum(np.abs(rest - design @ change), 0.05 * scale)
        change = np.linalg.solve(weighted @ design + grip, weighted @ rest)
    return start + change


def _half_widths(estimates: Floats, errors: Floats, knots: Floats) -> Floats:
    """Scale the usual error near each knot until it covers the share that is promised."""
    near = _hats(estimates, knots)
    # Thirty curves' worth of the overall error steadies a knot that has few of its own.
    usual = (errors @ near + 30 * errors.mean()) / (near.sum(axis=0) + 30) + 1e-300
    ratios = np.sort(errors / (near @ usual))
    rank = min(math.ceil(COVERAGE * (len(ratios) + 1)), len(ratios))
    return np.asarray(usual * ratios[rank - 1])

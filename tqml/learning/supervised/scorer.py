"""Two models that err differently: ridge regression on shape features, and boosted trees.

Their raw scores are weighed afterwards, on curves that neither was fitted to. SciPy and XGBoost
are imported only to fit, as judging must start quickly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tqml.curve import Floats
from tqml.learning.folds import Ints
from tqml.learning.supervised.inputs import Row
from tqml.learning.supervised.shape_features import Singles
from tqml.learning.trees import Trees

FOLDS = 5
ROUNDS = 80
BOOSTING = {"max_depth": 4, "eta": 0.12, "colsample_bytree": 0.3, "max_bin": 64, "seed": 0}
_PENALTIES = (5.0, 1.0, 0.2, 0.04, 0.008)


@dataclass(frozen=True, slots=True, eq=False)
class Scorer:
    """``weights`` has a row for each of the ridge's outputs, which ends with its offset."""

    weights: Singles
    trees: Trees

    def scores(self, row: Row) -> Floats:
        """Return the ridge's outputs, then the trees'."""
        # Not through BLAS, which may round differently with each count of threads.
        ridge = np.einsum("ij,j->i", self.weights[:, :-1], row.dense) + self.weights[:, -1]
        return np.concatenate([ridge, self.trees.margins(row.table)])


class Scored(NamedTuple):
    scorer: Scorer
    held_out: Floats  # each curve's scores from models fitted without its fold
    penalty: float


def fit_scorer(
    rows: Row,
    folds: Ints,
    *,
    outputs: Floats,
    target: Floats | Ints,
    objective: dict[str, Any],
    tick: Callable[[], None],
) -> Scored:
    """Fit the ridge to the columns of ``outputs`` and the trees to ``target``."""
    import xgboost

    weights, ridge_scores, penalty = _fit_ridge(rows.dense, outputs.astype(np.float32), folds)
    tick()

    def boost(chosen: NDArray[np.bool_]) -> Any:
        data = xgboost.QuantileDMatrix(
            rows.table[chosen], target[chosen], max_bin=BOOSTING["max_bin"], nthread=1
        )
        # On data of this size further threads gain little, and stall on a busy machine.
        booster = xgboost.train(BOOSTING | objective | {"nthread": 1}, data, ROUNDS)
        tick()
        return booster

    trees = Trees.from_json(bytes(boost(folds >= 0).save_raw("json")))
    margins = np.empty((len(folds), objective.get("num_class", 1)))
    for fold in np.unique(folds):
        held = folds == fold
        found = boost(~held).inplace_predict(rows.table[held], predict_type="margin")
        margins[held] = found.reshape(held.sum(), -1)
    return Scored(Scorer(weights, trees), np.hstack([ridge_scores, margins]), penalty)


def _fit_ridge(dense: Singles, outputs: Singles, folds: Ints) -> tuple[Singles, Floats, float]:
    """Solve in the dual, as there are more features than curves; ease the penalty while it pays."""
    from scipy.linalg import cho_factor, cho_solve

    gram = dense @ dense.T
    gram /= dense.shape[1]
    gram += 1  # an offset

    def solve(chosen: NDArray[np.bool_], penalty: float) -> Singles:
        system = gram[chosen].compress(chosen, axis=1)
        system.flat[:: len(system) + 1] += penalty
        factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        duals = np.zeros_like(outputs)
        duals[chosen] = cho_solve(factor, outputs[chosen], check_finite=False)
        return duals

    least, best, held_out = np.inf, _PENALTIES[0], np.empty(outputs.shape)
    for penalty in _PENALTIES:
        scores = np.empty(outputs.shape)
        for fold in np.unique(folds):
            scores[folds == fold] = gram[folds == fold] @ solve(folds != fold, penalty)
        if (error := np.square(scores - outputs).sum()) >= least:
            break
        least, best, held_out = error, penalty, scores
    duals = solve(folds >= 0, best)
    return np.c_[duals.T @ dense / dense.shape[1], duals.sum(axis=0)], held_out, best

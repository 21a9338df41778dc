"""The plant's own classes, with probabilities calibrated on held-out curves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tqml.curve import Floats
from tqml.learning.supervised.inputs import Row
from tqml.learning.supervised.scorer import Ints, Scorer, fit_scorer
from tqml.verdict import Label

# Weights of a class's own ridge score and tree margin before any evidence, and how firmly they,
# the classes' offsets and every other weight are held there. They matter for rare classes.
_PRIOR, _PRIOR_PENALTY = np.array([5.0, 0.2]), np.array([0.2, 10.0])
_OFFSET_PENALTY, _CROSS_PENALTY = 0.5, 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Classifier:
    """``head`` turns the scores, followed by a 1, into each class's log odds."""

    names: list[str]
    scorer: Scorer
    head: Floats

    def predict(self, row: Row) -> Label:
        probabilities = _probabilities(self.scorer.scores(row), self.head)
        shares = dict(zip(self.names, probabilities.round(6).tolist(), strict=True))
        return Label(self.names[probabilities.argmax()], shares)


def fit_classifier(
    rows: Row, names: list[str], truth: Ints, weights: Floats, folds: Ints, tick: Callable[[], None]
) -> tuple[Classifier, Floats, float]:
    """Return the classifier, each curve's held-out probabilities, and the ridge's penalty.

    ``truth`` indexes ``names``; ``weights`` say how many curves each one stands for.
    """
    objective: dict[str, Any] = {"objective": "multi:softprob", "num_class": len(names)}
    if len(names) == 2:
        objective = {"objective": "binary:logistic"}
    # A small least weight lets a leaf hold the two or three curves of a rare class.
    objective |= {"base_score": 0.5, "min_child_weight": 0.1}
    outputs = np.eye(len(names))[truth]
    scorer, scores, penalty = fit_scorer(
        rows, folds, outputs=outputs, target=truth, objective=objective, tick=tick
    )
    # A class that lies in one fold is unknown when that fold is scored, unlike in use.
    known = np.array([len(set(folds[truth == k])) > 1 for k in range(len(names))])[truth]
    held_out = np.empty(outputs.shape)
    for fold in np.unique(folds):
        head = _fit_head(scores, outputs, weights * (known & (folds != fold)))
        held_out[folds == fold] = _probabilities(scores[folds == fold], head)
    for i in np.flatnonzero(~known):  # the only evidence there is of how such a class scores
        scores[i] = scorer.scores(Row(rows.dense[i], rows.table[i]))
    return Classifier(names, scorer, _fit_head(scores, outputs, weights)), held_out, penalty


def _probabilities(scores: Floats, head: Floats) -> Floats:
    return _softmax(scores @ head[:-1] + head[-1])


def _softmax(logits: Floats) -> Floats:
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def _fit_head(scores: Floats, outputs: Floats, weights: Floats) -> Floats:
    """Fit a multinomial logistic regression that leans on what all classes have in common."""
    from scipy.optimize import minimize

    count, width = outputs.shape[1], scores.shape[1]
    shared = np.zeros((2, width + 1, count))
    shared[0, :count] = np.eye(count)
    shared[1, count:-1] = np.eye(count) if count > 2 else [-0.5, 0.5]
    # The free weights act on standardised scores. The floor keeps noise from being blown up.
    spread = np.maximum(scores.std(axis=0), 0.1)
    standardise = np.diag(np.r_[1 / spread, 1.0])
    standardise[-1, :-1] = -scores.mean(axis=0) / spread
    penalty = np.r_[
        _PRIOR_PENALTY, np.full(width * count, _CROSS_PENALTY), np.full(count, _OFFSET_PENALTY)
    ]
    # Soft targets, as in Platt's scaling: a few examples, however clear, show no certainty.
    doubt = (outputs @ (0.5 / (outputs.T @ (weights > 0) + 1)))[:, None]
    soft = outputs * (1 - doubt) + doubt * outputs.mean(axis=0)
    design = np.c_[scores, np.ones(len(scores))]

    def head(free: Floats) -> Floats:
        common = np.tensordot(_PRIOR + free[:2], shared, 1)
        return np.asarray(common + standardise @ free[2:].reshape(-1, count))

    def loss(free: Floats) -> tuple[float, Floats]:
        found = _softmax(design @ head(free))
        slope = design.T @ (weights[:, None] * (found - soft))
        slopes = np.r_[np.tensordot(shared, slope, 2), (standardise.T @ slope).ravel()]
        misfit = -weights @ (soft * np.log(found + 1e-300)).sum(axis=1)
        return misfit + penalty @ free**2 / 2, slopes + penalty * free

    start = np.zeros(len(penalty))
    return head(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x)


def class_metrics(
    names: list[str], truth: Ints, weights: Floats, probabilities: Floats
) -> tuple[dict[str, float], list[list[int]]]:
    """Return scores, and the confusion matrix with a row for each true class."""
    named, confidence = probabilities.argmax(axis=1), probabilities.max(axis=1)
    matrix = np.zeros((len(names), len(names)))
    np.add.at(matrix, (truth, named), weights)
    f1 = 2 * matrix.diagonal() / (matrix.sum(axis=0) + matrix.sum(axis=1))
    gaps = np.bincount((confidence * 9.999).astype(int), weights * (confidence - (named == truth)))
    of_truth = probabilities[np.arange(len(truth)), truth]
    metrics = {
        "macro_f1": f1.mean(),
        "accuracy": matrix.trace() / matrix.sum(),
        "log_loss": np.average(-np.log(np.maximum(of_truth, 1e-6)), weights=weights),
        "calibration_error": np.abs(gaps).sum() / weights.sum(),
    } | {f"f1.{name}": score for name, score in zip(names, f1, strict=True)}
    return {name: float(v) for name, v in metrics.items()}, np.rint(matrix).astype(int).tolist()

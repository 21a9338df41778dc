"""Which curves teach a label or a number, and how they are split for validation."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.folds import deal
from tqml.learning.supervised.estimator import MIN_VALUES
from tqml.learning.supervised.scorer import FOLDS, Ints
from tqml.progress import Progress

# The ridge's memory grows with the square of the curves, and its time with the cube.
MAX_CURVES = 6000
MAX_CLASSES = 50
_FEW = 5

# Two names for each curve: its group's, and one that it shares only with its copies.
Keys = Sequence[Sequence[str]]


class TrainingSet(NamedTuple):
    indexes: list[int]
    answers: NDArray[Any]
    weights: Floats  # how many curves each stands for
    folds: Ints
    validation: str


def class_training_set(
    labels: Mapping[int, str | None], keys: Keys, notes: list[str]
) -> TrainingSet | None:
    """Return None if the labels cannot teach anything, and say why in ``notes``."""
    members: dict[str, list[int]] = defaultdict(list)
    for i, label in labels.items():
        if label is not None:
            members[label].append(i)
    if len(members) > MAX_CLASSES:
        raise ModelError(
            f"the labels have {len(members):,} different values; the limit is {MAX_CLASSES} "
            "classes. For a measured number use --estimate"
        )
    if len(members) < 2:
        notes += [f"No classifier: every labelled curve is {name!r}." for name in members]
        return None
    # Common classes are thinned and rare ones kept whole. The order is a digest's, so random.
    most = MAX_CURVES
    while sum(min(len(found), most) for found in members.values()) > MAX_CURVES:
        most -= 10
    indexes = [i for name in sorted(members) for i in members[name][:most]]
    answers = np.array([labels[i] for i in indexes], dtype=object)
    weights = np.array([max(len(members[name]) / most, 1.0) for name in answers])
    if (total := round(weights.sum())) > len(indexes):
        notes.append(
            f"Labels are learned from {len(indexes):,} of the {total:,} curves, rare classes "
            "first; probabilities and scores are weighted to stand for all."
        )
    strata = np.unique(answers, return_inverse=True)[1]
    folds, validation = _split("the labels", indexes, strata, keys, notes)
    for name in sorted(members):
        if len(set(folds[answers == name])) < 2:
            notes.append(
                f"Class {name!r} has only one curve or group. It is learned, but cannot be "
                "validated, and scores 0."
            )
        elif len(members[name]) < _FEW:
            notes.append(f"Class {name!r} has only {len(members[name])} curves; expect misses.")
    return TrainingSet(indexes, answers, weights, folds, validation)


def value_training_set(
    name: str, values: Mapping[int, float | None], keys: Keys, notes: list[str]
) -> TrainingSet:
    indexes = [i for i, value in values.items() if value is not None and math.isfinite(value)]
    if (different := len({keys[1][i] for i in indexes})) < MIN_VALUES:
        raise ModelError(
            f"estimating {name!r} with a 90 % interval takes {MIN_VALUES} different curves that "
            f"have a value, and there are {different}"
        )
    if len(indexes) > MAX_CURVES:
        notes.append(f"{name!r} is learned from {MAX_CURVES:,} of the {len(indexes):,} curves.")
        del indexes[MAX_CURVES:]
    answers = np.array([values[i] for i in indexes], dtype=np.float64)
    if not np.ptp(answers):
        raise ModelError(f"{name!r} is {answers[0]:g} for every curve, so it cannot be learned")
    if np.abs(answers).max() > 1e30:
        raise ModelError(f"{name!r} holds {np.abs(answers).max():g}, which is no measurement")
    thirds = np.searchsorted(np.quantile(answers, [1 / 3, 2 / 3]), answers)
    folds, validation = _split(repr(name), indexes, thirds, keys, notes, needed=1)
    return TrainingSet(indexes, answers, np.ones(len(indexes)), folds, validation)


def _split(
    what: str, indexes: list[int], strata: Ints, keys: Keys, notes: list[str], needed: int = 2
) -> tuple[Ints, str]:
    """Split by group, or by curve unless ``needed`` strata each span several groups."""
    for unit, names in zip(("group", "curve"), keys, strict=True):
        groups = np.unique([names[i] for i in indexes], return_inverse=True)[1]
        spans = Counter(stratum for stratum, _ in set(zip(strata, groups, strict=True)))
        if groups.max() and (unit == "curve" or sum(n > 1 for n in spans.values()) >= needed):
            break
    else:
        raise ModelError(f"{what} cannot be learned from copies of one curve")
    if unit == "curve" and any(keys[0][i] != keys[1][i] for i in indexes):
        notes.append(
            f"Too few groups to validate {what} by group, so curves were held out singly. "
            "Expect worse scores on new groups."
        )
    folds = deal(groups, strata, FOLDS)
    return folds, f"{len(set(folds))} folds by {unit}"


def ticker(progress: Progress, step: str, examples: TrainingSet) -> Callable[[], None]:
    """Return what a fit calls after the ridge, and after each fold's trees and the final ones."""
    done, total = count(1), len(set(examples.folds)) + 2
    progress(step, 0, total)
    return lambda: progress(step, next(done), total)

"""Split curves for validation, so that no group is on both sides."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]


def deal(groups: Ints, strata: Ints, count: int) -> Ints:
    """Return each curve's fold. Groups and strata are numbered from 0.

    Each group, rarest strata first, goes to the fold that has least of what it holds.
    """
    shares = np.zeros((groups.max() + 1, strata.max() + 1))
    # With one stratum, whole numbers keep ties exact.
    np.add.at(shares, (groups, strata), 1 / np.bincount(strata)[strata] if strata.any() else 1)
    held, folds = np.zeros((count, shares.shape[1])), np.empty(len(shares), np.int64)
    for group in np.argsort(-shares.max(axis=1), kind="stable"):
        folds[group] = np.argmin(held @ (shares[group] + 1e-9))
        held[folds[group]] += shares[group]
    return folds[groups]


def even_folds(groups: Sequence[Hashable], count: int) -> Ints:
    """Deal whole groups into even folds; single curves, if a few groups hold nearly all."""
    number = {group: i for i, group in enumerate(dict.fromkeys(groups))}
    numbered = np.array([number[group] for group in groups])
    if len(number) < count or np.bincount(numbered).max() > len(groups) / 2:
        numbered = np.arange(len(groups))
    return deal(numbered, np.zeros_like(numbered), count)

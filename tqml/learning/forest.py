"""Extremely randomised trees, grown by scikit-learn and kept as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError

_LEAF = -1
_LEAF_ROWS = 2


@dataclass(frozen=True, slots=True, eq=False)
class Forest:
    """Nodes in depth-first order: the next node is a split's lower side.

    ``links`` holds a split's upper side, and a leaf's row in ``leaves``.
    """

    roots: NDArray[np.int32]
    inputs: NDArray[np.int32]
    limits: NDArray[np.float32]
    links: NDArray[np.int32]
    leaves: NDArray[np.uint8]  # each class's percentage

    @classmethod
    def grow(
        cls,
        rows: NDArray[np.float32],
        targets: NDArray[np.int64],
        weights: Floats,
        *,
        classes: int,
        trees: int,
        inputs_per_split: float,
        seed: int,
    ) -> Self:
        from sklearn.tree import ExtraTreeClassifier

        grown, rows = [], np.asfortranarray(rows)
        tree = ExtraTreeClassifier(
            min_samples_leaf=_LEAF_ROWS,
            max_features=inputs_per_split,
            random_state=np.random.RandomState(seed),
        )
        for _ in range(trees):
            nodes = tree.fit(rows, targets, weights, check_input=False).tree_
            is_leaf = nodes.children_left < 0
            leaves = np.zeros((is_leaf.sum(), classes), np.uint8)
            leaves[:, tree.classes_] = np.rint(100 * nodes.value[is_leaf, 0])
            links = np.where(is_leaf, is_leaf.cumsum() - 1, nodes.children_right)
            grown.append(
                cls(
                    np.zeros(1, np.int32),
                    np.where(is_leaf, _LEAF, nodes.feature).astype(np.int32),
                    np.where(is_leaf, 0, nodes.threshold).round(3).astype(np.float32),
                    links.astype(np.int32),
                    leaves,
                )
            )
        return cls.joined(grown)

    @classmethod
    def joined(cls, forests: Sequence[Self]) -> Self:
        roots, links, nodes, leaves = [], [], 0, 0
        for forest in forests:
            roots.append(forest.roots + nodes)
            links.append(forest.links + np.where(forest.inputs == _LEAF, leaves, nodes))
            nodes, leaves = nodes + len(forest.inputs), leaves + len(forest.leaves)
        kinds, rows = np.unique(
            np.concatenate([f.leaves for f in forests]).view(f"V{forests[0].leaves.shape[1]}"),
            return_inverse=True,
        )
        inputs, linked = np.concatenate([f.inputs for f in forests]), np.concatenate(links)
        linked[inputs == _LEAF] = rows.ravel()[linked[inputs == _LEAF]]  # equal leaves share a row
        return cls(
            np.concatenate(roots),
            inputs,
            np.concatenate([f.limits for f in forests]),
            linked.astype(np.int32),
            kinds.view(np.uint8).reshape(len(kinds), -1),
        )

    def shares(self, row: NDArray[np.float32]) -> Floats:
        """Return each class's share of the votes."""
        return _vote(row, self.roots, self.inputs, self.limits, self.links, self.leaves)

    def to_dict(self) -> dict[str, Any]:
        whole = {name: getattr(self, name).tolist() for name in ("roots", "inputs", "links")}
        limits = self.limits.astype(np.float64).round(3).tolist()
        return whole | {"limits": limits, "leaves": self.leaves.tolist()}

    @classmethod
    def from_dict(cls, data: dict[str, Any], input_count: int, classes: int) -> Self:
        roots, inputs, links = (np.array(data[n], np.int32) for n in ("roots", "inputs", "links"))
        limits, leaves = np.array(data["limits"], np.float32), np.array(data["leaves"], np.uint8)
        # The compiled walk tests no index. Links that lead only onward cannot go round in circles.
        count, is_leaf = len(inputs), inputs == _LEAF
        if not (
            inputs.shape == links.shape == limits.shape == (count,)
            and roots.ndim == 1
            and leaves.shape[1:] == (classes,)
            and 0 <= roots.min() <= roots.max() < count
            and _LEAF <= inputs.min() <= inputs.max() < input_count
            and (links >= np.where(is_leaf, 0, np.arange(count) + 2)).all()
            and (links < np.where(is_leaf, len(leaves), count)).all()
        ):
            raise ModelError("its trees and their inputs do not agree")
        return cls(roots, inputs, limits, links, leaves)


@compiled
def _vote(
    row: NDArray[np.float32],
    roots: NDArray[np.int32],
    inputs: NDArray[np.int32],
    limits: NDArray[np.float32],
    links: NDArray[np.int32],
    leaves: NDArray[np.uint8],
) -> Floats:
    votes = np.zeros(leaves.shape[1])
    for root in roots:
        node = np.int64(root)
        while inputs[node] != _LEAF:
            node = node + 1 if row[inputs[node]] <= limits[node] else links[node]
        for k in range(len(votes)):
            votes[k] += leaves[links[node], k]
    return votes / votes.sum()

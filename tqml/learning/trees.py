"""Boosted trees, read from XGBoost's own JSON and evaluated without importing XGBoost.

Importing XGBoost takes a second and one call to it 100 µs or more; this walk takes a few µs.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError

# `value` is a split's threshold or a leaf's output. A leaf has the feature -1.
_NODE = np.dtype(
    [("feature", "i4"), ("value", "f4"), ("below", "i4"), ("above", "i4"), ("missing", "i4")]
)
_LOGISTIC = ("binary:logistic", "reg:logistic")
_IDENTITY = (
    "multi:softprob",
    "multi:softmax",
    "reg:squarederror",
    "reg:absoluteerror",
    "reg:pseudohubererror",
    "reg:quantileerror",
)


@dataclass(frozen=True, slots=True, eq=False)
class Trees:
    """A booster as flat arrays. ``json`` holds the bytes it was read from."""

    json: bytes = field(repr=False)
    feature_count: int
    _base: Floats
    _nodes: NDArray[np.void] = field(repr=False)
    _roots: NDArray[np.int32] = field(repr=False)  # a row for each tree: first node, output

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        """Read what ``Booster.save_raw("json")`` wrote: binary, multi-class or regression."""
        try:
            learner = orjson.loads(data)["learner"]
            model = learner["gradient_booster"]["model"]
            feature_count = int(learner["learner_model_param"]["num_feature"])
            base = _base_margins(learner)
            parts, roots, start = [np.empty(0, _NODE)], [], 0
            for tree, output in zip(model["trees"], model["tree_info"], strict=True):
                if not 0 <= output < len(base):
                    raise ValueError(f"a tree adds to output {output} of {len(base)}")
                parts.append(_flatten(tree, start, feature_count))
                roots.append((start, output))
                start += len(parts[-1])
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            raise ModelError(f"not an XGBoost model that tqml can read: {error}") from None
        starts = np.array(roots, dtype=np.int32).reshape(-1, 2)
        return cls(bytes(data), feature_count, base, np.concatenate(parts), starts)

    def margins(self, row: Floats) -> Floats:
        """Return the raw outputs for one row, in which NaN means missing.

        A multi-class model has one for each class, a binary model the log odds of class 1,
        and a regression its value.
        """
        if row.shape != (self.feature_count,):
            raise ModelError(f"the trees take {self.feature_count} features, not {row.shape}")
        return _walk(row, self._base, self._nodes, self._roots)


def _base_margins(learner: dict[str, Any]) -> Floats:
    settings, objective = learner["learner_model_param"], learner["objective"]["name"]
    outputs = max(int(settings["num_class"]), int(settings.get("num_target", 1)))
    # One number up to XGBoost 3.0, a list in brackets since.
    scores = np.array(settings["base_score"].strip("[]").split(","), dtype=np.float64)
    if objective in _LOGISTIC:
        scores = np.log(scores / (1 - scores))
    elif objective not in _IDENTITY:
        raise ValueError(f"the objective {objective} is not supported")
    return np.broadcast_to(scores, outputs).copy()


def _flatten(tree: dict[str, Any], start: int, feature_count: int) -> NDArray[np.void]:
    """Return a tree's nodes, checked: the compiled walk tests no index."""
    if any(tree["split_type"]) or int(tree["tree_param"]["size_leaf_vector"]) > 1:
        raise ValueError("categorical splits and vector leaves are not supported")
    left, right = np.array(tree["left_children"]), np.array(tree["right_children"])
    split = left >= 0
    nodes = np.empty(len(left), _NODE)
    nodes["feature"] = np.where(split, tree["split_indices"], -1)
    nodes["value"] = tree["split_conditions"]
    nodes["below"], nodes["above"] = left + start, right + start
    nodes["missing"] = np.where(tree["default_left"], left, right) + start
    children = np.concatenate([left[split], right[split]])
    # No node with two parents and none above the root: then no walk can go round in circles.
    if not len(nodes) or ((children < 1) | (children >= len(nodes))).any():
        raise ValueError("a tree points outside itself")
    if len(set(children.tolist())) < len(children):
        raise ValueError("a node has two parents")
    if nodes["feature"].max() >= feature_count:
        raise ValueError(f"a tree splits on feature {nodes['feature'].max()} of {feature_count}")
    return nodes


@compiled
def _walk(row: Floats, base: Floats, nodes: NDArray[Any], roots: NDArray[np.int32]) -> Floats:
    margins = base.copy()
    for tree in range(len(roots)):
        node = nodes[roots[tree, 0]]
        while node.feature >= 0:
            value = np.float32(row[node.feature])  # XGBoost compares in single precision
            if np.isnan(value):
                node = nodes[node.missing]
            else:
                node = nodes[node.below if value < node.value else node.above]
        margins[roots[tree, 1]] += node.value
    return margins

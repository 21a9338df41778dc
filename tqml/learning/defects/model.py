"""Boosted trees that tell defects apart, for the general model and for each joint's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from tqml.analysis import COLUMN
from tqml.analysis.catalogue import FEATURES
from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.trees import Trees

# Trees cannot divide, so they are given the quotients that an engineer would look at.
RATIOS = (
    "ripple_turn_nm/rundown_torque_nm",
    "ripple_turn_nm/rundown_scatter_nm",
    "ripple_turn_peak_nm/rundown_scatter_nm",
    "ripple_lobe_nm/rundown_torque_nm",
    "ripple_lobe_nm/rundown_scatter_nm",
    "roughness_nm/rundown_torque_nm",
    "roughness_nm/rundown_scatter_nm",
    "roughness_nm/stick_slip_nm",
    "rundown_drop_nm/rundown_scatter_nm",
    "rundown_drop_nm/ripple_turn_peak_nm",
    "rundown_drop_nm/rundown_step_nm",
    "rundown_break_nm/stick_slip_nm",
    "rundown_break_nm/roughness_nm",
    "rundown_rise_nm/rundown_torque_nm",
    "forming_torque_nm/rundown_peak_torque_nm",
    "clamping_drop_nm/clamping_torque_nm",
    "clamping_dip_nm/clamping_torque_nm",
    "clamping_roughness_nm/clamping_stick_slip_nm",
    "clamping_roughness_nm/stick_slip_nm",
    "seating_knee_deg/clamping_angle_deg",
    "tail_roughness_nm/tail_torque_nm",
    "tail_roughness_nm/tail_scatter_nm",
    "tail_ripple_turn_nm/tail_torque_nm",
    "tail_ripple_lobe_nm/tail_torque_nm",
    "tail_ripple_lobe_nm/tail_scatter_nm",
)
_AGAINST_NOISE = (
    "rundown_break_nm",
    "clamping_drop_nm",
    "clamping_roughness_nm",
    "roughness_nm",
    "ripple_turn_nm",
    "ripple_lobe_nm",
    "tail_roughness_nm",
)


def scale_free_inputs() -> list[str]:
    """Return the inputs that depend on neither the size of the screw nor the tool's speed."""
    shape = {
        n: f.unit for n, f in FEATURES.items() if not f.is_position and n != "tightening_torque_nm"
    }
    return [
        *(name for name, unit in shape.items() if unit in ("", "°")),
        *(
            f"{name}/tightening_torque_nm"
            for name, unit in shape.items()
            if unit in ("N·m", "N·m/°")
        ),
        *RATIOS,
        *(f"{name}/noise_nm" for name in _AGAINST_NOISE),
        "duration_s/duration_s",  # absent without time, when dips at changes of speed are left in
    ]


def columns_of(names: Sequence[str]) -> NDArray[np.int64]:
    try:
        return np.array([COLUMN[name] for name in names], dtype=np.int64)
    except KeyError as error:
        raise ModelError(f"the model uses the feature {error}, which needs a newer tqml") from None


@dataclass(frozen=True, eq=False)
class DefectModel:
    """Each input is a feature's name, or a quotient ``a/b`` of two. The first class is good."""

    inputs: list[str]
    classes: list[str]
    trees: Trees

    @cached_property
    def _columns(self) -> NDArray[np.int64]:
        return _quotient_columns(self.inputs)

    def row(self, values: Floats) -> Floats:
        """Return the inputs, from a row of all features."""
        return _quotients(values, self._columns)

    def margins(self, values: Floats) -> Floats:
        """Return the logarithms of the classes' odds against the good class."""
        margins = self.trees.margins(self.row(values))
        return margins - margins[0]

    def probabilities(self, margins: Floats) -> dict[str, float]:
        odds = [math.exp(min(margin, 50.0)) for margin in margins.tolist()]
        total = sum(odds)
        return {name: share / total for name, share in zip(self.classes, odds, strict=True)}

    @classmethod
    def fit(
        cls,
        inputs: list[str],
        values: Floats,
        labels: Sequence[str],
        *,
        good: str,
        good_weight: float,
        rounds: int,
        **settings: Any,
    ) -> Self:
        """Fit to rows of all features. Good rows weigh ``good_weight`` times all others."""
        import xgboost

        columns = _quotient_columns(inputs)
        classes = [good, *sorted(set(labels) - {good})]
        targets = np.array([classes.index(label) for label in labels])
        is_good = targets == 0
        data = xgboost.QuantileDMatrix(
            np.array([_quotients(row, columns) for row in values]),
            targets,
            weight=np.where(is_good, good_weight * (~is_good).sum() / is_good.sum(), 1.0),
            max_bin=settings["max_bin"],
            nthread=1,
        )
        # One thread: the trees are small, and a line's server must keep its other cores.
        fixed = {"objective": "multi:softprob", "num_class": len(classes), "nthread": 1}
        booster = xgboost.train(fixed | settings, data, rounds)
        return cls(inputs, classes, Trees.from_json(bytes(booster.save_raw("json"))))

    def to_dict(self) -> dict[str, Any]:
        trees = orjson.loads(self.trees.json)
        return {"inputs": self.inputs, "classes": self.classes, "xgboost": trees}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        model = cls(data["inputs"], data["classes"], Trees.from_json(orjson.dumps(data["xgboost"])))
        if len(model.margins(np.ones(len(COLUMN)))) != len(model.classes):
            raise ModelError("its trees and its classes do not agree")
        return model


def _quotient_columns(inputs: list[str]) -> NDArray[np.int64]:
    columns = np.full((len(inputs), 2), -1, dtype=np.int64)
    for row, name in zip(columns, inputs, strict=True):
        parts = columns_of(name.split("/"))
        row[: len(parts)] = parts
    return columns


@compiled
def _quotients(values: Floats, columns: NDArray[np.int64]) -> Floats:
    row = np.empty(len(columns))
    for i in range(len(columns)):
        value = values[columns[i, 0]] / (values[columns[i, 1]] if columns[i, 1] >= 0 else 1.0)
        row[i] = value if abs(value) < 1e30 else np.nan
    return row

"""What the models of labels and estimates see of a curve: its samples and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import COLUMN, Analysis, analyse
from tqml.analysis.axes import Axes, reduced
from tqml.analysis.catalogue import FEATURES
from tqml.curve import Curve, Floats
from tqml.learning.supervised.resampling import LEVEL_COUNT, Analysed
from tqml.learning.supervised.shape_features import Shapes, Singles

# A position's zero is the controller's choice, and a running clock would tell the day.
_NAMES = [name for name, feature in FEATURES.items() if not feature.is_position]
# Beside thousands of shape features, this gives the named ones about a tenth of the say.
_NAMED_WEIGHT = 3.0


class Row(NamedTuple):
    """One curve's inputs, or a matrix of them."""

    dense: Singles  # for ridge regression: standardised shape features and named features
    table: Floats  # for trees: named features, NaN where absent, and torque levels


@dataclass(frozen=True, slots=True, eq=False)
class Inputs:
    """``scales`` has a row for the named features' means and one for their gains.

    ``sampling`` holds the usual seconds per sample, and the fewest and most degrees per sample.
    """

    names: list[str]
    scales: Floats
    axes: Axes
    sampling: Floats
    shapes: Shapes
    _columns: NDArray[np.intp] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if unknown := [name for name in self.names if name not in COLUMN]:
            raise ValueError(f"this version of tqml has no feature {unknown[0]}")
        if self.scales.shape != (2, len(self.names)) or self.sampling.shape != (3,):
            raise ValueError("the features and their scales do not match")
        object.__setattr__(self, "_columns", np.array([COLUMN[n] for n in self.names], np.intp))

    @classmethod
    def fit(cls, cases: Sequence[Analysed], axes: Axes) -> Self:
        """Fit to curves that have ``axes``. Labels play no part."""
        values = np.ma.masked_invalid([[a[name] for name in _NAMES] for _, a in cases])
        means, spread = values.mean(axis=0).filled(0), values.std(axis=0).filled(0)
        varies = spread > 1e-6 * np.abs(means)
        gains = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        sampling = np.zeros(3)
        if all(axes):
            sampling[0] = np.median([np.ptp(np.asarray(c.time_s)) / (len(c) - 1) for c, _ in cases])
            steps_deg = [a["total_angle_deg"] / len(c) for c, a in cases]
            sampling[1:] = min(steps_deg), max(steps_deg)
        shapes = Shapes.fit(cases, timed=axes.time)
        return cls(_NAMES, np.array([means, gains]), axes, sampling, shapes)

    @property
    def widths(self) -> tuple[int, int]:
        return self.shapes.width + len(self.names), len(self.names) + LEVEL_COUNT

    def conform(self, curve: Curve, analysis: Analysis) -> Analysed | None:
        """Return the curve with the axes that the model knows, or None if it lacks one.

        A curve without time gets the usual clock if it is sampled as the training curves were.
        """
        axes = Axes.of(analysis)
        if axes.angle and self.axes.angle and self.axes.time and not axes.time:
            step_s, fewest_deg, most_deg = self.sampling
            if not fewest_deg <= analysis["total_angle_deg"] / len(curve) <= most_deg:
                return None
            curve = replace(curve, time_s=step_s * np.arange(len(curve)))
            return curve, analyse(curve)
        return reduced(curve, analysis, self.axes)

    def measure(self, curve: Curve, analysis: Analysis) -> Row:
        filtered, levels = self.shapes.measure(curve, analysis)
        values = analysis.values[self._columns]
        standard = ((values - self.scales[0]) * self.scales[1]).clip(-4, 4)
        standard[np.isnan(standard)] = 0
        dense = np.concatenate([filtered, _NAMED_WEIGHT * standard], dtype=np.float32)
        return Row(dense, np.concatenate([values, levels]))

    def measure_all(self, cases: Sequence[Analysed]) -> Row:
        dense, table = self.widths
        rows = Row(np.empty((len(cases), dense), np.float32), np.empty((len(cases), table)))
        for i, case in enumerate(cases):
            rows.dense[i], rows.table[i] = self.measure(*case)
        return rows

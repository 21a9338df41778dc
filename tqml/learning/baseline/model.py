"""What is usual for one joint, and how a curve stands against it."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from tqml.analysis import Analysis
from tqml.analysis.axes import Axes, analyse_on
from tqml.curve import Curve, Floats
from tqml.learning.baseline.band import Band
from tqml.learning.baseline.novelty import Novelty
from tqml.learning.defects.model import DefectModel, columns_of
from tqml.verdict import Anomaly

ODDITY = "oddity"  # the class of what is unusual but no known defect


class Usual(NamedTuple):
    """A feature on good curves. 98 % of them lie from ``low`` to ``high``."""

    median: float
    sd: float
    low: float
    high: float


class Assessment(NamedTuple):
    anomaly: Anomaly
    is_unusual: bool
    margins: Floats  # of the baseline's defect model


def strangeness(novelty: Novelty, values: Floats, margins: Floats) -> float:
    """Add two witnesses: the distance to good curves, and the odds of any injected fault.

    Each is weighted to scatter by about 1 on good curves.
    """
    odds = sum(math.exp(min(margin, 50.0)) for margin in margins.tolist()[1:])
    return novelty.remoteness(values) + math.log(odds) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Baseline:
    """``scores`` are the good curves', in rising order, each by models that never saw it."""

    axes: list[str]
    usual: dict[str, Usual]  # of the features that most good curves have
    band: Band
    novelty: Novelty
    defects: DefectModel
    scores: list[float]
    threshold: float
    false_alarms_by_general: list[str]  # defects that the general model sees in these good curves
    needs: dict[str, list[str]]  # by axis: the features that are not the same without it

    @property
    def count(self) -> int:
        return len(self.scores)

    def comparable(self, curve: Curve, analysis: Analysis) -> tuple[Analysis, list[str]] | None:
        """Return the analysis on the baseline's axes, and those of them that the curve lacks.

        What a lacking axis would change is taken to be usual. None if no axis is shared.
        """
        axes = Axes.of(analysis).names
        if axes == self.axes:
            return analysis, []
        lacking = [axis for axis in self.axes if axis not in axes]
        if lacking == self.axes:
            return None
        if not lacking:
            return analyse_on(self.axes, curve, analysis), []
        names, values = self.needs[lacking[0]], analysis.values.copy()
        values[columns_of(names)] = [self.usual[name].median for name in names]
        return replace(analysis, values=values), lacking

    def assess(self, analysis: Analysis) -> Assessment:
        margins = self.defects.margins(analysis.values)
        score = strangeness(self.novelty, analysis.values, margins)
        p_value = (self.count - bisect_left(self.scores, score) + 1) / (self.count + 1)
        anomaly = Anomaly(round(score - self.scores[self.count // 2], 2), round(p_value, 6))
        return Assessment(anomaly, score > self.threshold, margins)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "usual": {name: usual._asdict() for name, usual in self.usual.items()},
            "band": self.band.to_dict(),
            "novelty": self.novelty.to_dict(),
            "defects": self.defects.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {
            "usual": {name: Usual(**usual) for name, usual in data["usual"].items()},
            "band": Band.from_dict(data["band"]),
            "novelty": Novelty.from_dict(data["novelty"]),
            "defects": DefectModel.from_dict(data["defects"]),
        }
        return cls(**data | parts)

"""What is usual for one joint, and how a curve stands against it."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from tqml.analysis import Analysis
from tqml.analysis.axes import Axes, analyse_on
from tqml.analysis.intent import is_loosening
from tqml.curve import Curve
from tqml.learning.baseline.band import Band
from tqml.learning.baseline.detector import Detector, FirstDetector, Reading
from tqml.learning.baseline.usual import Usual
from tqml.learning.defects.model import columns_of
from tqml.verdict import Anomaly

__all__ = ["Assessment", "Baseline", "Usual"]


class Assessment(NamedTuple):
    anomaly: Anomaly
    is_unusual: bool
    reading: Reading


@dataclass(frozen=True, kw_only=True, eq=False)
class Baseline:
    """``scores`` are the good curves', in rising order, each by models that never saw it."""

    axes: list[str]
    usual: dict[str, Usual]  # of the features that most good curves have, whatever their kind
    band: Band
    detector: Detector | FirstDetector
    scores: list[float]
    threshold: float
    false_alarms_by_general: list[str]  # defects that the general model sees in these good curves
    needs: dict[str, list[str]]  # by axis: the features that are not the same without it
    is_provisional: bool = False  # from so few curves that it promises no rate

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
        usual = self.usual
        if isinstance(self.detector, Detector) and len(self.detector.patterns) > 1:
            usual = usual | self._nearest_kind(analysis, names)
        values[columns_of(names)] = [usual[name].median for name in names]
        return replace(analysis, values=values), lacking

    def _nearest_kind(self, analysis: Analysis, unknown: list[str]) -> dict[str, Usual]:
        assert isinstance(self.detector, Detector)
        values = analysis.values.copy()
        values[columns_of(unknown)] = float("nan")
        return min(
            self.detector.patterns,
            key=lambda pattern: sum(z * z for z in pattern.deviations(values).values()),
        ).usual

    def assess(self, analysis: Analysis) -> Assessment:
        """Take an analysis from `comparable`."""
        reading = self.detector.read(analysis, analysis.has_angle == (self.axes[0] == "angle_deg"))
        score = reading.score
        p_value = (self.count - bisect_left(self.scores, score) + 1) / (self.count + 1)
        anomaly = Anomaly(round(score - self.scores[self.count // 2], 2), round(p_value, 6))
        is_unusual = score > self.threshold or self.is_wrong_way(analysis)
        if reading.pattern and not is_unusual:  # one odd curve can set a high limit
            is_unusual = reading.pattern.is_grossly_off(analysis)
        return Assessment(anomaly, is_unusual, reading)

    def is_wrong_way(self, analysis: Analysis) -> bool:
        """Tell a loosening on a joint whose good curves all clamp."""
        if not isinstance(self.detector, Detector) or analysis.marks.seated > 0:
            return False
        clamp = all(pattern.intent in ("torque", "yield") for pattern in self.detector.patterns)
        return clamp and is_loosening(analysis)

    def to_dict(self) -> dict[str, Any]:
        data = vars(self) | {
            "usual": {name: usual._asdict() for name, usual in self.usual.items()},
            "band": self.band.to_dict(),
        }
        del data["detector"]
        return data | self.detector.to_dict()

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(
            axes=data["axes"],
            usual={name: Usual(**usual) for name, usual in data["usual"].items()},
            band=Band.from_dict(data["band"]),
            detector=(FirstDetector if "novelty" in data else Detector).from_dict(data),
            scores=data["scores"],
            threshold=data["threshold"],
            false_alarms_by_general=data["false_alarms_by_general"],
            needs=data["needs"],
            is_provisional=data.get("is_provisional", False),
        )

"""Cut a record into strokes, find the last tightening's phases, and measure it."""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.analysis.clean import INDEX, Cleaned, clean
from tqml.analysis.features import measure, tidy, tightening_peak
from tqml.analysis.phases import LONGEST_CLAMPING_DEG, Landmarks, find_landmarks
from tqml.analysis.strokes import STROKE_NAMES
from tqml.curve import Curve, Floats
from tqml.errors import InputError
from tqml.verdict import Phase, Stroke

_RECORD = np.dtype([(name, np.float64) for name in FEATURE_NAMES])
_ABSENT = np.full(len(FEATURE_NAMES), np.nan)
_NO_FEATURES: dict[str, float | None] = dict.fromkeys(FEATURE_NAMES)
_NO_TIME = np.empty(0)
COLUMN = {name: column for column, name in enumerate(FEATURE_NAMES)}


@dataclass(slots=True)
class Analysis:
    """What one curve shows by itself.

    ``profile`` has a column for each even step (a cell) of the last tightening's forward rotation,
    or of time, and the rows that `clean` names. ``marks`` and the drops count cells; ``phases``
    and ``strokes`` count input samples.
    """

    values: Floats  # in the order of FEATURE_NAMES, NaN where absent
    profile: Floats
    cell_deg: float  # nominal for a curve without angle
    marks: Landmarks
    rundown_drop_cell: int
    rundown_break_cell: int
    clamping_drop_cell: int
    phases: list[Phase]
    strokes: list[Stroke]
    is_negative: bool  # the torque's sign, which the features leave out
    has_angle: bool
    restarts: bool  # an earlier tightening was undone, and the profile leaves it out

    @property
    def features(self) -> dict[str, float | None]:
        features = _NO_FEATURES.copy()  # quicker than growing a new one
        features.update(
            compress(
                zip(FEATURE_NAMES, self.values.tolist(), strict=True),
                (self.values == self.values).tolist(),
            )
        )
        return features

    @property
    def clamps(self) -> bool:
        """Whether torque makes a final rise, after a rundown or from the record's start."""
        marks = self.marks
        if marks.seated > 0 or not self.has_angle:
            return marks.rising >= 0
        stop = marks.falling if marks.falling >= 0 else self.profile.shape[1] - 1
        return (stop - marks.rising) * self.cell_deg <= LONGEST_CLAMPING_DEG

    def __getitem__(self, name: str) -> float:
        """Return a feature, or NaN, which fails every comparison, if it is absent."""
        return self.values.item(COLUMN[name])

    def index_of(self, cell: float) -> int:
        """Return the input sample nearest to a cell."""
        cell = min(max(round(cell), 0), self.profile.shape[1] - 1)
        return round(self.profile.item(INDEX, cell))


def analyse(curve: Curve) -> Analysis:
    """Analyse a curve against its angle if that moves, else against time."""
    torque_nm, angle_deg = curve.torque_nm, curve.angle_deg
    time_s = _NO_TIME if curve.time_s is None else curve.time_s
    for position in (angle_deg, curve.time_s):
        if position is not None:
            has_angle = position is angle_deg
            profile, strokes, fields = clean(torque_nm, position, time_s, has_angle)
            if profile.size:
                break
    else:
        raise InputError("angle and time do not advance while there is torque", curve.source)

    cleaned = Cleaned(*fields)
    cell_deg, peak_nm, peak = cleaned[:3]
    landmarks = find_landmarks(profile, cell_deg, cleaned.noise, has_angle)
    top, last = tightening_peak(torque_nm, profile, landmarks, peak_nm, cleaned.settled)
    top_nm, values = abs(torque_nm.item(top)), _ABSENT.copy()
    drops = measure(
        values.view(_RECORD), profile, landmarks, abs(peak_nm), top_nm, cell_deg, has_angle
    )
    values[COLUMN["final_torque_nm"]] = abs(torque_nm[last])
    values[COLUMN["noise_nm"]] = cleaned.noise * abs(peak_nm)
    values[COLUMN["reload_count"]] = cleaned.reloads
    if has_angle:
        values[COLUMN["peak_angle_deg"]] = position[peak]
    if time_s.size:
        values[COLUMN["peak_time_s"]] = time_s[peak]
    tidy(values)

    starts = [("held", 0), *((STROKE_NAMES[k], cleaned.fresh + i) for k, i in strokes.tolist())]
    analysis = Analysis(
        values,
        profile,
        cell_deg,
        Landmarks(*landmarks),
        *drops,
        [],
        [Stroke(*stretch) for stretch in _stretches(starts, len(curve))],
        peak_nm < 0,
        has_angle,
        cleaned.restarts,
    )
    analysis.phases = [Phase(*found) for found in _stretches(_starts(analysis, last), len(curve))]
    return analysis


def _starts(analysis: Analysis, shut_off: int) -> list[tuple[str, int]]:
    marks = analysis.marks
    if marks.seated > 0 or not analysis.clamps:
        cells = [("engagement", 0.0), ("rundown", marks.engaged if marks.engaged > 0 else 0.0)]
        cells += [("seating", marks.seated)]
    else:
        cells = [("engagement", 0.0)]
    if analysis.clamps:
        cells += [("clamping", marks.straight if marks.seated > 0 else marks.rising)]
        cells += [("yield", marks.yielded)]
    cells += [("collapse", marks.falling)]
    starts = [(name, analysis.index_of(cell)) for name, cell in cells if cell >= 0]
    return [*starts, ("release", shut_off + 1)]


def _stretches(starts: list[tuple[str, int]], count: int) -> list[tuple[str, int, int]]:
    return [
        (name, start, stop - 1)
        for (name, start), (_, stop) in pairwise([*starts, ("", count)])
        if start < stop
    ]

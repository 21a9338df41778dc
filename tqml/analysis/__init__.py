"""Clean a curve, find its phases and measure it."""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.analysis.clean import INDEX, clean
from tqml.analysis.features import measure, tidy
from tqml.analysis.phases import Landmarks, find_landmarks
from tqml.curve import Curve, Floats
from tqml.errors import InputError
from tqml.verdict import Phase

_RECORD = np.dtype([(name, np.float64) for name in FEATURE_NAMES])
_ABSENT = np.full(len(FEATURE_NAMES), np.nan)
_NO_FEATURES: dict[str, float | None] = dict.fromkeys(FEATURE_NAMES)
_NO_TIME = np.empty(0)
COLUMN = {name: column for column, name in enumerate(FEATURE_NAMES)}


@dataclass(slots=True)
class Analysis:
    """What one curve shows by itself.

    ``profile`` has a column for each even step (a cell) of forward rotation, or of time, and the
    rows that `clean` names. ``marks`` and the drops count cells; ``phases`` count input samples.
    """

    values: Floats  # in the order of FEATURE_NAMES, NaN where absent
    profile: Floats
    cell_deg: float  # nominal for a curve without angle
    marks: Landmarks
    rundown_drop_cell: int
    rundown_break_cell: int
    clamping_drop_cell: int
    phases: list[Phase]
    is_negative: bool  # the torque's sign, which the features leave out
    has_angle: bool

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
            profile, cell_deg, peak_nm, peak = clean(torque_nm, position, time_s, has_angle)
            if profile.size:
                break
    else:
        raise InputError("angle and time do not advance while there is torque", curve.source)

    landmarks = find_landmarks(profile, cell_deg)
    values = _ABSENT.copy()
    drops = measure(values.view(_RECORD), profile, landmarks, abs(peak_nm), cell_deg, has_angle)
    marks, shut_off = Landmarks(*landmarks), round(profile.item(INDEX, -1))
    # Torque still climbs while the angle's last count stands.
    last = peak if shut_off < peak and not marks.falling >= 0 else shut_off
    values[COLUMN["peak_torque_nm"]] = abs(peak_nm)
    values[COLUMN["final_torque_nm"]] = abs(torque_nm[last])
    if has_angle:
        values[COLUMN["peak_angle_deg"]] = position[peak]
    if time_s.size:
        values[COLUMN["peak_time_s"]] = time_s[peak]
    tidy(values)

    analysis = Analysis(values, profile, cell_deg, marks, *drops, [], peak_nm < 0, has_angle)
    analysis.phases = _phases(analysis, last, len(curve) - 1)
    return analysis


def _phases(analysis: Analysis, shut_off: int, end: int) -> list[Phase]:
    marks = analysis.marks
    if marks.seated > 0 or not marks.rising >= 0:
        cells = [("engagement", 0.0), ("rundown", marks.engaged if marks.engaged > 0 else 0.0)]
        cells += [("seating", marks.seated), ("clamping", marks.straight)]
    else:
        cells = [("engagement", 0.0), ("clamping", marks.rising)]
    cells += [("yield", marks.yielded), ("collapse", marks.falling)]
    starts = [(name, analysis.index_of(cell)) for name, cell in cells if cell >= 0]
    starts += [("release", shut_off + 1), ("", end + 1)]
    return [
        Phase(name, start, stop - 1)
        for (name, start), (_, stop) in pairwise(starts)
        if start < stop
    ]

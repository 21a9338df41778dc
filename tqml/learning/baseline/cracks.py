"""Tell the drop of a cracking boss from the dips that a tool makes by itself."""

from collections.abc import Mapping

import numpy as np

from tqml.analysis import Analysis
from tqml.analysis.clean import INDEX, RAW, TIME, TORQUE
from tqml.learning.baseline.usual import Usual

DROPS = (
    "rundown_drop_nm",
    "rundown_break_nm",
    "seating_drop_nm",
    "clamping_drop_nm",
    "clamping_dip_nm",
)
# A drop lies within this angle of where the analysis places it, or of seating.
_AROUND_DEG, _BEFORE_SEATING_DEG = 20.0, 60.0
# It takes these shares of the torque before it and of the peak.
_OF_LEVEL, _OF_PEAK = 0.09, 0.015
# Torque is not back within this angle, or within the next where the tool slows down. A dip that
# close to shut-off is the tool braking.
_LASTS_DEG, _LASTS_IF_SLOWED_DEG = 6.0, 30.0
# The speed changes if the same angle takes this many times as long on one side.
_SPEED_CHANGE = 1.5


def find_crack(analysis: Analysis, usual: Mapping[str, Usual]) -> tuple[int, int] | None:
    """Return the cells at the top and the foot of a lasting drop that good curves do not have."""
    excess = {name: analysis[name] - (usual[name].high if name in usual else 0) for name in DROPS}
    for name in sorted((name for name in DROPS if excess[name] > 0), key=lambda n: -excess[n]):
        top, foot = _deepest_fall(analysis, name)
        if _is_crack(analysis, top, foot):
            return top, foot
    return None


def _deepest_fall(analysis: Analysis, name: str) -> tuple[int, int]:
    reach = max(int(_AROUND_DEG / analysis.cell_deg), 1)
    if name == "seating_drop_nm":
        cell = int(analysis.marks.rising)
        first = cell - int(_BEFORE_SEATING_DEG / analysis.cell_deg)
    else:
        cell = {
            "rundown_drop_nm": analysis.rundown_drop_cell,
            "rundown_break_nm": analysis.rundown_break_cell,
        }.get(name, analysis.clamping_drop_cell)
        first = cell - reach
    first = max(first, 0)
    torque = analysis.profile[
        RAW if name == "clamping_dip_nm" else TORQUE, first : cell + reach + 1
    ]
    foot = int(np.argmax(np.maximum.accumulate(torque) - torque))
    return first + foot - int(np.argmax(torque[foot::-1])), first + foot


def _is_crack(analysis: Analysis, top: int, foot: int) -> bool:
    torque, cell_deg = analysis.profile[RAW], analysis.cell_deg
    near = max(round(_LASTS_DEG / cell_deg), 1)
    level = torque[max(top - 1, 0) : top + 2].max()
    if level - torque[foot] < max(_OF_LEVEL * level, _OF_PEAK) or not near <= top:
        return False
    if foot + near >= len(torque):
        return False
    is_back = torque[foot:] >= level
    lasts_deg = (foot - top + (is_back.argmax() if is_back.any() else len(is_back))) * cell_deg
    # Most tools sample by time, so without it samples are counted.
    clock = analysis.profile[TIME if analysis["duration_s"] > 0 else INDEX]
    before, after = clock[top] - clock[top - near], clock[foot + near] - clock[foot]
    if before > _SPEED_CHANGE * after:  # the fall from a spike on speeding up
        return False
    return bool(
        lasts_deg >= (_LASTS_IF_SLOWED_DEG if after > _SPEED_CHANGE * before else _LASTS_DEG)
    )

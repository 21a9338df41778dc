"""What a curve's shape says that its program was meant to do."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tqml.analysis import Analysis
from tqml.analysis.clean import INDEX, RAW, SMOOTH
from tqml.analysis.orientation import NOISE_DEVIATIONS
from tqml.analysis.seating import HALF_TURN_DEG
from tqml.joint import Intent

# A loosening's torque ends under this share of its top, and never climbs again by the next.
_FADED, _CLIMBS_AGAIN = 0.75, 0.3
# Its top is this many deviations of the noise. That of an idle tool is less.
_CLEAR_DEVIATIONS = 10.0
# Winding up the tool takes less than this from a fifth of the top to nine tenths. A screw that
# is tightened until it breaks takes longer, or starts between those.
_WIND_UP_DEG, _UNLOADED, _AT_TOP = 45.0, 0.2, 0.9
# A tool that starts with no screw also peaks at once, from its own inertia, but torque then halves
# within this angle. Such a peak is a breakaway only if it was wound up from under the first share
# of it, and what follows is under the others; most tools count a loosening negative.
_JOLT_DEG, _FROM_REST, _FREE_IF_NEGATIVE, _FREE_IF_POSITIVE = 45.0, 0.1, 0.35, 0.08
# A head that breaks off leaves less than this share of the torque, within this angle or so many
# samples.
_BROKEN, _BREAK_DEG, _BREAK_SAMPLES = 0.3, 30.0, 3


def fades(analysis: Analysis) -> bool:
    """Tell whether torque is highest at once and then falls for good, as a loosening's does."""
    torque, smooth, cell_deg = analysis.profile[RAW], analysis.profile[SMOOTH], analysis.cell_deg
    peak = int(torque.argmax())
    top, after = torque[peak], smooth[peak:]
    if analysis.marks.seated > 0 or 2 * peak > len(torque) or _rest(analysis) > _FADED * top:
        return False
    noise = analysis["noise_nm"] / analysis["peak_torque_nm"]
    climbs = np.max(after - np.minimum.accumulate(after))
    spikes = np.max(torque[peak:] - np.minimum.accumulate(torque[peak:])) - NOISE_DEVIATIONS * noise
    if max(climbs, spikes / 2) > _CLIMBS_AGAIN * top or top < _CLEAR_DEVIATIONS * noise:
        return False
    unloaded = np.flatnonzero(torque[:peak] < _UNLOADED * top)
    wound_deg = (peak - (unloaded[-1] if len(unloaded) else 0)) * cell_deg
    wind_up_deg = _WIND_UP_DEG if analysis.has_angle else HALF_TURN_DEG
    return peak * cell_deg < 2 * HALF_TURN_DEG and (
        wound_deg <= wind_up_deg or torque[0] > _AT_TOP * top
    )


def _rest(analysis: Analysis) -> float:
    smooth = analysis.profile[SMOOTH]
    return float(smooth[len(smooth) * 2 // 3 :].mean())


def is_loosening(analysis: Analysis) -> bool:
    """Tell a loosening that no failed tightening looks like."""
    if analysis.marks.seated > 0 or not fades(analysis):
        return False
    torque = analysis.profile[RAW]
    after, top, rest = torque[torque.argmax() :], torque.max(), _rest(analysis)
    is_last_step = _UNLOADED * top < torque[: torque.argmax() + 1].min() < _AT_TOP * top
    # Coarse samples may miss the winding up.
    if is_last_step and analysis.index_of(int(torque.argmax())) - analysis.index_of(0) > 2:
        return False
    if np.argmax(after < (top + rest) / 2) * analysis.cell_deg > _JOLT_DEG:
        # It fades slowly. A screw that yields before it breaks holds its torque, then drops.
        return rest < top / 2 and not breaks_off(analysis)
    is_wound_up = torque[: torque.argmax() + 1].min() < rest + _FROM_REST * top
    is_wound_up |= analysis.is_negative and torque[0] > _AT_TOP * top
    free = _FREE_IF_NEGATIVE if analysis.is_negative else _FREE_IF_POSITIVE
    return is_wound_up and rest < free * top and len(after) * analysis.cell_deg > HALF_TURN_DEG


def breaks_off(analysis: Analysis) -> bool:
    """Tell whether a rise ends in a sudden and nearly whole loss of torque."""
    torque, smooth = analysis.profile[RAW], analysis.profile[SMOOTH]
    last = int(np.flatnonzero(smooth >= _BROKEN * smooth.max())[-1]) if smooth.max() > 0 else 0
    if not (analysis.clamps or analysis.marks.falling >= 0) or not 0 < last < len(torque) - 1:
        return False
    by_samples = np.searchsorted(analysis.profile[INDEX], analysis.index_of(last) - _BREAK_SAMPLES)
    first = max(min(last - int(_BREAK_DEG / analysis.cell_deg), int(by_samples)), 0)
    top = torque[first : last + 1].max()
    return bool(top > max(smooth[:last].max() / 2, smooth[last + 1 :].mean() / _BROKEN))


def apparent_intent(analysis: Analysis) -> Intent:
    """Return the intent under which this curve would be ordinary."""
    if fades(analysis):
        return "loosening"
    if breaks_off(analysis):
        return "break_off"
    if not analysis.clamps:
        return "angle"
    return "yield" if analysis.marks.yielded > 0 else "torque"


def usual_intent(analyses: Sequence[Analysis]) -> Intent:
    """Return the intent that most of a joint's good curves show."""
    return Counter(map(apparent_intent, analyses)).most_common(1)[0][0]

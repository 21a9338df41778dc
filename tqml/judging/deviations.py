"""Reasons for a curve that is unusual in no known way."""

from tqml.analysis import Analysis
from tqml.analysis.catalogue import FEATURES, quantity
from tqml.judging.reasons import Evidence, Reason
from tqml.learning.baseline.model import Baseline

_MOST = 2
_PHASES = {
    "prevailing_torque_nm": "seating point",
    "plateau_share": "yield plateau",
    "tail_share": "collapse of torque",
}
# Each says again what a plainer feature says.
_ECHOES = ("_share", "_work_j", "_ratio", "elastic_angle_deg")


def deviations(analysis: Analysis, baseline: Baseline) -> list[Reason]:
    """Say which phases and features are furthest from usual."""
    r, names = Evidence(analysis, baseline.usual), baseline.novelty.names
    sizes = baseline.novelty.deviations(analysis.values).tolist()
    reasons = [
        Reason(
            f"It has no {phase}, which this joint's good curves have."
            if name in r.usual
            else f"It has a {phase}, which this joint's good curves do not have.",
            cells_of(r, name) if name not in r.usual else None,
        )
        for name, phase in _PHASES.items()
        if (r[name] == r[name]) != (name in r.usual)
    ]
    weights = {
        n: abs(z) / (3 if n.endswith(_ECHOES) else 1) for n, z in zip(names, sizes, strict=False)
    }
    ranked = sorted((n for n in weights if r[n] == r[n]), key=lambda name: -weights[name])
    for name in ranked[:_MOST]:
        if reasons and weights[name] < 3:
            break
        usual, (title, _, unit, _), cells = r.usual[name], FEATURES[name], cells_of(r, name)
        reasons.append(
            Reason(
                f"{title} ({r.at(cells[0])} to {r.at(cells[1])}) was {r.shown(name)}; good curves "
                f"have {quantity(usual.low, unit)} to {quantity(usual.high, unit)}.",
                cells,
            )
        )
    return reasons


def cells_of(r: Evidence, name: str) -> tuple[float, float]:
    """Return the stretch that a feature is measured on."""
    if name.startswith("rundown_q"):
        quarter = r.rundown[1] / 4
        return (int(name[9]) - 1) * quarter, int(name[9]) * quarter
    if name.startswith("rundown_drop") and r.analysis.rundown_drop_cell >= 0:
        return r.around(r.analysis.rundown_drop_cell)
    if name.startswith("rundown_break") and r.analysis.rundown_break_cell >= 0:
        return r.around(r.analysis.rundown_break_cell)
    if name.startswith(("collapse", "tail")):
        return r.marks.top, r.end
    if name.startswith(("yield", "plateau")) and r.marks.yielded > 0:
        return r.marks.yielded, r.stop
    if name.startswith(("clamping", "elastic", "seating", "peak", "final")):
        return r.clamping
    return (
        (0, r.end) if name.startswith(("total", "duration")) or name not in FEATURES else r.rundown
    )

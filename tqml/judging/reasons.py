"""What on a curve speaks for each defect, in an engineer's words.

A model only proposes a defect. It is named if the function of that name finds its signs.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from tqml.analysis import Analysis
from tqml.analysis.catalogue import FEATURES, quantity
from tqml.analysis.clean import POSITION, SMOOTH
from tqml.analysis.signal import crossing
from tqml.learning.baseline.model import Usual


class Reason(NamedTuple):
    text: str
    cells: tuple[float, float] | None = None  # the stretch that it speaks of


class Evidence:
    """A curve's features beside the joint's usual ones, of which there may be none."""

    def __init__(self, analysis: Analysis, usual: Mapping[str, Usual]) -> None:
        self.analysis, self.usual, self.marks = analysis, usual, analysis.marks
        self.by_angle = analysis.has_angle
        self.end = analysis.profile.shape[1] - 1
        self.seats = self.marks.seated > 0
        self.collapses = self.marks.falling >= 0
        self.stop = self.marks.falling if self.collapses else self.end
        self.rundown = (0.0, self.marks.seated if self.seats else self.stop)
        self.clamping = (self.marks.rising if self.marks.rising >= 0 else 0.0, self.stop)
        self.peak_nm = analysis["peak_torque_nm"]

    def __getitem__(self, name: str) -> float:
        return self.analysis[name]

    def ratio(self, name: str) -> float:
        """Return a feature over its usual value; NaN, which fails every comparison, without one."""
        usual = self.usual.get(name)
        return self[name] / usual.median if usual and usual.median > 0 else float("nan")

    def excess(self, name: str) -> float:
        """Return by how much a feature is above nearly all good curves, or above zero."""
        return self[name] - (self.usual[name].high if name in self.usual else 0.0)

    def is_high(self, name: str, deviations: float = 2.0) -> bool:
        """Tell whether a feature is above what is usual; without a baseline, whether it exists."""
        usual = self.usual.get(name)
        return self[name] > (usual.median + deviations * usual.sd if usual else 0)

    def is_low(self, name: str, deviations: float = 2.0) -> bool:
        usual = self.usual.get(name)
        return usual is not None and self[name] < usual.median - deviations * usual.sd

    def shown(self, name: str) -> str:
        return quantity(self[name], FEATURES[name].unit)

    def against_usual(self, name: str) -> str:
        """Return a feature with, if it is known, how it stands to the joint's usual value."""
        if name not in self.usual:
            return self.shown(name)
        ratio = self.ratio(name)
        usual = f"this joint's usual {quantity(self.usual[name].median, FEATURES[name].unit)}"
        if 2 <= ratio < 100:
            return f"{self.shown(name)}, {ratio:.2g} times {usual}"
        if 0 < ratio < 2 and abs(ratio - 1) >= 0.015:
            side = "under" if ratio < 1 else "over"
            return f"{self.shown(name)}, {100 * abs(ratio - 1):.0f} % {side} {usual}"
        return f"{self.shown(name)}, against {usual}"

    def position(self, cell: float) -> float:
        return self.analysis.profile.item(POSITION, min(max(round(cell), 0), self.end))

    def at(self, cell: float) -> str:
        return quantity(self.position(cell), "°" if self.by_angle else "s")

    def way(self, start: float, stop: float) -> str:
        if self.by_angle:
            return quantity(max(stop - start, 1) * self.analysis.cell_deg, "°")
        return quantity(abs(self.position(max(stop, start + 1)) - self.position(start)), "s")

    def torque(self, share: float) -> str:
        return quantity(share * self.peak_nm, "N·m")

    def around(self, cell: float) -> tuple[float, float]:
        reach = 20 / self.analysis.cell_deg
        return cell - reach, cell + reach


def stripped_thread(r: Evidence) -> Reason | None:
    if r.collapses:
        return Reason(
            f"Torque peaked at {r.against_usual('peak_torque_nm')}, then from {r.at(r.stop)} fell "
            f"by {100 * r['collapse_ratio']:.0f} % within {r.way(r.stop, r.marks.fallen)}.",
            (r.marks.top, r.marks.fallen),
        )
    if r["collapse_ratio"] > 0.12:
        return Reason(
            f"Torque peaked at {r.against_usual('peak_torque_nm')}, at {r.at(r.marks.top)}, then "
            f"fell to {r.shown('final_torque_nm')} while the screw turned on.",
            (r.marks.top, r.end),
        )
    return None


def screw_fracture(r: Evidence) -> Reason | None:
    if not (r.collapses and r["collapse_ratio"] > 0.7):
        return None
    return Reason(
        f"Torque reached {r.against_usual('peak_torque_nm')}, then at {r.at(r.stop)} dropped to "
        f"{r.shown('tail_torque_nm')} within {r.way(r.stop, r.marks.fallen)}.",
        (r.stop - 1, r.marks.fallen + 1),
    )


def cracked_boss(r: Evidence) -> Reason | None:
    if not (r.marks.rising >= 0 or r.collapses or r.ratio("peak_torque_nm") > 0.4):
        return None  # nothing shows that there was a boss
    cell = r.analysis.clamping_drop_cell
    drops = [("rundown_drop_nm", r.analysis.rundown_drop_cell, "in the rundown")]
    drops += [("rundown_break_nm", r.analysis.rundown_break_cell, "in the rundown")]
    drops += [(name, cell, "while clamping") for name in ("clamping_drop_nm", "clamping_dip_nm")]
    drops = [
        (name, cell, phase)
        for name, cell, phase in drops
        if cell >= 0 and r[name] > 0.015 * r.peak_nm
    ]
    if drops:
        name, cell, phase = max(drops, key=lambda drop: r.excess(drop[0]))
        text = f"At {r.at(cell)}, {phase}, torque dropped suddenly by {r.shown(name)}"
        if name in r.usual:
            text += f" (usual: {quantity(r.usual[name].median, 'N·m')})"
        if r.is_low("peak_torque_nm"):
            text += f". It peaked at {r.against_usual('peak_torque_nm')}"
        elif r.is_low("clamping_gradient_nm_per_deg"):
            text += f". The clamping gradient was {r.against_usual('clamping_gradient_nm_per_deg')}"
        return Reason(f"{text}.", r.around(cell))
    if r["collapse_ratio"] > 0.08:
        return Reason(
            f"At {r.at(r.marks.top)} torque reached {r.against_usual('peak_torque_nm')}, then lost "
            f"{100 * r['collapse_ratio']:.0f} % and did not regain it.",
            r.around(r.marks.top),
        )
    return None


def misalignment(r: Evidence) -> Reason | None:
    name = "ripple_turn_peak_nm" if r["ripple_turn_peak_nm"] >= 0 else "rundown_scatter_nm"
    name = "ripple_turn_nm" if r.usual and r.is_high("ripple_turn_nm") else name
    if not (r.seats and r.is_high(name, 1.5)):
        return None
    wave = "waves by" if name == "rundown_scatter_nm" else "rises and falls once per turn by ±"
    text = f"In the rundown, up to {r.at(r.rundown[1])}, torque {wave} {r.against_usual(name)}"
    if not r.usual:
        text += f", {100 * r[name] / r.peak_nm:.0f} % of the peak"
    elif r.is_high("rundown_torque_nm"):
        text += f". Its mean is {r.against_usual('rundown_torque_nm')}"
    return Reason(f"{text}.".replace("± ", "±"), r.rundown)


def cross_threading(r: Evidence) -> Reason | None:
    smooth = r.analysis.profile[SMOOTH]
    usual = r.usual.get("rundown_angle_deg" if r.by_angle else "rundown_duration_s")
    # A screw that jams looks as if it had seated at once.
    jams = not r.seats or r.ratio("rundown_angle_deg" if r.by_angle else "rundown_duration_s") < 0.5
    jams |= r["rundown_peak_torque_nm"] < 0.35 * r.peak_nm
    level = 0.9 * (smooth.max() if jams else r["rundown_peak_torque_nm"] / r.peak_nm)
    cell = crossing(smooth, level)
    text = f"Torque climbed to {r.torque(level)} within the first {r.way(0, cell)}"
    if usual and "forming_torque_nm" in r.usual:
        usual_nm = r.usual["forming_torque_nm"].median
        if level * r.peak_nm < 1.15 * usual_nm:
            return None
        text += (
            f"; this joint's first turns usually take {quantity(usual_nm, 'N·m')}, and it seats "
            f"after {quantity(usual.median, '°' if r.by_angle else 's')}"
        )
    else:
        text += (
            ", too soon and too roughly for clamping" if jams else ", long before the head seated"
        )
    return Reason(f"{text}.", (0, cell))


def bit_slip(r: Evidence) -> Reason | None:
    late = (
        r.collapses
        and not r["tail_roughness_nm"] < r["roughness_nm"] * r["tail_torque_nm"] / r.peak_nm
    )
    name, cells = ("tail_roughness_nm", (r.stop, r.end)) if late else ("roughness_nm", r.rundown)
    if not r[name] > 0:
        return None
    if not late and r.seats and not r.collapses and r.is_high("clamping_stall_share"):
        name, cells = "clamping_drop_nm", r.clamping
    elif not late and not r.is_high(name, 1):
        return None
    text = f"From {r.at(cells[0])} to {r.at(cells[1])} torque ripples by {r.against_usual(name)}"
    if name == "roughness_nm" and r["ripple_lobe_nm"] > 0.7 * r[name]:
        text += f", every {360 / r['ripple_lobe_count']:.0f}°"
    return Reason(f"{text}, as when a bit jumps from lobe to lobe.", cells)


def no_seating(r: Evidence) -> Reason | None:
    if r.seats and not r.collapses and not r.is_low("peak_torque_nm", 5):
        return None
    return Reason(
        f"Torque made no final rise in {r.way(0, r.end)}, so the head did not seat. It reached "
        f"{r.against_usual('peak_torque_nm')}.",
        (0, r.end),
    )


def early_seating(r: Evidence) -> Reason | None:
    name = "rundown_angle_deg" if r.by_angle else "rundown_duration_s"
    if not (r.seats and r.is_low(name)):
        return None
    return Reason(
        f"The final rise began at {r.at(r.marks.seated)}. The rundown took "
        f"{r.against_usual(name)}.",
        r.clamping,
    )


def already_tightened(r: Evidence) -> Reason | None:
    name = "total_angle_deg" if r.by_angle else "duration_s"
    if r.ratio(name) > 0.4 or r.collapses:
        return None
    return Reason(
        f"Torque rose to {r.shown('peak_torque_nm')} with no rundown: the whole run took "
        f"{r.against_usual(name)}.",
        (0, r.end),
    )


def yielded(r: Evidence) -> Reason | None:
    if r.marks.yielded > 0:
        return Reason(
            f"At {r.at(r.marks.yielded)} and {r.shown('yield_torque_nm')} torque levelled off, and "
            f"the screw turned {r.way(r.marks.yielded, r.stop)} further.",
            (r.marks.yielded, r.stop),
        )
    if r["clamping_bend"] < 0.6 and (r.is_low("clamping_bend") or not r.usual):
        return Reason(
            f"Towards shut-off at {r.at(r.stop)} the clamping gradient fell to "
            f"{100 * r['clamping_bend']:.0f} % of what it was at first.",
            r.clamping,
        )
    return None


def _friction(r: Evidence, differs: Callable[[str], bool]) -> Reason | None:
    gradient = "clamping_gradient_nm_per_deg" if r.by_angle else "clamping_rate_nm_per_s"
    if not differs(gradient):
        return None
    text = f"From {r.at(r.clamping[0])} the clamping gradient was {r.against_usual(gradient)}."
    if differs("rundown_torque_nm"):
        text += f" The rundown took {r.against_usual('rundown_torque_nm')}."
    return Reason(text, r.clamping)


def high_friction(r: Evidence) -> Reason | None:
    return _friction(r, lambda name: r.is_high(name, 1.5))


def low_friction(r: Evidence) -> Reason | None:
    return _friction(r, lambda name: r.is_low(name, 1.5))


def reused_thread(r: Evidence) -> Reason | None:
    if not r.is_low("rundown_torque_nm", 1.5):
        return None
    return Reason(
        f"The rundown, up to {r.at(r.rundown[1])}, took {r.against_usual('rundown_torque_nm')}: "
        "there was little thread left to form.",
        r.rundown,
    )


SIGNS: dict[str, Callable[[Evidence], Reason | None]] = {
    signs.__name__: signs
    for signs in (
        stripped_thread,
        cracked_boss,
        misalignment,
        cross_threading,
        bit_slip,
        no_seating,
        early_seating,
        already_tightened,
        yielded,
        screw_fracture,
        high_friction,
        low_friction,
        reused_thread,
    )
}

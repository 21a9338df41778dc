"""Pictures of curves with their phases and verdicts."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tqml.curve import Curve, Floats
from tqml.errors import UsageError
from tqml.verdict import Stroke, Verdict

if TYPE_CHECKING:  # the service takes the colours and must not wait for Matplotlib
    from matplotlib.axes import Axes

    from tqml.learning.baseline.band import Band

PHASE_COLOURS = {
    "engagement": "#a78bda",
    "rundown": "#b8c4ce",
    "seating": "#f0e442",
    "clamping": "#009e73",
    "yield": "#cc79a7",
    "collapse": "#e69f00",
    "release": "#7f7f7f",
}
# Colour, line and legend of each stroke.
STROKE_STYLES = {
    "forward": ("#1b1f23", "-", None),
    "pulsing": ("#5b3a9b", "-", "pulsing"),
    "reverse": ("#0072b2", "-", "reverse"),
    "spring_back": ("#7f7f7f", "--", "spring-back"),
    "pause": ("#b36b00", "-", "pause"),
    "idle": ("#7f7f7f", ":", "idle or held"),
    "held": ("#7f7f7f", ":", "idle or held"),
}
PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_VERDICT_COLOURS = {"ok": "#00674b", "suspect": "#8a5a00", "nok": "#b3261e"}


def draw_curve(axes: "Axes", curve: Curve, verdict: Verdict, band: "Band | None" = None) -> None:
    """Draw torque with its phases, seating point, the places behind the reasons, and the band."""
    by_angle = verdict.features["total_angle_deg"] is not None
    x, torque_nm = curve.angle_deg if by_angle else curve.time_s, curve.torque_nm
    assert x is not None
    phases = [phase for phase in verdict.phases if phase.name != "release"]  # that is a stroke
    for name, start, end in phases:
        stop = x[min(end + 1, phases[-1].end_index)]
        axes.axvspan(x[start], stop, color=PHASE_COLOURS[name], alpha=0.25, lw=0, label=name)
    on_axis = band and band.axis == ("angle_deg" if by_angle else "time_s")
    if band and on_axis and (good := band.over(curve, verdict.features)):
        axes.fill_between(
            good[0],
            good[1],
            good[3],
            facecolor="#0072b233",
            edgecolor="#0072b299",
            lw=0.5,
            label="good curves",
        )
    _draw_strokes(axes, x, torque_nm, verdict)
    for _, start, end in verdict.places:
        part = slice(start, end + 1)
        axes.plot(x[part], torque_nm[part], color="#d1342b", lw=1.5, label="reason")
    seating = verdict.features["seating_angle_deg" if by_angle else "seating_time_s"]
    if seating is not None:
        ends = (end for name, _, end in verdict.phases if name in ("seating", "clamping"))
        end = max(ends, default=int(np.abs(torque_nm).argmax()))
        seating_nm = np.copysign(verdict.features["seating_torque_nm"] or 0, torque_nm[end])
        axes.plot(seating, seating_nm, "o", ms=6, mfc="white", mec="black", label="seating point")
    axes.set(xlabel="Angle (°)" if by_angle else "Time (s)", ylabel="Torque (N·m)")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_strokes(axes: "Axes", x: Floats, torque_nm: Floats, verdict: Verdict) -> None:
    for name, start, end in verdict.strokes or [Stroke("forward", 0, len(x) - 1)]:
        colour, line, title = STROKE_STYLES[name]
        # Held values at the start are another run's, so no line leads from them to this one.
        is_first = start == 0 or verdict.strokes[0] == ("held", 0, start - 1)
        part = slice(start if is_first else start - 1, end + 1)
        axes.plot(x[part], torque_nm[part], color=colour, ls=line, lw=0.9, label=title)


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise UsageError(f"{path}: a plot's name must end in one of {', '.join(PICTURE_SUFFIXES)}")


def save_curves(
    path: Path,
    cases: Sequence[tuple[Curve, Verdict, "Band | None"]],
    size_in: tuple[float, float] | None = None,
) -> None:
    """Write one picture with a panel, of ``size_in``, for each curve."""
    from matplotlib.figure import Figure

    columns = min(math.ceil(math.sqrt(len(cases))), 4)
    rows = math.ceil(len(cases) / columns)
    width_in, height_in = size_in or ((9, 4.6) if len(cases) == 1 else (5, 3.2))
    figure = Figure(figsize=(width_in * columns, height_in * rows + 0.3), layout="constrained")
    legend: dict[str, Any] = {}
    for number, (curve, verdict, band) in enumerate(cases, 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_curve(axes, curve, verdict, band)
        defect = f", {verdict.defect.name}" if verdict.defect else ""
        title = f"{verdict.verdict.upper()}{defect}   {verdict.id or ''}"[: int(width_in * 11)]
        lines = textwrap.wrap("".join(verdict.reasons[:1]), int(width_in * 14), max_lines=3)
        # Without parse_math, a dollar sign in an id stays one.
        colour, pad_pt = _VERDICT_COLOURS[verdict.verdict], 8 + 10 * len(lines)
        axes.set_title(
            title, loc="left", size=10, weight="bold", color=colour, pad=pad_pt, parse_math=False
        )
        axes.text(
            0,
            1.02,
            "\n".join(lines),
            transform=axes.transAxes,
            size=8,
            va="bottom",
            parse_math=False,
        )
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    names = [name for name in PHASE_COLOURS if name in legend]
    names += [name for name in legend if name not in names]
    across = min(len(names), int(width_in * columns / 1.05))
    handles = [legend[name] for name in names]
    figure.legend(
        handles, names, loc="outside lower center", ncols=across, frameon=False, fontsize=8
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)

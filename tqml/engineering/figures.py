"""Plots of the design check and of test-bench results."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tqml.analysis.clean import TORQUE
from tqml.engineering.design import DesignCheck
from tqml.engineering.friction import CHANNELS, FrictionRun, friction_scatter
from tqml.engineering.relaxation import Relaxation
from tqml.engineering.safety import STIFFNESS_KEYS
from tqml.engineering.window import FailureStudy
from tqml.errors import InputError

_MOST_DRAWN = 100
_MOST_NAMED = 8


def joint_diagram(check: DesignCheck) -> Figure:
    if (diagram := check.diagram) is None:
        raise InputError(f"the joint diagram needs {STIFFNESS_KEYS}")
    figure, axes = _figure("Joint diagram", "Deformation (µm)", "Force (N)")
    screw, clamped = diagram.screw_n_per_mm / 1000, diagram.clamped_n_per_mm / 1000
    cases = (
        ("highest preload", check.preload_n.max, "-"),
        ("lowest preload", max(check.preload_n.min - check.embedding_loss_n, 0.0), "--"),
    )
    for name, preload_n, style in cases:
        screw_n = max(preload_n + diagram.load_factor * diagram.load_n, diagram.load_n)
        axes.plot([0, screw_n / screw], [0, screw_n], "C0", label="Screw" if style == "-" else "_")
        unloaded = preload_n / screw + preload_n / clamped
        label = f"Clamped parts, {name}"
        axes.plot([preload_n / screw, unloaded], [preload_n, 0], "C1", ls=style, label=label)
        if diagram.load_n:
            label = f"Axial load, {diagram.load_n:,.0f} N" if style == "--" else "_"
            axes.vlines(screw_n / screw, screw_n - diagram.load_n, screw_n, "C3", lw=3, label=label)
    axes.set(xlim=0, ylim=0)
    axes.legend()
    return figure


def friction_plot(runs: Sequence[FrictionRun]) -> Figure:
    figure, axes = _figure(
        "Torque against force, with the fitted lines", "Force (N)", "Torque (N·m)"
    )
    scatter = friction_scatter(runs)
    for number, part in enumerate(CHANNELS):
        mu = scatter.get(f"{part}_friction")
        label = part.capitalize() + (f", µ = {mu.mean:.3f}" if mu else "")
        label += f" ± {mu.sd:.3f}" if mu and mu.sd is not None else ""
        for run in (run for run in runs[:_MOST_DRAWN] if part in run.fits):
            fit, ends_n = run.fits[part], np.array([run.from_n, run.to_n])
            axes.plot(run.force_n, run.torques_nm[part], f"C{number}.", ms=3, alpha=0.3)
            line_nm = fit.intercept_nm + fit.slope_nm_per_n * ends_n
            axes.plot(ends_n, line_nm, f"C{number}", label=label)
            label = "_"
    axes.legend()
    return figure


def relaxation_plot(runs: Sequence[Relaxation]) -> Figure:
    figure, axes = _figure("Preload over time", "Time since the highest force (s)", "Force (N)")
    for number, run in enumerate(runs[:_MOST_DRAWN]):
        label = f" {run.id}: {100 * run.loss_share:.1f} % lost".replace("$", r"\$")
        axes.plot(run.time_s, run.force_n, f"C{number % 10}.", ms=4, label=label)
        if run.course:
            time_s = np.append(0, np.geomspace(run.duration_s / 1e7, run.duration_s, 300))
            axes.plot(time_s, run.course.force_n(time_s), "k", lw=1)
    axes.set_xscale("symlog", linthresh=min(run.time_s[run.time_s > 0][0] for run in runs))
    axes.set(xlim=0)
    if len(runs) <= _MOST_NAMED:
        axes.legend()
    return figure


def window_plot(study: FailureStudy) -> Figure:
    drawn = [run.analysis for run in study.runs[:_MOST_DRAWN]]
    by_angle = all(found["total_angle_deg"] > 0 for found in drawn)
    title = "Torque window" if study.window else "No safe torque window"
    axis = "Angle from seating (°)" if by_angle else "Share of the curve from seating"
    figure, axes = _figure(title, axis, "Torque (N·m)")
    for found in drawn:
        cells = np.arange(found.profile.shape[1])
        x = (cells - found.marks.seated) * (found.cell_deg if by_angle else 1 / len(cells))
        axes.plot(x, found.profile[TORQUE] * found["peak_torque_nm"], "C0", lw=0.7, alpha=0.5)
    axes.axhline(study.harms_none_nm, c="C3", label=f"Harms none: {study.harms_none_nm:.3g} N·m")
    if window := study.window:
        axes.axhspan(window.low_nm, window.high_nm, color="C2", alpha=0.12)
        axes.axhline(window.target_nm, c="C2", ls="--", label=f"Target: {window.target_nm:.3g} N·m")
    axes.axhline(study.seats_all_nm, c="C1", label=f"Seats all: {study.seats_all_nm:.3g} N·m")
    axes.legend(loc="upper left")
    return figure


def _figure(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.grid(alpha=0.25)
    return figure, axes

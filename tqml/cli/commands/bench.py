"""``tqml bench``"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from tqml.cli.common import AsJson, Home, Paths, complain, err, out
from tqml.cli.reading import NotePrinter, reads_curves
from tqml.cli.results import Plot, number, plain, save_figure
from tqml.cli.showing import print_json, print_table
from tqml.errors import InputError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.engineering.relaxation import Relaxation
    from tqml.engineering.scatter import Scatter
    from tqml.readers import ReadOptions, Record

_Run = TypeVar("_Run")
bench = typer.Typer(no_args_is_help=True, help="Evaluate runs from a test bench.")


def register(app: typer.Typer) -> None:
    app.add_typer(bench, name="bench")


@bench.command()
@reads_curves
def friction(
    paths: Paths,
    options: "ReadOptions",
    joint: Annotated[str | None, typer.Option(help="Take the screw from this joint.")] = None,
    thread: Annotated[str | None, typer.Option(help="Such as M10 or M8x1.")] = None,
    bearing_diameter_mm: Annotated[
        float | None, typer.Option(help="Outside of the face under the head or nut.")
    ] = None,
    hole_mm: Annotated[float | None, typer.Option(help="Inside of that face.")] = None,
    as_json: AsJson = False,
    plot: Plot = None,
    home: Home = None,
) -> None:
    """Fit friction coefficients (ISO 16047) to torque and force.

    Columns with the roles thread_torque or bearing_torque split the total.
    """
    from tqml.engineering.friction import fit_friction, friction_scatter
    from tqml.workflows.joints.bench_inputs import parts_of

    parts = parts_of(Workspace.at(home), joint, thread, bearing_diameter_mm, hole_mm)
    screw = parts.fastener
    runs, failed = _each(
        paths, options, lambda r: fit_friction(r.channels, screw, r.id or r.source, r.source)
    )
    notes = [f"assumed {text}" for text in parts.assumptions if not text.startswith("friction")]
    if screw is None:
        notes = ["coefficients need the screw: give --thread, or a --joint that specifies it"]
    elif screw.forms_thread:
        notes.append("ISO 16047 does not cover screws that form their own thread")
    scatter = friction_scatter(runs)
    if as_json:
        print_json(plain({"summary": scatter, "runs": runs, "notes": notes}))
    else:
        print_table(
            ["run", "torque", "friction", "N·m/kN", "intercept N·m", "scatter N·m", "fitted N"],
            (
                [
                    *(run.id, part, number(fit.coefficient), number(1000 * fit.slope_nm_per_n)),
                    *(number(fit.intercept_nm), number(fit.residual_sd_nm)),
                    f"{number(run.from_n)} to {number(run.to_n)}",
                ]
                for run in runs
                for part, fit in run.fits.items()
            ),
        )
        out.print()
        _print_scatter(scatter)
        for note in notes + [f"{run.id}: {note}" for run in runs for note in run.notes]:
            err.print(f"note: {note}")
    if plot:
        from tqml.engineering.figures import friction_plot

        save_figure(friction_plot(runs), plot)
    raise typer.Exit(failed)


@bench.command()
@reads_curves
def relaxation(
    paths: Paths,
    options: "ReadOptions",
    joint: Annotated[
        str | None, typer.Option(help="This joint's stiffness turns the loss into embedding.")
    ] = None,
    as_json: AsJson = False,
    plot: Plot = None,
    home: Home = None,
) -> None:
    """Measure the preload lost over time in records of force."""
    from tqml.engineering.relaxation import fit_relaxation
    from tqml.workflows.joints.bench_inputs import parts_of

    series = parts_of(Workspace.at(home), joint).series_n_per_mm
    runs, failed = _each(
        paths, options, lambda r: fit_relaxation(r.channels, series, r.id or r.source, r.source)
    )
    if as_json:
        print_json(plain({"runs": runs}))
    else:
        for run in runs:
            _print_relaxation(run)
    if plot:
        from tqml.engineering.figures import relaxation_plot

        save_figure(relaxation_plot(runs), plot)
    raise typer.Exit(failed)


@bench.command()
@reads_curves
def window(
    paths: Paths,
    options: "ReadOptions",
    tool_tolerance: Annotated[
        float,
        typer.Option(min=0, max=0.5, help="How far the tool may miss its target, as a share."),
    ] = 0.05,
    as_json: AsJson = False,
    plot: Plot = None,
    home: Home = None,  # unused, but scripts give it to every command
) -> None:
    """Recommend a torque window from curves driven to failure."""
    from tqml.engineering.window import measure_failure, study_failures

    runs, failed = _each(paths, options, lambda record: measure_failure(record.curve()))
    study = study_failures(runs, tool_tolerance)
    if as_json:
        print_json(plain(study))
    else:
        names = ("seating_torque_nm", "driving_torque_nm", "failure_torque_nm")
        _print_scatter({name: getattr(study, name) for name in names})
        out.print(f"\nFailure torque is {number(study.ratio)} times seating torque.")
        out.print(f"The bounds lie {study.deviations:.2g} standard deviations from the means.")
        out.print(study.finding)
    if plot:
        from tqml.engineering.figures import window_plot

        save_figure(window_plot(study), plot)
    raise typer.Exit(failed)


def _each(
    paths: list[Path], options: "ReadOptions", measure: Callable[["Record"], _Run]
) -> tuple[list[_Run], bool]:
    """Return the runs that can be measured, and whether any cannot, telling why."""
    from tqml.readers import scan_records

    runs, failed = [], False
    for record in scan_records(paths, options, NotePrinter()):
        try:
            if isinstance(record, InputError):
                raise record
            runs.append(measure(record))
        except InputError as error:
            complain(error)
            failed = True
    if not runs:
        raise typer.Exit(1) if failed else InputError("there is no run in these files")
    return runs, failed


def _print_scatter(figures: Mapping[str, "Scatter"]) -> None:
    rows = ([name, *map(number, scatter)] for name, scatter in figures.items())
    print_table(["", "runs", "mean", "sd", "min", "max"], rows)


def _print_relaxation(run: "Relaxation") -> None:
    out.print(
        f"{run.id}: from {number(run.initial_force_n)} N, {100 * run.loss_share:.1f} % "
        f"is lost in {number(run.duration_s)} s."
    )
    print_table(
        ["after s", "force N", "loss N", "loss %"],
        ([*map(number, loss[:3]), f"{100 * loss.loss_share:.1f}"] for loss in run.losses),
    )
    if course := run.course:
        out.print(f"The loss is {course.law}, time constant {number(course.time_constant_s)} s.")
    if run.settled_force_n is not None:
        out.print(f"The force settles at {number(run.settled_force_n)} N.")
    if run.embedding_mm is not None:
        out.print(f"That equals an embedding of {number(run.embedding_mm)} mm.")
    for note in run.notes:
        err.print(f"note: {run.id}: {note}")

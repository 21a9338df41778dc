"""``tqml calibrate``"""

from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli.common import AsJson, Home, Paths, complain, err, out, show_progress
from tqml.cli.reading import read_all, reads_curves
from tqml.cli.results import number
from tqml.cli.showing import print_json
from tqml.errors import InputError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.readers import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


@reads_curves
def calibrate(
    paths: Paths,
    options: "ReadOptions",
    joint: Annotated[str, typer.Option(help="The joint that the runs belong to.")],
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Learn a joint's clamp force from curves that carry a measured force."""
    from tqml.workflows.joints import calibrate as workflow

    runs = []
    with show_progress() as progress:
        curves, failed = read_all(paths, options, progress)
        for run in workflow.measure_runs(curves, progress):
            if isinstance(run, InputError):
                complain(run)
                failed += 1
            else:
                runs.append(run)
    result = workflow.calibrate(Workspace.at(home), joint, runs)
    metrics, notes = result.metrics, result.notes
    if as_json:
        print_json({"joint": joint, "run_id": result.run_id, "metrics": metrics, "notes": notes})
        raise typer.Exit(bool(failed))
    for note in notes:
        err.print(f"note: {note}")
    count, low, high = (number(metrics[k]) for k in ("runs", "lowest_force_n", "highest_force_n"))
    out.print(f"Calibrated {joint!r} on {count} run{'s' * (count != '1')}, from {low} to {high} N.")
    if width := metrics.get("interval_half_width"):
        out.print(f"The 90 % interval of a clamp force is about ±{100 * width:.0f} %.")
    if "held_out_error" in metrics:
        out.print(
            f"On runs left out in turn, the error is {100 * metrics['held_out_error']:.1f} % (RMS) "
            f"and the interval covers {100 * metrics['held_out_coverage']:.0f} %."
        )
    out.print(f"MLflow run {result.run_id}")
    raise typer.Exit(bool(failed))

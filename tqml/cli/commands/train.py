"""``tqml train``"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli.common import AsJson, Home, out, show_progress
from tqml.cli.reading import NotePrinter, read_all, reads_curves
from tqml.cli.showing import Since, Until, print_json, print_table
from tqml.errors import UsageError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.readers import ReadOptions
    from tqml.workflows.training.train import Trained


def register(app: typer.Typer) -> None:
    app.command()(train)


@reads_curves
def train(
    joint: Annotated[str, typer.Option(help="The joint that the model is for.")],
    options: "ReadOptions",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Curve files, folders or archives."),
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A table, joined on file_name or id.")
    ] = None,
    label_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Its classes; 'ok' is the good one. Default: label."),
    ] = None,
    estimate: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A measured number to estimate. Repeatable."),
    ] = None,
    group_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Curves that validation must not part: a workpiece."),
    ] = None,
    false_alarm_rate: Annotated[
        float | None,
        typer.Option(
            help="The share of good curves that may get anything but ok. "
            "Default: 0.01, or with --from-store the champion's."
        ),
    ] = None,
    from_store: Annotated[
        bool, typer.Option("--from-store", help="Use the service's stored curves and labels.")
    ] = False,
    since: Since = None,
    until: Until = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Learn a joint from its curves, with or without labels. Its first model judges at once."""
    about_labels = {
        "--label-column": label_column,
        "--estimate": estimate,
        "--group-column": group_column,
    }
    if from_store:
        files = {"PATH": paths, "--labels": labels} | about_labels
        _refuse(files, "is for files, and cannot go with --from-store")
    elif not paths:
        raise UsageError("name the curves to train on: PATH..., or --from-store")
    else:
        _refuse({"--since": since, "--until": until}, "needs --from-store")
    if labels is None:
        _refuse(about_labels, "names a column of a labels file, so it needs --labels")

    from tqml.workflows.training import train as workflow

    if false_alarm_rate is not None:
        workflow.check_false_alarm_rate(false_alarm_rate)
    workspace, failed = Workspace.at(home), 0
    with show_progress() as progress:
        if paths:
            from tqml.readers import read_labels
            from tqml.workflows.training.label_columns import Columns

            columns = None
            if labels:
                table = read_labels(labels, NotePrinter(), options)
                columns = Columns(table, label_column, estimate or (), group_column)
            curves, failed = read_all(paths, options, progress, [labels] if labels else [])
            trained = workflow.train(
                workspace,
                joint,
                curves,
                **(columns.join(curves) if columns and curves else {}),
                false_alarm_rate=false_alarm_rate or workflow.DEFAULT_FALSE_ALARM_RATE,
                params={
                    "source": ", ".join(path.name for path in paths),
                    "label_column": columns and columns.label,
                    "group_column": group_column,
                },
                progress=progress,
            )
        else:
            from tqml.workflows.training.retrain import retrain

            trained = retrain(
                workspace,
                joint,
                since=since,
                until=until,
                false_alarm_rate=false_alarm_rate,
                progress=progress,
            )
    (print_json if as_json else _show)(trained)
    raise typer.Exit(1 if failed or trained.unusable else 0)


def _refuse(given: dict[str, Any], why: str) -> None:
    for flag, value in given.items():
        if value:
            raise UsageError(f"{flag} {why}")


def _show(trained: "Trained") -> None:
    out.print(f"Trained version {trained.version} of {trained.joint} on {trained.curves:,} curves.")
    if trained.metrics:
        out.print()
        print_table(["metric", "value"], ([k, f"{v:.4g}"] for k, v in trained.metrics.items()))
    if trained.confusion:
        names, counts = trained.confusion.names, trained.confusion.counts
        out.print()
        rows = ([name, *row] for name, row in zip(names, counts, strict=True))
        print_table(["true \\ predicted", *names], rows)
    out.print()
    for note in trained.notes:
        out.print(note)
    if trained.champion == trained.version:
        out.print(f"It is the champion: it judges {trained.joint} from now on.")
    else:
        out.print(f"Version {trained.champion} is still the champion. To replace it:")
        for step in ("compare", "promote"):
            out.print(f"  tqml models {step} --joint {shlex.quote(trained.joint)}")

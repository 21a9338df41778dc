"""``tqml train``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli.common import AsJson, Home
from tqml.cli.reading import reads_curves
from tqml.cli.showing import RecordedSince, RecordedUntil, Since, Until
from tqml.errors import UsageError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.readers import ReadOptions
    from tqml.workflows.training.kinds import Wish


def register(app: typer.Typer) -> None:
    app.command()(train)


def _about_kinds(flag: str, metavar: str | None, help: str) -> Any:
    panel = "Kinds of curve (choices are kept for later trainings)"
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel)


@reads_curves
def train(
    options: "ReadOptions",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Curve files, folders or archives."),
    ] = None,
    joint: Annotated[str | None, typer.Option(help="The joint that the model is for.")] = None,
    each_joint: Annotated[
        bool, typer.Option("--each-joint", help="Train every joint that the files name.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Processes for --each-joint. Default: one a core."),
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
        bool,
        typer.Option(
            "--from-store",
            help="Use the service's stored curves and labels; --tag chooses among them.",
        ),
    ] = False,
    since: Since = None,
    until: Until = None,
    recorded_since: RecordedSince = None,
    recorded_until: RecordedUntil = None,
    show_kinds: Annotated[
        bool, _about_kinds("--show-kinds", None, "Show the kinds of curve, and train nothing.")
    ] = False,
    keep: Annotated[list[int] | None, _about_kinds("--keep", "N", "Take kind N as good.")] = None,
    leave_out: Annotated[
        list[int] | None, _about_kinds("--leave-out", "N", "Do not take kind N as good.")
    ] = None,
    name: Annotated[
        list[str] | None,
        _about_kinds(
            "--name",
            "N=NAME",
            "Label kind N as a class of bad curves, or with --keep just name it.",
        ),
    ] = None,
    forget_choices: Annotated[
        bool, _about_kinds("--forget-choices", None, "Drop the joint's earlier choices first.")
    ] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Learn a joint from its curves, with or without labels. Its first model judges at once."""
    about_labels = {
        "--label-column": label_column,
        "--estimate": estimate,
        "--group-column": group_column,
    }
    period = {
        "since": since,
        "until": until,
        "recorded_since": recorded_since,
        "recorded_until": recorded_until,
    }
    if each_joint:
        about_one = {"--joint": joint, "--from-store": from_store, "--show-kinds": show_kinds}
        about_kinds = {"--keep": keep, "--leave-out": leave_out, "--name": name}
        _refuse(
            about_one | about_kinds | {"--forget-choices": forget_choices},
            "is for one joint, and cannot go with --each-joint",
        )
    elif joint is None:
        raise UsageError("name the joint with --joint, or train all with --each-joint")
    else:
        _refuse({"--workers": workers}, "needs --each-joint")
    if from_store:
        files = {"PATH": paths, "--labels": labels} | about_labels
        _refuse(files, "is for files, and cannot go with --from-store")
    elif not paths:
        raise UsageError("name the curves to train on: PATH..., or --from-store")
    else:
        _refuse(
            {f"--{n.replace('_', '-')}": time for n, time in period.items()}, "needs --from-store"
        )
    if labels is None:
        _refuse(about_labels, "names a column of a labels file, so it needs --labels")

    wishes = _wishes(keep or [], leave_out or [], name or [])

    from tqml.cli import training
    from tqml.workflows.training import kinds
    from tqml.workflows.training.train import check_false_alarm_rate

    if false_alarm_rate is not None:
        check_false_alarm_rate(false_alarm_rate)
    workspace = Workspace.at(home)
    files_given = training.Files(
        paths or [], options, labels, label_column, estimate or [], group_column
    )
    if joint is None:
        raise typer.Exit(
            training.each_joint(workspace, files_given, false_alarm_rate, workers, as_json)
        )
    if forget_choices:
        kinds.forget_choices(workspace, joint)
    order = training.Order(workspace, joint, false_alarm_rate, wishes, show_kinds, as_json)
    if from_store:
        raise typer.Exit(training.from_store(order, period | {"tags": tuple(options.tags.items())}))
    raise typer.Exit(training.from_files(order, files_given))


def _wishes(keep: list[int], leave_out: list[int], names: list[str]) -> dict[int, "Wish"]:
    if both := set(keep) & set(leave_out):
        raise UsageError(f"kind {min(both)} cannot be both kept and left out")
    wishes: dict[int, Wish] = dict.fromkeys(keep, ("keep", None))
    wishes |= dict.fromkeys(leave_out, ("leave_out", None))
    for number, _, name in (text.partition("=") for text in names):
        if not (number.isdecimal() and len(number) < 10 and name.strip()):
            raise UsageError("--name takes a kind's number and a name, as in --name 2=rework")
        wishes[int(number)] = wishes.get(int(number), (None,))[0], name
    return wishes


def _refuse(given: dict[str, Any], why: str) -> None:
    for flag, value in given.items():
        if value:
            raise UsageError(f"{flag} {why}")

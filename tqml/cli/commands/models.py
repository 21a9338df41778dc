"""``tqml models``"""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli.common import AsJson, Home, err, out, show_progress
from tqml.cli.reading import NotePrinter, read_all, reads_curves
from tqml.cli.showing import Who, local_time, print_json, print_table
from tqml.errors import InputError, UsageError
from tqml.progress import Progress
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.readers import ReadOptions
    from tqml.workflows.models.comparison import Comparison, Errors, HeldOutCurve, Opinion
    from tqml.workflows.models.promotion import Change

models = typer.Typer(no_args_is_help=True, help="List, compare, promote and roll back models.")

_SHOWN_DIFFERENCES = 20

Joint = Annotated[str, typer.Option(help="The joint.")]
Challenger = Annotated[
    str | None,
    typer.Option("--version", "--model-version", help="The challenger. Default: the newest."),
]
Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="PATH", help="Curves to compare on. Default: the stored ones."),
]
Labels = Annotated[Path | None, typer.Option(metavar="CSV", help="Labels for PATH.")]
LabelColumn = Annotated[str | None, typer.Option(metavar="COLUMN", help="Default: label.")]


def register(app: typer.Typer) -> None:
    app.add_typer(models, name="models")


@models.command("list")
def list_(
    joint: Annotated[str | None, typer.Option(help="Default: all joints.")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show the versions, which is the champion, and who promoted what."""
    from tqml.store.database import Store
    from tqml.workflows.models.promotion import history, list_versions
    from tqml.workflows.models.repair import find_lost

    workspace = Workspace.at(home)
    versions = list_versions(workspace, joint)
    lost = [found for found in find_lost(workspace).values() if joint in (None, found.joint)]
    for found in lost:
        err.print(
            f"MLflow has lost version {found.version} of {found.joint}; its copy judges. "
            "Restore a backup with --models, or run tqml models repair."
        )
    if not versions:
        of = f" of joint {joint!r}" if joint else ""
        if not lost:
            err.print(f"No model{of} has been trained yet; see tqml train --help.")
    elif as_json:
        for version in versions:
            print_json(version)
    else:
        rows = (
            [
                v.joint,
                v.version,
                "champion" if v.is_champion else "",
                local_time(v.created_at),
                v.params.get("curves"),
                f"{v.metrics['macro_f1']:.3f}" if "macro_f1" in v.metrics else None,
                v.run_url,
            ]
            for v in versions
        )
        print_table(["joint", "version", "", "trained", "curves", "macro-F1", "MLflow run"], rows)
        with closing(Store(workspace)) as store:
            changes = history(store, joint)
        for number, change in enumerate(changes):
            gap = "" if number else "\n"
            out.print(f"{gap}{local_time(change.at)}  {change.who}: {_told(change)}")


@models.command()
@reads_curves
def compare(
    joint: Joint,
    options: "ReadOptions",
    paths: Files = None,
    version: Challenger = None,
    labels: Labels = None,
    label_column: LabelColumn = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Set a challenger against the champion, on curves that neither was trained on."""
    from tqml.workflows.models import promotion

    with show_progress() as progress:
        cases, failed = _cases(paths, options, labels, label_column, progress)
        found = promotion.compare(
            Workspace.at(home), joint, version, cases=cases, progress=progress
        )
    (print_json if as_json else _show_comparison)(found)
    raise typer.Exit(1 if failed else 0)


@models.command()
@reads_curves
def promote(
    joint: Joint,
    options: "ReadOptions",
    who: Who,
    paths: Files = None,
    version: Challenger = None,
    labels: Labels = None,
    label_column: LabelColumn = None,
    force: Annotated[bool, typer.Option("--force", help="Promote despite objections.")] = False,
    reason: Annotated[str | None, typer.Option(help="Why you force it; recorded.")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Make a challenger the champion, unless it is worse or there is too little to compare on."""
    if force != (reason is not None):
        raise UsageError('--force and --reason go together: --force --reason "new screw lot"')

    from tqml.workflows.models import promotion

    with show_progress() as progress:
        cases, failed = _cases(paths, options, labels, label_column, progress)
        try:
            change = promotion.promote(
                Workspace.at(home),
                joint,
                version,
                who=who,
                force_reason=reason,
                cases=cases,
                progress=progress,
            )
        except promotion.ObjectionError as error:
            advice = "Compare on more labelled curves, or override this: --force --reason TEXT"
            raise promotion.ObjectionError(f"{error} {advice}") from None
    print_json(change) if as_json else out.print(_told(change))
    raise typer.Exit(1 if failed else 0)


@models.command()
def rollback(joint: Joint, who: Who, as_json: AsJson = False, home: Home = None) -> None:
    """Restore the champion before the present one."""
    from tqml.workflows.models import promotion

    change = promotion.rollback(Workspace.at(home), joint, who=who)
    print_json(change) if as_json else out.print(_told(change))


@models.command()
def retire(joint: Joint, who: Who, home: Home = None) -> None:
    """Let the general model judge a trained joint. Its versions stay."""
    from tqml.workflows.models import repair

    repair.retire(Workspace.at(home), joint, who=who)
    out.print(f"The general model now judges {joint}.")


@models.command()
def repair(home: Home = None) -> None:
    """Put champions that MLflow has lost back, from their copies in the workspace."""
    from tqml.workflows.models import repair

    for line in repair.repair(Workspace.at(home)) or ["Nothing needs repair."]:
        out.print(line)


@models.command()
def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="Links to runs assume 5000.")] = 5000,
    home: Home = None,
) -> None:
    """Serve MLflow's pages, with every run's parameters and metrics, to this machine."""
    from tqml.registry import ui
    from tqml.registry.client import is_server

    workspace = Workspace.at(home)
    out.print(f"MLflow's pages: {ui.address(workspace, port)}")
    if not is_server(workspace):
        err.print("They take some seconds to start. Stop with Ctrl+C.")
        ui.serve(workspace, port)


def _cases(
    paths: list[Path] | None,
    options: "ReadOptions",
    labels: Path | None,
    label_column: str | None,
    progress: Progress,
) -> tuple["list[HeldOutCurve] | None", int]:
    """Return the curves of the files with their labels, and how many inputs could not be used."""
    from tqml.readers import read_labels
    from tqml.workflows.models.comparison import HeldOutCurve
    from tqml.workflows.training.label_columns import Columns

    if label_column and not labels:
        raise UsageError("--label-column needs --labels")
    if not paths:
        if labels:
            raise UsageError("--labels is for PATH; stored curves get theirs from tqml label")
        return None, 0
    columns = Columns(read_labels(labels, NotePrinter(), options), label_column) if labels else None
    curves, failed = read_all(paths, options, progress, [labels] if labels else [])
    if not curves:
        raise InputError("there are no curves to compare on")
    joined = columns.join(curves) if columns else {"labels": [None] * len(curves), "notes": []}
    for note in joined["notes"]:
        err.print(f"note: {note}", style="dim")
    return list(map(HeldOutCurve, curves, joined["labels"])), failed


def _show_comparison(found: "Comparison") -> None:
    out.print(
        f"{found.joint}: {found.curves:,} curves that neither version was trained on, "
        f"{found.labelled:,} of them labelled. {found.left_out:,} others were left out.\n"
    )
    if found.curves:
        _show_errors(found)
    if known := found.on_training:
        out.print(f"On {known.curves:,} curves known from training, which is no fair test:")
        _show_errors(known)
    for line in found.objections or [f"Version {found.challenger.version} can be promoted."]:
        out.print(line)
    for step in found.next_steps:
        out.print(f"- {step}")


def _show_errors(found: "Errors") -> None:
    sides = {"champion": found.champion, "challenger": found.challenger}
    print_table(
        ["", "version", "missed defects", "false alarms"],
        (
            [
                role,
                score.version,
                f"{score.missed_defects:,} of {found.defects:,}",
                f"{score.false_alarms:,} of {found.good:,}",
            ]
            for role, score in sides.items()
        ),
    )
    if found.labelled < found.curves:
        out.print(
            "A curve without a label counts as a defect if the champion says nok, else as good."
        )
    if shown := found.differences[:_SHOWN_DIFFERENCES]:
        out.print(f"\nThey differ on {found.differing:,} of the curves:")
        rows = ([d.id, d.label, _opinion(d.champion), _opinion(d.challenger)] for d in shown)
        print_table(["curve", "label", *sides], rows)
        if found.differing > len(shown):
            out.print("... and more, which --json lists.")
    out.print()


def _opinion(opinion: "Opinion") -> str:
    return f"{opinion.verdict} ({opinion.cause})" if opinion.cause else opinion.verdict


def _told(change: "Change") -> str:
    if change.kind == "retirement":
        return f"Retired the champion of {change.joint}."
    verb = "Rolled back" if change.kind == "rollback" else "Promoted"
    former = f" from version {change.former_version}" if change.former_version else ""
    forced = f" Forced: {change.force_reason}" if change.force_reason else ""
    return f"{verb} {change.joint}{former} to version {change.version}.{forced}"

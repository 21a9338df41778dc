"""``tqml audit``"""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli import common
from tqml.cli.common import Home, JointOption, complain, err, show_progress
from tqml.cli.reading import NotePrinter, reads_curves
from tqml.cli.showing import Since, Until
from tqml.errors import UsageError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.readers import ReadOptions
    from tqml.reports.summary import Summary

_SHOWN = 5  # causes, and rejected inputs


def register(app: typer.Typer) -> None:
    app.command()(audit)


@reads_curves
def audit(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    options: "ReadOptions",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH...", help="Curve files, folders or archives."),
    ] = None,
    joint: JointOption = None,
    model_version: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VERSION",
            help="A number or 'general'; JOINT=VERSION for one joint of many. Repeatable. "
            "Default: the champion.",
        ),
    ] = None,
    from_store: Annotated[
        bool,
        typer.Option(
            "--from-store", help="Judge the service's stored curves, or those of --joint."
        ),
    ] = False,
    since: Since = None,
    until: Until = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of a Dask scheduler.")
    ] = None,
    home: Home = None,
) -> None:
    """Judge a shift or a year, and write tables and a report. Run it again to resume."""
    if from_store == bool(paths):
        raise UsageError("name the curves to audit: either PATH... or --from-store")
    if (since or until) and not from_store:
        raise UsageError("--since and --until need --from-store")
    if workers and scheduler:
        raise UsageError("--workers cannot go with --scheduler, which uses all of Dask's workers")
    versions = _by_joint(model_version or [])

    from tqml.store.records import Query
    from tqml.workflows import audit as workflow

    gc.freeze()  # the libraries' objects need no searching, now or at exit
    try:
        with show_progress() as progress:
            summary = workflow.audit(
                Workspace.at(home),
                paths or Query(joint=joint, since=since, until=until),
                out,
                options=options,
                versions=versions,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                notify=NotePrinter(),
            )
    except KeyboardInterrupt:
        err.print("Interrupted. Run the same command again to go on.")
        raise typer.Exit(130) from None
    _show(summary, out)
    if summary.rejected:
        raise typer.Exit(1)


def _by_joint(values: list[str]) -> dict[str | None, str]:
    versions: dict[str | None, str] = {}
    for value in values:
        joint, _, version = value.rpartition("=")
        if versions.setdefault(joint or None, version) != version:
            raise UsageError(f"--model-version names two versions for {joint or 'every joint'}")
    return versions


def _show(summary: "Summary", out: Path) -> None:
    say = common.out.print
    for source, reason in summary.rejected_listed[:_SHOWN]:
        complain(f"{source}: {reason}")
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in summary.verdicts.items())
    say(f"Judged {summary.curves:,} curve{'' if summary.curves == 1 else 's'}: {counts}.")
    for cause, verdicts in summary.causes[:_SHOWN]:
        say(f"{verdicts.total():>9,}  {cause}")
    if "ok" in summary.by_controller:
        say(f"Passed by the controller and not by tqml: {summary.passed_by_controller:,}")
    if summary.rejected:
        say(f"Rejected: {summary.rejected:,}, listed in {out / 'rejected.csv'}")
    say(f"Report: {out / 'report.html'}")

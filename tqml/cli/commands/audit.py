"""``tqml audit``"""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli import common
from tqml.cli.common import Home, JointOption, complain, err, show_progress
from tqml.cli.reading import NotePrinter, reads_curves
from tqml.cli.showing import RecordedSince, RecordedUntil, Since, Until
from tqml.errors import UsageError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.readers import ReadOptions
    from tqml.reports.summary import Summary

_SHOWN = 5  # causes, rejected inputs, and learned joints
_TRUTHS = ("true", "false")
_FILTER_VALUES: dict[str, tuple[str, ...]] = {
    "verdict": ("ok", "suspect", "nok"),
    "controller_result": ("ok", "nok"),
    **dict.fromkeys(("labelled", "has_curve", "acted_on"), _TRUTHS),
}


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
    learn: Annotated[
        bool,
        typer.Option(
            "--learn", help="Learn each joint from these curves. No model or workspace is needed."
        ),
    ] = False,
    false_alarm_rate: Annotated[
        float | None,
        typer.Option(help="With --learn: the share of good curves to flag. Default: 0.01."),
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
            "--from-store", help="Judge the service's stored curves, or those of --joint and --tag."
        ),
    ] = False,
    since: Since = None,
    until: Until = None,
    recorded_since: RecordedSince = None,
    recorded_until: RecordedUntil = None,
    filters: Annotated[
        list[str] | None,
        typer.Option(
            "--filter",
            metavar="NAME=VALUE",
            help="Only stored curves that match, as in the API: verdict=nok. Repeatable.",
        ),
    ] = None,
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
    if (since or until or recorded_since or recorded_until or filters) and not from_store:
        raise UsageError("periods such as --since, and --filter, need --from-store")
    if learn and model_version:
        raise UsageError("--learn cannot go with --model-version, as it uses no stored model")
    if false_alarm_rate is not None and not learn:
        raise UsageError("--false-alarm-rate needs --learn; a trained model has its own")
    if workers and scheduler:
        raise UsageError("--workers cannot go with --scheduler, which uses all of Dask's workers")
    versions = _by_joint(model_version or [])

    from tqml.store.records import Query
    from tqml.workflows import audit as workflow

    if false_alarm_rate is not None:
        from tqml.workflows.training.train import check_false_alarm_rate

        check_false_alarm_rate(false_alarm_rate)
    source = paths or Query(
        joint=joint,
        tags=tuple(options.tags.items()),
        since=since,
        until=until,
        recorded_since=recorded_since,
        recorded_until=recorded_until,
        **_by_field(filters or []),
    )
    gc.freeze()  # the libraries' objects need no searching, now or at exit
    try:
        with show_progress() as progress:
            summary = workflow.audit(
                Workspace.at(home),
                source,
                out,
                options=options,
                versions=versions,
                learn=learn,
                false_alarm_rate=false_alarm_rate or 0.01,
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


def _by_field(filters: list[str]) -> dict[str, Any]:
    from tqml.reports.page import FILTERS

    fields: dict[str, Any] = {}
    for name, _, value in (text.partition("=") for text in filters):
        if name not in FILTERS or not value or name in fields:
            raise UsageError(f"--filter takes NAME=VALUE, once for each of {', '.join(FILTERS)}")
        allowed = _FILTER_VALUES.get(name)
        if allowed and value not in allowed:
            raise UsageError(f"--filter {name} is one of {', '.join(allowed)}, not {value!r}")
        fields[name] = value == "true" if allowed == _TRUTHS else value
    return fields


def _show(summary: "Summary", out: Path) -> None:
    say = common.out.print
    for source, reason in summary.rejected_listed[:_SHOWN]:
        complain(f"{source}: {reason}")
    learned = sorted(summary.learned.items(), key=lambda item: (-item[1].curves, item[0]))
    for joint, found in learned[:_SHOWN]:
        sample = f"{found.sample:,} of " if 0 < found.sample < found.curves else ""
        say(
            f"{joint}: {sample}{found.curves:,} curves"
            + (f"; {found.doubt}" if found.doubt else "")
        )
        for kind in found.kinds:
            say(f"  {kind.title}: {kind.facts}")
    if learned[_SHOWN:]:
        say(f"The report has the kinds of {len(learned) - _SHOWN:,} more joints.")
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in summary.verdicts.items())
    say(f"Judged {summary.curves:,} curve{'' if summary.curves == 1 else 's'}: {counts}.")
    for cause, verdicts in summary.causes[:_SHOWN]:
        say(f"{verdicts.total():>9,}  {cause}")
    if "ok" in summary.by_controller:
        say(f"Passed by the controller and not by tqml: {summary.passed_by_controller:,}")
    if parts := sum(summary.lists.part_counts()) + len(summary.lists.incomplete):
        say(f"Parts to hold: {parts:,}")
    if summary.rejected:
        say(f"Rejected: {summary.rejected:,}, listed in {out / 'rejected.csv'}")
    say(f"Report: {out / 'report.html'}")

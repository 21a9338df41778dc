"""``tqml monitor``"""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli.common import AsJson, Home, complain, err, out, show_progress
from tqml.cli.reading import NotePrinter, reads_curves
from tqml.cli.showing import print_json, print_table
from tqml.errors import InputError, NotFoundError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.curve import Curve
    from tqml.learning.drift.cusum import Features
    from tqml.readers import ReadOptions
    from tqml.workflows.monitoring.control_charts import Chart
    from tqml.workflows.monitoring.monitor import Drift
    from tqml.workflows.verdicts.judges import Judges

_SHOWN_ALARMS = 5


def register(app: typer.Typer) -> None:
    app.command()(monitor)


@reads_curves
def monitor(
    options: "ReadOptions",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Curves, in order. Default: the stored ones."),
    ] = None,
    joint: Annotated[str | None, typer.Option(help="Default: each curve's own.")] = None,
    last: Annotated[
        int, typer.Option(min=1, max=100_000, help="How many stored curves are charted.")
    ] = 300,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show drift from the training baseline, and control limits and capability."""
    from tqml.workflows.verdicts.judges import Judges

    judges, failed = Judges(Workspace.at(home)), 0
    if paths:
        drifts, failed = _watch_files(judges, paths, options)
        reports: list[tuple[Drift, list[Chart]]] = [(drift, []) for drift in drifts]
    else:
        reports = _watch_store(judges, joint, last)
    for drift, charts in reports:
        if as_json:
            print_json({"joint": drift.joint, "drift": drift, "charts": charts})
        else:
            _show_drift(drift)
            _show_charts(charts)
    raise typer.Exit(1 if failed else 0)


def _watch_files(
    judges: "Judges", paths: list[Path], options: "ReadOptions"
) -> tuple[list["Drift"], int]:
    from tqml.analysis import analyse
    from tqml.readers import scan
    from tqml.workflows.monitoring.monitor import watch_curves

    failed = 0

    def measured() -> "Iterator[tuple[Curve, Features]]":
        nonlocal failed
        for done, found in enumerate(scan(paths, options, NotePrinter()), 1):
            progress("Reading curves", done, None)
            try:
                if isinstance(found, InputError):
                    raise found
                yield found, analyse(found).features
            except InputError as error:
                complain(error)
                failed += 1

    with show_progress() as progress:
        return watch_curves(judges, measured()), failed


def _watch_store(
    judges: "Judges", joint: str | None, last: int
) -> "list[tuple[Drift, list[Chart]]]":
    from tqml.store.database import Store
    from tqml.workflows.monitoring.control_charts import control_charts
    from tqml.workflows.monitoring.monitor import Monitor

    with closing(Store(judges.workspace)) as store:
        names = [found.name for found in store.joints() if joint in (None, found.name)]
        if not names and joint:
            raise NotFoundError(f"no curves of joint {joint!r} are stored; name files to look at")
        if not names:
            err.print("No curve is stored yet. Send some to tqml serve, or name files to look at.")
        watcher = Monitor(store, judges)
        reports = []
        for drift in map(watcher.report, names):
            moved = [move.feature for move in drift.alarm.moves] if drift.alarm else []
            reports.append((drift, control_charts(store, judges.get(drift.joint), last, moved)))
        return reports


def _show_drift(drift: "Drift") -> None:
    watched = f"{drift.curves:,} curves watched against version {drift.model_version}"
    if drift.model_version is None:
        out.print(f"{drift.joint}: no baseline to drift from; tqml train makes one.")
    elif drift.alarm:
        out.print(f"{drift.joint}: DRIFT; {watched}.", style="bold red")
        out.print(f"  Since curve {drift.alarm.since_key}; raised at curve {drift.alarm.key}.")
        out.print(f"  {drift.alarm.message}")
    else:
        out.print(f"{drift.joint}: no drift now; {watched}.", style="bold")
    if drift.ended_by:
        out.print("  The last alarm ended because this version takes its curves as usual.")
    ended = [alarm for alarm in drift.past if not drift.alarm or alarm.key != drift.alarm.key]
    for alarm in ended[:_SHOWN_ALARMS]:
        out.print(f"  Ended, raised at curve {alarm.key}: {alarm.message}")


def _show_charts(charts: "list[Chart]") -> None:
    from tqml.analysis.catalogue import quantity

    def row(chart: "Chart") -> list[object]:
        values = chart.points[-1].value, chart.centre, chart.low, chart.high
        indices = {"cpk": chart.capability.cpk, "ppk": chart.capability.ppk}
        return [
            chart.title,
            *(None if value is None else quantity(value, chart.unit) for value in values),
            f"{sum(point.outside for point in chart.points)} of {len(chart.points)}",
            *(
                None if index is None else f"{index:.2f}{' !' * (name in chart.contradicted)}"
                for name, index in indices.items()
            ),
        ]

    if charts:
        out.print()
        heads = ["", "last", "centre", "lower limit", "upper limit", "outside", "Cpk", "Ppk"]
        print_table(heads, map(row, charts))
        for chart in charts:
            if chart.capability_warning:
                out.print(f"! {chart.title}: {chart.capability_warning}")
        out.print()

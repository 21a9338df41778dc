"""tqml inspect"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli import common
from tqml.cli.reading import print_note, reads_curves
from tqml.errors import InputError

if TYPE_CHECKING:
    from tqml.curve import Curve
    from tqml.readers import ReadOptions

_UNITS = {"torque_nm": "N·m", "angle_deg": "°", "time_s": "s", "force_n": "N"}
_FACTS = {
    "joint": "joint",
    "part_id": "part",
    "recorded_at": "at",
    "controller_result": "controller",
}


def register(app: typer.Typer) -> None:
    app.command()(inspect)


@reads_curves
def inspect(
    paths: common.Paths,
    options: "ReadOptions",
    labels: Annotated[
        Path | None, typer.Option(help="A labels file: show how it joins to the curves.")
    ] = None,
    as_json: common.AsJson = False,
    home: common.Home = None,  # unused, but scripts give it to every command
) -> None:
    """Show how files are read: the columns and units taken, and each curve's range."""
    from tqml import readers

    table = labels and readers.read_labels(labels, print_note, options)
    curves, count, failed = [], 0, 0
    for found in readers.scan(paths, options, print_note, [labels] if labels else []):
        if isinstance(found, InputError):
            common.complain(found)
            failed += 1
            continue
        count += 1
        summary = _summary(found)
        typer.echo(json.dumps(summary) if as_json else _in_words(summary))
        if table:
            curves.append(found)
    common.err.print(f"Curves read: {count:,}. Not usable: {failed:,}.")
    if table:
        joined = table.join(curves)
        notes = joined.notes("label" if table.has("label") else None)
        for note in notes or ["Every curve has a label, and every label a curve."]:
            common.err.print(note)
    if failed:
        raise typer.Exit(1)


def _summary(curve: "Curve") -> dict[str, Any]:
    channels = {name: getattr(curve, name) for name in _UNITS}
    return {
        "id": curve.id,
        "source": curve.source,
        **{name: getattr(curve, name) for name in _FACTS},
        "recorded_at": curve.recorded_at and curve.recorded_at.isoformat(),
        "tags": curve.tags,
        "controller_report": curve.controller_report and curve.controller_report.to_dict(),
        "samples": len(curve),
        **{
            name: None
            if values is None
            else {"min": float(values.min()), "max": float(values.max())}
            for name, values in channels.items()
        },
    }


def _in_words(summary: dict[str, Any]) -> str:
    ranges = [
        f"{span['min']:g} to {span['max']:g} {unit}".replace(" °", "°")
        for name, unit in _UNITS.items()
        if (span := summary[name])
    ]
    facts = [f"{word} {summary[name]}" for name, word in _FACTS.items() if summary[name]]
    if report := summary["controller_report"]:
        facts += [f"because of: {'; '.join(report['reasons'])}"] if report["reasons"] else []
    facts += [f"{key}={text}" for key, text in summary["tags"].items()]
    line = f"{summary['id']}: {summary['samples']:,} samples, {', '.join(ranges)}"
    return f"{line}; {', '.join(facts)}" if facts else line

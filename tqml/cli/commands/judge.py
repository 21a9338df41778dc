"""``tqml judge``"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli.common import AsJson, Home, JointOption, Paths, complain, err, out
from tqml.cli.reading import NotePrinter, reads_curves
from tqml.errors import InputError

if TYPE_CHECKING:
    from tqml.readers import ReadOptions
    from tqml.verdict import Verdict

_MOST_PLOTTED = 48


def register(app: typer.Typer) -> None:
    app.command()(judge)


@reads_curves
def judge(
    paths: Paths,
    options: "ReadOptions",
    joint: JointOption = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=f"Draw up to {_MOST_PLOTTED} curves: .png, .svg or .pdf."
        ),
    ] = None,
    model_version: Annotated[
        str | None, typer.Option(metavar="N", help="Use this version, not the joint's champion.")
    ] = None,
    home: Home = None,
) -> None:
    """Give a verdict on each curve."""
    from collections import Counter
    from functools import cache

    import orjson

    from tqml.cli.verdicts import describe
    from tqml.curve import DEFAULT_JOINT
    from tqml.judging.no_curve import judge_without_curve
    from tqml.plots import check_picture_name, save_curves
    from tqml.readers import NoCurveError, scan
    from tqml.workflows.verdicts.judges import Judge, Judges
    from tqml.workspace import Workspace

    if plot:
        check_picture_name(plot)
    judges, counts, told = Judges(Workspace.at(home)), Counter[str](), set[str]()
    drawn: list[Any] = []
    unchecked = 0

    @cache
    def judge_of(name: str) -> Judge:
        found = judges.get(name, model_version)
        if not (found.model or model_version):
            where = f"joint {name!r} has no model in {judges.workspace.home}"
            err.print(f"note: {where}, so the general model judges", style="dim")
        return found

    def show(verdict: "Verdict") -> None:
        counts[verdict.verdict] += 1
        if as_json:
            sys.stdout.buffer.write(orjson.dumps(verdict.to_dict()) + b"\n")
        else:
            out.print(describe(verdict, told))

    for curve in scan(paths, options, NotePrinter()):
        if isinstance(curve, NoCurveError) and curve.controller_result == "nok":
            show(judge_without_curve(curve))
            complain(curve)  # the NOK stands, but nothing was checked
            unchecked += 1
            continue
        try:
            if isinstance(curve, InputError):
                raise curve
            chosen = judge_of(curve.joint or DEFAULT_JOINT)
            verdict = chosen(curve)
        except InputError as error:
            complain(error)
            counts["unusable"] += 1
            continue
        show(verdict)
        if plot and len(drawn) < _MOST_PLOTTED:
            drawn.append((curve, verdict, chosen.band))
    sys.stdout.flush()
    if counts.total() > 1:
        kinds = ("ok", "suspect", "nok", "unusable")
        err.print(", ".join(f"{counts[kind]:,} {kind}" for kind in kinds if counts[kind]))
    if plot and drawn:
        save_curves(plot, drawn)
        err.print(f"Drew {len(drawn)} of {counts.total() - counts['unusable']:,} in {plot}")
    if counts["unusable"] or unchecked:
        raise typer.Exit(1)

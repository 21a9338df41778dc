"""tqml simulate"""

import csv
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from tqml.cli import common
from tqml.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    out: Annotated[Path, typer.Option(help="Folder for curves.jsonl and labels.csv.")],
    kind: Annotated[
        str,
        typer.Option(
            help="plastic, bolt, soft, angle, yield, wood, sheet, wrench, last-step, retighten"
            " or pulse."
        ),
    ] = "plastic",
    count: Annotated[int, typer.Option(min=1, help="How many curves.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same curves.")] = 0,
    joint: Annotated[str | None, typer.Option(help="The joint name the curves carry.")] = None,
    defect: Annotated[
        list[str] | None, typer.Option(help="A defect to give the curves; may be repeated.")
    ] = None,
    defect_rate: Annotated[
        float | None,
        typer.Option(help="Share of defective curves. Default: 1 with --defect, else 0."),
    ] = None,
    severity: Annotated[
        float | None, typer.Option(help="From 0, slight, to 1, gross. Default: any.")
    ] = None,
    with_force: Annotated[
        bool, typer.Option("--with-force", help="Record the clamp force, as a test rig does.")
    ] = False,
    home: common.Home = None,  # unused, but scripts give it to every command
) -> None:
    """Write simulated curves, and a labels file with the truth about each."""
    import orjson

    from tqml import simulation
    from tqml.curve import check_name

    if joint is not None:
        check_name(joint, "joint")
    tightenings = simulation.simulate(
        kind,
        count,
        seed=seed,
        defect=defect,
        defect_rate=defect_rate,
        severity=severity,
        joint=joint,
        with_force=with_force,
    )
    curves_path, labels_path = out / "curves.jsonl", out / "labels.csv"
    defective = 0
    try:
        out.mkdir(parents=True, exist_ok=True)
        with (
            curves_path.open("wb") as curves,
            labels_path.open("w", newline="", encoding="utf-8") as labels,
            common.show_progress() as progress,
        ):
            table = csv.writer(labels, lineterminator="\n")
            for done, (curve, truth) in enumerate(tightenings, start=1):
                values = {name: v for name, v in asdict(truth).items() if name != "defect"}
                if done == 1:
                    table.writerow(["id", "label", *values])
                cells = ["" if value is None else f"{value:.6g}" for value in values.values()]
                table.writerow([curve.id, truth.label, *cells])
                curves.write(orjson.dumps(curve.to_dict()) + b"\n")
                defective += truth.defect is not None
                progress("Simulating", done, count)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", str(out)) from None
    common.out.print(
        f"Wrote {count:,} simulated curves, {defective:,} of them defective, to {curves_path}"
        f" and their truth to {labels_path}."
    )

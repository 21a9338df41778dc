"""``tqml joint``"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli.common import AsJson, Home, complain, err, out, show_progress
from tqml.cli.results import Plot, number, plain, save_figure
from tqml.cli.showing import Who, print_json, print_table
from tqml.errors import InputError, NotFoundError
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.engineering.design import DesignCheck, Range

joint = typer.Typer(no_args_is_help=True, help="Specify joints and check their design.")
Name = Annotated[str, typer.Argument(help="The joint.")]


class Part(StrEnum):
    specification = "specification"
    calibration = "calibration"


def register(app: typer.Typer) -> None:
    app.add_typer(joint, name="joint")


@joint.command("set")
def set_(
    name: Name,
    file: Annotated[Path, typer.Argument(help="The specification, in TOML.")],
    home: Home = None,
) -> None:
    """Give a joint its specification. Its limits act on the next verdict."""
    from tqml.store.joints import load_joint, save_specification
    from tqml.workflows.joints.specify import read_specification, unmeetable_limits

    workspace = Workspace.at(home)
    save_specification(workspace, name, read_specification(file)[0])
    out.print(f"Specified the joint {name!r}.")
    for limit in unmeetable_limits(load_joint(workspace, name)):
        err.print(
            f"warning: every curve will break limits.{limit}, because that cannot be estimated "
            "yet; specify the screw and the stiffness, or calibrate the joint",
            style="yellow",
        )


@joint.command()
def show(name: Name, as_json: AsJson = False, home: Home = None) -> None:
    """Print a joint's specification as it was written, and what it is calibrated on."""
    from tqml.store.joints import known_joint, specification_text

    found = known_joint(workspace := Workspace.at(home), name)
    if as_json:
        return print_json(found.to_dict())
    if found.spec:
        typer.echo((specification_text(workspace, name) or "").rstrip("\n"))
    if calibration := found.calibration:
        low_n, *_, high_n = calibration.force_by_torque_n
        runs = f"{calibration.runs} run{'s' * (calibration.runs > 1)}"
        out.print(f"# Calibrated on {runs}, from {number(low_n)} to {number(high_n)} N.")


@joint.command("list")
def list_(as_json: AsJson = False, home: Home = None) -> None:
    """List the joints that are specified or calibrated."""
    from tqml.store.joints import joint_names, load_joint

    workspace, rows, damaged = Workspace.at(home), [], False
    for name in joint_names(workspace):
        try:
            found = load_joint(workspace, name)
        except InputError as error:
            complain(error)
            damaged = True
            continue
        rows.append(
            {
                "joint": name,
                "specified": found.spec is not None,
                "limits": len(found.limits),
                "calibration_runs": found.calibration.runs if found.calibration else 0,
                "description": " ".join(found.spec.description.split()) if found.spec else "",
            }
        )
    if as_json:
        print_json(rows)
    elif rows:
        shown = (row | {"specified": "yes" if row["specified"] else "no"} for row in rows)
        print_table([key.replace("_", " ") for key in rows[0]], (list(r.values()) for r in shown))
    else:
        err.print("No joint is specified or calibrated. Start with: tqml joint set NAME FILE")
    raise typer.Exit(damaged)


@joint.command()
def unset(name: Name, part: Part, home: Home = None) -> None:
    """Remove a joint's specification or its calibration. Its models and curves stay."""
    from tqml.store.joints import remove_part

    remove_part(Workspace.at(home), name, part.value)
    out.print(f"Removed the {part.value} of {name!r}.")


@joint.command()
def rename(
    name: Name,
    new_name: Annotated[str, typer.Argument(help="Its name from now on.")],
    who: Who,
    merge: Annotated[
        bool, typer.Option("--merge", help="Needed if NEW_NAME exists. It cannot be undone.")
    ] = False,
    home: Home = None,
) -> None:
    """Rename a joint or merge it into another, with its curves, labels, files and models."""
    from contextlib import closing

    from tqml.store.database import Store
    from tqml.workflows.joints.rename import rename_joint
    from tqml.workflows.verdicts.judges import Judges

    workspace = Workspace.at(home)
    with closing(Store(workspace)) as store, show_progress() as progress:
        done = rename_joint(
            store, Judges(workspace), name, new_name, who, merge=merge, progress=progress
        )
    twins = f"; it had {done.duplicates:,} of them already" if done.duplicates else ""
    out.print(f"{name!r} is now {new_name!r}. Moved {done.curves:,} stored curves{twins}.")
    for note in done.notes:
        out.print(note)


@joint.command()
def check(
    name: Annotated[str, typer.Argument(help="A joint, or a TOML file.")],
    as_json: AsJson = False,
    plot: Plot = None,
    home: Home = None,
) -> None:
    """Report torque, preload range, each safety factor and the joint diagram."""
    from tqml.engineering.design import check_design
    from tqml.store.joints import known_joint
    from tqml.workflows.joints.specify import read_specification

    is_file = name.lower().endswith(".toml")
    workspace = Workspace.at(home)
    spec = read_specification(Path(name))[1] if is_file else known_joint(workspace, name).spec
    if spec is None:
        raise NotFoundError(f"the joint {name!r} has no specification; give one: tqml joint set")
    try:
        result = check_design(spec)
    except InputError as error:
        raise InputError(error.cause, name) from None
    if as_json:
        print_json(plain(result))
    else:
        _print_check(result)
    if plot:
        from tqml.engineering.figures import joint_diagram

        save_figure(joint_diagram(result), plot)


def _print_check(result: "DesignCheck") -> None:
    def span(values: "Range", unit: str = "") -> str:
        return f"{number(values.min)} to {number(values.max)} {unit}"

    lines = {
        "Torque": f"{number(result.torque_nm)} N·m, {result.torque_from}",
        "Preload": span(result.preload_n, "N"),
        "Tightening factor": f"{result.tightening_factor:.2f}",
        "Nut factor": span(result.nut_factor),
        "Loosening torque": span(result.loosening_torque_nm, "N·m"),
        "Self-locking thread": "yes" if result.self_locking else "no",
    }
    if result.torque_for_target_nm:
        lines["Torque for the target force"] = span(result.torque_for_target_nm, "N·m")
    if result.assembly_preload_n:
        force, torque = number(result.assembly_preload_n), number(result.assembly_torque_nm)
        lines["VDI 2230 permits"] = f"{force} N at {torque} N·m"
    if result.embedding_loss_n:
        lines["Lost to embedding"] = f"{number(result.embedding_loss_n)} N"
    if diagram := result.diagram:
        screw, clamped = number(diagram.screw_n_per_mm), number(diagram.clamped_n_per_mm)
        lines["Joint diagram"] = f"screw {screw} N/mm, clamped parts {clamped} N/mm"
        lines["  load factor"] = f"{diagram.load_factor:.3f}"
        lines["  screw under load"] = f"at most {number(diagram.screw_force_n)} N"
        lines["  clamp under load"] = f"at least {number(diagram.remaining_clamp_n)} N"
        lines["  opens at a load of"] = f"{number(diagram.opening_load_n)} N"
    for title, text in lines.items():
        out.print(f"{title:29}{text}".rstrip())
    out.print()
    rows = [
        [name, f"{safety.factor:.2f}", safety.required, "ok" if safety.passed else "TOO LOW"]
        for name, safety in result.safety.items()
    ]
    rows += [[name, "-", "-", f"needs {keys}"] for name, keys in result.unchecked.items()]
    print_table(["safety", "factor", "required", ""], rows)
    if result.assumptions:
        out.print(f"\nAssumed: {'; '.join(result.assumptions)}")

"""``tqml controller``"""

import itertools
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli import common
from tqml.cli.reading import read_all, reads_curves
from tqml.errors import InputError, UsageError

if TYPE_CHECKING:
    from tqml.readers import ReadOptions

_PORT = 4545
_DAY_S = 86_400


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Check or simulate an Open Protocol controller.")
    group.command()(check)
    group.command()(simulate)
    app.add_typer(group, name="controller")


def check(
    host: Annotated[str, typer.Argument(help="The controller's address, without the port.")],
    port: Annotated[int, typer.Option(min=1, max=65535)] = _PORT,
    wait: Annotated[
        int, typer.Option(min=0, metavar="SECONDS", help="Wait for one tightening and show it.")
    ] = 0,
    raw_log: Annotated[Path | None, typer.Option(help="Add every message to this file.")] = None,
    home: common.Home = None,  # unused, but scripts give it to every command
) -> None:
    """Say whether a controller would give tqml its results and traces. Stores nothing."""
    from tqml.connectors.open_protocol import ControllerSettings
    from tqml.connectors.open_protocol.check import check

    try:
        settings = ControllerSettings(name="check", host=host, port=port, raw_log=raw_log)
    except ValueError:
        raise UsageError(f"{host!r} is no host name or address; a port goes in --port") from None
    problems = check(settings, wait, common.out.print)
    for problem in problems:
        common.complain(problem)
    raise typer.Exit(1 if problems else 0)


@reads_curves
def simulate(
    options: "ReadOptions",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Curves to replay. Default: simulated ones."),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = _PORT,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="The pause before each tightening.")
    ] = 2.0,
    count: Annotated[
        int | None,
        typer.Option(min=1, help="End after so many. Default: each curve once, or never."),
    ] = None,
    first_id: Annotated[int, typer.Option(min=1, max=2**32 - 1, help="The first id.")] = 1,
    joint: Annotated[str | None, typer.Option(help="The program's name.")] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(help="Such as lost-link or little-endian; 'list' names all. Repeatable."),
    ] = None,
    home: common.Home = None,  # unused, but scripts give it to every command
) -> None:
    """Act as a controller. The line starts when the first client has subscribed."""
    from tqml import simulation
    from tqml.connectors.open_protocol.replay import Fault
    from tqml.connectors.open_protocol.simulator import SimulatedController

    if fault == ["list"]:
        return common.out.print("\n".join(Fault))
    if unknown := set(fault or ()) - set(Fault):
        raise UsageError(f"unknown fault {min(unknown)!r}; choose from {', '.join(Fault)}")
    if not 0 <= interval <= _DAY_S:
        raise UsageError(f"--interval must be from 0 to {_DAY_S} seconds, not {interval:g}")
    curves, failed = read_all(paths, options) if paths else ([], 0)
    if paths and not curves:
        raise InputError("there is no curve to replay")
    endless = (
        curve
        for seed in itertools.count(time.time_ns())  # else a second run would send only repeats
        for curve, _ in simulation.simulate(
            "plastic", 100, seed=seed, defect_rate=0.1, joint=joint or "simulated"
        )
    )
    line = itertools.islice(
        itertools.cycle(curves) if curves else endless, count or len(curves) or None
    )
    say = common.out.print
    controller = SimulatedController(
        map(Fault, fault or ()), host=host, port=port, first_id=first_id, tell=say
    )
    with controller, suppress(KeyboardInterrupt):
        say(f"Listening on {host} port {controller.port}; waiting for a client.")
        controller.ready.wait()
        for curve in line:
            time.sleep(interval)
            outcome = "acknowledged" if controller.tighten(curve) else "not delivered"
            say(f"Tightening {controller.next_id - 1} ({curve.id}): {outcome}.")
    raise typer.Exit(1 if failed else 0)

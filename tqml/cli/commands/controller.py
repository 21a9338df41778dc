"""``tqml controller``"""

import itertools
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli import common
from tqml.cli.reading import read_all, reads_curves
from tqml.errors import InputError, UsageError

if TYPE_CHECKING:
    from tqml.connectors.settings import ControllerSettings
    from tqml.readers import ReadOptions

_PORT = 4545
_DAY_S = 86_400


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True, help="Check or simulate an Open Protocol or OPC UA controller."
    )
    for command in (check, certificates, simulate):
        group.command()(command)
    app.add_typer(group, name="controller")


def check(
    host: Annotated[
        str,
        typer.Argument(
            help="An Open Protocol controller's address without the port, an opc.tcp:// URL,"
            " or with --config a controller's name."
        ),
    ],
    port: Annotated[int, typer.Option(min=1, max=65535, help="Of Open Protocol.")] = _PORT,
    wait: Annotated[
        int, typer.Option(min=0, metavar="SECONDS", help="Wait for one tightening and show it.")
    ] = 0,
    raw_log: Annotated[
        Path | None, typer.Option(help="Add every Open Protocol message to this file.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="The service's settings, for certificates and a log-in.")
    ] = None,
    home: common.Home = None,
) -> None:
    """Say whether a controller would give tqml its results and traces. Stores nothing."""
    from tqml.connectors.opc_ua import require_asyncua

    settings = _configured(host, config, home) if config else _addressed(host, port)
    if settings.url:
        if raw_log or port != _PORT:
            raise UsageError("--port and --raw-log are for Open Protocol; a URL holds its port")
        require_asyncua()
        from tqml.connectors.opc_ua.check import check
    else:
        from tqml.connectors.open_protocol.check import check
    problems = check(settings.model_copy(update={"raw_log": raw_log}), wait, common.out.print)
    for problem in problems:
        common.complain(problem)
    raise typer.Exit(1 if problems else 0)


def certificates(
    url: Annotated[str, typer.Argument(help="The server, such as opc.tcp://192.0.2.10:4840.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the three files.")],
    home: common.Home = None,  # unused, but scripts give it to every command
) -> None:
    """Make tqml's OPC UA certificate, save a server's, and print the settings for them."""
    from tqml.connectors.opc_ua import require_asyncua

    if not (settings := _addressed(url, _PORT)).url:
        raise UsageError("certificates are for OPC UA, whose addresses start with opc.tcp://")
    require_asyncua()
    from tqml.connectors.opc_ua.check import provide_certificates
    from tqml.connectors.opc_ua.security import thumbprint

    paths = provide_certificates(settings, out.absolute())
    for key, path in paths.items():
        typer.echo(f"{key} = {json.dumps(str(path), ensure_ascii=False)}")
    typer.echo(f"# Check that the controller shows {thumbprint(paths['server_certificate'])}")
    typer.echo(f"# as its own thumbprint, and make it trust {thumbprint(paths['certificate'])}.")


def _addressed(address: str, port: int) -> "ControllerSettings":
    from pydantic import ValidationError

    from tqml.connectors.settings import ControllerSettings

    try:
        if "://" in address:
            return ControllerSettings(name="check", url=address)
        return ControllerSettings(name="check", host=address, port=port)
    except ValidationError as error:
        if "://" in address:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise UsageError(f"the URL is wrong: {cause}") from None
        raise UsageError(f"{address!r} is no host name or address; a port goes in --port") from None


def _configured(name: str, config: Path, home: Path | None) -> "ControllerSettings":
    from tqml.service.settings import load_settings
    from tqml.workspace import Workspace

    listed = {each.name: each for each in load_settings(Workspace.at(home), config).controllers}
    if name not in listed:
        raise UsageError(
            f"{config} has no controller {name!r}; it has {', '.join(listed) or 'none'}"
        )
    return listed[name]


@reads_curves
def simulate(
    options: "ReadOptions",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Curves to replay. Default: simulated ones."),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = _PORT,
    opc_ua: Annotated[
        bool, typer.Option("--opc-ua", help="Be an OPC UA server, not an Open Protocol one.")
    ] = False,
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
    from tqml.connectors.opc_ua import require_asyncua
    from tqml.connectors.open_protocol.replay import Fault
    from tqml.connectors.open_protocol.simulator import SimulatedController

    simulator: Any = SimulatedController
    faults, sent = tuple(Fault), "acknowledged"
    if opc_ua:
        require_asyncua()
        from tqml.connectors.opc_ua.simulator import FAULTS, SimulatedServer

        simulator, faults, sent = SimulatedServer, FAULTS, "sent"
    if fault == ["list"]:
        return common.out.print("\n".join(faults))
    if unknown := set(fault or ()) - set(faults):
        raise UsageError(f"unknown fault {min(unknown)!r}; choose from {', '.join(faults)}")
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
    controller = simulator(
        map(Fault, fault or ()), host=host, port=port, first_id=first_id, tell=say
    )
    with controller, suppress(KeyboardInterrupt):
        say(f"Listening on {host} port {controller.port}; waiting for a client.")
        controller.wait_for_client()
        for curve in line:
            time.sleep(interval)
            outcome = sent if controller.tighten(curve) else "not delivered"
            say(f"Tightening {controller.next_id - 1} ({curve.id}): {outcome}.")
    raise typer.Exit(1 if failed else 0)

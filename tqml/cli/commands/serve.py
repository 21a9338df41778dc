"""``tqml serve``"""

from pathlib import Path
from typing import Annotated

import typer

from tqml.cli.common import Home
from tqml.workspace import Workspace


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    host: Annotated[
        str | None,
        typer.Option(help="Any address but loopback needs tokens.", show_default="127.0.0.1"),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="0 takes a free one.", show_default="8000")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(help="A TOML file of settings.", show_default="tqml.toml in the workspace"),
    ] = None,
    watch: Annotated[
        list[Path] | None, typer.Option(help="Also judge the files that arrive in this folder.")
    ] = None,
    home: Home = None,
) -> None:
    """Judge curves over HTTP, from folders and from controllers, and serve the workbench."""
    from tqml.service import server
    from tqml.service.settings import load_settings

    workspace = Workspace.at(home)
    server.serve(
        workspace, load_settings(workspace, config, host=host, port=port, watch=watch or ())
    )

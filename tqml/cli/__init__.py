"""The ``tqml`` command."""

import errno
import gc
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import tqml
from tqml.cli.common import Home, complain
from tqml.cli.encodings import survive_any_encoding
from tqml.errors import TqmlError, UsageError, is_interrupt


class _Group(TyperGroup):
    """Turns errors into one line and an exit status, in one place for every command."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except SystemError as error:
            if is_interrupt(error):
                raise typer.Exit(130) from None
            raise
        except OSError as error:
            if _is_closed_pipe(error):  # as into `head`; the last flush must not complain either
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                raise typer.Exit(141) from None
            complain(f"{error.filename}: {error.strerror}" if error.filename else error)
            raise typer.Exit(1) from None
        except TqmlError as error:
            complain(error)
            raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tqml {tqml.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    home: Home = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Judge screw tightenings from their torque curves. Start with: tqml demo"""
    if home is not None:
        os.environ["TQML_HOME"] = str(Path(home).resolve())


# The modules of `commands`, in the order that --help lists them.
_COMMANDS = "demo judge train audit serve inspect simulate calibrate label monitor"
for _name in f"{_COMMANDS} joint models bench controller store tokens".split():
    import_module(f"tqml.cli.commands.{_name}").register(app)


def main() -> None:
    survive_any_encoding()
    gc.set_threshold(20_000)  # at the default, collecting takes a tenth of the start
    app(prog_name="tqml")

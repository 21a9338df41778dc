"""``tqml tokens``"""

from contextlib import closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli.common import Home, err, out
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.store.engine import Database

tokens = typer.Typer(no_args_is_help=True, help="Give lines and engineers access to the service.")


class RoleChoice(StrEnum):
    line = "line"
    engineer = "engineer"


def register(app: typer.Typer) -> None:
    app.add_typer(tokens, name="tokens")


@tokens.command()
def create(
    name: Annotated[str, typer.Argument(help="Whose it is. Labels and promotions record it.")],
    role: Annotated[
        RoleChoice, typer.Option(help="A line posts curves; an engineer may do everything.")
    ],
    home: Home = None,
) -> None:
    """Make a token and print it, this once."""
    from tqml.store.tokens import create_token

    with _open(home) as store:
        out.print(create_token(store, name, role.value))
    err.print("Keep it now: only its hash is stored.")


@tokens.command("list")
def list_(home: Home = None) -> None:
    """Show who has a token."""
    from tqml.store.tokens import all_tokens

    with _open(home) as store:
        found = all_tokens(store).values()
    for token in found:
        out.print(f"{token.created_at:%Y-%m-%d}  {token.role:8}  {token.name}")
    if not found:
        err.print("There are no tokens. Make one: tqml tokens create NAME --role line|engineer")


@tokens.command()
def revoke(name: str, home: Home = None) -> None:
    """Withdraw a token. Running services refuse it within two seconds."""
    from tqml.store.tokens import revoke_token

    with _open(home) as store:
        revoke_token(store, name)
    err.print(f"Revoked the token of {name}.")


def _open(home: Home) -> "closing[Database]":
    from tqml.store.engine import Database

    return closing(Database(Workspace.at(home).database_url))

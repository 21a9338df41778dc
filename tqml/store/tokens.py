"""Access tokens. Only their hashes are stored."""

import hashlib
import secrets
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import sqlalchemy as sa

from tqml.curve import check_name
from tqml.errors import NotFoundError, RefusedError
from tqml.store.engine import Database
from tqml.store.tables import tokens

Role = Literal["line", "engineer"]
SECRET_PATTERN = "tqml_[0-9a-f]{48}"


class Token(NamedTuple):
    name: str
    role: Role
    created_at: datetime


def digest_of(secret: str) -> str:
    # A secret is 192 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_token(store: Database, name: str, role: Role) -> str:
    """Return the new token's secret, which cannot be had again."""
    check_name(name, "the token's name")
    secret = f"tqml_{secrets.token_hex(24)}"
    row = {"name": name, "role": role, "digest": digest_of(secret), "created_at": datetime.now(UTC)}
    add = store.insert(tokens).values(row).on_conflict_do_nothing().returning(tokens.c.name)
    with store.write() as connection:
        if connection.scalar(add) is None:
            raise RefusedError(f"a token named {name!r} exists; revoke it or choose another name")
    return secret


def revoke_token(store: Database, name: str) -> None:
    check_name(name, "the token's name")
    with store.write() as connection:
        if not connection.execute(tokens.delete().where(tokens.c.name == name)).rowcount:
            raise NotFoundError(f"no token is named {name!r}")


def all_tokens(store: Database) -> dict[str, Token]:
    """Return the tokens by digest, in the order of their names."""
    with store.read() as connection:
        rows = connection.execute(sa.select(tokens).order_by(tokens.c.name))
        return {row.digest: Token(row.name, row.role, row.created_at) for row in rows}

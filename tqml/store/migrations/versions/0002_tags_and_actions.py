"""Index tags and the time of tightening; keep earlier verdicts, actions and plans for parts."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_Key = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_Moment = sa.DateTime(timezone=True)
_ROWS = 5000


def upgrade() -> None:
    op.add_column("curves", sa.Column("tightened_at", _Moment))
    _fill_times()
    op.create_index("curves_by_tightening", "curves", ["tightened_at", "key", "verdict", "joint"])
    for name, columns, where in (
        ("curves_by_defect", ["defect", "key"], sa.text("defect IS NOT NULL")),
        ("curves_without_samples", ["id"], sa.text("digest = ''")),
    ):
        op.create_index(name, "curves", columns, sqlite_where=where, postgresql_where=where)
    op.create_index("missed_by_part", "missed_results", ["part_id"])
    op.create_table(
        "curve_terms",
        _curve_key(primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, primary_key=True),
        sa.Index("terms_by_value", "name", "value", "curve_key"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "earlier_verdicts",
        sa.Column("key", _Key, primary_key=True),
        _curve_key(),
        sa.Column("replaced_at", _Moment, nullable=False),
        sa.Column("replaced_by", sa.Text, nullable=False),
        sa.Column("verdict_json", sa.Text, nullable=False),
        sa.Index("earlier_by_curve", "curve_key", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "actions",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("scope", sa.Text, nullable=False),
        sa.Column("part_id", sa.Text),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("who", sa.Text, nullable=False),
        sa.Column("why", sa.Text, nullable=False),
        sa.Column("at", _Moment, nullable=False),
        sa.Index("actions_by_part", "part_id", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "curve_actions",
        sa.Column("curve_key", _Key, sa.ForeignKey("curves.key"), primary_key=True),
        sa.Column("action_key", _Key, sa.ForeignKey("actions.key"), primary_key=True),
        sa.Index("curves_by_action", "action_key"),
    )
    op.create_table(
        "plans",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("part_pattern", sa.Text, nullable=False),
        sa.Column("joints", sa.JSON, nullable=False),
    )


def _curve_key(primary_key: bool = False) -> sa.Column:
    curve = sa.ForeignKey("curves.key", ondelete="CASCADE")
    return sa.Column("curve_key", _Key, curve, nullable=False, primary_key=primary_key)


def _fill_times() -> None:
    """Parse here, not in SQL: the databases disagree on times without a zone and on odd years."""
    curves = sa.table(
        "curves",
        sa.column("key", _Key),
        sa.column("recorded_at", sa.Text),
        sa.column("received_at", _Moment),
        sa.column("tightened_at", _Moment),
    )
    connection, c = op.get_bind(), curves.c
    connection.execute(
        curves.update().where(c.recorded_at.is_(None)).values(tightened_at=c.received_at)
    )
    dated = sa.select(c.key, c.recorded_at).where(c.recorded_at.is_not(None)).order_by(c.key)
    put = curves.update().where(c.key == sa.bindparam("row"))
    put = put.values(tightened_at=sa.bindparam("time", type_=_Moment))
    last = 0
    while rows := connection.execute(dated.where(c.key > last).limit(_ROWS)).all():
        connection.execute(put, [{"row": key, "time": _in_utc(text)} for key, text in rows])
        last = rows[-1].key


def _in_utc(text: str) -> datetime:
    time = datetime.fromisoformat(text)
    if time.tzinfo is None or not 1 < time.year < 9999:  # a shift would leave the calendar
        return time.replace(tzinfo=UTC)
    return time.astimezone(UTC)

"""Create the tables of the first release."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_Key = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_Moment = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "curves",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("joint", sa.Text, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("part_id", sa.Text),
        sa.Column("received_at", _Moment, nullable=False),
        sa.Column("recorded_at", sa.Text),
        sa.Column("controller_result", sa.Text),
        sa.Column("verdict", sa.Text, nullable=False),
        sa.Column("defect", sa.Text),
        sa.Column("p_value", sa.Double),
        sa.Column("model_name", sa.Text, nullable=False),
        sa.Column("model_version", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("retry_hash", sa.LargeBinary, nullable=False),
        sa.Column("verdict_json", sa.Text, nullable=False),
        sa.Column("samples", sa.LargeBinary, nullable=False),
        sa.Index("curves_once", "id", "retry_hash", unique=True),
        sa.Index("curves_by_joint", "joint", "key"),
        sa.Index("curves_by_joint_verdict", "joint", "verdict", "key"),
        sa.Index("curves_by_verdict", "verdict", "key"),
        sa.Index("curves_by_part", "part_id", "key"),
        sa.Index("curves_by_time", "received_at", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "labels",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("curve_key", _Key, sa.ForeignKey("curves.key"), nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("who", sa.Text, nullable=False),
        sa.Column("at", _Moment, nullable=False),
        sa.Index("labels_by_curve", "curve_key", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "unreadable",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("received_at", _Moment, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
        sa.Index("unreadable_once", "digest", unique=True),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "events",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("joint", sa.Text),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("who", sa.Text),
        sa.Column("at", _Moment, nullable=False),
        sa.Column("once", sa.Text),
        sa.Column("details", sa.JSON, nullable=False),
        sa.Index("events_once", "once", unique=True),
        sa.Index("events_by_joint", "joint", "key"),
        sa.Index("events_by_kind", "kind", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tokens",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("created_at", _Moment, nullable=False),
        sa.Index("tokens_by_digest", "digest", unique=True),
    )
    op.create_table(
        "states",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.JSON, nullable=False),
    )
    op.create_table(
        "controller_inbox",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("controller", sa.Text, nullable=False),
        sa.Column("received_at", _Moment, nullable=False),
        sa.Column("settled", sa.Boolean, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.Index("inbox_by_controller", "controller", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "missed_results",
        sa.Column("key", _Key, primary_key=True),
        sa.Column("controller", sa.Text, nullable=False),
        sa.Column("result_id", sa.BigInteger, nullable=False),
        sa.Column("noticed_at", _Moment, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("joint", sa.Text),
        sa.Column("part_id", sa.Text),
        sa.Column("recorded_at", sa.Text),
        sa.Column("controller_result", sa.Text),
        sa.Column("torque_nm", sa.Double),
        sa.Column("angle_deg", sa.Double),
        sa.Index("missed_by_controller", "controller", "result_id"),
        sqlite_autoincrement=True,
    )

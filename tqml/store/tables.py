"""The database's tables. Every change here needs a migration in ``migrations/versions``."""

from datetime import UTC, datetime

import sqlalchemy as sa

REVISION = "0002"
# Not Alembic's default name, which MLflow uses and may use in the same database.
VERSION_TABLE = "tqml_version"
# The name under which `curve_terms` holds the kinds of findings. No tag's key has a colon.
FINDING = ":finding"


def in_utc(time: datetime) -> datetime:
    """Return a time in UTC. One without a zone is taken as UTC."""
    if time.tzinfo is None or not 1 < time.year < 9999:  # a shift would leave the calendar
        return time.replace(tzinfo=UTC)
    return time.astimezone(UTC)


class Moment(sa.TypeDecorator[datetime]):
    """A time that is written and read in UTC."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and in_utc(value)

    process_result_value = process_bind_param


_Key = sa.BigInteger().with_variant(sa.Integer, "sqlite")

metadata = sa.MetaData()


def _partial_index(name: str, where: str, *columns: str) -> sa.Index:
    return sa.Index(name, *columns, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


def _curve_key(primary_key: bool = False) -> sa.Column:
    """Return a column whose row is deleted with its curve."""
    curve = sa.ForeignKey("curves.key", ondelete="CASCADE")
    return sa.Column("curve_key", _Key, curve, nullable=False, primary_key=primary_key)


# A tightening with the verdict that counts now. Without a curve, digest and samples are empty.
curves = sa.Table(
    "curves",
    metadata,
    # Rises in the order of commits and is never used twice, so readers can resume after a key.
    sa.Column("key", _Key, primary_key=True),
    sa.Column("joint", sa.Text, nullable=False),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("part_id", sa.Text),
    sa.Column("received_at", Moment, nullable=False),
    # ISO 8601 as the controller gave it, which is often without a zone.
    sa.Column("recorded_at", sa.Text),
    sa.Column("controller_result", sa.Text),
    sa.Column("verdict", sa.Text, nullable=False),
    sa.Column("defect", sa.Text),
    sa.Column("p_value", sa.Double),
    sa.Column("model_name", sa.Text, nullable=False),
    sa.Column("model_version", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("retry_hash", sa.LargeBinary, nullable=False),
    # The large columns come last, so that SQLite reads the others without touching them.
    sa.Column("verdict_json", sa.Text, nullable=False),
    sa.Column("samples", sa.LargeBinary, nullable=False),
    # `recorded_at` in UTC, or without one `received_at`.
    sa.Column("tightened_at", Moment),
    sa.Index("curves_once", "id", "retry_hash", unique=True),
    sa.Index("curves_by_joint", "joint", "key"),
    sa.Index("curves_by_joint_verdict", "joint", "verdict", "key"),
    sa.Index("curves_by_verdict", "verdict", "key"),
    sa.Index("curves_by_part", "part_id", "key"),
    sa.Index("curves_by_time", "received_at", "key"),
    sa.Index("curves_by_tightening", "tightened_at", "key", "verdict", "joint"),
    _partial_index("curves_by_defect", "defect IS NOT NULL", "defect", "key"),
    _partial_index("curves_without_samples", "digest = ''", "id"),
    sqlite_autoincrement=True,
)

# An index of what `verdict_json` holds: tags, and the kinds of findings.
curve_terms = sa.Table(
    "curve_terms",
    metadata,
    _curve_key(primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, primary_key=True),
    sa.Index("terms_by_value", "name", "value", "curve_key"),
    sqlite_with_rowid=False,
)

# What curves were judged before they were judged again. A curve's oldest row was told to the line.
earlier_verdicts = sa.Table(
    "earlier_verdicts",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    _curve_key(),
    sa.Column("replaced_at", Moment, nullable=False),
    sa.Column("replaced_by", sa.Text, nullable=False),
    sa.Column("verdict_json", sa.Text, nullable=False),
    sa.Index("earlier_by_curve", "curve_key", "key"),
    sqlite_autoincrement=True,
)

# What was done with a curve or a part, as `scope` says. Rows are only added.
actions = sa.Table(
    "actions",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    sa.Column("scope", sa.Text, nullable=False),
    sa.Column("part_id", sa.Text),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("who", sa.Text, nullable=False),
    sa.Column("why", sa.Text, nullable=False),
    sa.Column("at", Moment, nullable=False),
    sa.Index("actions_by_part", "part_id", "key"),
    sqlite_autoincrement=True,
)

# The tightenings that an action answers. For a part, those that were flagged at the time.
# Like a label, a row here keeps its curve from being pruned.
curve_actions = sa.Table(
    "curve_actions",
    metadata,
    sa.Column("curve_key", _Key, sa.ForeignKey("curves.key"), primary_key=True),
    sa.Column("action_key", _Key, sa.ForeignKey("actions.key"), primary_key=True),
    sa.Index("curves_by_action", "action_key"),
)

# How many tightenings of which joints a part needs.
plans = sa.Table(
    "plans",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("part_pattern", sa.Text, nullable=False),
    sa.Column("joints", sa.JSON, nullable=False),
)

# Rows are only added. A curve's newest row counts; a null label withdraws the one before.
labels = sa.Table(
    "labels",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    sa.Column("curve_key", _Key, sa.ForeignKey("curves.key"), nullable=False),
    sa.Column("label", sa.Text),
    sa.Column("who", sa.Text, nullable=False),
    sa.Column("at", Moment, nullable=False),
    sa.Index("labels_by_curve", "curve_key", "key"),
    sqlite_autoincrement=True,
)

unreadable = sa.Table(
    "unreadable",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    sa.Column("received_at", Moment, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("cause", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("unreadable_once", "digest", unique=True),
    sqlite_autoincrement=True,
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    sa.Column("joint", sa.Text),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("who", sa.Text),
    sa.Column("at", Moment, nullable=False),
    sa.Column("once", sa.Text),
    sa.Column("details", sa.JSON, nullable=False),
    sa.Index("events_once", "once", unique=True),
    sa.Index("events_by_joint", "joint", "key"),
    sa.Index("events_by_kind", "kind", "key"),
    sqlite_autoincrement=True,
)

tokens = sa.Table(
    "tokens",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Index("tokens_by_digest", "digest", unique=True),
)

# Where a connector, monitor or job has got to.
states = sa.Table(
    "states",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.JSON, nullable=False),
)

# Acknowledged Open Protocol messages that wait for the rest of their tightening.
controller_inbox = sa.Table(
    "controller_inbox",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    sa.Column("controller", sa.Text, nullable=False),
    sa.Column("received_at", Moment, nullable=False),
    sa.Column("settled", sa.Boolean, nullable=False),
    sa.Column("message", sa.LargeBinary, nullable=False),
    sa.Index("inbox_by_controller", "controller", "key"),
    sqlite_autoincrement=True,
)

# Tightenings whose curves never came, with the final values that could be fetched.
missed_results = sa.Table(
    "missed_results",
    metadata,
    sa.Column("key", _Key, primary_key=True),
    sa.Column("controller", sa.Text, nullable=False),
    sa.Column("result_id", sa.BigInteger, nullable=False),
    sa.Column("noticed_at", Moment, nullable=False),
    sa.Column("cause", sa.Text, nullable=False),
    sa.Column("joint", sa.Text),
    sa.Column("part_id", sa.Text),
    sa.Column("recorded_at", sa.Text),
    sa.Column("controller_result", sa.Text),
    sa.Column("torque_nm", sa.Double),
    sa.Column("angle_deg", sa.Double),
    sa.Index("missed_by_controller", "controller", "result_id"),
    sa.Index("missed_by_part", "part_id"),
    sqlite_autoincrement=True,
)

"""Which joints need attention first."""

import sqlalchemy as sa

from tqml.store.engine import Database
from tqml.store.tables import curves

# Some 20 for each of 300 joints, read in a few milliseconds.
NEWEST_CURVES = 6000


def flagged_shares(store: Database) -> dict[str, float]:
    """Return each joint's share of suspect and NOK verdicts among the line's newest."""
    newest = sa.select(curves.c.joint, curves.c.verdict).order_by(curves.c.key.desc())
    recent = newest.limit(NEWEST_CURVES).subquery()
    share = sa.func.avg(sa.case((recent.c.verdict == "ok", 0.0), else_=1.0))
    with store.read() as connection:
        found = connection.execute(sa.select(recent.c.joint, share).group_by(recent.c.joint))
        return {joint: float(value) for joint, value in found}

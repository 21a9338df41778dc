"""A verdict as the rows that hold it, and how two rows of one tightening become one."""

import hashlib
from datetime import datetime, timedelta
from typing import Any

import orjson
import sqlalchemy as sa

from tqml.curve import Curve
from tqml.store import samples
from tqml.store.queries import has_curve, lacks_curve
from tqml.store.tables import FINDING, curve_actions, curves, in_utc, labels
from tqml.verdict import Verdict

# A result and its trace are stamped separately, but no counter comes round in this time.
_SAME_TIGHTENING = timedelta(minutes=1)
_NEWEST_OF_AN_ID = 20


def curve_row(curve: Curve | None, verdict: Verdict) -> dict[str, Any]:
    """Return all columns but the key and the times. Without a curve, two of them are empty."""
    row = verdict_columns(verdict) | {
        "joint": verdict.joint,
        "id": verdict.id,
        "part_id": verdict.part_id,
        "recorded_at": verdict.recorded_at,
        "controller_result": verdict.controller_result,
        "digest": "" if curve is None else curve.digest(),
        "samples": b"" if curve is None else samples.pack(curve),
    }
    return row | {"retry_hash": retry_hash(row)}


def verdict_columns(verdict: Verdict) -> dict[str, Any]:
    """Return the columns that change when a curve is judged again."""
    return {
        "verdict": verdict.verdict,
        "defect": verdict.defect and verdict.defect.name,
        "p_value": verdict.anomaly and float(verdict.anomaly.p_value),
        "model_name": verdict.model.name,
        "model_version": verdict.model.version,
        "verdict_json": dumps(verdict.to_dict()).decode(),
    }


def retry_hash(row: dict[str, Any]) -> bytes:
    # Equal samples for another part, or with another result, are no retry: the old verdict
    # would hide that part or that NOK. Senders often stamp each attempt, so the time counts
    # only where no samples tell two tightenings apart.
    what = row["digest"] or row["recorded_at"]
    facts = [row["joint"], what, row["part_id"], row["controller_result"]]
    return hashlib.sha256(dumps(facts)).digest()[:16]


def terms(verdict: Verdict) -> list[tuple[str, str]]:
    kinds = dict.fromkeys(finding.kind for finding in verdict.findings)
    return [*verdict.tags.items(), *((FINDING, kind) for kind in kinds)]


def counterpart(connection: sa.Connection, row: dict[str, Any]) -> int | None:
    """Return the key of the same tightening with a curve if ``row`` has none, and the reverse.

    Two that differ in the controller's result are not the same: a NOK would be lost.
    """
    c = curves.c
    chosen = sa.select(c.key, c.recorded_at, c.controller_result).where(
        c.id == row["id"],
        c.joint + "" == row["joint"],
        (c.part_id + "").is_not_distinct_from(row["part_id"]),
        lacks_curve if row["digest"] else has_curve,
    )
    for other in connection.execute(chosen.order_by((c.key + 0).desc()).limit(_NEWEST_OF_AN_ID)):
        without_curve = other.controller_result if row["digest"] else row["controller_result"]
        if other.controller_result != row["controller_result"] and without_curve is not None:
            continue
        if other.recorded_at and row["recorded_at"]:
            one, two = (in_utc(datetime.fromisoformat(t)) for t in (other[1], row["recorded_at"]))
            if abs(one - two) <= _SAME_TIGHTENING:
                return other.key
        elif row["part_id"]:
            return other.key
    return None


def absorb(connection: sa.Connection, key: int, into: int) -> None:
    """Delete a row, and give its labels and actions to the other row of the same tightening."""
    connection.execute(labels.update().where(labels.c.curve_key == key).values(curve_key=into))
    own = curve_actions.alias()
    shared = sa.select(own.c.action_key).where(own.c.curve_key == into)
    connection.execute(
        curve_actions.update()
        .where(curve_actions.c.curve_key == key, curve_actions.c.action_key.not_in(shared))
        .values(curve_key=into)
    )
    connection.execute(curve_actions.delete().where(curve_actions.c.curve_key == key))
    connection.execute(curves.delete().where(curves.c.key == key))


def dumps(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)

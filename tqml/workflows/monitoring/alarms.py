"""A drift alarm in words: what moved, how far and since when."""

import math
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from tqml.analysis.catalogue import FEATURES
from tqml.learning.drift.cusum import Excursion, Reference, Watch

_NAMED = 3
# Where to look first. A curve cannot prove any of these.
_FRICTION = "friction: a new lot of screws or parts, or other lubrication"
_THREAD = "the hole or the thread: a new lot of parts, or holes used before"
_HINTS = {
    "prevailing_torque_nm": _THREAD,
    "rundown_torque_nm": _THREAD,
    "prevailing_slope_nm_per_deg": _THREAD,
    "seating_angle_deg": "the screw's length, the parts' thickness, or where the tool starts",
    "clamping_gradient_nm_per_deg": _FRICTION,
    "clamping_angle_deg": _FRICTION,
    "peak_torque_nm": "the controller's program, the transducer, or under angle control friction",
    "ripple_lobe_nm": "the bit for wear, and the screws' recess",
    "ripple_turn_nm": "the alignment of tool, screw and hole, and the bit for run-out",
    "duration_s": "the controller's program",
}


class Mark(NamedTuple):
    """A curve: its key in the store or its place among files, and its time in ISO 8601."""

    key: int
    at: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Move:
    """A feature's usual value and its value now. ``curves`` counts from ``since_key`` on."""

    feature: str
    title: str
    unit: str
    usual: float
    now: float
    since: datetime | None
    since_key: int
    curves: int
    sentence: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """A drift that began at the curve ``since_key`` and was certain at the curve ``key``.

    No move began earlier, and one of the first three began then.
    """

    joint: str
    model_version: str
    key: int
    at: datetime | None
    since_key: int
    since: datetime | None
    moves: list[Move]
    hint: str | None
    message: str

    @property
    def raised(self) -> Mark:
        return Mark(self.key, _text(self.at))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self, dict_factory=lambda fields: {name: _text(v) for name, v in fields})

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {
            "at": _time(data["at"]),
            "since": _time(data["since"]),
            "moves": [Move(**move | {"since": _time(move["since"])}) for move in data["moves"]],
        }
        return cls(**data | parts)


def describe(joint: str, model_version: str, watch: Watch, raised: Mark) -> Alarm:
    """Put the state of an alarmed watch into words, the largest move first."""
    runs = sorted(watch.moved(), key=lambda run: -_size(run, watch.reference))
    moves = [_move(run, watch.reference) for run in _with_one_beginning(runs)]
    first = min(moves, key=lambda move: move.since_key)
    when = f"{first.since:%Y-%m-%d %H:%M %Z}".strip() if first.since else f"curve {first.since_key}"
    words = [f"{joint} has drifted since {when}.", *(move.sentence for move in moves[:_NAMED])]
    hint = next((f"Check {_HINTS[m.feature]}." for m in moves if m.feature in _HINTS), None)
    return Alarm(
        joint=joint,
        model_version=model_version,
        key=raised.key,
        at=_time(raised.at),
        since_key=first.since_key,
        since=first.since,
        moves=moves,
        hint=hint,
        message=" ".join([*words, hint] if hint else words),
    )


def _with_one_beginning(runs: list[Excursion]) -> list[Excursion]:
    """Date runs that began early by chance like the rest, and name one that is truly older.

    One run may have begun early and a weak one late, so the middle one tells the beginning.
    A run is truly older if it had raised an alarm by then.
    """

    def began(run: Excursion) -> int:
        return Mark(*run.since).key

    middle = sorted(runs[:_NAMED], key=began)[len(runs[:_NAMED]) // 2]
    dated = []
    for run in runs:
        had_alarmed = run.alarmed and run.count - run.count_at_alarm >= middle.count
        is_chance = began(run) < began(middle) and not had_alarmed
        dated.append(replace(run, since=middle.since, count=middle.count) if is_chance else run)
    oldest = dated.index(min(dated, key=began))
    dated.insert(min(oldest, _NAMED - 1), dated.pop(oldest))
    return dated


def _size(run: Excursion, reference: Reference) -> float:
    """Return a move in standard deviations; a feature that never varied has none to count in."""
    spread = reference.spread(run.feature)
    scale = max((spread.below + spread.above) / 2, 0.01 * abs(spread.median))
    return abs(run.level - spread.median) / scale if scale else 0.0


def _move(run: Excursion, reference: Reference) -> Move:
    feature, since = FEATURES[run.feature], Mark(*run.since)
    usual, now = reference.spread(run.feature).median, run.level
    unit = feature.unit if feature.unit in ("", "°") else f" {feature.unit}"
    # Enough places to show the change, and three figures of the larger value.
    finest = min(max(abs(usual), abs(now)) / 100, abs(now - usual) or math.inf) or 1.0
    places = min(max(-math.floor(math.log10(finest)), 0), 9)
    share = f" ({now / usual - 1:+.0%})".replace("%", " %") if 0 < now < 10 * usual else ""
    sentence = (
        f"{feature.title[0].upper()}{feature.title[1:]} {'rose' if run.sign > 0 else 'fell'} "
        f"from {usual:,.{places}f} to {now:,.{places}f}{unit}{share}."
    )
    return Move(
        feature=run.feature,
        title=feature.title,
        unit=feature.unit,
        usual=usual,
        now=now,
        since=_time(since.at),
        since_key=since.key,
        curves=run.count,
        sentence=sentence,
    )


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None


def _text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime) else value

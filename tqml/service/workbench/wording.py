"""Names, numbers and verdicts as the pages write them."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from tqml.analysis.catalogue import FEATURES, quantity
from tqml.judging.limits import title_and_unit
from tqml.verdict import GOOD_LABEL, Verdict
from tqml.workflows.labels.review import suggested_label

OUTCOMES = {"ok": "OK", "suspect": "Suspect", "nok": "NOK"}
_NOTHING = "–"
_KINDS = {
    "controller_nok": "Rejected by the controller",
    "controller_unknown": "No result from the controller",
    "no_curve": "No curve to judge",
    "limit": "Out of limits",
    "label": "A class of your own",
}
# What findings and controllers measure beside the features.
_QUANTITIES = {
    "torque_nm": ("Torque", "N·m"),
    "torque_fall_nm": ("Fall of torque", "N·m"),
    "angle_deg": ("Angle", "°"),
    "time_s": ("Time", "s"),
}


def words(name: str) -> str:
    """Return a defect or label for reading: ``bit_slip`` as ``Bit slip``."""
    text = name.replace("_", " ")
    return "OK" if name == GOOD_LABEL else text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def finding(verdict: Verdict) -> str:
    """Say in a few words what is behind a verdict."""
    if verdict.verdict == "ok":
        return "No defect found"
    if cause := suggested_label(verdict):
        return words(cause)
    if verdict.controller_result == "nok":
        return "Rejected by the controller"
    kinds = [found.kind for found in verdict.findings]
    if verdict.verdict == "nok":  # release 0.1.0 stored no findings
        return kind("limit" if "limit" in kinds or not kinds else kinds[0])
    if kinds and (verdict.anomaly is None or kinds[0] in _KINDS):
        return kind(kinds[0])
    return "Unlike the good curves"


def kind(name: str) -> str:
    """Return a kind of finding for reading."""
    return _KINDS.get(name) or words(name)


def _title_and_unit(name: str) -> tuple[str, str]:
    return _QUANTITIES.get(name) or title_and_unit(name)


def unit(name: str) -> str:
    return _title_and_unit(name)[1]


def heading(name: str) -> str:
    return words(_title_and_unit(name)[0])


def meaning(name: str) -> str:
    return FEATURES[name].meaning if name in FEATURES else ""


def measured(value: float | None, name: str) -> str:
    return _NOTHING if value is None else quantity(value, _title_and_unit(name)[1])


def span(ends: Sequence[float | None] | None, name: str) -> str:
    """Write a range, or one open at either end."""
    low, high = ends or (None, None)
    if low is not None and high is not None:
        number = measured(low, name).removesuffix(f" {_title_and_unit(name)[1]}")
        return f"{number} to {measured(high, name)}"
    if low is not None:
        return f"at least {measured(low, name)}"
    return _NOTHING if high is None else f"at most {measured(high, name)}"


def exact_span(ends: Sequence[float | None], name: str) -> str:
    """Write limits with every digit that they will be saved with."""
    low, high = (None if end is None else f"{end:,.10g}" for end in ends)
    text = f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
    return f"{text}{'' if unit(name) in ('', '°') else ' '}{unit(name)}"


def percent(share: float | None) -> str:
    if share is None:
        return _NOTHING
    if 0 < share < 0.0005:
        return "under 0.1\N{NBSP}%"
    return f"{100 * share:.1f}".removesuffix(".0") + "\N{NBSP}%"


def chance(probability: float) -> str:
    """Write a probability, which is never certainty."""
    return ("over 99" if probability > 0.99 else f"{100 * probability:.0f}") + "\N{NBSP}%"


def counted(count: int, noun: str = "") -> str:
    return f"{count:,} {noun}{'s' if noun and count != 1 else ''}".strip()


def ago(moment: datetime) -> str:
    seconds = (datetime.now(UTC) - moment).total_seconds()
    for noun, length_s in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length_s:
            return f"{counted(int(seconds // length_s), noun)} ago"
    return "just now"


def has_zone(recorded_at: str | None) -> bool:
    """Tell whether a time can be shown in the reader's zone. If not, it is shown as written."""
    return recorded_at is None or datetime.fromisoformat(recorded_at).tzinfo is not None


FILTERS: dict[str, Callable[..., object]] = {
    f.__name__: f
    for f in (
        words,
        sentence,
        finding,
        kind,
        heading,
        unit,
        has_zone,
        meaning,
        measured,
        span,
        exact_span,
        percent,
        chance,
        counted,
        ago,
    )
}

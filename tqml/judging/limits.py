"""Hold a curve against the limits in its joint's specification."""

from collections.abc import Mapping

from tqml.analysis.catalogue import FEATURES
from tqml.joint import Joint
from tqml.verdict import Estimate, Finding

_ESTIMATES = {
    "clamp_force_n": ("Clamp force", "N"),
    "friction_coefficient": ("Friction coefficient", ""),
    "nut_factor": ("Nut factor", ""),
}
# By the first word of a feature's name: one that every curve with that event has.
_WITNESSES = {
    "yield": "plateau_share",
    "plateau": "plateau_share",
    "collapse": "collapse_share",
    "tail": "collapse_share",
}


def broken_limits(
    joint: Joint, features: Mapping[str, float | None], estimates: Mapping[str, Estimate | None]
) -> list[Finding]:
    """Return a finding for each limit that the curve does not meet.

    A value that the curve lacks meets no limit, except an upper one on what did not happen.
    An estimate counts by its most likely value.
    """
    broken = []
    for name, (low, high) in joint.limits.items():
        estimate = estimates.get(name)
        value = estimate.value if estimate else features.get(name)
        if value is None:
            met = low is None and _is_absent(name, features)
        else:
            met = (low is None or value >= low) and (high is None or value <= high)
        if not met:
            broken.append(Finding("limit", name, value, title_and_unit(name)[1], low, None, high))
    return broken


def title_and_unit(name: str) -> tuple[str, str]:
    """Return how to write a feature or an estimate; any other name stands for itself."""
    feature = FEATURES.get(name)
    return (feature.title, feature.unit) if feature else _ESTIMATES.get(name, (name, ""))


def _is_absent(name: str, features: Mapping[str, float | None]) -> bool:
    """Tell an event that did not happen from one whose angle was not recorded."""
    witness = _WITNESSES.get(name.partition("_")[0])
    return witness is not None and features.get(witness) is None


def limit_sentence(finding: Finding) -> str:
    name, value = finding.quantity or "", finding.value
    low, high = finding.usual_low, finding.usual_high
    title, unit = title_and_unit(name)
    title = f"Estimated {title.lower()}" if name in _ESTIMATES else title
    unit = unit if unit in ("", "°") else f" {unit}"
    if value is None:
        return f"{title} has a limit ({name}), but cannot be determined on this curve."
    side, limit = (
        ("under the lower", low) if low is not None and value < low else ("over the upper", high)
    )
    # As many digits as it takes to show that the value is not the limit.
    digits = next((n for n in range(4, 17) if float(f"{value:.{n}g}") != limit), 17)
    shown = float(f"{value:.{digits}g}")
    return f"{title} was {shown:,.15g}{unit}, {side} limit of {limit:,.15g}{unit}."

"""A verdict as a person reads it."""

from rich.text import Text

from tqml.analysis.catalogue import quantity
from tqml.judging.no_curve import NO_MODEL
from tqml.verdict import Verdict

_STYLES = {"ok": "bold green", "suspect": "bold yellow", "nok": "bold red"}


def describe(verdict: Verdict, told: set[str]) -> Text:
    """Return the verdict's lines. Notes in ``told`` are left out, and new ones are added to it."""
    headline = verdict.verdict.upper()
    if verdict.defect:
        headline += f" {verdict.defect.name} ({min(verdict.defect.probability, 0.99):.2f})"
    has_curve = verdict.model != NO_MODEL
    model = f"model {verdict.model.name} {verdict.model.version}" if has_curve else "no curve"
    text = Text.assemble(
        (headline, _STYLES[verdict.verdict]),
        f"  {verdict.id or ''}",
        (f"  joint {verdict.joint}, {model}", "dim"),
    )
    context = {"part": verdict.part_id, **verdict.tags}
    if words := ", ".join(f"{key} {value}" for key, value in context.items() if value):
        text.append(f"\n  {words}", "dim")
    lines = list(verdict.reasons)  # the findings, in words
    if has_curve:
        lines.append(_landmarks(verdict.features))
    elif (final_nm := verdict.features["final_torque_nm"]) is not None:
        lines.append(f"Final {quantity(final_nm, 'N·m')}")
    if verdict.anomaly:
        lines[-1] += (
            f"; anomaly score {verdict.anomaly.score:g} (p = {verdict.anomaly.p_value:.2g})"
        )
    if label := verdict.label:
        lines.append(f"Label: {label.name} ({label.probabilities[label.name]:.2f})")
    for name, estimate in verdict.estimates.items():
        if estimate:
            value, low, high = (quantity(number, "") for number in estimate[:3])
            lines.append(f"{name}: {value} (90 % from {low} to {high}; {estimate.method})")
    text.append("".join(f"\n  {line}" for line in lines))
    text.append("".join(f"\n  {note}" for note in verdict.notes if note not in told), "dim")
    told.update(verdict.notes)
    return text


def _landmarks(features: dict[str, float | None]) -> str:
    def shown(name: str, unit: str) -> str | None:
        value = features[name]
        return None if value is None else quantity(value, unit)

    seating = shown("seating_angle_deg", "°") or shown("seating_time_s", "s")
    parts = [
        f"Seats at {seating} and {shown('seating_torque_nm', 'N·m')}"
        if seating
        else "No seating point"
    ]
    if yield_nm := shown("yield_torque_nm", "N·m"):
        parts.append(f"levels off at {yield_nm}")
    parts += [f"peak {shown('peak_torque_nm', 'N·m')}", f"final {shown('final_torque_nm', 'N·m')}"]
    return ", ".join(parts)

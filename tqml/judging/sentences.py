"""Findings in an engineer's words. Every number is the finding's own, or a sample at its place."""

from collections.abc import Callable

from tqml.analysis.catalogue import quantity
from tqml.judging.evidence import Evidence
from tqml.judging.limits import limit_sentence, title_and_unit
from tqml.learning.baseline.novelty import PHASE_TITLES
from tqml.verdict import Finding


class _Words:
    """The parts that sentences are made of."""

    def __init__(self, finding: Finding, evidence: Evidence) -> None:
        self.finding, self.curve = finding, evidence.curve
        self.title = title_and_unit(finding.quantity or "")[0]
        if finding.start_index is None or finding.end_index is None:
            return
        axis = self.curve.angle_deg if evidence.by_angle else self.curve.time_s
        assert axis is not None
        unit, place = "°" if evidence.by_angle else "s", [finding.start_index, finding.end_index]
        self.start, self.end = (quantity(value, unit) for value in axis[place].tolist())
        self.span = f"{self.start} to {self.end}"
        self.first_nm, self.last_nm = evidence.torque_nm[place].tolist()

    @property
    def value(self) -> str:
        return quantity(self.finding.value or 0.0, self.finding.unit)

    @property
    def usual_range(self) -> str:
        _, _, _, unit, low, _, high, *_ = self.finding
        if low is None or high is None:
            return ""
        return f"; good curves have {quantity(low, unit)} to {quantity(high, unit)}"

    @property
    def compared(self) -> str:
        """The value with, if it is known, how it stands to the joint's usual one."""
        median = self.finding.usual_median
        if median is None:
            return self.value
        ratio = (self.finding.value or 0.0) / median if median > 0 else 0.0
        usual = f"this joint's usual {quantity(median, self.finding.unit)}"
        if 2 <= ratio < 100:
            return f"{self.value}, {ratio:.2g} times {usual}"
        if 0 < ratio < 2 and abs(ratio - 1) >= 0.015:
            side = "under" if ratio < 1 else "over"
            return f"{self.value}, {100 * abs(ratio - 1):.0f} % {side} {usual}"
        return f"{self.value}, against {usual}"

    @property
    def fall(self) -> str:
        first, last = quantity(self.first_nm, "N·m"), quantity(self.last_nm, "N·m")
        # Past zero, which a sensor's offset or a rebound gives, a share would be over 100 %.
        by = (
            f"{100 * (1 - self.last_nm / self.first_nm):.0f} %" if self.last_nm >= 0 else self.value
        )
        return f"by {by}, from {first} at {self.start} to {last} at {self.end}"


def _wave(w: _Words) -> str:
    if w.finding.quantity == "rundown_scatter_nm":
        return f"In the rundown, up to {w.end}, torque waves by {w.compared}."
    return f"In the rundown, up to {w.end}, torque rises and falls once per turn by ±{w.compared}."


def _controller_nok(w: _Words) -> str:
    report = w.curve.controller_report
    why = f": {'; '.join(report.reasons)}" if report and report.reasons else ""
    return f"The controller reported NOK{why}."


def _gradient(w: _Words) -> str:
    return f"From {w.start} the clamping gradient was {w.compared}."


def _rundown(w: _Words) -> str:
    return f"The rundown, up to {w.end}, took {w.compared}."


def _band(w: _Words) -> str:
    side = w.finding.kind.removesuffix("_band")
    return (
        f"From {w.span} torque ran {side} the good curves, at a mean of {w.value}{w.usual_range}."
    )


_SENTENCES: dict[str, Callable[[_Words], str]] = {
    "collapse": lambda w: f"While the tool turned on, torque fell {w.fall}.",
    "drop": lambda w: f"Torque dropped suddenly {w.fall}.",
    "low_torque": lambda w: f"Torque peaked at {w.compared}.",
    "no_final_rise": lambda w: (
        f"From {w.span} torque made no final rise, so the head did not seat. "
        f"Its highest was {w.compared}."
    ),
    "no_rundown": lambda w: (
        f"Torque rose to {quantity(w.last_nm, 'N·m')} with no rundown: the whole run took "
        f"{w.compared}."
    ),
    "short_rundown": lambda w: f"The final rise began at {w.end}, after a rundown of {w.compared}.",
    "early_climb": lambda w: f"Torque had climbed to {w.value} by {w.end}, too early for clamping.",
    "low_rundown": _rundown,
    "high_rundown": _rundown,
    "low_gradient": _gradient,
    "high_gradient": _gradient,
    "wave": _wave,
    "ripple": lambda w: (
        f"From {w.span} torque ripples by {w.compared}, as when a bit jumps from lobe to lobe."
    ),
    "plateau": lambda w: (
        f"At {w.start} and {w.value} torque levelled off, and the screw turned on to {w.end}."
    ),
    "softening": lambda w: (
        f"Towards shut-off at {w.end} the clamping gradient fell to "
        f"{100 * (w.finding.value or 0):.0f} % of what it was at first."
    ),
    "no_break_off": lambda w: f"The head is meant to break off, but held at {w.value}.",
    "not_loosened": lambda w: (
        f"The screw is meant to come loose, but torque does not fade after its peak of {w.value}."
    ),
    "under_band": _band,
    "over_band": _band,
    "unusual_value": lambda w: f"{w.title} ({w.span}) was {w.value}{w.usual_range}.",
    "missing_phase": lambda w: (
        f"It has no {PHASE_TITLES[w.finding.quantity or '']}, which this joint's good curves have."
    ),
    "extra_phase": lambda w: (
        f"It has a {PHASE_TITLES[w.finding.quantity or '']}, which this joint's good curves do "
        "not have."
    ),
    "label": lambda w: (
        f"It resembles the curves labelled '{w.finding.quantity}' "
        f"(probability {w.finding.value:.2f})."
    ),
    "limit": lambda w: limit_sentence(w.finding),
    "controller_nok": _controller_nok,
    "controller_unknown": lambda w: "The controller's own result was expected, and is unknown.",
}
FINDING_KINDS = (*_SENTENCES, "no_curve")


def sentence(finding: Finding, evidence: Evidence) -> str:
    return _SENTENCES[finding.kind](_Words(finding, evidence))

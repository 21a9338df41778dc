"""Findings for how a curve departs from its joint's good curves, the largest first."""

from tqml.analysis import Analysis
from tqml.curve import Curve
from tqml.judging.evidence import Evidence
from tqml.learning.baseline.detector import Detector
from tqml.learning.baseline.model import Baseline
from tqml.learning.baseline.naming import prominence
from tqml.learning.baseline.novelty import PHASE_TITLES, Novelty
from tqml.learning.baseline.pattern import Pattern
from tqml.verdict import Finding

_MOST = 2
_WORTH_SAYING = 3.0  # deviations, beside a larger departure
# Each says of one stretch what a departure from the band says of the whole.
_LEVELS = ("rundown_q", "rundown_torque", "rundown_peak", "forming", "prevailing_t", "seating_t")


def deviations(curve: Curve, analysis: Analysis, baseline: Baseline) -> list[Finding]:
    """Say how a curve differs from the nearest kind, whether or not it is flagged."""
    if (comparable := baseline.comparable(curve, analysis)) is None:
        return []
    compared = comparable[0]
    if not isinstance(baseline.detector, Detector):
        return departures(Evidence(curve, compared, baseline.usual), baseline.detector.novelty)
    pattern = baseline.assess(compared).reading.pattern
    assert pattern is not None
    e = Evidence(curve, compared, pattern.usual)
    return departures(e, pattern.features, off_band(e, pattern, baseline))


def off_band(e: Evidence, pattern: Pattern, baseline: Baseline) -> tuple[float, Finding] | None:
    """Return where torque runs outside the band, and by how many deviations."""
    if e.by_angle != (baseline.axes[0] == "angle_deg"):
        return None
    name = "clamping_angle_deg" if e.by_angle else "clamping_duration_s"
    longer = e[name] - e.usual[name].median if e.seats and name in e.usual else float("nan")
    if (found := pattern.course.departure(e.analysis, longer)) is None:
        return None
    kind = "under_band" if found.deviations < 0 else "over_band"
    usual, place = (found.low_nm, found.median_nm, found.high_nm), e.samples(found.cells)
    return found.deviations, Finding(kind, "torque_nm", found.torque_nm, "N·m", *usual, *place)


def departures(
    e: Evidence, novelty: Novelty, band: tuple[float, Finding] | None = None
) -> list[Finding]:
    """Return the phases that differ, then what lies furthest from usual."""
    findings = [
        Finding("missing_phase", name) if name in e.usual else e.feature("extra_phase", name)
        for name in PHASE_TITLES
        if (e[name] == e[name]) != (name in e.usual)
    ]
    z = dict(zip(novelty.names, novelty.deviations(e.analysis.values).tolist(), strict=False))
    sizes = {name: prominence(name, abs(z[name])) for name in z if e[name] == e[name]}
    # A value inside the good range is the reason only if there is no other.
    outside = [n for n in sizes if n in e.usual and not e.usual[n].low <= e[n] <= e.usual[n].high]
    ranked: list[tuple[float, str | Finding]] = []
    echoes = [n for n in outside if band and n.startswith(_LEVELS) and z[n] * band[0] > 0]
    if band:
        ranked.append((max([abs(band[0]), *(abs(z[name]) for name in echoes)]), band[1]))
    names = outside if outside or band or findings else sizes
    ranked += [(sizes[name], name) for name in names if name not in echoes]
    for size, found in sorted(ranked, key=lambda pair: -pair[0])[:_MOST]:
        if findings and size < _WORTH_SAYING:
            break
        findings.append(e.feature("unusual_value", found) if isinstance(found, str) else found)
    return findings

"""Findings for a curve that is unusual in no known way."""

from tqml.analysis import Analysis
from tqml.curve import Curve
from tqml.judging.evidence import Evidence
from tqml.judging.sentences import PHASE_TITLES
from tqml.learning.baseline.model import Baseline
from tqml.verdict import Finding

_MOST = 2
# Each says again what a plainer feature says.
_ECHOES = ("_share", "_work_j", "_ratio", "elastic_angle_deg")


def deviations(curve: Curve, analysis: Analysis, baseline: Baseline) -> list[Finding]:
    """Say which phases and features are furthest from usual."""
    e, names = Evidence(curve, analysis, baseline.usual), baseline.novelty.names
    sizes = baseline.novelty.deviations(analysis.values).tolist()
    findings = [
        Finding("missing_phase", name) if name in e.usual else e.feature("extra_phase", name)
        for name in PHASE_TITLES
        if (e[name] == e[name]) != (name in e.usual)
    ]
    weights = {
        n: abs(z) / (3 if n.endswith(_ECHOES) else 1) for n, z in zip(names, sizes, strict=False)
    }
    ranked = sorted((n for n in weights if e[n] == e[n]), key=lambda name: -weights[name])
    for name in ranked[:_MOST]:
        if findings and weights[name] < 3:
            break
        findings.append(e.feature("unusual_value", name))
    return findings

"""Name the defect of a curve that its joint's baseline has flagged, if one explains it."""

import math
from typing import NamedTuple

from tqml.analysis import Analysis
from tqml.joint import Intent
from tqml.judging.evidence import Evidence
from tqml.judging.signs import SIGNS, Signs, collapse
from tqml.judging.untrained import MEANT
from tqml.learning.baseline.cracks import find_crack
from tqml.learning.baseline.detector import Detector
from tqml.learning.baseline.injection import ODDITY
from tqml.learning.baseline.model import Assessment, Baseline
from tqml.learning.baseline.naming import GROSS, departures, shows_sign, sign_share
from tqml.learning.defects.general import general_probabilities
from tqml.verdict import GOOD_LABEL, Defect, Finding

# A defect is looked at from this share of either model's votes. It must account for the next
# share of the curve's departures, and its sign for the third of the largest one.
_WORTH_A_LOOK, _LEAST_EXPLAINED, _LEAST_SIGN_SHARE = 0.03, 0.5, 0.5
_LIKELY, _SUREST = 0.5, 0.97
_FEW_VOTES = 0.02  # added to a share, so that its logarithm stays finite


class Support(NamedTuple):
    """What speaks for a name, or for none, in logarithms of odds."""

    own_votes: float = 0.0
    general_votes: float = 0.0
    general_votes_if_gross: float = 0.0
    sign_share: float = 0.0
    explained: float = 0.0
    is_gross: float = 0.0
    is_untaught: float = 0.0  # the joint's forest has no class for it
    is_none: float = 0.0
    votes_for_none: float = 0.0
    narrow_miss: float = 0.0  # 1 at the limit, where false alarms lie, and soon 0


# `pipelines/name_weights.py` fits these to simulated defects, which training does not inject.
# No defect has a weight of its own: how often the simulator makes it says nothing about a plant.
WEIGHTS = Support(0.92, 0.2, 0.76, 0.16, 1.95, 0.84, 1.84, -2.15, 0.22, 1.57)


class Candidate(NamedTuple):
    name: str | None
    signs: list[Finding]
    support: Support


def candidates(
    e: Evidence, compared: Analysis, baseline: Baseline, assessed: Assessment, intent: Intent | None
) -> list[Candidate]:
    """Return no name, then each defect whose signs lie outside the good range."""
    _, shares, pattern = assessed.reading
    assert isinstance(baseline.detector, Detector) and pattern is not None
    namer = baseline.detector.namer
    own = dict(zip(namer.classes, shares.tolist(), strict=True))
    general = general_probabilities(e.analysis, baseline.false_alarms_by_general)
    deviations, sizes = pattern.deviations(compared.values), departures(compared.values, pattern)
    none = Support(
        is_none=1.0,
        votes_for_none=_log(own[GOOD_LABEL] + own.get(ODDITY, 0.0)),
        narrow_miss=math.exp(min(baseline.threshold - assessed.reading.score, 0.0)),
    )
    found = [Candidate(None, [], none)]
    for name in _possible(intent, pattern.intent):
        votes, is_gross = (own.get(name, 0.0), general.get(name, 0.0)), name in GROSS
        if max(votes) < _WORTH_A_LOOK or not shows_sign(name, compared, pattern):
            continue
        share, explained = sign_share(name, compared, deviations), namer.explained(name, sizes)
        if share < _LEAST_SIGN_SHARE or explained < _LEAST_EXPLAINED:
            continue
        if signs := _SIGNS[name](e):
            by_own, by_general = map(_log, votes)
            support = Support(
                own_votes=by_own,
                general_votes=by_general,
                general_votes_if_gross=by_general * is_gross,
                sign_share=math.log(share),
                explained=math.log(explained),
                is_gross=is_gross,
                is_untaught=name not in own,
            )
            found.append(Candidate(name, signs, support))
    return found


def likeliest(found: list[Candidate]) -> tuple[Defect, list[Finding]] | None:
    """Return a defect and its signs, if it is likelier than all other answers together."""
    odds = [math.exp(sum(w * x for w, x in zip(WEIGHTS, c.support, strict=True))) for c in found]
    name, signs, _ = found[odds.index(max(odds))]
    probability = min(max(odds) / sum(odds), _SUREST)
    if name is None or probability < _LIKELY:
        return None
    return Defect(name, round(probability, 3)), signs


def _possible(specified: Intent | None, learned: Intent) -> list[str]:
    """Return the defects that are not what the joint is meant to do."""
    if learned == "loosening":
        return ["bit_slip"]
    meant = (*MEANT.get(specified, ()), *MEANT.get(learned, ()))
    return [name for name in SIGNS if name not in meant]


def _log(share: float) -> float:
    return math.log(share + _FEW_VOTES)


def _cracked_boss(e: Evidence) -> list[Finding]:
    if (cells := find_crack(e.analysis, e.usual)) is None:
        return collapse(e)
    drop = e.fall("drop", (cells[0] - 2, cells[1] + 2))  # cells are means, so look beside them
    others = [found for found in SIGNS["cracked_boss"](e) if found.kind not in ("drop", "collapse")]
    return [drop, *others] if drop else []


def _misalignment(e: Evidence) -> list[Finding]:
    """A strong wave can hide the seating of a screw that reaches its torque all the same."""
    if e.seats or e.collapses or e.is_low("peak_torque_nm") or not e.is_high("ripple_turn_nm"):
        return SIGNS["misalignment"](e)
    return [e.feature("wave", "ripple_turn_nm")] if "prevailing_torque_nm" in e.usual else []


_SIGNS: dict[str, Signs] = SIGNS | {"cracked_boss": _cracked_boss, "misalignment": _misalignment}

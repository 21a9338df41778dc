"""Set a challenger against the champion, and say whether it may take its place."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging import judge
from tqml.progress import Progress, silent
from tqml.registry.package import Package
from tqml.verdict import GOOD_LABEL, Verdict

MIN_CURVES = 30
MAX_DIFFERENCES = 200
# Two equally good models do not flag exactly as many curves.
_GOOD_CURVES_PER_SPARE_ALARM = 100


class HeldOutCurve(NamedTuple):
    """A curve to compare on. One from a file has no key."""

    curve: Curve
    label: str | None
    key: int | None = None


@dataclass(frozen=True, slots=True)
class Score:
    version: str
    missed_defects: int
    false_alarms: int


@dataclass(frozen=True, slots=True)
class Opinion:
    """A verdict, and the defect or the plant's class that it names."""

    verdict: str
    cause: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Difference:
    key: int | None
    id: str | None
    part_id: str | None
    label: str | None
    champion: Opinion
    challenger: Opinion


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison:
    """Both models on curves that neither was trained on.

    ``differences`` lists at most `MAX_DIFFERENCES` of the ``differing`` curves, the challenger's
    errors first. With no ``objections`` the challenger may be promoted.
    """

    joint: str
    champion: Score
    challenger: Score
    curves: int
    labelled: int
    good: int
    defects: int
    left_out: int
    differing: int
    differences: list[Difference]
    objections: list[str]


def compare_models(
    joint: Joint,
    champion: Package,
    challenger: Package,
    cases: Iterable[HeldOutCurve],
    progress: Progress = silent,
) -> Comparison:
    """Count each model's errors. A defect is missed if ``ok``; a good curve alarms if it is not.

    A curve without a label is taken as a defect if the champion says ``nok``, else as good. So
    a challenger cannot win by passing what the champion rejects until someone has labelled it.
    """
    curves = labelled = defects = left_out = 0
    missed, false_alarms = [0, 0], [0, 0]
    differences: list[tuple[bool, Difference]] = []
    counted = set()
    for done, (curve, label, key) in enumerate(cases, 1):
        progress("Comparing", done, None)
        digest = curve.digest()
        if curve in champion.seen or curve in challenger.seen or digest in counted:
            left_out += 1
            continue
        counted.add(digest)
        old, new = (_opinion(judge(curve, joint, p.model)) for p in (champion, challenger))
        is_defect = label != GOOD_LABEL if label else old.verdict == "nok"
        wrong = [is_defect == (opinion.verdict == "ok") for opinion in (old, new)]
        for side in (0, 1):
            (missed if is_defect else false_alarms)[side] += wrong[side]
        curves += 1
        labelled += label is not None
        defects += is_defect
        if old != new:
            difference = Difference(
                key=key,
                id=curve.id,
                part_id=curve.part_id,
                label=label,
                champion=old,
                challenger=new,
            )
            differences.append((wrong[1] and not wrong[0], difference))
    differences.sort(key=lambda pair: (not pair[0], pair[1].label is not None))
    scores = [
        Score(package.model.id.version, missed[side], false_alarms[side])
        for side, package in enumerate((champion, challenger))
    ]
    found = objections(scores[0], scores[1], good=curves - defects, defects=defects)
    if lost := ", ".join(sorted(_estimated(champion) - _estimated(challenger))):
        found.append(f"Version {scores[1].version} does not estimate {lost}; the champion does.")
    return Comparison(
        joint=joint.name,
        champion=scores[0],
        challenger=scores[1],
        curves=curves,
        labelled=labelled,
        good=curves - defects,
        defects=defects,
        left_out=left_out,
        differing=len(differences),
        differences=[difference for _, difference in differences[:MAX_DIFFERENCES]],
        objections=found,
    )


def objections(champion: Score, challenger: Score, *, good: int, defects: int) -> list[str]:
    """Return why the challenger should not be promoted; nothing if it may be."""
    found = []
    if good < MIN_CURVES:
        found.append(
            f"There is too little to compare on: it takes {MIN_CURVES} good curves of parts that "
            f"neither version was trained on, and there are {good}."
        )
    caught_more = champion.missed_defects - challenger.missed_defects
    if caught_more < 0:
        found.append(
            f"Version {challenger.version} misses {challenger.missed_defects} of {defects} "
            f"defects; the champion misses {champion.missed_defects}."
        )
    spare = max(caught_more, 0) + good // _GOOD_CURVES_PER_SPARE_ALARM
    if challenger.false_alarms > champion.false_alarms + spare:
        found.append(
            f"Version {challenger.version} raises a false alarm on {challenger.false_alarms} of "
            f"{good} good curves; the champion on {champion.false_alarms}."
        )
    return found


def _estimated(package: Package) -> set[str]:
    return set(package.model.supervised.estimators if package.model.supervised else ())


def _opinion(verdict: Verdict) -> Opinion:
    if verdict.verdict == "ok":
        return Opinion("ok", None)
    if verdict.label and verdict.label.name != GOOD_LABEL:
        return Opinion(verdict.verdict, verdict.label.name)
    return Opinion(verdict.verdict, verdict.defect.name if verdict.defect else None)

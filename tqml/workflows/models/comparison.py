"""Set a challenger against the champion, and say whether it may take its place."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging import judge
from tqml.progress import Progress, silent
from tqml.registry.package import Package
from tqml.verdict import GOOD_LABEL, Verdict

MIN_CURVES = 30
MAX_DIFFERENCES = 200
_MAX_FAMILIAR = 500
_ENOUGH_TO_HOLD_BACK = 65  # 35 to train on, and `MIN_CURVES`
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
class Errors:
    """Both models' errors on the same curves.

    ``differences`` lists at most `MAX_DIFFERENCES` of the ``differing`` curves, the challenger's
    errors first.
    """

    champion: Score
    challenger: Score
    curves: int
    labelled: int
    good: int
    defects: int
    differing: int
    differences: list[Difference]


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison(Errors):
    """The errors on curves that neither was trained on. Any of ``objections`` stops a promotion.

    With too little to compare on, ``needed`` more good curves are missing and ``next_steps`` say
    how to go on. ``on_training`` then compares on curves known from training: it shows where the
    versions differ, but is no fair test.
    """

    joint: str
    left_out: int
    objections: list[str]
    needed: int
    next_steps: list[str]
    on_training: Errors | None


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
    familiar: dict[str, HeldOutCurve] = {}
    left_out = 0

    def new_to_both() -> Iterator[HeldOutCurve]:
        nonlocal left_out
        counted = set()
        for done, case in enumerate(cases, 1):
            progress("Comparing", done, None)
            digest = case.curve.digest()
            is_familiar = case.curve in champion.seen or case.curve in challenger.seen
            if is_familiar:
                familiar[digest] = case
                if len(familiar) > _MAX_FAMILIAR:  # the newest stay
                    del familiar[next(iter(familiar))]
            if is_familiar or digest in counted:
                left_out += 1
            else:
                counted.add(digest)
                yield case

    found = _count_errors(joint, champion, challenger, new_to_both())
    against = objections(found.champion, found.challenger, good=found.good, defects=found.defects)
    version = found.challenger.version
    if lost := ", ".join(sorted(_estimated(champion) - _estimated(challenger))):
        against.append(f"Version {version} does not estimate {lost}; the champion does.")
    needed = max(MIN_CURVES - found.good, 0)
    known = list(familiar.values()) if needed else []
    return Comparison(
        **{part.name: getattr(found, part.name) for part in fields(found)},
        joint=joint.name,
        left_out=left_out,
        objections=against,
        needed=needed,
        next_steps=_next_steps(needed, version, champion, known) if needed else [],
        on_training=_count_errors(joint, champion, challenger, known) if known else None,
    )


def _next_steps(
    needed: int, version: str, champion: Package, familiar: list[HeldOutCurve]
) -> list[str]:
    steps = [
        f"Tighten or upload {needed} more good curves of parts that are new to both versions, "
        "and compare again.",
        f"Or promote version {version} now, with a reason. You can roll back at any time.",
    ]
    # Retraining holds back only parts that the champion has not seen, which may be none.
    unseen = sum(case.curve not in champion.seen for case in familiar)
    if unseen >= MIN_CURVES and len(familiar) >= _ENOUGH_TO_HOLD_BACK:
        steps.insert(1, "Or retrain from the stored curves, which holds some parts back for this.")
    return steps


def _count_errors(
    joint: Joint, champion: Package, challenger: Package, cases: Iterable[HeldOutCurve]
) -> Errors:
    curves = labelled = defects = 0
    missed, false_alarms = [0, 0], [0, 0]
    differences: list[tuple[bool, Difference]] = []
    for curve, label, key in cases:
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
    return Errors(
        champion=scores[0],
        challenger=scores[1],
        curves=curves,
        labelled=labelled,
        good=curves - defects,
        defects=defects,
        differing=len(differences),
        differences=[difference for _, difference in differences[:MAX_DIFFERENCES]],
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

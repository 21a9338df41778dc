"""Sort unsorted curves into kinds, and decide which of them a baseline learns from."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.analysis.intent import is_loosening, usual_intent
from tqml.learning.baseline.clusters import LEAST_MEMBERS, clusters, outlyingness
from tqml.learning.baseline.injection import Example, Injected, inject, injections_for
from tqml.learning.baseline.naming import GROSS, Namer, moves_of
from tqml.learning.baseline.pattern import ENOUGH_CURVES, Pattern
from tqml.learning.defects.general import general_probabilities
from tqml.verdict import DEFECTS

# Multiples of the usual distance from a kind's core. Past the first a curve is looked at, past the
# second a rare defect is believed, and past the third a curve is left out whatever it shows.
_OUTSIDE, _FAR, _LOST = 1.8, 4.0, 10.0
# A defect recurs from this share of the curves.
_RECURS = 0.03
# A cluster resembles a defect if this share of its curves do.
_MOST = 0.6
_TREES, _LIKELY = 20, 0.4
_SAMPLE = 60
# What a kind with a sound thread looks like beside one with a worn thread.
_LIKE_A_NEW_THREAD = (None, "high_friction", "cross_threading", "misalignment")
_LOOSENING = "loosening"


@dataclass(frozen=True, slots=True)
class Group:
    members: list[Example]
    is_kept: bool
    why: str
    resembles: str | None = None


class Sorted(NamedTuple):
    groups: list[Group]  # the main kind first
    injected: Injected | None  # made from curves of the main kind, if sorting needed them
    notes: list[str]


class _Reference:
    """A kind's core, against which other curves are named. It learns its faults when asked."""

    def __init__(self, core: Sequence[Example], each: int, rng: Generator) -> None:
        self._core, self._each, self._rng = core, each, rng
        analyses = [example.analysis for example in core]
        self.pattern = Pattern.fit(analyses, usual_intent(analyses), tails=False)
        self.injected: Injected | None = None
        self._namer: Namer | None = None

    def guess(self, example: Example) -> tuple[str | None, bool]:
        """Return the likeliest defect, and whether it explains the curve."""
        analysis, pattern = example.analysis, self.pattern
        if pattern.intent != _LOOSENING and is_loosening(analysis):
            return _LOOSENING, True
        if self._namer is None:
            self.injected = inject(self._core, pattern, self._each, self._rng)
            moves = moves_of([(self.injected, pattern)])
            (self._namer,) = Namer.fit_each(self._core, self.injected, moves, [()], _TREES)
        shares = self._namer.shares(analysis.values)
        name = self._namer.classes[shares.argmax()]
        if pattern.intent != "angle" and pattern.intent != _LOOSENING and not analysis.clamps:
            likeliest = next(iter(_by_general(example)), None)
            return (likeliest, True) if likeliest in GROSS else (None, False)
        if name not in DEFECTS or not self._can_tell(name):
            return None, False
        is_likely = shares.max() > _LIKELY or name in GROSS
        return name, is_likely and self._namer.explains(name, analysis, pattern)

    def _can_tell(self, name: str) -> bool:
        """Without a rundown, another program looks just like friction, yield or a crack."""
        return self.pattern.has_rundown or name in ("stripped_thread", "screw_fracture", "bit_slip")

    def resemblance(self, members: Sequence[Example]) -> str | None:
        """Return the defect that explains most of these curves."""
        sample = members[:: 1 + len(members) // _SAMPLE]
        names = Counter(name for name, explains in map(self.guess, sample) if explains)
        if names.total() < _MOST * len(sample):
            return None
        name = names.most_common(1)[0][0]
        if name in ("high_friction", "low_friction"):
            # A stiffer or softer joint changes the gradient alone; friction, the rundown too.
            z = [self.pattern.deviations(e.analysis.values)["rundown_torque_nm"] for e in sample]
            if np.median(z) * (1 if name == "high_friction" else -1) < 1:
                return None
        return name


def sort(
    examples: Sequence[Example], suspects: Collection[int], rate: float, rng: Generator
) -> Sorted:
    """``suspects`` numbers the curves that an earlier model flagged at ``rate``."""
    notes: list[str] = []
    examples, flagged = _without_recurring_suspects(examples, suspects, rate, notes)
    parts = [[examples[i] for i in part] for part in clusters([e.analysis for e in examples])]
    fars = [outlyingness([e.analysis for e in part]) for part in parts]
    core = [e for e, far in zip(parts[0], fars[0], strict=True) if far <= _OUTSIDE]
    main = _Reference(core, injections_for(len(core)), rng)

    kept, left_out = [], []
    faulty: dict[str, list[Example]] = defaultdict(list)
    lost: list[Example] = []
    for part in parts[1:]:
        if name := main.resemblance(part):
            faulty[name] += part
        else:
            kept.append(part)
    outside = [
        (e, far, *main.guess(e)) for e, far in zip(parts[0], fars[0], strict=True) if far > _OUTSIDE
    ]
    counts = Counter(name for _, _, name, explains in outside if explains)
    least = max(LEAST_MEMBERS, _RECURS * len(examples))
    recurring = {n for n in (*counts, *faulty) if counts[n] + len(faulty.get(n or "", ())) >= least}
    usual, unnamed = list(core), []
    for example, far, name, explains in outside:
        is_plain = explains and (far > _FAR or name in (*GROSS, _LOOSENING))
        if name and (name in recurring or is_plain):
            faulty[name].append(example)
        else:
            (lost if far > _LOST else unnamed).append(example)
    usual += unnamed

    for name, members in sorted(faulty.items(), key=lambda item: -len(item[1])):
        if name in _LIKE_A_NEW_THREAD and _seen_from(members, core, rng) == "reused_thread":
            kept.append(members)
        elif name == _LOOSENING:
            left_out.append(Group(members, False, "These are loosenings, not tightenings."))
        else:
            left_out.append(Group(members, False, "It looks like a defect of the main kind.", name))
    others = []
    for members in sorted(kept, key=lambda members: -len(members)):
        far = outlyingness([e.analysis for e in members])
        is_lost = (far > _LOST) & (len(members) >= 3 * LEAST_MEMBERS)
        lost += [e for e, gone in zip(members, is_lost, strict=True) if gone]
        members = [e for e, gone in zip(members, is_lost, strict=True) if not gone]
        others.append(Group(members, True, "It is no known defect of the main kind."))
    if lost:
        left_out.append(Group(lost, False, "Each of these lies far from all other curves."))

    first = Group(usual, True, "It is the main kind.")
    if others and main.pattern.has_rundown and (name := _seen_from(others[0].members, core, rng)):
        first = replace(first, resembles=name)
        notes.append(
            f"Beside kind 2, most of these curves look like {name}. Both kinds are kept, so "
            "both will pass: if kind 2 is the good one, leave out kind 1."
        )
    return Sorted([first, *others, *left_out, *flagged], main.injected, notes)


def _seen_from(minority: Sequence[Example], main: Sequence[Example], rng: Generator) -> str | None:
    """Return the defect that the main kind would be, if the minority were the good one."""
    if len(minority) < 2 * LEAST_MEMBERS - 1:
        return None
    name = _Reference(minority, injections_for(0) // 2, rng).resemblance(main)
    return None if name in ("high_friction", "low_friction") else name  # each is the other's mirror


def _by_general(example: Example) -> list[str]:
    probabilities = general_probabilities(example.analysis)
    return sorted(probabilities, key=lambda name: -probabilities[name])


def _without_recurring_suspects(
    examples: Sequence[Example], suspects: Collection[int], rate: float, notes: list[str]
) -> tuple[Sequence[Example], list[Group]]:
    """Set flagged curves apart if they are more than false alarms would be.

    A few must stay, or each retraining would narrow the baseline.
    """
    from scipy.special import bdtrc

    flagged = [example for example in examples if example.number in suspects]
    # One model's rate may well be twice the rate asked.
    if len(flagged) < LEAST_MEMBERS or bdtrc(len(flagged) - 1, len(examples), 2 * rate) > 0.05:
        return examples, []
    if len(examples) - len(flagged) < ENOUGH_CURVES:
        notes.append(
            f"{len(flagged):,} of these {len(examples):,} curves were flagged before, and too few "
            "others are left. They count as usual now: make sure that the change is wanted."
        )
        return examples, []
    why = "These were flagged before, too often for false alarms, and nobody has labelled them ok."
    parts = clusters([example.analysis for example in flagged])
    groups = [Group([flagged[i] for i in part], False, why) for part in parts]
    return [example for example in examples if example.number not in suspects], groups

"""Sort unsorted curves into kinds, and decide which of them a baseline learns from."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.analysis.intent import is_loosening, usual_intent
from tqml.learning.baseline.clusters import LEAST_MEMBERS, clusters, outlyingness
from tqml.learning.baseline.injection import Example, Injected, inject, injections_for
from tqml.learning.baseline.naming import (
    FRICTION,
    GROSS,
    Namer,
    departures,
    moves_of,
    shows_sign,
    sign_share,
    sign_size,
)
from tqml.learning.baseline.novelty import PHASE_FEATURES
from tqml.learning.baseline.pattern import ENOUGH_CURVES, Pattern
from tqml.learning.defects.general import general_probabilities
from tqml.verdict import DEFECTS

# Multiples of the usual distance from a kind's core. Past the first a curve is looked at, past the
# second a rare defect or an earlier flag is believed, and past the third no name is needed.
_OUTSIDE, _FAR, _LOST = 1.8, 4.0, 10.0
# A larger share than this are no strays, but more kinds.
_MOST_LOST = 0.1
# A defect recurs from this share of the curves.
_RECURS = 0.03
# A cluster resembles a defect if this share of its curves do.
_MOST = 0.6
_TREES, _LIKELY = 20, 0.4
# A defect accounts for this share of a curve's departures, and its sign for this of the largest.
_EXPLAINED, _SIGN_SHARE = 0.7, 0.65
_SAMPLE = 60
# The search for milder cases of a recurring defect: its rounds and folds, and the share of the
# votes and the deviations of its sign that a case takes. A plain sign needs no vote.
_SWEEPS, _SWEEP_FOLDS, _SWEEP_VOTE, _SWEEP_SIGN, _PLAIN_SIGN = 3, 3, 0.25, 2.5, 4.5
# What a kind with a sound thread looks like beside one with a worn thread.
_LIKE_A_NEW_THREAD = ("high_friction", "cross_threading", "misalignment")
_LOOSENING = "loosening"
# On a faint or noisy rise, a good curve can be read as one of these.
_BY_PHASES = (*GROSS, _LOOSENING, "cross_threading", "early_seating")
_FLAGGED = "These were flagged before, are no mere false alarms, and nobody has labelled them ok."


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
        self.core, self._each, self._rng = core, each, rng
        analyses = [example.analysis for example in core]
        self.pattern = Pattern.fit(analyses, usual_intent(analyses), tails=False)
        self.injected: Injected | None = None
        self._namer: Namer | None = None

    def guess(self, example: Example) -> tuple[str | None, bool]:
        """Return the likeliest defect, and whether it explains the curve."""
        name, explains = self._likeliest(example)
        analysis, usual = example.analysis, self.pattern.usual
        is_read_otherwise = name in _BY_PHASES or any(
            (analysis[phase] == analysis[phase]) != (phase in usual) for phase in PHASE_FEATURES
        )
        if name and is_read_otherwise and not self.pattern.differs_as_a_whole(analysis):
            return None, False
        return name, explains

    def _likeliest(self, example: Example) -> tuple[str | None, bool]:
        analysis, pattern = example.analysis, self.pattern
        if pattern.intent != _LOOSENING and is_loosening(analysis):
            return _LOOSENING, True
        if pattern.intent not in ("angle", _LOOSENING) and not analysis.clamps:
            general = general_probabilities(analysis)
            if (name := max(general, key=general.__getitem__)) in GROSS:
                return name, True
        if self._namer is None:
            self.injected = inject(self.core, pattern, self._each, self._rng)
            moves = moves_of([(self.injected, pattern)])
            (self._namer,) = Namer.fit_each(self.core, self.injected, moves, [()], _TREES)
        shares = self._namer.shares(analysis.values)
        name = self._namer.classes[shares.argmax()]
        if name not in DEFECTS or not self._can_tell(name):
            return None, False
        if not shows_sign(name, analysis, pattern):
            return None, False
        return name, (
            (shares.max() > _LIKELY or name in GROSS)
            and sign_share(name, analysis, pattern.deviations(analysis.values)) >= _SIGN_SHARE
            and self._namer.explained(name, departures(analysis.values, pattern)) >= _EXPLAINED
        )

    def _can_tell(self, name: str) -> bool:
        """Without a rundown, another program looks just like friction, yield or a crack."""
        return self.pattern.has_rundown or name in ("stripped_thread", "screw_fracture")

    def resemblance(self, members: Sequence[Example]) -> str | None:
        """Return the defect that explains most of these curves."""
        sample = members[:: 1 + len(members) // _SAMPLE]
        guesses = [self.guess(example) for example in sample]
        names = Counter(name for name, explains in guesses if explains)
        if not names:
            return None
        name = names.most_common(1)[0][0]
        if sum(explains or guess == name for guess, explains in guesses) < _MOST * len(sample):
            return None
        if name in FRICTION:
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
    flagged = _recurring_suspects(examples, suspects, rate, notes)
    examples = _without(examples, flagged)
    if len(examples) < len(suspects) + ENOUGH_CURVES and not flagged:
        suspects = ()
    first, *parts = _clustered(examples)
    fars = outlyingness([example.analysis for example in first])
    core = [example for example, far in zip(first, fars, strict=True) if far <= _OUTSIDE]
    main = _Reference(core, injections_for(len(core)), rng)

    kept: list[list[Example]] = []
    faulty: dict[str, list[Example]] = defaultdict(list)
    for part in parts:
        if name := main.resemblance(part):
            faulty[name] += part
        elif sum(example.number in suspects for example in part) >= _MOST * len(part):
            flagged += part
        else:
            kept.append(part)
    least = max(LEAST_MEMBERS, _RECURS * len(examples))
    outside = [(e, far) for e, far in zip(first, fars.tolist(), strict=True) if far > _OUTSIDE]
    unnamed = _name_each(outside, main, faulty, least)
    flagged += [e for e, far in unnamed if far > _FAR and e.number in suspects]
    lost = [e for e, far in unnamed if far > _LOST and main.pattern.differs_as_a_whole(e.analysis)]
    lost = _without([*lost, *(example for part in kept for example in _strays(part))], flagged)
    kept = [_without(part, lost + flagged) for part in [core + [e for e, _ in unnamed], *kept]]
    if len(lost) > max(_MOST_LOST * len(examples), 2 * LEAST_MEMBERS):
        kept, lost = kept + _clustered(lost), []

    for name in _LIKE_A_NEW_THREAD:
        if name in faulty and _seen_from(faulty[name], core, rng) == "reused_thread":
            kept.append(faulty.pop(name))
    for name, members in faulty.items():
        if len(members) >= least and name not in _BY_PHASES and main.injected:
            members += _milder_cases(name, members, kept, main)
            kept = [_without(part, members) for part in kept]

    groups = _kept_groups(kept, main, rng, notes)
    for name, members in sorted(faulty.items(), key=lambda item: -len(item[1])):
        if name == _LOOSENING:
            groups.append(Group(members, False, "These are loosenings, not tightenings."))
        else:
            groups.append(Group(members, False, "It looks like a defect of the main kind.", name))
    for part in _clustered(flagged) if flagged else ():
        name = main.resemblance(part)
        groups.append(Group(part, False, _FLAGGED, name if name in DEFECTS else None))
    if lost:
        groups.append(Group(lost, False, "Each of these lies far from all other curves."))
    return Sorted(groups, main.injected, notes)


def _without(examples: Sequence[Example], others: Sequence[Example]) -> list[Example]:
    numbers = {example.number for example in others}
    return [example for example in examples if example.number not in numbers]


def _clustered(examples: Sequence[Example]) -> list[list[Example]]:
    return [[examples[i] for i in part] for part in clusters([e.analysis for e in examples])]


def _name_each(
    outside: Sequence[tuple[Example, float]],
    main: _Reference,
    faulty: dict[str, list[Example]],
    least: float,
) -> list[tuple[Example, float]]:
    """Add to ``faulty`` the curves whose defect is plain or recurs, and return the others."""
    guesses = [main.guess(example) for example, _ in outside]
    counts = Counter(name for name, explains in guesses if explains)
    counts.update({name: len(members) for name, members in faulty.items()})
    unnamed = []
    for (example, far), (name, explains) in zip(outside, guesses, strict=True):
        is_plain = explains and (far > _FAR or name in (*GROSS, _LOOSENING))
        if name and (counts[name] >= least or is_plain):
            faulty[name].append(example)
        else:
            unnamed.append((example, far))
    return unnamed


def _strays(members: Sequence[Example]) -> list[Example]:
    """Return what lies very far from a kind that is large enough to tell."""
    if len(members) < 3 * LEAST_MEMBERS:
        return []
    fars = outlyingness([example.analysis for example in members])
    return [example for example, far in zip(members, fars, strict=True) if far > _LOST]


def _milder_cases(
    name: str, cases: Sequence[Example], kept: Sequence[Sequence[Example]], main: _Reference
) -> list[Example]:
    """Return the kept curves that are more like a recurring defect's cases than like the rest.

    A single one that stayed would raise the limit above most others.
    """
    assert main.injected is not None
    found: list[Example] = []
    for _ in range(_SWEEPS):
        good = _without([example for part in kept for example in part], found)
        pattern = Pattern.fit([e.analysis for e in good], main.pattern.intent, tails=False)
        taught = Injected.joined(
            [main.injected.made_from(good), Injected.of([*cases, *found], name)]
        )
        folds = [good[k::_SWEEP_FOLDS] for k in range(_SWEEP_FOLDS)]
        held = [[example.number for example in fold] for fold in folds]
        namers = Namer.fit_each(good, taught, {}, held, _TREES // 2)
        more = []
        for namer, fold in zip(namers, folds, strict=True):
            for example in fold:
                analysis = example.analysis
                size = sign_size(name, analysis, pattern.deviations(analysis.values))
                vote = namer.shares(analysis.values)[namer.classes.index(name)]
                is_plain = size > _PLAIN_SIGN and shows_sign(name, analysis, main.pattern)
                if is_plain or (vote > _SWEEP_VOTE and size > _SWEEP_SIGN):
                    more.append(example)
        if not more:
            break
        found += more
    return found


def _kept_groups(
    kept: Sequence[list[Example]], main: _Reference, rng: Generator, notes: list[str]
) -> list[Group]:
    others = sorted(filter(None, kept[1:]), key=lambda members: -len(members))
    name = _seen_from(others[0], main.core, rng) if others and main.pattern.has_rundown else None
    if name:
        notes.append(
            f"Beside kind 2, most of these curves look like {name}. Both kinds are kept, so "
            "both will pass: if kind 2 is the good one, leave out kind 1."
        )
    return [
        Group(kept[0], True, "It is the main kind.", name),
        *(Group(members, True, "It is no known defect of the main kind.") for members in others),
    ]


def _seen_from(minority: Sequence[Example], main: Sequence[Example], rng: Generator) -> str | None:
    """Return the defect that the main kind would be, if the minority were the good one."""
    if len(minority) < 2 * LEAST_MEMBERS - 1:
        return None
    name = _Reference(minority, injections_for(0) // 2, rng).resemblance(main)
    return name if name in DEFECTS and name not in FRICTION else None  # that goes both ways


def _recurring_suspects(
    examples: Sequence[Example], suspects: Collection[int], rate: float, notes: list[str]
) -> list[Example]:
    """Return the flagged curves if they are more than false alarms would be.

    A few must stay, or each retraining would narrow the baseline.
    """
    from scipy.special import bdtrc

    flagged = [example for example in examples if example.number in suspects]
    # One model's rate may well be twice the rate asked.
    if len(flagged) < LEAST_MEMBERS or bdtrc(len(flagged) - 1, len(examples), 2 * rate) > 0.05:
        return []
    if len(examples) - len(flagged) < ENOUGH_CURVES:
        notes.append(
            f"{len(flagged):,} of these {len(examples):,} curves were flagged before, and too few "
            "others are left. They count as usual now: make sure that the change is wanted."
        )
        return []
    return flagged

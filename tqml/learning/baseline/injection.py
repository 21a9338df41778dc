"""Examples of each defect that a kind of curve can have, made from its own good curves."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from tqml.analysis import Analysis, analyse
from tqml.curve import Curve, Floats
from tqml.errors import InputError
from tqml.learning.baseline.pattern import Pattern
from tqml.learning.defects import fault_injection as faults
from tqml.learning.defects.editable_curve import EditableCurve
from tqml.verdict import GOOD_LABEL

ODDITY = "oddity"  # the class of what is unusual but no known defect
_LEAST_EACH, _MOST_EACH = 45, 400
# Differences between good curves are added in this measure, so that trees do not fence in the few
# curves they have seen.
_BLUR = 0.4
# A once-per-turn wave shows in a rundown of this angle, and a formed thread from this share.
_WAVE_DEG, _FORMS_THREAD = 500.0, 0.08


class Example(NamedTuple):
    curve: Curve
    analysis: Analysis
    group: str  # curves of one group are never on both sides of a split
    number: int  # its index among the curves that were given


class Injected(NamedTuple):
    """A row for each made curve."""

    values: Floats
    blurred: Floats
    labels: NDArray[np.str_]
    sources: NDArray[np.int64]  # the `Example.number` of the curve it was made from

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of(cls, examples: Sequence[Example], label: str) -> Self:
        """Return real curves as examples of a fault."""
        values = np.array([example.analysis.values for example in examples])
        sources = np.array([example.number for example in examples])
        return cls(values, values, np.full(len(values), label), sources)

    def made_from(self, examples: Sequence[Example]) -> Self:
        chosen = np.isin(self.sources, [example.number for example in examples])
        return type(self)(
            self.values[chosen], self.blurred[chosen], self.labels[chosen], self.sources[chosen]
        )


def injections_for(curves: int) -> int:
    """Return how many curves of each fault to make. More good curves can teach finer limits."""
    return min(max(curves // 4, _LEAST_EACH), _MOST_EACH)


def inject(good: Sequence[Example], pattern: Pattern, each: int, rng: Generator) -> Injected:
    """Make about ``each`` curves of every fault, and some that are only varied."""
    hosts = [good[i] for i in rng.permutation(len(good))[: 2 * each]]
    editables = [EditableCurve.of(host.curve, host.analysis) for host in hosts]
    made = [(hosts[0].analysis.values, GOOD_LABEL, hosts[0].number)]
    with np.errstate(all="ignore"):  # what comes out as no curve is dropped
        varied = [faults.unchanged(editable, rng) for editable in editables]
        for label, fault in _plan(pattern):
            for i in np.resize(rng.permutation(len(hosts)), each).tolist():
                try:
                    values = analyse(fault(varied[i], rng).curve()).values
                # Too little of a short or strange curve is left. One example less does no harm.
                except (InputError, ValueError, ArithmeticError):
                    continue
                made.append((values, label, hosts[i].number))
    rows, labels, sources = map(np.array, zip(*made, strict=True))
    first, second = rng.choice(np.array([e.analysis.values for e in good]), (2, len(rows)))
    return Injected(rows, rows + _BLUR * np.nan_to_num(first - second), labels, sources)


def _plan(pattern: Pattern) -> list[tuple[str, faults.Fault]]:
    """Return what can go wrong on this kind. What comes in the most forms is listed more often."""

    def median(name: str) -> float:
        return pattern.usual[name].median if name in pattern.usual else 0.0

    chosen, odd = [faults.bit_slip], [faults.oddity]
    if pattern.intent in ("torque", "yield") and "clamping_share" in pattern.usual:
        chosen += [
            faults.stripped_thread,
            faults.screw_fracture,
            *[faults.cracked_boss] * (3 if pattern.has_rundown else 1),
        ]
        chosen += [faults.high_friction, faults.low_friction]
        if pattern.intent == "torque":
            chosen.append(faults.yielded)
    if pattern.has_rundown and pattern.intent != "loosening":
        chosen += [faults.no_seating, faults.early_seating, faults.already_tightened]
        chosen.append(faults.cross_threading)
        odd.append(faults.late_seating)
        if not 0 < median("rundown_angle_deg") < _WAVE_DEG:
            chosen += [faults.misalignment] * 2
        if median("rundown_torque_nm") > _FORMS_THREAD * median("peak_torque_nm"):
            chosen += [faults.reused_thread] * 2
    return [
        (GOOD_LABEL, faults.unchanged),
        *((fault.__name__, fault) for fault in chosen),
        *((ODDITY, fault) for fault in odd),
    ]

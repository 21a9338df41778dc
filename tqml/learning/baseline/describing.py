"""From sorted curves to the kinds that a user sees and decides about."""

from collections.abc import Sequence

import numpy as np

from tqml.analysis.catalogue import FEATURES, quantity
from tqml.learning.baseline.clusters import outlyingness
from tqml.learning.baseline.course import courses_of, middles
from tqml.learning.baseline.injection import Example
from tqml.learning.baseline.kinds import Choice, Kind, Picture, Signature, matched
from tqml.learning.baseline.naming import prominence
from tqml.learning.baseline.novelty import PHASE_TITLES
from tqml.learning.baseline.pattern import compared_features
from tqml.learning.baseline.sorting import Group
from tqml.learning.baseline.usual import percentiles, usual_of

_MOST_SENTENCES = 3
_APART = 2.0  # deviations of the main kind


def describe(groups: Sequence[Group], choices: Sequence[Choice]) -> list[Kind]:
    """Return a kind for each group, with the user's choices applied."""
    signatures = [_signature(group.members) for group in groups]
    kinds = []
    for i, (group, choice) in enumerate(zip(groups, matched(signatures, choices), strict=True)):
        action = choice.action if choice else None
        chosen = f"A user chose to {'keep it' if action == 'keep' else 'leave it out'}."
        order = np.argsort(outlyingness([e.analysis for e in group.members]), kind="stable")
        kinds.append(
            Kind(
                number=i + 1,
                members=[group.members[k].number for k in order],
                is_kept=action == "keep" if action else group.is_kept,
                why=chosen if action else group.why,
                apart=_apart(signatures[i], signatures[0]) if i else [],
                resembles=group.resembles,
                picture=_picture(group.members),
                signature=signatures[i],
                name=choice.name if choice else None,
                is_chosen=action is not None,
            )
        )
    return kinds


def _signature(members: Sequence[Example]) -> Signature:
    usual = usual_of(np.array([example.analysis.values for example in members]))
    names = compared_features(members[0].analysis.has_angle)
    return {name: [usual[name].median, usual[name].sd] for name in names if name in usual}


def _apart(kind: Signature, main: Signature) -> list[str]:
    sentences = [
        f"It has {'a' if name in kind else 'no'} {title}, unlike the main kind."
        for name, title in PHASE_TITLES.items()
        if (name in kind) != (name in main)
    ]
    sizes = {n: abs(kind[n][0] - main[n][0]) / main[n][1] for n in kind if n in main}
    said: set[str] = set()
    for name in sorted(sizes, key=lambda name: -prominence(name, sizes[name])):
        topic = "rundown_torque_nm" if name.startswith("rundown_q") else name
        if topic not in said and (sizes[name] > _APART or not sentences):
            said.add(topic)
            own, usual = (quantity(s[name][0], FEATURES[name].unit) for s in (kind, main))
            sentences.append(f"{FEATURES[name].title} is {own}; the main kind has {usual}.")
    return sentences[:_MOST_SENTENCES]


def _picture(members: Sequence[Example]) -> Picture:
    length, rows = courses_of([example.analysis for example in members], is_fine=True)
    lines = np.vstack([-middles(length, is_fine=True), percentiles(rows, (5, 50, 95))])[:, ::-1]
    x, low, median, high = (
        [float(f"{value:.5g}") for value in line] for line in lines[:, ~np.isnan(lines[2])]
    )
    axis = "angle_deg" if members[0].analysis.has_angle else "time_s"
    return Picture(axis=axis, x=x, low_nm=low, median_nm=median, high_nm=high)

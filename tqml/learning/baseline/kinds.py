"""The distinct kinds of curve in a training set, and a user's choices about them, as plain data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

# For each feature that most of a kind's curves have: its median and its standard deviation.
Signature = Mapping[str, Sequence[float]]
Action = Literal["keep", "leave_out"]

# Two samples of one kind differ by less than this many deviations in all but a few features.
_SAME_DEVIATIONS, _SAME_PERCENTILE = 1.5, 95
# A kind that scatters widely must not pass for every kind within its scatter.
_MOST_OF_NARROWER = 2.5


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    """What a user decided about a kind. Without an ``action``, training decides."""

    signature: Signature
    action: Action | None = None
    name: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)


@dataclass(frozen=True, slots=True, kw_only=True)
class Picture:
    """Torque of a kind's curves, laid together at shut-off, where ``x`` is 0."""

    axis: str  # "angle_deg" or "time_s"
    x: list[float]
    low_nm: list[float]  # nine in ten curves lie between low and high
    median_nm: list[float]
    high_nm: list[float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Kind:
    """Curves that are alike. Number 1 is the main kind, with which the others are compared."""

    number: int
    members: list[int]  # indexes into the curves that were given, the most typical first
    is_kept: bool
    why: str  # a sentence on why it is kept or left out
    apart: list[str]  # sentences on what sets it apart
    resembles: str | None  # a defect
    picture: Picture
    signature: Signature
    name: str | None = None  # the user's
    is_chosen: bool = False  # the user decided whether it is kept

    @property
    def count(self) -> int:
        return len(self.members)

    def choice(self, action: Action | None = None, name: str | None = None) -> Choice:
        return Choice(signature=self.signature, action=action, name=name)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"count": self.count}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        fields = {name: value for name, value in data.items() if name != "count"}
        fields["picture"] = Picture(**data["picture"])
        return cls(**fields)


def distance(a: Signature, b: Signature) -> float:
    """Return how far two kinds lie apart; up to 1 they are the same."""
    gaps = [
        _gap(a[name], b[name]) if name in a and name in b else 2 * _SAME_DEVIATIONS
        for name in {*a, *b}
    ]
    return float(np.percentile(gaps, _SAME_PERCENTILE)) / _SAME_DEVIATIONS if gaps else np.inf


def _gap(a: Sequence[float], b: Sequence[float]) -> float:
    sd = min(math.hypot(a[1], b[1]), _MOST_OF_NARROWER * min(a[1], b[1]))
    return abs(a[0] - b[0]) / max(sd, 1e-12)


def matched(signatures: Sequence[Signature], choices: Sequence[Choice]) -> list[Choice | None]:
    """Give each choice to the kind that is nearest, if it is the same. A later choice wins."""
    found: list[Choice | None] = [None] * len(signatures)
    for choice in choices:
        gaps = [distance(signature, choice.signature) for signature in signatures]
        if gaps and min(gaps) <= 1:
            nearest = gaps.index(min(gaps))
            earlier = found[nearest] or choice
            found[nearest] = Choice(
                signature=choice.signature,
                action=choice.action or earlier.action,
                name=choice.name or earlier.name,
            )
    return found

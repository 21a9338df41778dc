"""The kinds of curve as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from tqml.curve import Curve
from tqml.learning.baseline.kinds import Kind, Picture

_EXAMPLES = 5


@dataclass(frozen=True, slots=True, kw_only=True)
class KindSummary:
    """Curves that are alike. Number 1 is the main kind, and ``apart`` compares with it.

    ``resembles`` is a defect, ``name`` the user's own, and ``examples`` are ids of typical curves.
    """

    number: int
    count: int
    is_kept: bool
    is_chosen: bool
    name: str | None
    resembles: str | None
    why: str
    apart: list[str]
    examples: list[str]
    picture: Picture

    @classmethod
    def of(cls, kind: Kind, curves: Sequence[Curve]) -> Self:
        return cls(
            number=kind.number,
            count=kind.count,
            is_kept=kind.is_kept,
            is_chosen=kind.is_chosen,
            name=kind.name,
            resembles=kind.resembles,
            why=kind.why,
            apart=kind.apart,
            examples=[id for i in kind.members[:_EXAMPLES] if (id := curves[i].id)],
            picture=kind.picture,
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        fields: dict[str, Any] = data | {"picture": Picture(**data["picture"])}
        return cls(**fields)

    @property
    def title(self) -> str:
        return f"Kind {self.number}" + (f", “{self.name}”" if self.name else "")

    @property
    def facts(self) -> str:
        like = f", like {self.resembles.replace('_', ' ')}" if self.resembles else ""
        curves = "1 curve" if self.count == 1 else f"{self.count:,} curves"
        return f"{curves}{like}: {'kept' if self.is_kept else 'left out'}"


def majority_defect(kinds: Sequence[KindSummary]) -> str | None:
    """Return the defect that the commonest kind looks like, unless a user has ruled on it."""
    most = max(kinds, key=lambda kind: kind.count, default=None)
    if most is None or most.resembles is None or most.is_chosen:
        return None
    return most.resembles.replace("_", " ")


@dataclass(frozen=True, slots=True, kw_only=True)
class LearnedJoint:
    """What an audit learned from a ``sample`` of a joint's ``curves``; without kinds, nothing."""

    curves: int
    sample: int
    kinds: list[KindSummary]
    notes: list[str]
    is_provisional: bool

    @property
    def doubt(self) -> str | None:
        """Why its verdicts deserve less trust than others."""
        if not self.kinds:
            return "it could not be learned, so only gross defects are found"
        if (defect := majority_defect(self.kinds)) and self.kinds[0].is_kept:
            return f"most of its curves look like {defect}, and pass because they are the usual"
        if self.is_provisional:
            return "it has so few curves that only gross departures are flagged"
        return None

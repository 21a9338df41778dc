"""Which columns of a labels file a model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from tqml.curve import Curve
from tqml.errors import InputError, UsageError
from tqml.readers import Labels

DEFAULT_LABEL_COLUMN = "label"


@dataclass(frozen=True, slots=True)
class Columns:
    """A column is used only if it is named, except ``label``. Made before any curve is read."""

    table: Labels
    label: str | None = None
    estimates: Sequence[str] = ()
    group: str | None = None

    def __post_init__(self) -> None:
        has_other_use = bool(self.estimates or self.group)
        if self.label is None and (self.table.has(DEFAULT_LABEL_COLUMN) or not has_other_use):
            object.__setattr__(self, "label", DEFAULT_LABEL_COLUMN)
        if self.group is not None and self.group in (self.label, *self.estimates):
            raise UsageError(f"the column {self.group!r} cannot be both learnt and grouped by")
        self._values(self.table)  # refuses a mistyped name, or text where a number belongs

    def join(self, curves: Sequence[Curve], is_one_of_many: bool = False) -> dict[str, Any]:
        """Return what `train` takes about these curves."""
        joined = self.table.join(curves)
        if is_one_of_many:  # the other rows are of other joints
            joined = replace(joined, unmatched=[])
        values = self._values(joined)
        learnt = {self.label: values["labels"]} if self.label else {}
        for column, cells in (learnt | values["targets"]).items():
            if all(cell is None for cell in cells):
                raise InputError(f"the column {column!r} is blank for every one of these curves")
        notes = joined.notes(next(iter(learnt | values["targets"]), self.group))
        if values["groups"] and (alone := values["groups"].count(None)):
            notes.append(f"{alone:,} curves have no {self.group}; each is a group of its own.")
            values["groups"] = [
                group or curve.digest()
                for group, curve in zip(values["groups"], curves, strict=True)
            ]
        return values | {"notes": notes}

    def join_if_any(self, curves: Sequence[Curve]) -> dict[str, Any]:
        """As `join`, for one joint of many that the table may say nothing about."""
        try:
            return self.join(curves, is_one_of_many=True)
        except InputError as error:
            return {"notes": [f"Trained without the labels file: {error.cause}."]}

    def _values(self, table: Labels) -> dict[str, Any]:
        return {
            "labels": None if self.label is None else table.classes(self.label),
            "targets": {column: table.numbers(column) for column in self.estimates},
            "groups": None if self.group is None else table.names(self.group),
        }

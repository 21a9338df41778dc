"""Tables with a whole curve in each row: in a run of columns, or as lists in cells."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from tqml.curve import MAX_SAMPLES, Floats
from tqml.errors import InputError, TooLargeError
from tqml.readers import limits
from tqml.readers.facts import is_result
from tqml.readers.options import MEASUREMENTS, Note, Notify, ReadOptions, parse_step
from tqml.readers.record import Record
from tqml.readers.tables.body import is_remark
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.names import columns_called, fact_named, named_quantity, read_heading
from tqml.readers.tables.numbers import (
    EITHER,
    clean_cell,
    decimal_marks,
    is_missing,
    is_number,
    parse_number,
    parse_numbers,
)
from tqml.readers.tables.preamble import UNIT_WORD, preamble_facts
from tqml.readers.tables.records import table_record
from tqml.readers.tables.results import are_results, results_error
from tqml.readers.tables.row_layout import RowLayout, list_items
from tqml.readers.tables.sheets import Sheet
from tqml.readers.text import listed, quoted
from tqml.units import own_unit, parse_unit, plain

_INTERVAL = re.compile(r"interval|sampl\w* (?:time|period)")
_SAMPLED_ROWS = 100


class RowTable:
    """Reads the curves under one `RowLayout`."""

    def __init__(
        self,
        sheet: Sheet,
        head: list[Row],
        layout: RowLayout,
        name: str,
        options: ReadOptions,
        notify: Notify,
    ) -> None:
        self._sheet, self._head, self._layout, self._name = sheet, head, layout, name
        self._options, self._notify, self._told = options, notify, set[str]()
        self._spans = {r: s for r, s in layout.spans.items() if options.columns.get(r) != ""}
        first = [cells for _, cells in head[layout.start : layout.start + _SAMPLED_ROWS]]
        if not first:
            raise InputError("it has a header and no curves", sheet.source)
        spanned = [range(len(layout.names))[s] for s in layout.spans.values() if type(s) is slice]
        self._others = {
            index: text
            for index, text in enumerate(layout.names)
            if text and index not in layout.spans.values() and not any(index in s for s in spanned)
        }
        self._step = parse_step(options.row_step) if options.row_step else None
        self._intervals = {
            role: index
            for index, text in self._others.items()
            if _INTERVAL.search(text.lower())
            for role in [next((r for r in self._spans if r in text.lower()), "torque")]
        }
        if not (self._step or self._intervals or self._spans.keys() & {"angle", "time"}):
            raise InputError(
                "it has a curve in each row, and no angle or time; give the distance between "
                "two samples, as in --row-step 1ms or --row-step 0.5deg",
                sheet.source,
            )
        self._facts = self._fact_columns(first)
        self._above = preamble_facts([cells for _, cells in head[: max(layout.start - 1, 0)]])
        self._marks = self._decimal_marks(first)
        taken = [f"{role} from {self._label(span)}" for role, span in self._spans.items()]
        taken += [f"{fact} from {self._label(index)}" for fact, index in self._facts.items()]
        self._note(f"took a curve from each row: {', '.join(taken)}")

    def records(self, is_only_sheet: bool) -> Iterator[Record | InputError]:
        stem = self._name if is_only_sheet else f"{self._name}#{self._sheet.name}"
        is_alone = len(self._head) == self._layout.start + 1
        for number, (line, cells) in enumerate(self._rows(), 1):
            source = f"{self._sheet.source}, {self._sheet.place(line)}"
            own = {fact: _cell(cells, index) for fact, index in self._facts.items()}
            facts = self._above | {f: text for f, text in own.items() if not is_missing(text)}
            id = facts.get("id") or (stem if is_alone else f"{stem}#{number}")
            fault = None
            try:
                with np.errstate(all="ignore"):  # the curve refuses what overflows
                    channels = self._channels(cells, source)
            except InputError as error:
                channels, fault = {}, error
            try:
                record = table_record(channels, facts, id, self._name, source, self._notify)
            except InputError as error:
                yield fault or error
            else:
                record.no_curve = fault.cause if fault else ""
                yield fault if fault and record.controller_result != "nok" else record

    def _rows(self) -> Iterable[Row]:
        header = self._head[self._layout.start - 1][1] if self._layout.names else None
        count = 0
        for rows in (self._head[self._layout.start :], self._sheet.rows):
            for row in rows:
                count += len(row[1])
                limits.check_columns(len(row[1]), self._sheet.source)
                limits.check_cells(count, self._sheet.source)
                if row[1] != header and not self._is_remark(row[1]):
                    yield row

    def _is_remark(self, cells: list[str]) -> bool:
        """Tell a total, a comment or a row of units from a curve, even one without samples."""
        is_units = (
            not any(map(is_number, cells)) and "-" in cells and not any(map(is_result, cells))
        )
        if is_remark(cells[0]) or is_units:
            self._note(f"left out as no curve: the row that starts with {quoted(cells[0])}")
        return is_remark(cells[0]) or is_units

    def _note(self, text: str, warning: bool = False) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notify(Note(self._sheet.source, text, warning))

    def _label(self, span: slice | int) -> str:
        if isinstance(span, slice):
            return f"columns {span.start + 1} to {span.stop or 'the end'}"
        return quoted(text) if (text := _cell(self._layout.names, span)) else f"column {span + 1}"

    def _fact_columns(self, first: list[list[str]]) -> dict[str, int]:
        claims = []
        for index, text in self._others.items():
            # Kolver's "Notes" say why a result is NOK.
            fact, rank = fact_named(text) or ("reason" if text.lower() == "notes" else "", 9)
            has_results = any(is_result(_cell(cells, index)) for cells in first)
            if fact and (fact != "controller_result" or has_results or not rank):
                claims.append((9, index, "id") if fact == "file_name" else (rank, index, fact))
        facts = {fact: index for _, index, fact in sorted(claims, reverse=True)}
        names = self._layout.names or [""] * len(first[0])
        for role, wanted in self._options.columns.items():
            facts.pop(role, None)
            if wanted and role not in MEASUREMENTS:
                if not (found := columns_called(names, wanted)):
                    cause = (
                        f"no column is {quoted(wanted)}; there are {listed(self._others.values())}"
                    )
                    raise InputError(cause, self._sheet.source)
                facts[role] = found[0]
        return facts

    def _decimal_marks(self, first: list[list[str]]) -> list[str]:
        spans = list(self._spans.values())
        columns = {
            i: [c for row in first[:20] for c in _items(row, s)[:1000]] for i, s in enumerate(spans)
        }
        # A program has written a list, so its points group no thousands.
        separator = self._sheet.separator if isinstance(spans[0], slice) else None
        marks = decimal_marks(columns, self._options.decimal, separator, self._sheet.source)
        return list(marks.values())

    def _channels(self, cells: list[str], source: str) -> dict[str, Floats]:
        channels = {}
        for (role, span), mark in zip(self._spans.items(), self._marks, strict=True):
            items = _items(cells, span)
            while items and is_missing(items[-1]):  # the shorter curves end in blank cells
                items.pop()
            if len(items) > MAX_SAMPLES:
                cause = f"{role} has {len(items):,} samples; the limit is {MAX_SAMPLES:,}"
                raise TooLargeError(cause, source)
            values = parse_numbers(items, mark)
            if not (is_finite := np.isfinite(values)).all():
                item = items[index := int(is_finite.argmin())].strip()
                what = f"{quoted(item)}, not a number" if item else "empty"
                raise InputError(f"sample {index + 1} of {role} is {what}", source)
            if items or role == "torque":
                channels[MEASUREMENTS[role][0]] = values * self._factor(role, cells, source)
        count = len(channels.get("torque_nm", ()))
        if self._intervals and "time_s" not in channels:
            self._add_time(channels, cells, source)
        if self._step:
            channels.setdefault(self._step[0], np.arange(count) * self._step[1])
        if len(set(map(len, channels.values()))) > 1:
            return channels  # the curve says which lengths differ
        if are_results(channels):
            raise results_error(source)
        # Where torque and angle both end in zeros, those only fill the row.
        if "angle_deg" in channels and "torque_nm" in channels:
            used = np.flatnonzero((channels["angle_deg"] != 0) | (channels["torque_nm"] != 0))
            count = used[-1] + 1 if len(used) else count
        return {name: values[:count] for name, values in channels.items()}

    def _add_time(self, channels: dict[str, Floats], cells: list[str], source: str) -> None:
        steps_s = {}
        for role, index in self._intervals.items():
            unit = read_heading(self._others[index], "", "time").unit
            steps_s[role] = parse_number(_cell(cells, index), EITHER) * (unit.factor if unit else 0)
        known = {step_s for step_s in steps_s.values() if step_s > 0}
        if len(known) > 1:
            raise InputError("torque and angle are sampled at different intervals", source)
        with suppress(KeyError):
            channels["time_s"] = np.arange(len(channels["torque_nm"])) * known.pop()

    def _factor(self, role: str, cells: list[str], source: str) -> float:
        """Take the unit from an option, the column's name, or a column such as ``Torque units``."""
        span, quantity = self._spans[role], MEASUREMENTS[role][1]
        name = _cell(self._layout.names, span.start if isinstance(span, slice) else span)
        heading = read_heading(name, "", role)
        if unit := parse_unit(self._options.units.get(role, "")) or heading.unit:
            return unit.factor
        stated = {
            "chart" in text.lower(): _cell(cells, index)
            for index, text in self._others.items()
            if named_quantity(text) == quantity and UNIT_WORD.search(plain(text))
        }
        if text := heading.odd_unit or stated.get(True) or stated.get(False):
            if (unit := parse_unit(text)) is None or unit.quantity != quantity:
                cause = f"the unit of {role} reads {quoted(text)}; give --unit {role}=UNIT"
                raise InputError(cause, source)
            return unit.factor
        own = own_unit(quantity).symbol
        self._note(f"{role} has no unit, so {own} is assumed; else give --unit {role}=UNIT", True)
        return 1.0


def _cell(cells: list[str], index: int) -> str:
    return " ".join(clean_cell(cells[index]).split()) if index < len(cells) else ""


def _items(cells: list[str], span: slice | int) -> list[str]:
    if isinstance(span, slice):
        return cells[span]
    return list_items(cells[span]) if span < len(cells) else []

"""From a table to its runs: one, many in long form, many stacked, or many side by side."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from tqml.curve import Floats
from tqml.errors import InputError
from tqml.readers import limits
from tqml.readers.options import MEASUREMENTS, TAG, Note, Notify, ReadOptions
from tqml.readers.record import Record
from tqml.readers.tables.body import Indexes, read_body
from tqml.readers.tables.column_units import column_units
from tqml.readers.tables.columns import Columns
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.layout import LabelsError, Layout, NoTableError, find_layout, is_labels
from tqml.readers.tables.names import fact_named
from tqml.readers.tables.numbers import decimal_marks, is_missing
from tqml.readers.tables.preamble import preamble_facts
from tqml.readers.tables.records import table_record
from tqml.readers.tables.results import are_results, is_result_list, results_error
from tqml.readers.tables.row_layout import find_row_layout, transposed
from tqml.readers.tables.rows import RowTable
from tqml.readers.tables.sheets import Sheet
from tqml.readers.tables.splitting import is_out_of_order, split_rows, starts_again
from tqml.readers.tables.toolstalk import is_toolstalk, toolstalk_record
from tqml.readers.text import printable, quoted

_DAY_S = 86_400
_SEPARATORS = {"\t": "tabs", " ": "spaces"}


def table_records(
    sheets: list[Sheet], name: str, options: ReadOptions, notify: Notify, is_among_files: bool
) -> Iterator[Record | InputError]:
    """Yield the runs of every sheet. Beside one that has some, a sheet may hold anything else."""
    tables: list[_Table | RowTable | Record | InputError] = []
    for sheet in sheets:
        try:
            tables.append(_open(sheet, name, options, notify))
        except InputError as error:
            tables.append(error)
    wanted = [table for table in tables if not isinstance(table, NoTableError)]
    for sheet, table in zip(sheets, tables, strict=True):
        if isinstance(table, Record):
            yield table if len(wanted) == 1 else replace(table, id=f"{name}#{sheet.name}")
        elif not isinstance(table, InputError):
            yield from table.records(is_only_sheet=len(wanted) == 1)
        elif (wanted and isinstance(table, NoTableError)) or (
            is_among_files and isinstance(table, LabelsError)
        ):
            notify(Note(table.source, f"left out: {table.cause}"))
        else:
            yield table


def _tag_in(title: str) -> dict[str, str]:
    """Return the tag that the title of a curve beside others gives, such as ``Spindle 2``."""
    word, _, value = title.replace("_", " ").rpartition(" ")
    fact, _ = fact_named(word) or ("", 0)
    return {fact: value} if fact.startswith(TAG) else {}


def _open(
    sheet: Sheet, name: str, options: ReadOptions, notify: Notify
) -> "_Table | RowTable | Record":
    """Find out how a sheet is laid out."""
    head = list(islice(sheet.rows, limits.MAX_HEAD_ROWS))
    limits.check_columns(max((len(cells) for _, cells in head), default=0), sheet.source)
    if is_toolstalk(head):
        return toolstalk_record(sheet, chain(head, sheet.rows), name, options, notify)
    if len(head) < limits.MAX_HEAD_ROWS and (turned := transposed(head)):
        sheet = replace(sheet, rows=turned, row_word="column")
        head = list(islice(turned, limits.MAX_HEAD_ROWS))
    elif by_row := find_row_layout(head, options, sheet.source):
        return RowTable(sheet, head, by_row, name, options, notify)
    layout, notes = None, list[Note]()
    try:
        layout = find_layout(head, options, sheet.source)
        table = _Table(sheet, head, layout, name, options, notes.append)
    except InputError as error:
        if isinstance(error, NoTableError) and is_labels(head):
            cause = "it has a row for each curve, as labels or results do, and no samples"
            raise LabelsError(cause, sheet.source) from None
        if layout and is_result_list(layout, [cells for _, cells in head[layout.start :]]):
            raise results_error(sheet.source) from None
        raise
    # Notes suggest options, so they wait until the table is known to hold curves.
    for note in notes:
        notify(note)
    table.notify = notify
    return table


class _Table:
    """A table whose samples run down its columns."""

    def __init__(
        self,
        sheet: Sheet,
        head: list[Row],
        layout: Layout,
        name: str,
        options: ReadOptions,
        notify: Notify,
    ) -> None:
        self._sheet, self._name, self._options, self.notify = sheet, name, options, notify
        self._layout = layout
        first = [cells for _, cells in head[layout.start :]]
        cells = [
            [row[i] if i < len(row) else "" for row in first] for i in range(len(layout.names))
        ]
        self._columns = Columns(layout, cells, options, sheet.source, notify)
        self._choice = choice = self._columns.choose()
        top = [column[0] if column else "" for column in cells]
        self._units = column_units(layout, choice, top, options, sheet.source, notify)
        measured = {index: cells[index] for index in choice.roles}
        self._marks = decimal_marks(measured, options.decimal, sheet.separator, sheet.source)
        rows = chain(head[layout.start :], sheet.rows)
        self._body = read_body(rows, sheet, layout, choice, self._marks)
        self._drop_counters()
        lead = choice.groups[0]
        axes = [self._body.values[i] for role, i in lead.items() if role in ("time", "angle")]
        self._parts = split_rows(self._body, axes, layout.preamble)
        if all(self._are_results(part.rows, lead) for part in self._parts):
            raise results_error(sheet.source)
        self._tell()

    def records(self, is_only_sheet: bool) -> Iterator[Record | InputError]:
        stem = self._name if is_only_sheet else f"{self._name}#{self._sheet.name}"
        groups, parts = self._choice.groups, self._parts
        has_many = len(parts) * len(groups) > 1
        is_by_part = len(self._body.texts.get("part_id", ())) - 1 == len(parts) > 1
        for number, (rows, preamble, tags) in enumerate(parts, 1):
            footer = [cells for _, cells in self._body.remarks[-20:]] if len(parts) == 1 else []
            facts = preamble_facts(preamble + footer) | self._facts(rows)
            for group, tag in zip(groups, self._choice.tags, strict=True):
                own = facts.get("id") or (facts.get("part_id") if is_by_part else None)
                counted = [str(number)] if len(parts) > 1 else []
                places = [*([own, *map(printable, tags)] if own else counted), printable(tag)]
                place = "#".join(filter(None, places))
                # "4711" names a curve; "2" or "B" only counts, and other files count alike.
                is_id = own or (len(parts) == 1 and len(tag) > 2)
                id = place if is_id else "#".join(filter(None, [stem, place]))
                source = self._sheet.source + (f", curve {quoted(place)}" if has_many else "")
                try:
                    with np.errstate(all="ignore"):  # the curve refuses what overflows
                        channels = self._channels(rows, group, source)
                    if has_many and self._are_results(rows, group):
                        raise results_error(source)
                    record = table_record(
                        channels, facts | _tag_in(tag), id, self._name, source, self.notify
                    )
                except InputError as error:
                    yield self._kept(error, facts, id)
                else:
                    record.advice = self._columns.advice("angle" if "torque" in group else "torque")
                    yield record

    def _kept(self, error: InputError, facts: dict[str, str], id: str) -> Record | InputError:
        """Keep a NOK whose samples cannot be used."""
        with suppress(InputError):
            record = table_record({}, facts, id, self._name, error.source, self.notify)
            if record.controller_result == "nok" and not isinstance(error, NoTableError):
                return replace(record, no_curve=error.cause)
        return error

    def _note(self, text: str, warning: bool = False) -> None:
        self.notify(Note(self._sheet.source, text, warning))

    def _drop_counters(self) -> None:
        """Forget an id that is new in every row: it counts samples, or each row is a result."""
        body, angle = self._body, self._choice.groups[0].get("angle")
        for fact in ("id", "part_id"):
            if fact in body.codes and len(body.texts[fact]) > len(body.lines) > 1:
                angles = body.values.get(angle, np.zeros(1))  # type: ignore[arg-type]
                if fact == "part_id" or np.abs(np.diff(angles)).sum() > 4 * np.ptp(angles):
                    label = self._layout.label(self._choice.facts[fact])
                    cause = f"{label} differs in every row, so these are results and not a curve"
                    raise NoTableError(cause, self._sheet.source)
                del body.codes[fact], self._choice.facts[fact]

    def _tell(self) -> None:
        choice, label, sheet = self._choice, self._layout.label, self._sheet
        taken = [
            f"{role} from {label(index)} in {self._units[index].symbol}"
            for role, index in choice.groups[0].items()
        ] + [f"{fact} from {label(index)}" for fact, index in choice.facts.items()]
        above = preamble_facts(self._layout.preamble).keys() - choice.facts.keys()
        taken += [f"{' and '.join(sorted(above))} from the lines above"] if above else []
        text = ", ".join(taken)
        if len(choice.groups) > 1:
            text += f", and likewise {len(choice.groups) - 1} more side by side"
        if self._layout.preamble:
            text += f"; samples start in {sheet.place(self._body.lines[0])}"
        if sheet.separator:
            text += f"; separated by {_SEPARATORS.get(sheet.separator, repr(sheet.separator))}"
        if "," in self._marks.values():
            text += "; decimal comma"
        self._note(f"took {text}")
        if remarks := self._body.remarks:
            number, cells = remarks[0]
            more = f" and {len(remarks) - 1:,} more" if len(remarks) > 1 else ""
            shown = quoted(" ".join(cells).strip())
            is_amid = bool(number < self._body.lines[-1])
            self._note(f"left out as no samples: {sheet.place(number)}, {shown}{more}", is_amid)

    def _facts(self, rows: Indexes) -> dict[str, str]:
        facts = {}
        for fact, codes in self._body.codes.items():
            texts = [
                self._body.texts[fact][code] for code in dict.fromkeys(codes[rows].tolist()) if code
            ]
            if fact in ("controller_result", "reason") and texts:  # maybe one for each step
                facts[fact] = "\n".join(texts)
            elif len(texts) == 1 or (texts and not fact.startswith(TAG)):
                facts[fact] = texts[0]
        return facts

    def _channels(self, rows: Indexes, group: dict[str, int], source: str) -> dict[str, Floats]:
        body, lead = self._body, next(iter(group.values()))
        if len(self._choice.groups) > 1:  # the shorter curves end in blank cells
            filled = np.flatnonzero(np.isfinite(body.values[lead][rows]))
            end = filled[-1] + 1 if len(filled) else 0
            if self._are_blank(rows[end:], lead):
                rows = rows[:end]
        channels = {}
        for role, index in group.items():
            values = body.values[index][rows]
            is_finite = np.isfinite(values)
            if index != lead and not is_finite.any() and self._are_blank(rows, index):
                continue  # this run lacks a channel that others have
            if not is_finite.all():
                raise InputError(self._fault(rows[is_finite.argmin()], index), source)
            if index in self._choice.clocks:
                values[:] = np.round(np.unwrap(values, period=_DAY_S) - values[:1], 9)
            channels[MEASUREMENTS[role][0]] = values * self._units[index].factor
        if "time_s" in channels and is_out_of_order(channels["time_s"]):
            self._note("the rows are not in order of time, so they were sorted", warning=True)
            order = np.argsort(channels["time_s"], kind="stable")
            channels, rows = {name: values[order] for name, values in channels.items()}, rows[order]
        if self._options.columns.get("id") != "" and (again := starts_again(channels)):
            has_spare = len(self._layout.names) > len(self._choice.roles)
            mend = "give --column id=NAME" if has_spare else "add a column of ids"
            raise InputError(
                f"the run starts again in {self._sheet.place(body.lines[rows[again]])}, as if "
                f"there were several; {mend}, or give --column id= to read them as one",
                source,
            )
        return channels

    def _are_blank(self, rows: Indexes, index: int) -> bool:
        return all(is_missing(self._body.faults[index].get(row, "")) for row in rows.tolist())

    def _fault(self, row: int, index: int) -> str:
        cell = self._body.faults[index].get(row, "").strip()
        what = f"is {quoted(cell)}, not a number" if cell else "is empty"
        if not cell and row == len(self._body.lines) - 1:
            what += "; the file may be cut off"
        elif not cell and np.isnan(self._body.values[index][row:]).all():
            what += " from there on, so the columns have unequal lengths"
        return f"{self._sheet.place(self._body.lines[row])}: {self._layout.label(index)} {what}"

    def _are_results(self, rows: Indexes, group: dict[str, int]) -> bool:
        with np.errstate(all="ignore"):
            channels = {
                MEASUREMENTS[role][0]: self._body.values[i][rows] * self._units[i].factor
                for role, i in group.items()
            }
        is_whole = np.isfinite(list(channels.values())).all(axis=0)
        name = self._layout.names[group["torque"]] if "torque" in group else ""
        return are_results({key: values[is_whole] for key, values in channels.items()}, name)

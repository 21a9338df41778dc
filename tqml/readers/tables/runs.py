"""From a table to its runs: one, many in long form, many stacked, or many side by side."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from tqml.curve import Floats
from tqml.errors import InputError
from tqml.readers import limits
from tqml.readers.facts import parse_date, parse_result
from tqml.readers.options import MEASUREMENTS, Note, Notify, ReadOptions
from tqml.readers.record import Record
from tqml.readers.tables.body import Indexes, read_body
from tqml.readers.tables.column_units import column_units
from tqml.readers.tables.columns import Columns
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.layout import LabelsError, NoTableError, find_layout, is_labels
from tqml.readers.tables.numbers import ROUNDED_ADVICE, decimal_marks, is_missing, is_rounded
from tqml.readers.tables.preamble import TIME_OF_DAY, preamble_facts
from tqml.readers.tables.sheets import Sheet
from tqml.readers.tables.splitting import is_out_of_order, split_rows, starts_again
from tqml.readers.text import printable, quoted

_DAY_S = 86_400
_SEPARATORS = {"\t": "tabs", " ": "spaces"}


def table_records(
    sheets: list[Sheet], name: str, options: ReadOptions, notify: Notify, is_among_files: bool
) -> Iterator[Record | InputError]:
    """Yield the runs of every sheet. Beside one that has some, a sheet may hold anything else."""
    tables: list[_Table | InputError] = []
    for sheet in sheets:
        head = []
        try:
            head = list(islice(sheet.rows, limits.MAX_HEAD_ROWS))
            tables.append(_Table(sheet, head, name, options, notify))
        except NoTableError as error:
            cause = "it has a row for each curve, as labels or results do, and no samples"
            tables.append(LabelsError(cause, sheet.source) if is_labels(head) else error)
        except InputError as error:
            tables.append(error)
    wanted = [table for table in tables if not isinstance(table, NoTableError)]
    for table in tables:
        if isinstance(table, _Table):
            yield from table.records(is_only_sheet=len(wanted) == 1)
        elif (wanted and isinstance(table, NoTableError)) or (
            is_among_files and isinstance(table, LabelsError)
        ):
            notify(Note(table.source, f"left out: {table.cause}"))
        else:
            yield table


class _Table:
    def __init__(
        self, sheet: Sheet, head: list[Row], name: str, options: ReadOptions, notify: Notify
    ) -> None:
        self._sheet, self._name, self._options, self._notify = sheet, name, options, notify
        self._layout = layout = find_layout(head, options, sheet.source)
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
        self._tell()

    def records(self, is_only_sheet: bool) -> Iterator[Record | InputError]:
        stem = self._name if is_only_sheet else f"{self._name}#{self._sheet.name}"
        groups = self._choice.groups
        axes = [self._body.values[i] for role, i in groups[0].items() if role in ("time", "angle")]
        parts = split_rows(self._body, axes, self._layout.preamble)
        has_many = len(parts) * len(groups) > 1
        is_by_part = len(self._body.texts.get("part_id", ())) - 1 == len(parts) > 1
        for number, (rows, preamble) in enumerate(parts, 1):
            footer = [cells for _, cells in self._body.remarks[-20:]] if len(parts) == 1 else []
            facts = preamble_facts(preamble + footer) | self._facts(rows)
            for group, tag in zip(groups, self._choice.tags, strict=True):
                own = facts.get("id") or (facts.get("part_id") if is_by_part else None)
                places = [own or (str(number) if len(parts) > 1 else ""), printable(tag)]
                place = "#".join(filter(None, places))
                # "4711" names a curve; "2" or "B" only counts, and other files count alike.
                is_id = own or (len(parts) == 1 and len(tag) > 2)
                id = place if is_id else "#".join(filter(None, [stem, place]))
                source = self._sheet.source + (f", curve {quoted(place)}" if has_many else "")
                try:
                    with np.errstate(all="ignore"):  # the curve refuses what overflows
                        channels = self._channels(rows, group, source)
                    yield self._record(channels, facts, id, source)
                except InputError as error:
                    yield error

    def _note(self, text: str, warning: bool = False) -> None:
        self._notify(Note(self._sheet.source, text, warning))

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
            if texts:  # a result may be given for each step
                facts[fact] = "\n".join(texts) if fact == "controller_result" else texts[0]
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
            raise InputError(
                f"the run starts again in {self._sheet.place(body.lines[rows[again]])}, as if "
                "there were several; give --column id=NAME, or --column id= to read them as one",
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

    def _record(
        self, channels: dict[str, Floats], facts: dict[str, str], id: str, source: str
    ) -> Record:
        if is_rounded(id):
            raise InputError(f"{quoted(id)} {ROUNDED_ADVICE}", source)
        record = Record(
            channels=channels,
            source=source,
            id=id or None,
            joint=facts.get("joint"),
            part_id=facts.get("part_id") and printable(facts["part_id"]),
            file_name=self._name or None,
            advice=self._columns.advice("angle" if "torque_nm" in channels else "torque"),
        )
        try:
            results = set(map(parse_result, facts.get("controller_result", "").splitlines()))
        except ValueError as error:
            cause = f"{error}; --column controller_result= leaves it out"
            raise InputError(cause, source) from None
        record.controller_result = "nok" if "nok" in results else "ok" if results else None
        if date := facts.get("recorded_at"):
            try:
                record.recorded_at = parse_date(
                    date if ":" in date else f"{date} {facts.get(TIME_OF_DAY, '')}"
                )
            except ValueError as error:  # no reason to lose the curve
                self._note(f"the date is left out: {error}", warning=True)
        return record

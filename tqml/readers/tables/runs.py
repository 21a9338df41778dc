"""From a table to its runs: one, many in long form, many stacked, or many side by side."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise

import numpy as np

from tqml.curve import MIN_SAMPLES, Floats
from tqml.errors import InputError
from tqml.readers import limits
from tqml.readers.facts import parse_date, parse_result
from tqml.readers.options import MEASUREMENTS, Note, Notify, ReadOptions
from tqml.readers.record import Record
from tqml.readers.tables.body import Indexes, read_body
from tqml.readers.tables.columns import Columns
from tqml.readers.tables.layout import NoTableError, find_layout
from tqml.readers.tables.numbers import decimal_marks, is_missing
from tqml.readers.tables.preamble import preamble_facts
from tqml.readers.tables.sheets import Sheet
from tqml.readers.text import printable, quoted

_DAY_S = 86_400
_SEPARATORS = {"\t": "tabs", " ": "spaces"}


def table_records(
    sheets: list[Sheet], name: str, options: ReadOptions, notify: Notify
) -> Iterator[Record | InputError]:
    """Yield the runs of every sheet. Beside one that has some, a sheet may hold anything else."""
    tables: list[_Table | InputError] = []
    for sheet in sheets:
        try:
            tables.append(_Table(sheet, name, options, notify))
        except InputError as error:
            tables.append(error)
    wanted = [table for table in tables if not isinstance(table, NoTableError)]
    for table in tables:
        if isinstance(table, _Table):
            yield from table.records(is_only_sheet=len(wanted) == 1)
        elif wanted and isinstance(table, NoTableError):
            notify(Note(table.source, f"left out: {table.cause}"))
        else:
            yield table


class _Table:
    def __init__(self, sheet: Sheet, name: str, options: ReadOptions, notify: Notify) -> None:
        self._sheet, self._name, self._options, self._notify = sheet, name, options, notify
        head = list(islice(sheet.rows, limits.MAX_HEAD_ROWS))
        self._layout = layout = find_layout(head, options, sheet.source)
        first = [cells for _, cells in head[layout.start :]]
        cells = [
            [row[i] if i < len(row) else "" for row in first] for i in range(len(layout.names))
        ]
        self._columns = Columns(layout, cells, options, sheet.source, notify)
        self._choice = choice = self._columns.choose()
        measured = {index: cells[index] for index in choice.units}
        self._marks = decimal_marks(measured, options.decimal, sheet.separator, sheet.source)
        rows = chain(head[layout.start :], sheet.rows)
        self._body = read_body(rows, sheet, layout, choice, self._marks)
        self._drop_counters()
        self._tell()

    def records(self, is_only_sheet: bool) -> Iterator[Record | InputError]:
        stem = self._name if is_only_sheet else f"{self._name}#{self._sheet.name}"
        parts, groups = self._parts(), self._choice.groups
        has_many = len(parts) * len(groups) > 1
        is_by_part = len(np.unique(self._body.codes.get("part_id", []))) == len(parts) > 1
        for number, (rows, preamble) in enumerate(parts, 1):
            for group, tag in zip(groups, self._choice.tags, strict=True):
                facts = preamble_facts(preamble) | self._facts(rows)
                own = facts.get("id") or (facts.get("part_id") if is_by_part else None)
                places = [own or (str(number) if len(parts) > 1 else ""), printable(tag)]
                place = "#".join(filter(None, places))
                # "4711" names a curve; "2" or "B" only counts, and other files count alike.
                is_id = own or (len(parts) == 1 and len(tag) > 2)
                id = place if is_id else "#".join(filter(None, [stem, place]))
                source = self._sheet.source + (f", curve {quoted(place)}" if has_many else "")
                try:
                    yield self._record(self._channels(rows, group, source), facts, id, source)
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
                    label = self._columns.label(self._choice.facts[fact])
                    cause = f"{label} differs in every row, so these are results and not a curve"
                    raise NoTableError(cause, self._sheet.source)
                del body.codes[fact], self._choice.facts[fact]

    def _tell(self) -> None:
        choice, label, sheet = self._choice, self._columns.label, self._sheet
        taken = [
            f"{role} from {label(index)} in {choice.units[index].symbol}"
            for role, index in choice.groups[0].items()
        ] + [f"{fact} from {label(index)}" for fact, index in choice.facts.items()]
        above = preamble_facts(self._layout.preamble).keys() - choice.facts.keys()
        taken += [f"{' and '.join(sorted(above))} from the lines above"] if above else []
        text = ", ".join(taken)
        if len(choice.groups) > 1:
            text += f", and likewise {len(choice.groups) - 1} more side by side"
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

    def _parts(self) -> list[tuple[Indexes, list[list[str]]]]:
        """Return the rows of each run, and the lines above it."""
        body, group = self._body, self._choice.groups[0]
        keys = [body.codes[fact] for fact in ("id", "joint", "part_id") if fact in body.codes]
        preambles = {0: self._layout.preamble}
        if "id" not in body.codes:
            # A header that comes again starts a curve, or only a page if the samples go on.
            axes = [body.values[group[role]] for role in ("time", "angle") if role in group]
            for row, above in body.breaks.items():
                start = max(preambles)
                if start < row < len(body.lines) and not _goes_on(axes, start, row):
                    preambles[row] = above
        starts = list(preambles)
        blocks = np.searchsorted(starts, np.arange(len(body.lines)), "right") - 1
        order = np.lexsort([*keys, blocks])
        changes = np.any([np.diff(key[order]) != 0 for key in [*keys, blocks]], axis=0)
        parts = sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda rows: rows[0])
        return [(rows, preambles[starts[blocks[rows[0]]]]) for rows in parts]

    def _facts(self, rows: Indexes) -> dict[str, str]:
        facts = {}
        for fact, codes in self._body.codes.items():
            texts = self._body.texts[fact]
            facts[fact] = texts[codes[rows[0]]]
            if fact == "controller_result":  # it may be given in the last row alone, or per step
                written = rows[self._body.filled[fact][rows]]
                facts[fact] = "\n".join(texts[code] for code in np.unique(codes[written]))
        return {fact: text for fact, text in facts.items() if text}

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
                values = np.round(np.unwrap(values, period=_DAY_S) - values[:1], 9)
            with np.errstate(over="ignore"):  # the curve refuses what is infinite
                channels[MEASUREMENTS[role][0]] = values * self._choice.units[index].factor
        if (
            "time_s" in channels
            and np.mean(np.diff(channels["time_s"], prepend=0) < 0 if len(rows) else 0) > 0.3
        ):
            self._note("the rows are not in order of time, so they were sorted", warning=True)
            order = np.argsort(channels["time_s"], kind="stable")
            channels, rows = {name: values[order] for name, values in channels.items()}, rows[order]
        if self._options.columns.get("id") != "" and (again := _starts_again(channels)):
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
        return f"{self._sheet.place(self._body.lines[row])}: {self._columns.label(index)} {what}"

    def _record(
        self, channels: dict[str, Floats], facts: dict[str, str], id: str, source: str
    ) -> Record:
        record = Record(
            channels=channels,
            source=source,
            id=id or None,
            joint=self._options.joint or facts.get("joint"),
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
        if "recorded_at" in facts:
            try:
                record.recorded_at = parse_date(facts["recorded_at"])
            except ValueError as error:  # no reason to lose the curve
                self._note(f"the date is left out: {error}", warning=True)
        return record


def _goes_on(axes: list[Floats], start: int, row: int) -> bool:
    """Tell whether each axis is nearer to where it was than to where it began."""
    return all(abs(a[row] - a[row - 1]) <= abs(a[row] - a[start]) for a in axes)


def _starts_again(channels: dict[str, Floats]) -> int | None:
    """Return where a second whole tightening begins. Stale samples and steps are none."""
    axes = [channels[name] for name in ("time_s", "angle_deg") if name in channels]
    torque = np.abs(channels.get("torque_nm", np.empty(0)))
    if not axes or len(torque) < 2 * MIN_SAMPLES or max(np.abs(a).max() for a in axes) > 1e100:
        return None
    jumps = np.all([np.abs(np.diff(axis)) > np.ptp(axis) / 3 for axis in axes], axis=0)
    edges = [0, *(np.flatnonzero(jumps) + 1).tolist(), len(torque)]
    least, peak = max(MIN_SAMPLES, max(np.diff(edges)) / 4), torque.max()
    whole = [
        start
        for start, end in pairwise(edges)
        if end - start >= least and torque[start] < torque[start:end].max() / 2 > peak / 4
    ]
    return whole[1] if len(whole) > 1 else None

"""Traces that Atlas Copco's ToolsTalk 2 exports: small tables, each under a title."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import numpy as np

from tqml.controller_report import MAX_REPORT_ITEMS, ControllerReport, ControllerStep
from tqml.curve import MAX_SAMPLES, Floats
from tqml.errors import InputError, TooLargeError
from tqml.readers.facts import result_or_none
from tqml.readers.options import TAG, Note, Notify, ReadOptions
from tqml.readers.record import Record
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.numbers import (
    EITHER,
    clean_cell,
    decimal_marks,
    is_number,
    parse_number,
    parse_numbers,
)
from tqml.readers.tables.records import table_record
from tqml.readers.tables.sheets import Sheet
from tqml.readers.text import quoted, short_text
from tqml.units import parse_unit

_CONVERSION, _POINTS, _STEPS = "traceconversion", "tracepoints", "stepresult"
_TITLES = (
    "task",
    _CONVERSION,
    "torquemeasurementpoints",
    "anglemeasurementpoints",
    _POINTS,
    _STEPS,
)
_FACTORS = {
    "torque": "Torque Conversion Factor",
    "angle": "Angle Conversion Factor",
    "time": "Trace Time per Sample",
}
_BOOLEANS = {"true": "ok", "wahr": "ok", "false": "nok", "falsch": "nok"}


def is_toolstalk(head: list[Row]) -> bool:
    marks = (_CONVERSION, _key(_FACTORS["torque"]))
    return any(_key(cell) in marks for _, cells in head[:20] for cell in cells[:5])


def toolstalk_record(
    sheet: Sheet, rows: Iterable[Row], name: str, options: ReadOptions, notify: Notify
) -> Record:
    """Return the trace. A point has the least and the most of its interval; take their mean."""
    sections = _sections(rows, sheet)
    task = next(iter(_objects(sections["task"])), {})
    factors = {}
    for role, title in _FACTORS.items():
        found = _column(sections[_CONVERSION], title, sheet, options.decimal)
        if len(found) != 1 or not found[0]:
            raise InputError(f"the ToolsTalk trace has no usable {quoted(title)}", sheet.source)
        unit = parse_unit(options.units.get(role, ""))
        factors[role] = found[0] * (unit.factor if unit else 1)
    channels = {}
    with np.errstate(all="ignore"):  # the curve refuses what overflows
        for role, channel in (("torque", "torque_nm"), ("angle", "angle_deg")):
            low, high = (
                _column(sections[_POINTS], f"{role.title()} {end}", sheet, options.decimal)
                for end in ("Min", "Max")
            )
            channels[channel] = (low + high) / 2 * factors[role]
        channels["time_s"] = np.arange(len(channels["torque_nm"])) * factors["time"]
    status, date = task.get("status", ""), task.get("datetime", "")
    with suppress(ValueError):  # ToolsTalk writes the month first
        date = datetime.strptime(date, "%m/%d/%Y %I:%M:%S %p").isoformat()
    results = (_BOOLEANS.get(_key(task.get("resultok", ""))), result_or_none(status))
    facts = {
        "joint": task.get("taskname"),
        f"{TAG}station": task.get("virtualstationname"),
        "recorded_at": date,
        "controller_result": "\n".join(filter(None, results)),
    }
    known = {fact: text for fact, text in facts.items() if text}
    record = table_record(channels, known, name, name, sheet.source, notify)
    steps = _steps(_objects(sections[_STEPS]), channels["time_s"])
    reasons = [short_text(status)] if status and not result_or_none(status) else []
    reasons += [f"step {step.name!r} is NOK" for step in steps[:20] if step.result == "nok"]
    record.controller_report = ControllerReport(
        reasons=tuple(reasons) if record.controller_result == "nok" else (), steps=steps
    )
    notify(Note(sheet.source, "took a ToolsTalk 2 trace, through its conversion factors"))
    return record


def _key(cell: str) -> str:
    return "".join(clean_cell(cell).lower().split())


def _sections(rows: Iterable[Row], sheet: Sheet) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = {title: [] for title in _TITLES}
    current: list[Row] = []
    for row in rows:
        first, *others = row[1]
        if _key(first) in sections:
            if current := sections[_key(first)]:
                raise InputError(f"{sheet.place(row[0])} starts a second trace", sheet.source)
        elif any(map(str.strip, others)) or is_number(first):
            current.append(row)
        elif current:  # the title of a table that is not needed
            current = []
        if len(current) > MAX_SAMPLES + 1:
            cause = f"it has more samples than the limit of {MAX_SAMPLES:,} for a curve"
            raise TooLargeError(cause, sheet.source)
    return sections


def _objects(rows: list[Row]) -> list[dict[str, str]]:
    return [
        dict(zip(map(_key, rows[0][1]), map(clean_cell, cells), strict=False))
        for _, cells in rows[1 : MAX_REPORT_ITEMS + 1]
    ]


def _column(rows: list[Row], title: str, sheet: Sheet, decimal: str | None) -> Floats:
    names = [_key(cell) for cell in rows[0][1]] if rows else []
    if _key(title) not in names:
        raise InputError(f"the ToolsTalk trace has no column {quoted(title)}", sheet.source)
    index = names.index(_key(title))
    for number, row in rows[1:]:
        if any(map(str.strip, row[len(names) :])):
            cause = f"{sheet.place(number)} has {len(row)} cells under a header of {len(names)}"
            raise InputError(f"{cause}; check the separator and the decimal mark", sheet.source)
    cells = [row[index] if index < len(row) else "" for _, row in rows[1:]]
    mark = decimal_marks({0: cells}, decimal, sheet.separator, sheet.source)[0]
    values = parse_numbers(cells, mark)
    if len(faults := np.flatnonzero(~np.isfinite(values))):
        place, cell = sheet.place(rows[faults[0] + 1][0]), quoted(cells[faults[0]])
        raise InputError(f"{place}: {quoted(title)} is {cell}, not a number", sheet.source)
    return values


def _steps(steps: list[dict[str, str]], time_s: Floats) -> tuple[ControllerStep, ...]:
    starts_s = np.array([parse_number(step.get("starttime", ""), EITHER) for step in steps])
    edges = [*time_s.round(9).searchsorted(starts_s).tolist(), len(time_s)]
    return tuple(
        ControllerStep(
            short_text(step.get("stepnumber")) or str(i + 1),
            result_or_none(step.get("status")),
            *((edges[i], edges[i + 1] - 1) if np.isfinite(starts_s).all() else (None, None)),
        )
        for i, step in enumerate(steps)
    )

"""From the facts of a table, as they are written, to a record."""

import json

from tqml.controller_report import ControllerReport
from tqml.curve import Floats
from tqml.errors import InputError
from tqml.readers.facts import parse_cell_date, parse_result
from tqml.readers.options import TAG, Note, Notify
from tqml.readers.record import Record
from tqml.readers.tables.numbers import ROUNDED_ADVICE, is_rounded
from tqml.readers.tables.preamble import TIME_OF_DAY
from tqml.readers.text import printable, quoted, short_text


def table_record(
    channels: dict[str, Floats],
    facts: dict[str, str],
    id: str,
    name: str,
    source: str,
    notify: Notify,
) -> Record:
    """Return a run of file ``name``. A result or a reason may have a line for each step."""
    if is_rounded(id):
        raise InputError(f"{quoted(id)} {ROUNDED_ADVICE}", source)
    record = Record(
        channels=channels,
        source=source,
        id=id or None,
        joint=facts.get("joint"),
        part_id=facts.get("part_id") and printable(facts["part_id"]),
        tags={k.removeprefix(TAG): short_text(v) for k, v in facts.items() if k.startswith(TAG)},
        file_name=name or None,
    )
    try:
        results = set(map(parse_result, facts.get("controller_result", "").splitlines()))
    except ValueError as error:
        raise InputError(f"{error}; --column controller_result= leaves it out", source) from None
    record.controller_result = "nok" if "nok" in results else "ok" if results else None
    if "nok" in results and (reasons := facts.get("reason", "").splitlines()[:20]):
        record.controller_report = ControllerReport(reasons=tuple(map(short_text, reasons)))
    # Neither of the rest is a reason to lose the curve.
    if date := facts.get("recorded_at"):
        try:
            record.recorded_at = parse_cell_date(date, facts.get(TIME_OF_DAY, ""))
        except ValueError as error:
            notify(Note(source, f"the date is left out: {error}", warning=True))
    if tags := facts.get("tags"):
        try:
            record.tags = json.loads(tags) | record.tags
        except (ValueError, TypeError, RecursionError):
            notify(Note(source, "the tags are left out: they are no JSON object", warning=True))
    return record

"""What lines such as ``Result: NOK`` or ``Torque unit;Ncm`` above a table say about it."""

import re
from collections.abc import Iterator

from tqml.readers.facts import is_result
from tqml.readers.options import TAG
from tqml.readers.tables.layout import CLOCK
from tqml.readers.tables.names import fact_named, read_heading
from tqml.readers.tables.numbers import clean_cell
from tqml.units import plain

TIME_OF_DAY = "time of day"  # a fact that completes a date
UNIT_WORD = re.compile(r"units?|einheit(?:en)?|jednotk[ay]")


def preamble_facts(rows: list[list[str]]) -> dict[str, str]:
    """Return the joint, part, date, result and tags, as written."""
    found = [
        (fact, value)
        for key, value in _pairs(rows)
        if (fact := fact_named(key)) and fact[0] not in ("id", "file_name")
        if fact[0] != "controller_result" or is_result(value)
    ]
    facts = {fact: value for (fact, _), value in sorted(found, key=lambda f: -f[0][1])}
    for key, value in _pairs(rows):
        if "recorded_at" in facts and read_heading(key).role == "time" and CLOCK.fullmatch(value):
            facts.setdefault(TIME_OF_DAY, value)
    return facts


def preamble_units(rows: list[list[str]]) -> dict[str, str]:
    """Return units by role, as written."""
    units = {}
    # A title such as "Torque in Ncm, angle in degrees"; a wider row heads another table.
    for cells in (cells for cells in rows if sum(map(bool, cells)) <= 2):
        for phrase in re.split(r"[,;]| and | und | over | über | vs", " ; ".join(cells)[:500]):
            heading = read_heading(phrase)
            if heading.role and heading.unit and heading.rank == 0 and not heading.tag:
                units[heading.role] = heading.unit.symbol
    for key, value in _pairs(rows):
        measured, count = UNIT_WORD.subn(" ", plain(key))
        for text in [value] if measured.strip() else re.split(r"[,;]", value):
            if count and (role := read_heading(measured, text).role):
                units[role] = text
    return units


def _is_name(value: str) -> bool:
    """Tell a second name from a value, which may be a word for a tag: ``Program: Spindle``."""
    fact = fact_named(value)
    return fact is not None and not fact[0].startswith((TAG, "tags"))


def _pairs(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    for cells in rows:
        filled = [text for cell in cells if (text := clean_cell(cell))]
        if len(filled) == 1:
            filled = re.split(r"[:=]", filled[0], maxsplit=1)
        # Two names in a row are the header of a summary, not a key and its value.
        if len(filled) == 2 and filled[1].strip() and not _is_name(filled[1]):
            yield filled[0], filled[1].strip()

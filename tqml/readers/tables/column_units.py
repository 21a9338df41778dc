"""The unit of each column taken: from an option, the header, or the lines above it."""

from tqml.errors import InputError
from tqml.readers.options import MEASUREMENTS, Note, Notify, ReadOptions
from tqml.readers.tables.columns import Choice
from tqml.readers.tables.layout import Layout
from tqml.readers.tables.names import read_heading
from tqml.readers.tables.numbers import EITHER, parse_number
from tqml.readers.tables.preamble import UNIT_WORD, preamble_units
from tqml.readers.text import quoted
from tqml.units import Unit, own_unit, parse_unit, plain, unit_symbols

_NO_SECONDS = 1e11  # a time stamp this large counts something finer


def column_units(
    layout: Layout,
    choice: Choice,
    first: list[str],
    options: ReadOptions,
    source: str,
    notify: Notify,
) -> dict[int, Unit]:
    """Return the units by column; ``first`` is the first sample. An assumption is a warning."""
    above, units, warnings = preamble_units(layout.preamble), {}, {}
    # A column of units may change from row to row, so it is no more than a reason to ask.
    in_cells = {
        unit.quantity: f"{cell.strip()}, in the column {name}"
        for name, cell in zip(layout.names, first, strict=True)
        if UNIT_WORD.search(plain(name)) and (unit := parse_unit(cell)) and unit.factor != 1
    }
    for index, role in choice.roles.items():
        quantity = MEASUREMENTS[role][1]
        heading, own = (
            read_heading(layout.names[index], layout.units[index], role),
            own_unit(quantity),
        )
        if not (heading.unit or heading.odd_unit):
            heading = read_heading("", above.get(role) or in_cells.get(quantity, ""), role)
        given = parse_unit(options.units.get(role, ""))
        units[index] = own if index in choice.clocks else given or heading.unit or own
        if given and heading.unit and heading.unit.factor != given.factor:
            warnings[role] = (
                f"the file says {heading.unit.symbol} for {role}; --unit makes it {given.symbol}"
            )
        if given or heading.unit or index in choice.clocks:
            continue
        if heading.odd_unit or parse_number(first[index], EITHER) > _NO_SECONDS:
            what = f"reads {quoted(heading.odd_unit)}" if heading.odd_unit else "is not given"
            raise InputError(
                f"the unit of {layout.label(index)} {what}; give --unit {role}=UNIT with one of "
                f"{', '.join(unit_symbols(quantity))} or a multiple such as '0.01 {own.symbol}', "
                f"or --column {role}= to leave it out",
                source,
            )
        warnings[role] = (
            f"{role} has no unit, so {own.symbol} is assumed; else give --unit {role}=UNIT"
        )
    for text in warnings.values():
        notify(Note(source, text, warning=True))
    return units

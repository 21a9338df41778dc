"""A program that prints the sheets of an .xls, .xlsb or .ods workbook as lines of JSON.

Calamine reserves memory for every cell up to a sheet's farthest one, and ends the process if
there is not enough. A small damaged file can cause that, so it gets a process of its own.
"""

import io
import json
import sys
from contextlib import suppress
from datetime import timedelta

TOO_LARGE = 3  # the exit status


def main(most_cells: int, most_bytes: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # only Linux has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    cells = written = 0
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        last_row, last_column = sheet.end or (0, 0)
        if (cells := cells + (last_row + 1) * (last_column + 1)) > most_cells:
            sys.exit(TOO_LARGE)
        print(
            json.dumps({"title": about.name, "hidden": about.visible != SheetVisibleEnum.Visible})
        )
        for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
            if any(cell != "" for cell in row):
                line = json.dumps([number, *row], default=_text)
                if (written := written + len(line)) > most_bytes // 8:
                    sys.exit(TOO_LARGE)
                print(line)


def _text(value: object) -> object:
    return value.total_seconds() if isinstance(value, timedelta) else str(value)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""The stated limits on input. The limit on samples is the curve's own."""

from tqml.errors import TooLargeError

MAX_FILE_BYTES = 256_000_000  # of a file that is parsed whole, after unpacking
MAX_LINE_BYTES = 32_000_000  # of one line of JSON Lines
MAX_UNPACK_RATIO = 200  # real curves pack 3 to 10 times
MAX_NESTED_BYTES = 1_000_000_000  # unpacked from one upload or one archive inside another
MAX_UPLOAD_VALUES = 4_000_000  # of JSON that a service parses at once, in about 230 MB
MAX_ARCHIVE_DEPTH = 3
MAX_TABLE_CELLS = 50_000_000
MAX_TABLE_COLUMNS = 16_384
# For the process that reads an .xls, .xlsb or .ods workbook.
MAX_WORKBOOK_MEMORY_BYTES = 2_000_000_000
MAX_WORKBOOK_S = 120
MAX_XML_DEPTH = 64
MAX_HEAD_ROWS = 2_000  # a table's samples start within these


def check_file_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"the file holds more than the limit of {MAX_FILE_BYTES // 10**6} MB; "
            "split it, or use JSON Lines, which may be of any size",
            source,
        )


def check_columns(count: int, source: str) -> None:
    if count > MAX_TABLE_COLUMNS:
        cause = f"a row has more than the limit of {MAX_TABLE_COLUMNS:,} columns"
        raise TooLargeError(cause, source)


def check_cells(count: int, source: str) -> None:
    if count > MAX_TABLE_CELLS:
        cause = f"the table has more than the limit of {MAX_TABLE_CELLS:,} cells; split it"
        raise TooLargeError(cause, source)


def check_unpacked_size(unpacked: int, packed: int, source: str) -> None:
    if unpacked > max(MAX_FILE_BYTES, MAX_UNPACK_RATIO * packed):
        raise TooLargeError(
            f"the archive unpacks to more than the limit: {MAX_FILE_BYTES // 10**6} MB or "
            f"{MAX_UNPACK_RATIO} times its own size, whichever is more",
            source,
        )

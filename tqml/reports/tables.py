"""Write verdicts as CSV for spreadsheets and as Parquet for programs."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from operator import call
from pathlib import Path

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from tqml.curve import Floats
from tqml.reports.rows import SCORES, TAGS, TEXTS, Rows

# Excel needs a byte order mark to read "N·m". Readers that do not expect one take it for part of
# the first column's name, so that column is one that no program needs.
_ROW = "row"
_ENCODING = "utf-8-sig"
_LEADING = TEXTS[: TEXTS.index("notes")]
# Where a spreadsheet would start a formula: at the start of a cell, or after a sign at which
# German and Czech ones start a new cell whatever the quotes say.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r])")
_MAYBE_FORMULA = re.compile(r"[;\t\r\n\0][\s\"]*[=+\-@＝＋－＠]|\0[\t\r]")


def inert(text: str) -> str:
    """Return text that a spreadsheet shows and does not run.

    >>> inert("=1+1"), inert("lamp-left")
    ("'=1+1", 'lamp-left')
    """
    return _FORMULA.sub("'", text)


def write_rejected(path: Path, rejected: Iterable[Sequence[str]]) -> int:
    """Write pairs of source and reason, and return how many there were."""
    row = 0
    with path.open("w", encoding=_ENCODING, newline="") as file:
        table = csv.writer(file)
        table.writerow([_ROW, "source", "reason"])
        for row, pair in enumerate(rejected, 1):
            table.writerow([row, *map(inert, pair)])
    return row


def write_verdicts(
    batches: Iterable[Rows],
    numbers: Sequence[str],
    tags: Sequence[str],
    csv_path: Path,
    parquet_path: Path,
) -> None:
    """Write both files in one pass. ``numbers`` names the estimates and features."""
    text_names = [*TEXTS, *(f"tag:{key}" for key in tags)]
    names = [_ROW, *_LEADING, *SCORES, *numbers, *text_names[len(_LEADING) :]]
    repeating = [name for name in text_names if name not in ("id", "source", "digest", "findings")]
    types = {_ROW: pa.int64()} | dict.fromkeys(text_names, pa.large_string())
    schema = pa.schema([(name, types.get(name, pa.float64())) for name in names])
    with (
        _csv_writer(csv_path, schema) as spreadsheet,
        pyarrow.parquet.ParquetWriter(
            parquet_path, schema, use_dictionary=repeating, store_schema=False
        ) as parquet,
        ThreadPoolExecutor(2) as threads,  # Arrow writes while Python makes the next batch
    ):
        written = 0
        writing: Iterable[None] = ()
        for rows in batches:
            counter = np.arange(written + 1, written + len(rows) + 1, dtype=np.int64)
            exact = {_ROW: _array(pa.int64(), np.ones(len(rows), bool), counter)}
            exact |= {name: _floats(rows.column(name)) for name in [*SCORES, *numbers]}
            parsed = {text: orjson.loads(text or "{}") for text in set(rows.texts[TAGS])}
            texts = rows.texts | {
                f"tag:{key}": [parsed[text].get(key) for text in rows.texts[TAGS]] for key in tags
            }
            exact |= {name: _strings(texts[name]) for name in text_names}
            shown = exact | {
                name: _strings([text and inert(text) for text in texts[name]])
                for name in text_names
                if _MAYBE_FORMULA.search("\0" + "\0".join(filter(None, set(texts[name]))))
            }
            list(writing)
            both = [pa.record_batch([c[n] for n in names], schema=schema) for c in (exact, shown)]
            writing = threads.map(call, (parquet.write_batch, spreadsheet.write_batch), both)
            written += len(rows)
        list(writing)


@contextmanager
def _csv_writer(path: Path, schema: pa.Schema) -> Iterator[pyarrow.csv.CSVWriter]:
    with path.open("w", encoding=_ENCODING, newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(inert, schema.names))
        file.flush()
        options = pyarrow.csv.WriteOptions(include_header=False)
        with pyarrow.csv.CSVWriter(file.buffer, schema, write_options=options) as writer:
            yield writer


# Arrays are made from buffers because `pa.array` imports pandas, which takes as long as
# judging a thousand curves.
def _array(kind: pa.DataType, present: np.ndarray, *buffers: np.ndarray | bytes) -> pa.Array:
    validity = np.packbits(present, bitorder="little")
    return pa.Array.from_buffers(kind, len(present), [*map(pa.py_buffer, (validity, *buffers))])


def _floats(values: Floats) -> pa.Array:
    return _array(pa.float64(), ~np.isnan(values), np.ascontiguousarray(values))


def _strings(texts: list[str | None]) -> pa.Array:
    encoded = [text.encode() if text else b"" for text in texts]
    lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    return _array(pa.large_string(), lengths > 0, offsets, b"".join(encoded))

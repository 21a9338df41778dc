"""Export stored verdicts, first tightened first, without holding them in memory."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import orjson

from tqml.errors import InputError, TooLargeError, UsageError
from tqml.reports.export import qdas, tables, xlsx
from tqml.reports.export.entries import Contents, Entry
from tqml.store import samples
from tqml.store.actions import curves_actions
from tqml.store.database import Store
from tqml.store.joints import load_joint
from tqml.store.records import Query
from tqml.workspace import Workspace

Format = Literal["xlsx", "csv", "dfq"]

MAX_VERDICTS = 1_000_000  # about what a spreadsheet holds
MAX_WITH_SAMPLES = 10_000  # some 6 million rows
MAX_TAG_COLUMNS = 1000
_ROWS = 200
_MEDIA_TYPES = {"xlsx": xlsx.MEDIA_TYPE, "csv": "text/csv", "dfq": "application/octet-stream"}


class Export(NamedTuple):
    file_name: str
    media_type: str
    pieces: Iterator[bytes]


def export(
    workspace: Workspace, store: Store, query: Query, format: Format, *, with_samples: bool = False
) -> Export:
    """Export what matches now. All that can be refused is refused before the first piece."""
    if format not in _MEDIA_TYPES:
        raise UsageError(f"the format must be one of {', '.join(_MEDIA_TYPES)}, not {format!r}")
    most = MAX_WITH_SAMPLES if with_samples else MAX_VERDICTS
    if len(keys := store.keys(query, limit=most + 1)) > most:
        kind = "with" if with_samples else "without"
        raise TooLargeError(f"an export {kind} samples takes {most:,} tightenings; choose fewer")
    contents = Contents()
    for entry in _entries(store, keys, with_samples):
        contents.add(entry)
    if len(contents.tags) > MAX_TAG_COLUMNS:
        raise TooLargeError(
            f"an export takes {MAX_TAG_COLUMNS:,} keys of tags; choose fewer curves"
        )
    entries = _entries(store, keys, with_samples)
    if format == "dfq":
        limits = {joint: _limits(workspace, joint) for joint in contents.measured}
        pieces = qdas.dfq_file(contents, limits, entries)
    elif format == "csv":
        sheet = tables.sample_sheet if with_samples else tables.verdict_sheet
        pieces = tables.csv_file(sheet(contents, entries))
    else:
        sheets = [tables.verdict_sheet(contents, _entries(store, keys, with_samples=False))]
        sheets += [tables.sample_sheet(contents, entries)] if with_samples else []
        pieces = xlsx.workbook(sheets)
    name = f"tqml-{'curves' if with_samples else 'verdicts'}.{format}"
    return Export(name, _MEDIA_TYPES[format], pieces)


def _entries(store: Store, keys: Sequence[int], with_samples: bool) -> Iterator[Entry]:
    for start in range(0, len(keys), _ROWS):
        some = keys[start : start + _ROWS]
        actions = curves_actions(store, some)
        blobs = {row.key: row.samples for row in store.get_packed(some if with_samples else [])}
        for row in store.get_many(some):
            yield Entry(
                key=row.key,
                received_at=row.received_at,
                tightened_at=row.tightened_at,
                label=row.label,
                verdict=orjson.loads(row.verdict_json),
                first_verdict=row.first_json and orjson.loads(row.first_json)["verdict"],
                action=actions[row.key][0] if row.key in actions else None,
                samples=samples.unpack(blobs[row.key]) if row.key in blobs else {},
            )


def _limits(workspace: Workspace, joint: str) -> qdas.Limits:
    try:
        return load_joint(workspace, joint).limits
    except InputError:  # a damaged specification must not hide the verdicts
        return {}

"""Verdicts and samples as rows, and rows as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.curve import CHANNELS
from tqml.reports.export.entries import Contents, Entry
from tqml.reports.export.xlsx import Sheet
from tqml.reports.tables import inert

_PIECE_CHARS = 2**16
# The first column is one that no program needs: some take the byte order mark for part of it.
_IDENTITY = (
    "key",
    "id",
    "joint",
    "part_id",
    "recorded_at",
    "controller_result",
    "verdict",
    "label",
)
_DETAILS = (
    *("first_verdict", "defect", "defect_probability", "findings", "reasons", "controller_reasons"),
    *("action", "action_by", "action_why", "action_at_utc", "tightened_at_utc", "received_at_utc"),
    *("anomaly_score", "p_value", "predicted_label", "model", "model_version"),
)
_ENDS = {"value": "", "low": "_low", "high": "_high"}


def verdict_sheet(contents: Contents, entries: Iterable[Entry]) -> Sheet:
    """One row for each tightening."""
    tags, estimates = sorted(contents.tags), sorted(contents.estimates)
    measured = set().union(*contents.measured.values())
    features = [name for name in FEATURE_NAMES if name in measured]
    heads = [*_IDENTITY, *_tag_heads(tags), *_DETAILS]
    heads += [name + ending for name in estimates for ending in _ENDS.values()]

    def row(entry: Entry) -> list[Any]:
        estimated = (entry.verdict["estimates"].get(name) for name in estimates)
        return [
            *_identity(entry, tags),
            *_details(entry),
            *(estimate and estimate[end] for estimate in estimated for end in _ENDS),
            *map(entry.verdict["features"].get, features),
        ]

    return Sheet("Verdicts", heads + features, map(row, entries))


def sample_sheet(contents: Contents, entries: Iterable[Entry]) -> Sheet:
    """One row for each sample, which tqml reads again. Without a curve, one with empty channels."""
    tags, found = sorted(contents.tags), set().union(*contents.channels.values())
    channels = [name for name in CHANNELS if name in found]

    def rows() -> Iterator[list[Any]]:
        for entry in entries:
            identity, samples = _identity(entry, tags), entry.samples
            empty = [None] * len(samples.get("torque_nm", [None]))
            columns = [samples[name].tolist() if name in samples else empty for name in channels]
            for _, *values in zip(empty, *columns, strict=True):
                yield identity + values

    return Sheet("Samples", [*_IDENTITY, *_tag_heads(tags), *channels], rows())


def csv_file(sheet: Sheet) -> Iterator[bytes]:
    """Yield UTF-8 with the byte order mark that Excel needs. No text can start a formula."""
    text = io.StringIO()
    text.write("\ufeff")
    table = csv.writer(text)
    table.writerow(map(inert, sheet.heads))
    for row in sheet.rows:
        table.writerow([v if v is None or type(v) is float else _cell(v) for v in row])
        if text.tell() > _PIECE_CHARS:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return inert(value) if isinstance(value, str) else value


def _tag_heads(tags: list[str]) -> list[str]:
    return [f"tag:{name}" for name in tags]


def _identity(entry: Entry, tags: list[str]) -> list[Any]:
    facts = map(entry.verdict.get, _IDENTITY[1:-1])
    return [entry.key, *facts, entry.label, *map(entry.tags.get, tags)]


def _details(entry: Entry) -> list[Any]:
    verdict, action = entry.verdict, entry.action
    defect, anomaly, label = (verdict[name] or {} for name in ("defect", "anomaly", "label"))
    return [
        entry.first_verdict,
        defect.get("name"),
        defect.get("probability"),
        " ".join(dict.fromkeys(finding["kind"] for finding in verdict.get("findings", ()))),
        " ".join(verdict["reasons"]),
        entry.controller_reasons,
        *((action.action, action.who, action.why, action.at) if action else [None] * 4),
        entry.tightened_at,
        entry.received_at,
        anomaly.get("score"),
        anomaly.get("p_value"),
        label.get("name"),
        verdict["model"]["name"],
        verdict["model"]["version"],
    ]

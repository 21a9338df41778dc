"""The audit's report: one HTML file without scripts or links, for the screen and for paper."""

import hashlib
import math
import shlex
from collections.abc import Sequence
from datetime import UTC, date
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
import orjson

import tqml
from tqml.joint import Joint
from tqml.judging.limits import title_and_unit
from tqml.learning.defects.general import GENERAL
from tqml.readers import Note, ReadOptions
from tqml.reports import drawing
from tqml.reports.gallery import Gallery
from tqml.reports.kinds import KindSummary
from tqml.reports.rows import encodable
from tqml.reports.summary import OUTCOMES, Summary
from tqml.store.records import Query

# The fields of a `Query` that have no flag of their own, as --filter takes them.
FILTERS = (
    *("id", "part_id", "verdict", "defect", "finding", "controller_result", "label"),
    *("labelled", "has_curve", "acted_on"),
)
_READING_OPTIONS = (
    "encoding",
    "separator",
    "decimal",
    "sheet",
    "row_step",
    "joint",
    "joint_pattern",
)
_MOST_PATHS = 50  # a shell's wildcard can name thousands


class Basis(NamedTuple):
    """What was audited, and what had to be assumed in reading it."""

    source: Sequence[Path] | Query
    options: ReadOptions
    versions: list[str]  # as --model-version takes them
    learned_rate: float | None  # of false alarms, if the joints were learned from the source
    assumptions: list[Note]


@cache
def _templates() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        optimized=False,  # for one use, optimising takes longer than it saves
    )
    pages.filters.update(n="{:,}".format, share=_share, figure=_figure, clock=_clock)
    pages.filters.update(limit="{:,.15g}".format, fingerprint=_fingerprint)
    pages.globals.update(drawing=drawing, title_and_unit=title_and_unit)
    pages.globals.update(OUTCOMES=OUTCOMES, GENERAL=GENERAL)
    pages.filters.update(parsed=lambda text: orjson.loads(text or "null"))
    pages.filters.update(counted=_counted, percent=_percent)
    return pages


def kinds_picture(joint: str, kinds: Sequence[KindSummary]) -> bytes:
    """Return an SVG file with a chart for each kind."""
    return _templates().get_template("kinds.svg").render(joint=joint, kinds=kinds).strip().encode()


def write_page(path: Path, summary: Summary, gallery: Gallery, basis: Basis) -> None:
    worst, passed = gallery.choose()
    page = (
        _templates()
        .get_template("report.html")
        .render(
            summary=summary,
            worst=worst,
            passed=passed,
            is_stored=isinstance(basis.source, Query),
            learned_rate=basis.learned_rate,
            assumptions=basis.assumptions,
            command=encodable(_command(basis)),
            version=tqml.__version__,
            today=date.today(),
        )
    )
    path.write_text(page, encoding="utf-8")


def _command(basis: Basis) -> str:
    """Return the command that repeats the audit, whichever models are champions by then."""
    source, options = basis.source, basis.options
    flags: list[tuple[str, str]] = []
    if isinstance(source, Query):
        words = ["--from-store"]
        for name in ("since", "until", "recorded_since", "recorded_until"):
            time = getattr(source, name)
            words += (
                [f"--{name.replace('_', '-')}", time.replace(tzinfo=time.tzinfo or UTC).isoformat()]
                if time
                else []
            )
        flags += [("joint", source.joint)] if source.joint else []
        flags += [("tag", f"{key}={value}") for key, value in source.tags]
        for name in FILTERS:
            if (value := getattr(source, name)) is not None:
                text = str(value).lower() if isinstance(value, bool) else value
                flags.append(("filter", f"{name}={text}"))
    else:
        words = [shlex.quote(str(path)) for path in source[:_MOST_PATHS]]
        words += [f"[{len(source) - _MOST_PATHS:,} more]"] if len(source) > _MOST_PATHS else []
        flags += [("column", f"{role}={name}") for role, name in options.columns.items()]
        flags += [("unit", f"{role}={unit}") for role, unit in options.units.items()]
        flags += [("tag", f"{key}={value}") for key, value in options.tags.items()]
        for name in _READING_OPTIONS:
            flags += [(name.replace("_", "-"), value)] if (value := getattr(options, name)) else []
    if basis.learned_rate is not None:
        words += ["--learn", f"--false-alarm-rate {basis.learned_rate:g}"]
    flags += [("model-version", version) for version in basis.versions]
    words += [f"--{flag} {shlex.quote(value)}" for flag, value in flags]
    return " ".join(["tqml audit", *words, "--out audit"])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _percent(probability: float) -> str:
    return "> 99 %" if probability >= 0.995 else f"{100 * probability:.0f} %"


def _fingerprint(joint: Joint) -> str:
    return hashlib.sha256(orjson.dumps(joint.to_dict())).hexdigest()[:16]


def _share(count: int, total: int) -> str:
    """Write a percentage that is 0 or 100 only if it is exactly that."""
    percent = 100 * count / total if total else 0.0
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "< 0.1 %" if percent < 1 else "> 99.9 %"
    return f"{percent:.1f} %"


def _figure(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}" if decimals < 9 else f"{value:.1e}"


def _clock(recorded_at: str | None) -> str:
    return recorded_at[:19].replace("T", " ") if recorded_at else ""

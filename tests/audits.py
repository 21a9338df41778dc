"""Inputs for audits, and their outputs read back."""

import csv
import re
from dataclasses import replace
from datetime import datetime, timedelta
from html import unescape

import orjson

from tqml.simulation import simulate
from tqml.workflows.audit import OUTPUTS


def shift(count, *, seed=1, joint="lamp", defect_rate=0.15, **settings):
    """Return simulated curves, a minute apart."""
    start = datetime(2026, 3, 2, 6)
    made = simulate("plastic", count, seed=seed, joint=joint, defect_rate=defect_rate, **settings)
    return [
        replace(curve, part_id=f"P{n}", recorded_at=start + timedelta(minutes=n))
        for n, (curve, _) in enumerate(made)
    ]


def write_files(folder, curves):
    folder.mkdir(parents=True, exist_ok=True)
    for number, curve in enumerate(curves):
        (folder / f"{number:05d}.json").write_bytes(orjson.dumps(curve.to_dict()))
    return folder


def write_lines(path, curves):
    path.write_bytes(b"".join(orjson.dumps(curve.to_dict()) + b"\n" for curve in curves))
    return path


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(out):
    """Return all that an audit left in its folder, less the report's date."""
    assert sorted(path.name for path in out.iterdir()) == sorted(OUTPUTS)
    files = {name: (out / name).read_bytes() for name in OUTPUTS}
    return files | {"report.html": re.sub(rb"report of \S+", b"", files["report.html"])}


def section(out, heading):
    """Return the markup of one section of the report."""
    page = (out / "report.html").read_text(encoding="utf-8")
    return page.partition(f"<h2>{heading}")[2].partition("</section>")[0]


def cells(markup):
    """Return the text of each table row's cells."""
    rows = [re.split(r"<t[dh]\b[^>]*>", row)[1:] for row in re.split(r"<tr\b", markup)[1:]]
    return [[words(re.split("</t(?:able|head|body)>", c)[0]) for c in row] for row in rows]


def words(markup):
    return " ".join(unescape(re.sub(r"<[^>]*>", "", markup.replace("<br>", " "))).split())

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from html.parser import HTMLParser

import numpy as np
import pyarrow.parquet
import pytest

from tests.audits import cells, section, shift, table, words, write_lines
from tqml.reports.rows import CLOCK_START
from tqml.reports.trends import periods_of
from tqml.store.joints import save_specification


@pytest.fixture
def audited(run, tmp_path):
    """Audit curves, and return the output folder."""

    def audit(curves):
        path = write_lines(tmp_path / "curves.jsonl", curves)
        assert run("audit", path, "--out", tmp_path / "out", "--workers", 1).exit_code == 0
        return tmp_path / "out"

    return audit


def test_totals_and_defects_are_those_of_the_table(audited):
    out = audited(shift(120, defect_rate=0.4))

    rows = table(out / "verdicts.csv")
    passed = Counter(row["verdict"] for row in rows if row["controller_result"] == "ok")
    [totals] = [row for row in cells(section(out, "Totals")) if row[0] == "Controller said OK"]
    counts = [passed.total(), passed["ok"], passed["suspect"], passed["nok"]]
    assert totals[1:5] == list(map(str, counts))
    bars = {row[0]: int(row[2]) for row in cells(section(out, "Defects"))[1:]}
    defects = Counter(row["defect"] for row in rows if row["defect"] and row["verdict"] != "ok")
    assert len(defects) > 2
    assert all(bars[name.replace("_", " ").capitalize()] == n for name, n in defects.items())
    assert list(bars.values()) == sorted(bars.values(), reverse=True)
    assert sum(bars.values()) == sum(row["verdict"] != "ok" for row in rows)


def test_lists_exactly_what_the_controller_passed_and_tqml_did_not(audited):
    curves = shift(100, defect_rate=0.7, severity=1)
    out = audited(
        [replace(c, controller_result=("ok", "ok", "nok")[n % 3]) for n, c in enumerate(curves)]
    )

    rows = table(out / "verdicts.csv")
    missed = {r["id"] for r in rows if r["controller_result"] == "ok" and r["verdict"] != "ok"}
    listed = [row[0] for row in cells(section(out, "Curves that the controller"))]
    assert len(missed) > 25  # more than is printed
    assert sorted(id for id in listed if id != "Curve") == sorted(missed)


def test_capability_takes_the_curves_in_the_order_of_time(audited, workspace):
    limits = "[limits]\npeak_torque_nm = {min = 0.5, max = 2.5}\nduration_s = {max = 30}"
    save_specification(workspace, "lamp", limits)
    good = shift(80, defect_rate=0)
    drifting = [replace(c, torque_nm=c.torque_nm * (1 + n / 400)) for n, c in enumerate(good)]

    out = audited([drifting[n] for n in np.random.default_rng(0).permutation(80)])

    rows = sorted(table(out / "verdicts.csv"), key=lambda row: row["recorded_at"])
    peaks = np.array([float(row["peak_torque_nm"]) for row in rows])
    margin = min(peaks.mean() - 0.5, 2.5 - peaks.mean())
    within, overall = np.abs(np.diff(peaks)).mean() / 1.128, peaks.std(ddof=1)
    _, peak, duration, *_ = cells(section(out, "Capability"))
    assert peak[:3] == ["Peak torque, N·m", "0.5 to 2.5", "80"]
    indices = [2 / 6 / within, margin / 3 / within, 2 / 6 / overall, margin / 3 / overall]
    # The page prints two decimals, and the tables d2 to four digits.
    assert list(map(float, peak[-4:])) == pytest.approx(indices, abs=0.005, rel=2e-3)
    assert (duration[1], duration[-4], duration[-2]) == ("≤ 30", "–", "–")


def test_worst_curves_are_drawn_with_their_peak_however_long(audited):
    [curve] = shift(1, defect="stripped_thread", defect_rate=1, severity=1)
    dense = np.linspace(0, len(curve) - 1, 90_000)
    channels = {
        name: np.interp(dense, np.arange(len(curve)), getattr(curve, name))
        for name in ("torque_nm", "angle_deg", "time_s")
    }
    channels["torque_nm"][45_678] = 9.0

    out = audited([replace(curve, **channels, controller_result="nok")])

    drawn = section(out, "The worst")
    assert curve.id in drawn
    assert max(map(float, re.findall(r'"end">([\d.]+)<', drawn))) >= 5  # else under 2 N·m
    assert len(drawn) < 30_000


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    "text",
    ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "{{ 7 * 7 }} &amp; Šroub"],
)
def test_text_stays_text_in_a_page_that_loads_nothing(audited, text):
    curves = shift(4, joint=text, defect_rate=1, severity=1) + shift(2)

    out = audited([replace(c, id=text, part_id=text, controller_result="ok") for c in curves])

    markup = (out / "report.html").read_text(encoding="utf-8")
    page = Page(markup)
    assert text in page.text
    assert not page.tags & {"script", "img", "link", "iframe"}
    assert not page.attributes & {"src", "href", "onerror"}
    assert not re.search(r"url\(|@import|https?:", markup)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "a;=1+1", 'x,"y";"=1'])
def test_text_starts_no_formula_in_csv_and_is_exact_in_parquet(run, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    write_lines(tmp_path / "a.jsonl", [replace(shift(1)[0], id=text, part_id=text, joint=text)])
    (tmp_path / text).write_text("")

    run("audit", "--out", "out", "--", "a.jsonl", text)

    [row], [rejected] = table(tmp_path / "out/verdicts.csv"), table(tmp_path / "out/rejected.csv")
    for cell in (row["id"], row["part_id"], row["joint"], rejected["source"]):
        assert cell.replace("'", "") == text
        assert not re.search(r'(^|;)"?[=+\-@]', cell)
    assert pyarrow.parquet.read_table("out/verdicts.parquet")["id"].to_pylist() == [text]


def test_curves_read_twice_are_pointed_out(audited):
    assert "3 of the curves repeat" in words(section(audited(shift(10) + shift(3)), "Totals"))


def clock(start, step, count):
    return (start - CLOCK_START).total_seconds() + step.total_seconds() * np.arange(count)


@pytest.mark.parametrize(
    ("step", "count", "title", "labels"),
    [
        (timedelta(seconds=30), 960, "by 15 minutes", ["2026-03-04 06:00", "2026-03-04 06:15"]),
        (timedelta(hours=1), 8760, "by week", ["2026-03-02", "2026-03-09"]),  # Mondays
        (timedelta(days=1), 1000, "by month", ["2026-03", "2026-04"]),
        (timedelta(0), 100, "by run of curves", ["no. 1", "no. 11"]),
    ],
)
def test_periods_suit_the_span(step, count, title, labels):
    periods = periods_of(clock(datetime(2026, 3, 4, 6), step, count))

    assert (periods.title, periods.labels[:2], periods.edges[-1]) == (title, labels, count)


def test_an_unset_clock_does_not_squeeze_the_trend():
    times = clock(datetime(2026, 3, 4, 6), timedelta(seconds=30), 960)
    times[0] = (datetime(1970, 1, 1) - CLOCK_START).total_seconds()

    assert periods_of(times).title == "by 15 minutes"

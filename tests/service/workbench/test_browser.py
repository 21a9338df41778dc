"""The pages as an engineer uses them, in headless Chromium."""

import csv
import html
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import openpyxl
import pytest
from playwright.sync_api import expect

from pipelines.screenshot import chromium
from tests.servers import PATIENCE_S, Service
from tests.trained import JOINT, NEW_LOT, curves, send
from tqml.simulation import PRESETS, simulate

pytestmark = pytest.mark.slow

PATIENCE_MS = 1000 * PATIENCE_S
FORMULA = "=1+1"
MARKUP = '<img src="x" onerror="alert(1)"></script><b>%{y}'


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        cause = "chromium is not on PATH: apt-get install chromium"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(cause)
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@contextmanager
def window(browser, url, width=1366, **options):
    """Yield a page, and fail if a script did, or if anything was asked of another site."""
    page = browser.new_page(base_url=f"{url}/", viewport={"width": width, "height": 900}, **options)
    page.set_default_timeout(PATIENCE_MS)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
    try:
        yield page
    finally:
        page.close()
        assert faults == []


def sign_in(page, plant, path):
    page.goto(path)
    page.get_by_label("Engineer's token").fill(plant.tokens["engineer"])
    page.get_by_role("button", name="Sign in").click()


def press(page, name):
    page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).first.click()


def tab(page, name):
    page.get_by_label("This joint", exact=True).get_by_role("link", name=name).click()


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path()


def write_export(path):
    """Write two days of a controller's table: good screws, screws too long, a stripped thread."""
    usual = PRESETS["plastic"]
    longer = replace(usual, rundown=replace(usual.rundown, angle_deg=1.4 * usual.rundown.angle_deg))
    runs = [
        *simulate(usual, 47),
        *simulate(usual, 1, seed=1, defect="stripped_thread", severity=0.8),
        *simulate(longer, 12, seed=2),
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter=";")
        names = "Cycle;Program;Workpiece;Position;Lot;Date;Result;Angle [°];Torque [Nm]"
        table.writerow(names.split(";"))
        for n, (curve, _) in enumerate(runs):
            date = f"2022-09-{5 + n // 40:02} 10:{n:02}:00"
            head = [n, "lamp", f"P{n // 2}", n % 2 + 1, FORMULA if n < 48 else "B", date, "OK"]
            table.writerows([*head, *s] for s in zip(curve.angle_deg, curve.torque_nm, strict=True))


def test_a_quality_engineers_day_behind_a_path_prefix(browser, plant, tmp_path):
    write_export(tmp_path / "export.csv")
    proxy = {"X-Forwarded-Prefix": "/plant"}
    with window(browser, f"{plant.url}/plant", extra_http_headers=proxy) as page:
        sign_in(page, plant, "./")
        press(page, "Upload files")
        page.set_input_files("#upload-files", tmp_path / "export.csv")
        expect(page.locator("#upload-result")).to_contain_text("Judged 60 curves")
        page.reload()
        expect(page.locator("#upload-result")).to_contain_text("60 curves of lamp")

        press(page.get_by_role("row", name="lamp"), "Ready to train")
        other = page.get_by_role("region", name="Kind 2")
        expect(other).to_contain_text("12 curves")
        expect(other.locator(".chart")).to_contain_text("Main kind")
        press(other, "Leave out")
        expect(other).to_contain_text("Left out")
        press(page.get_by_role("region", name="Kind 1"), "Keep")
        expect(page.get_by_role("region", name="Kind 1")).to_contain_text("chose to keep")
        other.get_by_label("Name of kind").fill("long screw")
        page.keyboard.press("Enter")
        expect(other).to_contain_text("A bad class")
        press(page, "Start training")
        expect(page.locator("#training progress")).to_be_visible()
        assert plant.post("meanwhile", 1)[0]["verdict"]["verdict"] == "ok"
        # Training gives way to every other process, the other tests included.
        expect(page.locator("#training progress")).to_be_hidden(timeout=3 * PATIENCE_MS)
        assert "made version 1" in page.inner_text("#training")
        expect(page.get_by_role("row", name="Long screw")).to_contain_text("12")

        tab(page, "Set up")
        press(page, "Forms its own thread")
        page.get_by_label("Diameter (mm)").fill("4")
        page.get_by_label("Pitch (mm)").fill("1.46")
        page.locator("#offers tr", has_text="Peak torque").get_by_role("button").click()
        expect(page.locator("#limits")).to_contain_text("1 of 60 (0 now good)")
        press(page, "Save")
        expect(page.locator("#saved")).to_contain_text("Last saved by dana")
        press(page, "Judge again…")
        press(page, "Yes, judge again")
        expect(page.locator("#again-result")).to_contain_text("Judged 60 curves again")
        press(page, "Show the curves")
        page.get_by_role("link", name="59", exact=True).click()
        expect(page.locator("h1")).to_have_text("Long screw")
        expect(page.locator("#earlier-verdicts")).to_contain_text("First verdictOK")
        page.go_back()

        page.get_by_label("Lot").fill(FORMULA)
        for end in ("from", "to"):
            page.get_by_label(f"Tightened {end}, day").fill("2022-09-06")
        press(page, "Show")
        expect(page.locator("#found h2")).to_have_text("8 tightenings")
        chosen = page.url
        press(page, "Export…")
        with download(page, "Download").open("rb") as file:
            names, *rows = openpyxl.load_workbook(file).worksheets[0].iter_rows()
        assert [row[[c.value for c in names].index("id")].value for row in rows] == [
            str(n) for n in range(40, 48)
        ]
        assert [c.data_type for row in rows for c in row if c.value == FORMULA] == ["s"] * 8

        page.get_by_role("link", name="46", exact=True).click()
        force_n = plant.get("/v1/verdicts/46", joint="lamp")["estimates"]["clamp_force_n"]["value"]
        expect(page.locator("li", has_text="Clamp force")).to_contain_text(f"{force_n:,.0f} N")
        for shown in ("Good curves", "Seating point", "Rundown"):
            expect(page.locator("#curve-chart")).to_contain_text(shown)
        press(page, "P23")
        expect(page.locator("#record")).to_contain_text("Hold this part.")
        expect(page.locator("#record")).to_contain_text("Stripped thread")
        assert plant.line.get("/v1/parts?part_id=P23").json()["hold"]
        press(page, "Record action")
        page.get_by_label("Reworked").check()
        page.get_by_label("Why?").fill(MARKUP)
        page.get_by_role("button", name="Record", exact=True).click()
        expect(page.locator("#record")).to_contain_text("This part may go on")
        assert not plant.line.get("/v1/parts?part_id=P23").json()["hold"]

        page.goto(chosen)
        press(page, "Start an audit")
        expect(page.locator("#audits")).to_contain_text("8 tightenings")
        report = download(page, "Download the report").read_text("utf-8")
        assert MARKUP not in report
        for shown in ("P23", "reworked", "dana", MARKUP):
            assert shown.lower() in html.unescape(report).lower()


def test_a_drift_outlasts_a_forced_promotion_and_a_rollback(browser, trained):
    send(trained, curves(40, seed=10))
    send(trained, curves(15, seed=11, design=NEW_LOT))
    with Service(trained.home) as service, window(browser, service.url) as page:

        def answering():
            [curve] = curves(1, seed=next(seeds), design=NEW_LOT)
            return service.http.post("/v1/verdicts", json=curve.to_dict()).json()["model"][
                "version"
            ]

        seeds = iter(range(100, 110))
        page.goto("/")
        press(page, "Acknowledge…")
        page.get_by_label("A note").fill(MARKUP)
        press(page, "I have seen it")
        expect(page.locator("#notices")).not_to_contain_text("Drift in")

        page.goto(f"/models?joint={JOINT}")
        press(page, "Compare with the champion")
        expect(page.locator("#promotion")).to_contain_text("Promotion is refused")
        page.get_by_label("give a reason").fill(MARKUP)
        press(page, "Force version 3")
        expect(page.locator("#history")).to_contain_text(MARKUP)
        assert answering() == "3"
        press(page, "Roll back to version 1")
        assert answering() == "3"
        press(page, "Yes, roll back")
        expect(page.locator("#history")).to_contain_text("Rolled back to version 1")
        assert answering() == "1"

        tab(page, "Charts")
        expect(page.locator("#drift")).to_contain_text("Drift alarm")
        expect(page.locator("main")).to_contain_text(MARKUP)


def test_the_queue_is_labelled_by_keyboard(browser, plant):
    plant.post("keys", 2)
    plant.post("keys", 1, seed=1, defect="stripped_thread", severity=0.8)
    keys = [item["key"] for item in plant.get("/v1/review", joint="keys")["items"]]
    with window(browser, plant.url) as page:

        def labels_after(*pressed):
            expect(page.locator(".review")).to_have_attribute("aria-busy", "false")
            for key in pressed:
                page.keyboard.press(key)
            expect(page.locator(".review")).to_have_attribute("aria-busy", "false")
            return [plant.get(f"/v1/curves/{key}")["label"] for key in keys]

        sign_in(page, plant, "/review?joint=keys")
        assert labels_after("Enter") == ["stripped_thread", None, None]
        assert labels_after("5") == ["stripped_thread", "bit_slip", None]
        assert labels_after("u") == ["stripped_thread", None, None]
        assert labels_after("ArrowRight") == ["stripped_thread", None, None]
        assert labels_after("t", *"burr", "Enter") == ["stripped_thread", None, "burr"]
        assert labels_after("0") == ["stripped_thread", "ok", "burr"]
        expect(page.get_by_text("All labelled.")).to_be_visible()


def test_markup_in_names_stays_text_and_every_page_fits_a_tablet(browser, plant):
    bodies = [
        curve.to_dict()
        | {"id": f"{MARKUP} {place}", "part_id": MARKUP, "tags": {MARKUP: f"{MARKUP} {place}"}}
        for place, (curve, _) in enumerate(simulate("plastic", 2, joint=MARKUP, defect="bit_slip"))
    ]
    plant.line.post("/v1/batches", json=bodies).raise_for_status()
    with window(browser, plant.url, width=768) as page:

        def check(selector):
            expect(page.locator(selector).first).to_contain_text(MARKUP)
            assert page.locator("main img").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") == 768

        sign_in(page, plant, "/")
        check("#joints")
        page.locator("#search").fill(MARKUP)
        page.keyboard.press("Enter")
        page.wait_for_url("**/curves?search=*")
        check("tbody")
        page.locator("tbody a").first.click()
        check(".facts")
        press(page, "Same part")
        check("#curve-chart")
        for name, selector in (("Review", ".queue"), ("Joint", "h1")):
            page.get_by_role("link", name=name, exact=True).click()
            page.wait_for_url(f"**/{name.lower()}?*")
            check(selector)
        tab(page, "Compare")
        check("#groups")
        expect(page.locator("#bands .legend")).to_contain_text(MARKUP[:25])
        for name in ("Set up", "Train", "Models"):
            tab(page, name)
            expect(page.locator(".tabs [aria-current]")).to_have_text(name)
            expect(page.locator("#sorting")).to_have_count(0)
            check("h1")

        press(page, "Parts")
        press(page, "New plan")
        page.locator("#plan").get_by_label("Name").fill(MARKUP)
        page.locator("#plan").get_by_label("Joint").fill(MARKUP)
        page.locator("#plan").get_by_label("Screws").fill("3")
        press(page, "Save the plan")
        check("#plans")
        press(page, MARKUP)
        check("h1")
        expect(page.locator("#record")).to_contain_text("The plan needs 3 tightenings")
        page.get_by_role("link", name="Open", exact=True).click()
        check("#open")


def test_zooming_to_a_reason_and_changing_the_axis(browser, plant):
    [stored] = plant.post("zoom", 1, defect="stripped_thread", severity=0.8)
    place = stored["verdict"]["places"][0]
    angle_deg = plant.get(f"/v1/curves/{stored['key']}")["curve"]["angle_deg"]
    with window(browser, plant.url) as page:
        sign_in(page, plant, f"/curves/{stored['key']}")
        chart = page.locator("#curve-chart")
        expect(chart).to_contain_text("Angle (°)")
        page.locator("button.pin").first.click()
        low, high = chart.evaluate("chart => chart.layout.xaxis.range")
        assert 0 < low < angle_deg[place["start_index"]] <= angle_deg[place["end_index"]] < high
        press(page, "Time")
        expect(chart).to_contain_text("Time (s)")

        page.get_by_role("link", name="Joint", exact=True).click()
        page.locator("[data-chart] .point").first.click(force=True)
        page.wait_for_url(f"**/curves/{stored['key']}")


def test_an_empty_workspace_takes_an_upload_and_the_line_refreshes(browser, workspace, tmp_path):
    first, second = (curve.to_dict() for curve, _ in simulate("bolt", 2))
    rows = zip(first["angle_deg"], first["torque_nm"], strict=True)
    (tmp_path / "first.csv").write_text("a,b\n" + "".join(f"{a},{100 * t}\n" for a, t in rows))
    (tmp_path / "cut.json").write_text("{")
    with Service(workspace.home) as service, window(browser, service.url) as page:
        for path in ("/curves", "/review", "/joint", "/models"):
            page.goto(path)
            expect(page.locator(".empty")).to_contain_text("Line page")
        page.get_by_role("link", name="Line", exact=True).click()
        expect(page.locator("main")).to_contain_text(f"curl {service.url}/v1/verdicts")

        press(page, "Upload files")
        page.locator("#upload [name=joint]").fill("wheel")
        page.set_input_files("#upload-files", tmp_path / "first.csv")
        press(page, "Name columns and units")
        page.get_by_text("Columns and units, for tables").click()
        page.get_by_label("Column of angle").fill("a")
        page.get_by_label("Column of torque").fill("2")
        page.get_by_label("Unit of torque").select_option("N·cm")
        page.set_input_files("#upload-files", [tmp_path / "first.csv", tmp_path / "cut.json"])
        expect(page.get_by_role("row", name="wheel")).to_be_visible()
        expect(page.locator("#upload-problems")).to_contain_text("cut.json")
        features = service.http.get("/v1/verdicts/first.csv").json()["features"]
        assert features["peak_torque_nm"] == pytest.approx(max(first["torque_nm"]))

        service.http.post("/v1/verdicts?joint=hub", json=second).raise_for_status()
        expect(page.get_by_role("row", name="hub")).to_be_visible()
        service.stop()
        expect(page.get_by_text("This page is out of date.")).to_be_visible()

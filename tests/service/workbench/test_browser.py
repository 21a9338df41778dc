"""The pages as an engineer uses them, in headless Chromium."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from pipelines.screenshot import chromium
from tests.servers import PATIENCE_S, Service
from tqml.simulation import PRESETS, simulate

PATIENCE_MS = 1000 * PATIENCE_S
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
def window(browser, url, width=1366):
    """Yield a page, and fail if a script did, or if anything was asked of another site."""
    page = browser.new_page(base_url=url, viewport={"width": width, "height": 900})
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


def train(page, version, meanwhile):
    press(page, "Start training")
    expect(page.get_by_role("progressbar")).to_be_visible()
    answer = meanwhile()
    # Training gives way to every other process, the other tests included.
    expect(page.get_by_role("progressbar")).to_be_hidden(timeout=3 * PATIENCE_MS)
    assert f"made version {version}" in page.inner_text("#training")
    return answer


def test_from_a_suspect_curve_to_a_new_model_and_back(browser, plant):
    seeds = iter(range(100, 120))

    def answering():
        model = plant.post("lamp", 1, seed=next(seeds))[0]["verdict"]["model"]
        return f"{model['name']} {model['version']}"

    plant.post("lamp", 60)
    with window(browser, plant.url) as page:
        sign_in(page, plant, "/models?joint=lamp")
        assert train(page, 1, answering).startswith("general")
        assert answering() == "lamp 1"

        # Screws that are too long: unusual, though no defect that has a name.
        usual = PRESETS["plastic"]
        longer = replace(usual.rundown, angle_deg=1.25 * usual.rundown.angle_deg)
        for item in plant.post("lamp", 40, seed=1):
            if item["verdict"]["verdict"] != "ok":  # unlabelled, a false NOK counts as a defect
                plant.engineer.post(f"/v1/curves/{item['key']}/labels", json={"label": "ok"})
        odd = plant.post("lamp", 12, seed=2, design=replace(usual, rundown=longer))
        suspects = [item for item in odd if item["verdict"]["verdict"] == "suspect"]
        page.get_by_role("link", name="Line", exact=True).click()
        page.click(f'.strip a[href="/curves/{suspects[0]["key"]}"]')
        expect(page.locator(".badge.large")).to_have_text("Suspect")
        expect(page.locator(".reasons")).to_contain_text(suspects[0]["verdict"]["reasons"][0])
        for shown in ("Good curves", "Seating point", "Rundown"):
            expect(page.locator("#curve-chart")).to_contain_text(shown)
        page.get_by_label("A class of your own").fill("long screw")
        page.keyboard.press("Enter")
        expect(page.locator("#labelling")).to_contain_text("Long screw by dana")
        for item in odd:
            plant.engineer.post(f"/v1/curves/{item['key']}/labels", json={"label": "Long screw"})

        press(page, "Models")
        expect(page.get_by_role("row", name="Long screw")).to_contain_text("12")
        assert train(page, 2, answering) == "lamp 1"
        assert answering() == "lamp 1"
        versions = plant.get("/v1/models", joint="lamp")["items"]
        run = page.get_by_role("link", name="MLflow run").first
        assert run.get_attribute("href").endswith(versions[0]["run_id"])

        press(page, "Compare with the champion")
        comparison = plant.get("/v1/models/comparison", joint="lamp")
        expect(page.locator("#scores")).to_contain_text(f"of {comparison['good']}")
        expect(page.locator("#differences")).to_contain_text("Long screw")
        assert comparison["objections"] == []
        press(page, "Promote version 2")
        expect(page.locator("#champion")).to_contain_text("Version 2")
        assert answering() == "lamp 2"

        press(page, "Roll back to version 1")
        press(page, "Yes, roll back")
        expect(page.locator("#history")).to_contain_text("Rolled back to version 1")
        assert answering() == "lamp 1"

        # With most good curves labelled away, too few are left to compare on.
        for item in plant.get("/v1/verdicts", joint="lamp", limit=45)["items"]:
            plant.engineer.post(f"/v1/curves/{item['key']}/labels", json={"label": "burr"})
        refusal = plant.engineer.post("/v1/models/promote", json={"joint": "lamp"})
        assert refusal.status_code == 409
        press(page, "Compare")
        expect(page.locator("#promotion")).to_contain_text("too little to compare on")
        page.get_by_label("give a reason").fill(MARKUP)
        press(page, "Force version 2")
        expect(page.locator("#history")).to_contain_text(MARKUP)
        assert answering() == "lamp 2"
        changes = plant.get("/v1/models/history", joint="lamp")["items"]
        assert [(c["kind"], c["who"], c["force_reason"]) for c in changes] == [
            ("promotion", "dana", MARKUP),
            ("rollback", "dana", None),
            ("promotion", "dana", None),
        ]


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
        curve.to_dict() | {"id": f"{MARKUP} {place}", "part_id": MARKUP}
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
        for name, selector in (("Review", ".queue"), ("Joint", "h1"), ("Models", "h1")):
            page.get_by_role("link", name=name, exact=True).click()
            page.wait_for_url(f"**/{name.lower()}?*")
            check(selector)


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
        press(page, "Line page")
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

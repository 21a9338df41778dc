import html
import json
import re
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import httpx
import pytest

from tests.servers import wait_until
from tests.service.line import body, open_client
from tests.store.rows import judged
from tqml.simulation import simulate
from tqml.store.controllers import MissedResult, add_missed
from tqml.store.database import Store
from tqml.verdict import Finding


def listed(page):
    return [int(key) for key in re.findall(r'<a class="clip" href="/curves/(\d+)"', page.text)]


def drawn(page):
    return json.loads(re.search(r'id="curve-data"[^>]*>(.*?)</script>', page.text)[1])


def test_search_prefers_a_whole_id_and_else_finds_a_piece(plant):
    [short] = plant.post("search", 1, part_id="Zx_17")
    [long] = plant.post("search", 1, seed=1, part_id="Zx_170")
    plant.post("search", 1, seed=2, part_id="Zx-17")

    def found(text, **filters):
        return listed(plant.page("/curves", search=text, **filters))

    assert found(" Zx_17 ") == [short["key"]]
    assert found("zX_1") == [long["key"], short["key"]]
    assert found(long["verdict"]["id"], joint="search") == [long["key"]]
    assert found("Zx_17", verdict="nok") == found("Zx%") == []


def test_the_list_of_curves_is_paged_without_gaps(plant):
    keys = [item["key"] for item in plant.post("paged", 55, design="bolt")]
    first = plant.page("/curves", joint="paged")
    older = html.unescape(re.search(r'href="([^"]+)">Older', first.text)[1])
    assert listed(first) + listed(plant.page(older)) == keys[::-1]


def test_a_curve_is_compared_with_another_part(plant):
    [other] = plant.post("compared", 1, part_id="other-part")
    [own] = plant.post("compared", 1, seed=1)
    path = f"/curves/{own['key']}"
    page = plant.page(plant.page(path, add="other-part").headers["location"])
    assert [curve["name"] for curve in drawn(page)["others"]] == [other["verdict"]["id"]]
    assert "No other part or curve has the id" in plant.page(path, add="no-such-part").text


@pytest.mark.parametrize("missing", ["angle_deg", "time_s"])
def test_a_curve_with_one_axis_has_its_pages(plant, missing):
    [(curve, _)] = simulate("bolt", 1, joint=f"without {missing}")
    plant.line.post("/v1/verdicts", json=curve.to_dict() | {missing: None}).raise_for_status()
    shown = drawn(plant.page("/review", joint=curve.joint))["curve"]
    assert (shown[missing], shown["torque_nm"]) == (None, curve.torque_nm.tolist())
    assert "Peak torque" in plant.page("/joint", joint=curve.joint).text


def test_the_line_page_tells_of_a_controller_in_trouble(plant):
    [problem] = wait_until(lambda: plant.get("/v1/controllers")["items"][0]["problems"])
    page = html.unescape(plant.page("/").text)
    assert "spindle-7" in page
    assert "Not connected" in page
    assert page.count(problem) == 1


def test_the_line_page_lists_the_curves_that_are_gone(plant):
    known = {"part_id": "B9", "controller_result": "nok", "torque_nm": 7.25, "angle_deg": 93.0}
    with closing(Store(plant.workspace)) as store:
        add_missed(store, MissedResult("spindle-7", 41, "the link was down", **known))
        add_missed(store, MissedResult("spindle-7", 42, "only its id is known"))
    gone = plant.page("/").text.partition("Curves that are gone")[2].partition("</section>")[0]
    for shown in ("no. 41", "B9", "NOK", "7.25 N·m, 93°", "The link was down.", "no. 42"):
        assert shown in gone


def test_the_line_page_offers_what_could_not_be_judged(plant):
    kept = plant.line.post("/v1/rexroth", content=b"{cut off").json()
    page = html.unescape(plant.page("/").text)
    assert kept["cause"].lower() in page.lower()
    assert f"/v1/unreadable/{kept['unreadable_key']}" in page


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/nowhere", 404, "There is no page at this address."),
        ("/curves/0", 404, "No curve is stored under key 0."),
        ("/joint?joint=nowhere", 404, "No joint is named"),
        ("/curves?search=a%00", 422, "control character"),
    ],
)
def test_a_browser_gets_errors_as_pages(plant, path, status, cause):
    page = plant.page(path)
    assert (page.status_code, page.headers["content-type"][:9]) == (status, "text/html")
    assert cause in page.text


@pytest.mark.parametrize(
    ("wanted", "reached"), [("/review?joint=a", "/review?joint=a"), ("//elsewhere.invalid", "/")]
)
def test_signing_in_takes_an_engineers_token_and_stays_on_the_site(plant, wanted, reached):
    with closing(httpx.Client(base_url=plant.url, trust_env=False)) as browser:

        def sign_in(token):
            return browser.post("/sign-in", params={"next": wanted}, data={"token": token})

        assert sign_in("mistyped").status_code == 401
        assert sign_in(plant.tokens["line"]).status_code == 403
        assert sign_in(plant.tokens["engineer"]).headers["location"] == reached
        assert browser.get("/v1/joints").status_code == 200
        browser.post("/sign-out")
        assert browser.get("/v1/joints").status_code == 401


@pytest.mark.parametrize(("result", "verdict"), [("nok", "nok"), (None, "suspect")])
def test_a_tightening_without_a_curve_has_its_pages_and_takes_a_label(plant, result, verdict):
    joint = f"no curve, {verdict}"
    _, made = judged(joint=joint, part_id=joint, controller_result=result, verdict=verdict)
    with closing(Store(plant.workspace)) as store:
        [(key, *_)] = store.add(
            [(None, replace(made, features={}, findings=[Finding("no_curve")]))]
        )

    assert plant.get(f"/v1/curves/{key}")["curve"] is None
    plant.engineer.post(f"/v1/curves/{key}/labels", json={"label": "burr"}).raise_for_status()
    page = plant.page(f"/curves/{key}").text
    assert "The controller sent only its result." in page
    assert "<strong>Burr</strong> by" in page
    assert "Hold this part." in plant.page("/part", part_id=joint).text
    for path in (f"/review/{key}", "/curves", "/open", "/joint", "/compare", "/setup", "/train"):
        assert plant.page(path, joint=joint).status_code == 200, path


def test_the_last_24_hours_go_by_the_time_of_tightening(plant):
    def counted():
        return int(re.search(r"Last 24 hours</dt><dd>(\d+)", plant.page("/").text)[1])

    before = counted()
    for time in (datetime(2022, 9, 5, tzinfo=UTC), datetime.now(UTC)):
        sent = body(f"{time}", joint="periods", recorded_at=time.isoformat())
        plant.line.post("/v1/verdicts", json=sent).raise_for_status()
    assert counted() == before + 1


def test_a_curves_page_has_its_strokes_findings_tags_and_the_controllers_report(plant):
    [(curve, _)] = simulate("plastic", 1, joint="reported", defect="stripped_thread", severity=0.8)
    report = {
        "reasons": ["angle <too> high"],
        "steps": [{"name": "<Final>", "result": "nok", "start_index": 5, "end_index": 90}],
        "limits": [{"quantity": "angle_deg", "high": 1000, "value": 1006}],
    }
    told = {"controller_result": "nok", "controller_report": report, "tags": {"lot": "<7>"}}
    verdict = plant.line.post("/v1/verdicts", json=curve.to_dict() | told).json()
    kind = verdict["findings"][0]["kind"]
    [key] = listed(plant.page("/curves", tag="lot:<7>", finding=kind, label=""))

    page = plant.page(f"/curves/{key}")

    for name in ("strokes", "findings"):
        assert drawn(page)[name] == verdict[name] != []
    for text in ("Angle &lt;too&gt; high.", "&lt;Final&gt;", "▲ 1,006°", "</span> &lt;7&gt;</a>"):
        assert text in page.text


def test_kinds_are_sorted_among_the_chosen_curves_and_a_choice_is_kept_until_forgotten(plant):
    sent = [
        curve.to_dict() | {"joint": "kinds", "tags": {"lot": "A" if n else "B"}}
        for n, (curve, _) in enumerate(simulate("bolt", 41))
    ]
    plant.line.post("/v1/batches", json=sent).raise_for_status()
    assert "Ready to train" in plant.page("/", name="kinds").text

    def sort():
        return plant.engineer.post(
            "/v1/kinds", json={"joint": "kinds", "tags": {"lot": "A"}}
        ).json()

    found = sort()
    assert found["curves"] == 40
    path = f"/v1/kinds/{found['id']}/1?joint=kinds"
    plant.engineer.post(path, json={"action": "keep", "name": "<left>"}).raise_for_status()
    assert "&lt;left&gt;" in plant.page("/train", joint="kinds", sorting=found["id"]).text
    assert sort()["kinds"][0]["name"] == "<left>"
    plant.engineer.delete("/v1/kinds?joint=kinds").raise_for_status()
    assert sort()["kinds"][0]["name"] is None
    assert "Sorting 41 curves" in plant.page("/train", joint="kinds", sorting="gone").text


def test_of_many_joints_the_line_page_shows_the_flagged_first_and_pages_through_all(workspace):
    names = [f"joint-{n:03}" for n in range(300)]
    with open_client(workspace) as http, closing(Store(workspace)) as store:
        store.add([judged(joint=name, verdict="nok" if "250" in name else "ok") for name in names])

        def shown(**parameters):
            page = http.get("/", params=parameters).text
            return re.findall(r"<strong>(joint-\d+)</strong>", page)

        assert shown() == ["joint-250", *names[:19]]
        assert shown(skip=280) == names[280:]
        assert shown(name="T-12") == names[120:130]

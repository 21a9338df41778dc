"""The pages of a joint that was trained from files."""

import shutil
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

from tests.servers import wait_until
from tests.service.workbench.test_pages import drawn
from tests.trained import JOINT, NEW_LOT, USUAL, curves, send, trained_on
from tqml.service.app import create_app
from tqml.service.dependencies import Service


@pytest.fixture
def http(trained):
    with TestClient(create_app(Service.build(trained)), "http://localhost") as client:
        client.params = {"joint": JOINT}
        yield client


def test_a_new_lot_raises_an_alarm_that_names_what_moved(trained, http):
    send(trained, curves(20, seed=10))
    assert http.get("/v1/drift").json()["alarm"] is None
    assert "No drift." in http.get("/joint").text

    first, *_ = send(trained, curves(15, seed=11, design=NEW_LOT))

    alarm = http.get("/v1/drift").json()["alarm"]
    assert abs(alarm["since_key"] - first) <= 3  # a run may begin early by chance
    assert wait_until(lambda: http.get("/v1/alarms").json()["items"])[0]["joint"] == JOINT
    assert alarm["moves"][0]["sentence"] in http.get("/").text
    assert "Clamping gradient" in http.get("/joint").text.partition("Control charts")[0]
    assert "Since the drift began" in http.get("/train").text


def test_the_line_page_tells_of_a_kind_that_recurs(trained, http):
    longer = replace(USUAL, rundown=replace(USUAL.rundown, angle_deg=1.4 * USUAL.rundown.angle_deg))
    send(trained, curves(20, seed=10))
    assert "keeps recurring" not in http.get("/").text

    send(trained, curves(8, seed=11, design=longer))

    [state] = http.get("/v1/joints").json()["items"]
    assert state["advice"]["kind"] == "new_kind"
    assert state["advice"]["text"] in http.get("/").text


def test_the_band_stands_still_until_it_is_aligned_and_says_by_how_much(trained, http):
    charts = [drawn(http.get(f"/curves/{key}")) for key in send(trained, curves(2, seed=12))]

    first, second = (chart["band"] for chart in charts)
    seatings_deg = [chart["curve"]["seating"]["angle_deg"] for chart in charts]
    assert first["x"] == pytest.approx(second["x"], abs=1)  # each from its curve's first sample
    assert first["shift"] - second["shift"] == pytest.approx(
        seatings_deg[0] - seatings_deg[1], abs=1
    )
    assert first["seats"].endswith("later" if first["shift"] > 0 else "earlier")


def test_with_every_curve_known_from_training_the_comparison_shows_a_way_on(trained, http):
    send(trained, trained_on(1)[:10])

    page = http.get("/models/comparison", params={"joint": JOINT, "version": 3}).text

    for shown in ("No fair comparison yet", "How to go on", "On 10 curves known from training"):
        assert shown in page


def test_a_version_shows_the_kinds_that_it_learned_from(http):
    chosen = {"joint": JOINT, "version": 1}
    assert (
        sum(k["count"] for k in http.get("/v1/models/kinds", params=chosen).json()["kinds"]) == 100
    )
    assert "Learned as good" in http.get("/models/kinds", params=chosen).text


def test_without_stored_curves_the_joint_is_shown_and_nothing_is_promoted(http):
    assert "Models of lamp" in http.get("/models", params={}).text
    assert "No curves of this joint yet" in http.get("/joint", params={"joint": JOINT}).text
    assert "too little" in http.get("/models/comparison", params={"version": 2}).text
    for change in ("promote", "rollback"):
        assert http.post(f"/v1/models/{change}", json={"joint": JOINT}).status_code == 409
    assert http.get("/v1/models/history").json() == {"items": []}


def test_a_champion_that_cannot_be_loaded_is_told_of_and_can_be_replaced(trained):
    with TestClient(create_app(Service.build(trained)), "http://localhost") as http:
        [run_id] = [v["run_id"] for v in http.get("/v1/models").json()["items"] if v["is_champion"]]
    for folder in (*trained.home.rglob(run_id), trained.home / "champions"):
        shutil.rmtree(folder)

    with TestClient(create_app(Service.build(trained)), "http://localhost") as http:
        assert "version 1, could not be loaded" in http.get("/models").text
        assert "Force version 2" in http.get("/models/comparison?joint=lamp&version=2").text
        order = {"joint": JOINT, "version": 2, "force_reason": "version 1 is lost"}
        http.post("/v1/models/promote", json=order).raise_for_status()
        assert "could not be loaded" not in http.get("/models").text

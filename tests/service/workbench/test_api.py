import io
import json
import re
import zipfile
from dataclasses import replace
from datetime import datetime

import pytest

from tests.servers import wait_until
from tqml.simulation import simulate
from tqml.store.joints import save_specification


def test_every_page_and_route_but_a_lines_own_needs_an_engineer(plant):
    open_to_a_line = ("/v1/batches", "/v1/rexroth")
    routes = [
        (method.upper(), re.sub(r"{\w+}", "1", path))
        for path, operations in plant.get("/openapi.json")["paths"].items()
        for method in operations
        if path.startswith("/v1/") and not path.startswith(open_to_a_line)
    ]
    routes.remove(("POST", "/v1/verdicts"))
    routes.remove(("GET", "/v1/parts"))
    assert ("POST", "/v1/models/promote") in routes
    pages = "/ /curves /curves/1 /review /review/1 /joint /models /models/comparison"
    pages += " /parts /part /open /audits /compare /setup /train /models/kinds"
    for method, path in routes + [("GET", path) for path in pages.split()]:
        assert plant.anyone.request(method, path).status_code == 401, path
        assert plant.line.request(method, path).status_code == 403, path


def test_labels_keep_who_and_when_and_can_be_corrected_or_withdrawn(plant):
    [stored] = plant.post("labels", 1)
    path = f"/v1/curves/{stored['key']}"

    def label(text):
        plant.engineer.post(f"{path}/labels", json={"label": text}).raise_for_status()
        queued = plant.get("/v1/review", joint="labels")["items"]
        return plant.get(path)["label"], len(queued)

    assert label(" Bit Slip") == ("bit_slip", 0)
    assert label("burr") == ("burr", 0)
    assert label(None) == (None, 1)
    history = plant.get(f"{path}/labels")["items"]
    assert [(entry["label"], entry["who"]) for entry in history] == [
        (None, "dana"),
        ("burr", "dana"),
        ("bit_slip", "dana"),
    ]
    assert datetime.fromisoformat(history[-1]["at"]) > datetime.fromisoformat(stored["received_at"])


@pytest.mark.parametrize(
    "body", [{}, {"label": ""}, {"label": "  "}, {"label": "a\0"}, {"label": "a", "who": "b"}]
)
def test_a_label_that_cannot_be_used_is_refused(plant, body):
    [stored] = plant.post("bad labels", 1)
    path = f"/v1/curves/{stored['key']}/labels"
    assert plant.engineer.post(path, json=body).status_code == 422
    assert plant.get(path) == {"items": []}


def test_a_stored_curve_is_read_back_as_it_was_posted(plant):
    [stored] = plant.post("read back", 1)
    [(curve, _)] = simulate("plastic", 1, joint="read back")
    assert plant.get(f"/v1/curves/{stored['key']}") == stored | {"curve": curve.to_dict()}


@pytest.mark.parametrize(
    "path",
    [
        "/v1/curves/99999999999999999999",
        "/v1/curves/0/labels",
        "/v1/charts?joint=nowhere",
        "/v1/drift?joint=nowhere",
        "/v1/training?joint=nowhere",
        "/v1/models/comparison?joint=nowhere",
    ],
)
def test_what_does_not_exist_is_a_problem_document(plant, path):
    answer = plant.engineer.get(path)
    assert (answer.status_code, answer.headers["content-type"]) == (404, "application/problem+json")


def test_an_upload_stores_what_it_can_and_names_the_rest(plant):
    first, second = (replace(curve, id=None) for curve, _ in simulate("bolt", 2))
    rows = zip(first.angle_deg, first.torque_nm, strict=True)
    table = "Winkel [°];Drehmoment [Nm]\n" + "".join(f"{a};{t}\n" for a, t in rows).replace(
        ".", ","
    )
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("second.json", json.dumps(second.to_dict()))
    files = {"first.csv": table.encode("cp1252"), "cut.json": b"{", "all.zip": archive.getvalue()}

    def upload():
        parts = [("files", file) for file in files.items()]
        return plant.engineer.post("/v1/uploads?joint=uploaded", files=parts).json()

    answer = upload()
    assert (answer["ok"], answer["already_stored"], answer["unusable"]) == (2, 0, 1)
    assert answer["problems"][0].startswith("cut.json")
    assert upload()["already_stored"] == 2
    stored = plant.get("/v1/verdicts", joint="uploaded")["items"]
    assert [item["verdict"]["id"] for item in stored] == ["second.json", "first.csv"]


def test_joints_give_their_recent_rates(plant):
    plant.post("rates", 3)
    [last] = plant.post("rates", 1, seed=1, defect="no_seating", severity=1)
    [joint] = [item for item in plant.get("/v1/joints")["items"] if item["joint"] == "rates"]
    assert (joint["curves"], joint["nok_rate"], joint["suspect_rate"]) == (4, 0.25, 0)
    assert (joint["last_key"], joint["model_version"]) == (last["key"], None)


def test_charts_hold_the_stored_values_and_their_capability(plant):
    limits = "[limits]\npeak_torque_nm = { min = 1.2, max = 1.6 }"
    save_specification(plant.workspace, "a/b #1", limits)
    stored = plant.post("a/b #1", 40)[-35:]
    charts = plant.get("/v1/charts", joint="a/b #1", last=35)["items"]
    [chart] = [chart for chart in charts if chart["name"] == "peak_torque_nm"]
    assert [(point["key"], point["value"]) for point in chart["points"]] == [
        (item["key"], item["verdict"]["features"]["peak_torque_nm"]) for item in stored
    ]
    assert chart["limits"] == [1.2, 1.6]
    page = plant.page("/joint", joint="a/b #1", last=35).text
    assert f"{chart['capability']['cpk']:.2f}" in page
    assert "Drift is not watched yet" in page


def test_a_failed_training_says_why(plant):
    plant.post("all bad", 2, defect="no_seating", severity=1)
    started = plant.engineer.post("/v1/training", json={"joint": "all bad"})
    assert (started.status_code, started.json()["who"]) == (202, "dana")
    wait_until(lambda: plant.get("/v1/training", joint="all bad")["status"] != "running")
    job = plant.get("/v1/training", joint="all bad")
    assert job["status"] == "failed"
    assert "label the good ones" in job["error"]
    assert "label the good ones" in plant.page("/models", joint="all bad").text

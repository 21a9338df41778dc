"""Setting up a joint over HTTP. The curves are simulated."""

import html
import json
import re

import pytest

from tests.service.line import detail
from tqml.simulation import simulate

SPECIFICATION = "/v1/joints/specification"


def as_file(runs, more=""):
    lines = "".join(json.dumps(curve.to_dict()) + "\n" for curve, _ in runs)
    return {"files": ("runs.jsonl", lines + more)}


def test_a_change_keeps_comments_and_other_keys_and_acts_from_the_next_curve(plant):
    joint = {"joint": "specified"}
    assert "Set up specified" in plant.page("/setup", **joint).text  # before its first curve
    toml = '[screw]\nthread = "M6"  # drawing 17\n[limits]\nduration_s = {max = 99}\n'
    plant.engineer.put(SPECIFICATION, params=joint, json={"toml": toml}).raise_for_status()
    changes = {"limits": {"duration_s": None, "peak_torque_nm": {"max": 0.5, "min": None}}}

    saved = plant.engineer.patch(SPECIFICATION, params=joint, json=changes).json()

    assert "# drawing 17" in saved["toml"]
    assert list(saved["specification"]["limits"]) == ["peak_torque_nm"]
    verdict = plant.post("specified", 1, design="bolt")[0]["verdict"]
    assert (verdict["verdict"], verdict["findings"][0]["kind"]) == ("nok", "limit")
    assert verdict["estimates"]["clamp_force_n"]["value"] > 0


def test_an_old_curve_says_that_its_joint_has_changed_until_it_is_judged_again(plant):
    [stored] = plant.post("changed", 1, design="bolt")
    path = f"/curves/{stored['key']}"
    assert "Set up the joint" in plant.page(path).text
    plant.engineer.patch(f"{SPECIFICATION}?joint=changed", json={"screw": {"thread": "M6"}})

    page = plant.page(path).text
    assert "Today it would be OK, with a clamp force." in page
    plant.engineer.post(html.unescape(re.search(r'"(/v1/judge-again[^"]+)', page)[1]))

    page = plant.page(path).text
    assert ("Today it would be" in page, "First verdict" in page) == (False, True)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"screw": {"thread": "M66x"}}, "M66x"),
        ({"screw": {"threat": "M6"}}, "threat"),
        ({"screw": {"pitch_mm": [None]}}, "specification"),
        ({"limits": {"peak_torque_nm": {"min": 2, "max": 1}}}, "peak_torque_nm"),
    ],
)
def test_a_change_that_cannot_be_used_is_refused_and_nothing_is_saved(plant, changes, named):
    answer = plant.engineer.patch(SPECIFICATION, params={"joint": "refused"}, json=changes)
    assert named in detail(answer, 422)
    assert plant.get(SPECIFICATION, joint="refused")["toml"] == ""


@pytest.mark.slow
def test_calibration_runs_give_the_next_curve_a_force_until_they_are_removed(plant):
    path, [(new, _)] = (
        "/v1/joints/calibration?joint=rig",
        simulate("bolt", 1, seed=1, with_force=True),
    )
    assert "force" in detail(plant.engineer.post(path, files=as_file(simulate("bolt", 6))), 422)

    runs = as_file(simulate("bolt", 6, with_force=True), more="{\n")
    answer = plant.engineer.post(path, files=runs).json()

    assert (answer["metrics"]["runs"], answer["unusable"]) == (6, 1)
    force = plant.post("rig", 1, design="bolt", seed=1)[0]["verdict"]["estimates"]["clamp_force_n"]
    assert force["low"] < new.force_n[-1] < force["high"]
    assert [plant.engineer.delete(path).status_code for _ in range(2)] == [204, 404]


def test_runs_to_failure_give_a_window_between_seating_and_failure(plant):
    runs = as_file(simulate("plastic", 12, defect="stripped_thread", severity=0.3))
    found = plant.engineer.post("/v1/joints/torque-window", files=runs).json()
    assert found["runs"] == 12
    assert found["seating_torque_nm"] < found["low_nm"]
    assert found["high_nm"] < found["failure_torque_nm"]


def test_a_labels_file_labels_what_it_finds_and_names_the_rest(plant):
    [stored] = plant.post("labels file", 1)
    table = f"id;class\n{stored['verdict']['id']};Bit slip\nunknown;ok\n"
    path = "/v1/labels?joint=labels file&column=class"

    answer = plant.engineer.post(path, files={"file": ("labels.csv", table)}).json()

    assert (answer["labelled"], answer["unusable"]) == (1, 1)
    assert "'unknown'" in answer["problems"][0]
    assert plant.get(f"/v1/curves/{stored['key']}")["label"] == "bit_slip"

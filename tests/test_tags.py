import numpy as np
import pytest

from tqml.controller_report import ControllerLimit, ControllerReport, ControllerStep
from tqml.curve import Curve
from tqml.errors import InputError, TooLargeError, UsageError
from tqml.tags import MAX_TAGS, joint_name, parse_tag


def curve(**fields):
    return Curve(torque_nm=np.arange(10), angle_deg=np.arange(10), source="a.json", **fields)


def test_tags_are_cleaned():
    given = {" lot ": 17, "shift": "B ", "tool": "", "station": None}
    assert curve(tags=given).tags == {"lot": "17", "shift": "B"}
    assert curve(tags=None).tags == {}


@pytest.mark.parametrize(
    ("tags", "kind", "words"),
    [
        (["lot"], InputError, "must be an object"),
        ({"lot": {"a": 1}}, InputError, "'lot' must be text"),
        ({"lot": True}, InputError, "'lot' must be text"),
        ({"a:b": "1"}, InputError, "colon"),
        ({"lot": "a\0b"}, InputError, "control character"),
        ({"lot": "1", "lot ": "2"}, InputError, "twice"),
        ({"lot": "x" * 256}, TooLargeError, "255 characters"),
        ({"k" * 65: "x"}, TooLargeError, "64 characters"),
        ({str(n): "x" for n in range(MAX_TAGS + 1)}, TooLargeError, "limit is 32"),
    ],
)
def test_bad_tags_are_refused(tags, kind, words):
    with pytest.raises(kind, match=f"a.json: .*{words}"):
        curve(tags=tags)


def test_a_tag_filter_splits_at_the_first_colon():
    assert parse_tag("shift:06:00") == ("shift", "06:00")
    with pytest.raises(InputError, match="KEY:VALUE"):
        parse_tag("lot")


def test_a_joint_is_named_from_program_and_tags():
    tags = {"station": "{OP10}", "position": "3"}
    assert joint_name("{station}-{program}-{position}", "M4", tags) == "{OP10}-M4-3"
    with pytest.raises(InputError, match="needs the tag 'tool'; this tightening has position, st"):
        joint_name("{tool}", None, tags)
    with pytest.raises(InputError, match="needs a program"):
        joint_name("{program}", None, tags)


@pytest.mark.parametrize("pattern", ["fixed", "{}", "{station", "{a}}", "{a:>3}"])
def test_a_bad_pattern_is_wrong_usage(pattern):
    with pytest.raises(UsageError, match="joint pattern"):
        joint_name(pattern, "M4", {})


def test_a_report_is_taken_in_its_json_form_and_keeps_only_places_in_the_curve():
    report = {
        "reasons": ["Torque too low"],
        "steps": [
            {"name": "a", "start_index": 0, "end_index": 9},
            {"name": "b", "result": "nok", "start_index": 9, "end_index": 10},
        ],
        "limits": [{"quantity": "torque_nm", "low": 1, "high": float("inf")}],
    }
    assert curve(controller_report=report).controller_report == ControllerReport(
        reasons=("Torque too low",),
        steps=(ControllerStep("a", None, 0, 9), ControllerStep("b", "nok")),
        limits=(ControllerLimit("torque_nm", 1.0),),
    )


@pytest.mark.parametrize(
    "report",
    [
        "NOK",
        {"reasons": "low"},
        {"reasons": [1]},
        {"reasons": ["x"] * 501},
        {"warnings": ["x" * 1001]},
        {"steps": [{}]},
        {"steps": ["a"]},
        {"steps": [{"name": "a", "result": "fine"}]},
        {"limits": [{"quantity": "torque_nm", "low": "1"}]},
        {"result_missing": "no"},
    ],
)
def test_a_bad_report_is_refused(report):
    with pytest.raises(InputError, match=r"a\.json: controller_report"):
        curve(controller_report=report)

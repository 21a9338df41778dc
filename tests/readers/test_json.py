import json
import math
from datetime import datetime

import pytest

from tests.readers.samples import TORQUE, assert_known, curves, own_json, read, refusal, rexroth
from tqml.errors import InputError
from tqml.readers import curve_from_json, json_curves, limits, load_json, parse_bytes, scan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_own_json_in_any_encoding(encoding):
    text = own_json(
        id=4711, joint="NAME", recorded_at="2026-03-02T06:14:09+01:00", controller_result="OK"
    )
    (curve,) = curves(text.replace("NAME", "Tür").encode(encoding), "a.json")
    assert_known(curve)
    assert (curve.id, curve.joint, curve.controller_result) == ("4711", "Tür", "ok")
    assert curve.recorded_at == datetime.fromisoformat("2026-03-02T05:14:09Z")


def test_a_curve_without_an_id_takes_the_name_of_its_file():
    assert curves(own_json(), "day/a.json")[0].id == "a.json"
    assert [c.id for c in curves(f"{own_json()}\n\n{own_json()}\n", "a.jsonl")] == [
        "a.jsonl#1",
        "a.jsonl#3",
    ]


def test_accents_as_macos_writes_them_name_the_same_joint():
    assert curves(own_json(joint="Tu\u0308r"), "a.json")[0].joint == "Tür"


def test_a_long_numeric_id_keeps_every_digit():
    assert curves(own_json(id=10**24 + 1), "a.json")[0].id == str(10**24 + 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (" \n", "empty"),
        ("[]", "empty"),
        ("{}", "torque_nm is missing"),
        (own_json(torque_nm=[], angle_deg=[], time_s=[]), "empty"),
        (own_json(angle_deg=[1, 2]), "unequal lengths"),
        (own_json(torque_nm=[*TORQUE[1:], math.nan]), "torque_nm[59] is NaN"),
        (own_json(torque_nm=[True, *TORQUE[1:]]), "torque_nm[0] is true"),
        (own_json(torque_nm=[0] * 60), "all zeros"),
        (own_json(torque_nm=[1, 2], angle_deg=[1, 2], time_s=None), "too short"),
        (own_json(torque_nm=[0.5] * 100_001), "the limit is 100,000"),
        (own_json(recorded_at="01/02/2026"), "day or the month first"),
        (own_json(controller_result="maybe"), "OK or NOK"),
        (own_json()[:400], "cut off"),
        (json.dumps(rexroth(), indent=1)[:900], "cut off"),
        ("[" * 100_000, "JSON"),
        (json.dumps(rexroth(**{"tightening steps": [{}]})), "switch on graph output"),
        (json.dumps(rexroth(**{"torque unit": "V"})), "no unit of torque"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_unusable_json_names_the_cause(content, cause):
    assert cause in refusal(content, "a.json")


def test_the_other_curves_go_on_after_a_bad_line_or_before_a_cut():
    (a, error, b), _ = read(f"{own_json(id='a')}\n{own_json()[:99]}\n{own_json(id='b')}", "a.jsonl")
    assert (a.id, error.source, b.id) == ("a", "a.jsonl, line 2", "b")
    (a, error), _ = read(f"[{own_json(id='a')}, {own_json()[:99]}", "a.json")
    assert a.id == "a"
    assert "cut off" in error.cause


@pytest.mark.parametrize("items", ["A", "A, A", "A, null, A", "A, {"])
@pytest.mark.parametrize("frame", ["[%s]", '{"curves": [%s], "site": [1]}'])
def test_a_long_list_is_read_item_by_item_with_the_same_outcome(items, frame, monkeypatch):
    def outcome():
        found, _ = read(frame % items.replace("A", own_json()), "a.json")
        return [str(item) if isinstance(item, InputError) else item.to_dict() for item in found]

    whole = outcome()
    monkeypatch.setattr(json_curves, "_LONG_LIST_BYTES", 100)
    monkeypatch.setattr(json_curves, "load_json", None)
    assert outcome() == whole


def test_an_upload_may_hold_many_values_only_if_it_is_read_curve_by_curve(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_VALUES", 300)
    one = own_json()

    def outcome(text):
        return [getattr(item, "cause", "curve") for item in parse_bytes(text.encode(), "a.json")]

    for text in (f"[{one},{one}]", f"{one}\r\n{one}", f'{{"curves": [{one},{one}]}}'):
        assert outcome(text) == ["curve"] * 2
    for text in (json.dumps({"a": [{}] * 200}), json.dumps([{"torque_nm": [1] * 301}])):
        assert "limit of 300 values" in outcome(text)[0]


@pytest.mark.parametrize("indent", [None, "\t"])
def test_a_rexroth_result_joins_its_steps(indent):
    (curve,) = curves(json.dumps(rexroth(), indent=indent), "Ch_17.json")
    assert_known(curve)
    assert (curve.id, curve.joint, curve.part_id) == ("Ch_17.json", "lamp", "A17")
    assert (curve.controller_result, curve.recorded_at) == ("nok", datetime(2026, 3, 2, 6, 14, 9))


def test_a_posted_rexroth_result_is_named_by_its_cycle_and_converted():
    curve = curve_from_json(load_json(json.dumps(rexroth(**{"torque unit": "Ncm"})).encode()))
    assert curve.id == "17"
    assert_known(curve, 0.01)


def test_unequal_lengths_that_cancel_across_steps_are_refused():
    result = rexroth()
    first, second = (step["graph"]["angle values"] for step in result["tightening steps"])
    second.append(first.pop())
    assert "unequal lengths in step 1" in refusal(json.dumps(result), "a.json")


@pytest.mark.parametrize(("name", "count"), [("pyscrew-s01", 3750), ("unfastening", 966)])
def test_every_real_result_is_read(datasets, name, count):
    assert [isinstance(found, InputError) for found in scan([datasets / name])] == [False] * count


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("test", "invalid JSON at column 1, near 'test'"),
        (f"{own_json()}\n{own_json()}\n", "a second JSON object starts at line 2"),
    ],
    ids=["a word", "JSON Lines"],
)
def test_a_body_that_is_not_one_json_value_is_told_apart_from_a_cut(body, cause):
    with pytest.raises(InputError, match=cause):
        load_json(body.encode())

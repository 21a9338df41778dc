import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tqml.errors import InputError
from tqml.readers import curve_from_json, load_json
from tqml.service.api import bodies, examples

SHORT = examples.CURVE | {k: v[:20] for k, v in examples.CURVE.items() if isinstance(v, list)}
PIECES = [*'[]{}",:-.0e \n\\', "", "[1]", "null", "1e2", "0.12345678901234567", '"x":[2],']


def outcome(read):
    try:
        return read().to_dict()
    except InputError as error:
        return str(error)


def assert_as_by_a_json_parser(text):
    expected = outcome(lambda: curve_from_json(load_json(text.encode())))
    assert outcome(lambda: bodies.one_curve(text.encode(), None)) == expected


@settings(max_examples=1000)
@given(st.randoms(use_true_random=True), st.sampled_from([None, 1]))
def test_a_damaged_body_gives_what_a_json_parser_would(chance, indent):
    text = json.dumps(SHORT, indent=indent)
    for _ in range(chance.randint(1, 2)):
        at = chance.randrange(1, len(text))
        text = text[:at] + chance.choice(PIECES) + text[at + chance.randint(0, 2) :]
    assert_as_by_a_json_parser(text)


@pytest.mark.parametrize(
    "change",
    [
        {"id": "a[1]"},
        {"id": "a[1]", "force_n": "7"},
        {"id": [1]},
        {"force_n": {"a": [1]}},
        {"force_n": SHORT["time_s"], "more": [1]},
        {"time_s": None},
        {"time_s": None, "angle_deg": None},
        {"torque_nm": None},
        {"torque_nm": [SHORT["torque_nm"]]},
    ],
)
def test_lists_in_odd_places_do_too(change):
    assert_as_by_a_json_parser(json.dumps(SHORT | change))


@pytest.mark.parametrize("example", [examples.CURVE, examples.REXROTH])
def test_ordinary_bodies_take_the_quick_way(example, monkeypatch):
    monkeypatch.delattr(bodies, "curve_from_json")

    curve = bodies.one_curve(json.dumps(example).encode(), "other")

    assert curve.to_dict() == curve_from_json(example).to_dict() | {"joint": "other"}

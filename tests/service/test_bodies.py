import json

import pytest

from tqml.errors import InputError
from tqml.readers import curve_from_json, load_json
from tqml.service.api import bodies, examples

SHORT = examples.CURVE | {k: v[:20] for k, v in examples.CURVE.items() if isinstance(v, list)}


def outcome(read):
    try:
        return read().to_dict()
    except InputError as error:
        return str(error)


def assert_as_by_a_json_parser(text):
    expected = outcome(lambda: curve_from_json(load_json(text.encode())))
    assert outcome(lambda: bodies.one_curve(text.encode(), None)) == expected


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
def test_lists_in_odd_places_give_what_a_file_would(change):
    assert_as_by_a_json_parser(json.dumps(SHORT | change))


@pytest.mark.parametrize(
    ("example", "key"), [(examples.CURVE, "joint"), (examples.REXROTH, "prg name")]
)
def test_a_given_joint_replaces_even_a_name_that_is_too_long(example, key):
    curve = bodies.one_curve(json.dumps(example | {key: "x" * 300}).encode(), "other")

    assert curve.to_dict() == curve_from_json(example).to_dict() | {"joint": "other"}

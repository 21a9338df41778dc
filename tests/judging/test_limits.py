import pytest

from tqml.joint import Joint
from tqml.judging.limits import broken_limits, limit_sentence
from tqml.specification import Specification
from tqml.verdict import Estimate


def reasons(limits, features, estimates=None):
    joint = Joint("j", Specification.from_dict({"limits": limits}))
    return [limit_sentence(found) for found in broken_limits(joint, features, estimates or {})]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (1.0, []),
        (2.0, []),
        (0.5, ["Peak torque was 0.5 N·m, under the lower limit of 1 N·m."]),
        (2.00001, ["Peak torque was 2.00001 N·m, over the upper limit of 2 N·m."]),
    ],
)
def test_the_ends_belong_to_the_limit(value, expected):
    assert reasons({"peak_torque_nm": {"min": 1, "max": 2}}, {"peak_torque_nm": value}) == expected


def test_an_estimate_counts_by_its_value():
    found = {"clamp_force_n": Estimate(900, 700, 1200, "")}
    assert not reasons({"clamp_force_n": {"min": 800}}, {}, found)
    assert reasons({"clamp_force_n": {"min": 1000}}, {}, found) == [
        "Estimated clamp force was 900 N, under the lower limit of 1,000 N."
    ]


def test_what_cannot_be_determined_breaks_a_limit_unless_it_did_not_happen():
    assert "cannot be determined" in reasons({"clamping_angle_deg": {"max": 90}}, {})[0]
    assert reasons({"plateau_angle_deg": {"min": 30}}, {})
    assert not reasons({"plateau_angle_deg": {"max": 30}}, {})
    assert reasons({"plateau_angle_deg": {"max": 30}}, {"plateau_share": 0.5})  # no angle recorded

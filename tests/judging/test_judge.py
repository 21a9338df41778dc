import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.shapes import GOOD, drawn
from tqml import Verdict
from tqml.errors import InputError
from tqml.joint import Joint
from tqml.judging import judge
from tqml.judging.signs import SIGNS
from tqml.learning.defects import general
from tqml.specification import Specification
from tqml.verdict import DEFECTS

BARE = Joint("any")
STRIPPED = [(0, 1), (1080, 1), (1140, 7), (1160, 7.2), (1280, 2), (2000, 1.2)]
YIELDED = [*GOOD, (1350, 11)]


def specified(toml):
    return Joint("any", Specification.from_toml(toml))


@pytest.mark.parametrize("scale", [0.01, 400])
@pytest.mark.parametrize(
    ("corners", "name"),
    [
        (STRIPPED, "stripped_thread"),
        ([*GOOD, (1172, 0.05), (1500, 0.05)], "screw_fracture"),
        (YIELDED, "yielded"),
        ([(0, 0.5), (1080, 3), (1140, 7), (1143, 4.5), (1260, 10)], "cracked_boss"),
        ([(0, 0), (4, 0.2), (15, 10)], "already_tightened"),
        ([(0, 0.3), (2400, 0.3)], "no_seating"),
    ],
)
def test_one_curve_names_a_gross_defect_at_any_size(corners, name, scale):
    curve = drawn([(x, y * scale) for x, y in corners], noise_nm=0.02 * scale)

    verdict = judge(curve, BARE)

    assert (verdict.verdict, verdict.defect.name) == ("nok", name)
    assert re.search(r"\d°", verdict.reasons[0]) and "N·m" in verdict.reasons[0]
    assert 0 <= verdict.places[0].start_index < verdict.places[0].end_index < len(curve)


@pytest.mark.parametrize(
    "corners",
    [GOOD, [(0, 1), (500, 1), (540, 10)], [(0, 0.2), (1080, 0.2), (1500, 10)], [(0, 1), (90, 10)]],
    ids=["plain", "short and stiff", "soft", "from a threshold"],
)
def test_without_a_baseline_nothing_is_guessed_about_a_sound_shape(corners):
    verdict = judge(drawn(corners, noise_nm=0.02), BARE)

    assert (verdict.verdict, verdict.reasons, verdict.anomaly) == ("ok", [], None)
    assert verdict.model.name == "general"


def test_the_controllers_nok_stands_and_changes_nothing_else():
    passed, failed = (judge(drawn(GOOD, controller_result=r), BARE) for r in ("ok", "nok"))

    assert (failed.verdict, failed.defect) == ("nok", None)
    assert failed.reasons == ["The controller reported NOK."]
    assert failed.features == passed.features


def test_a_joint_may_be_meant_to_yield():
    assert judge(drawn(YIELDED), specified("[target]\ninto_yield = true")).verdict == "ok"


def test_a_broken_limit_is_nok_and_has_a_place():
    verdict = judge(drawn(GOOD), specified("[limits]\npeak_torque_nm = { max = 9 }"))

    assert verdict.verdict == "nok"
    assert "over the upper limit of 9" in verdict.reasons[0]
    assert verdict.places[0].end_index == 799


def test_a_stripped_joint_gets_no_clamp_force():
    joint = specified('[screw]\nthread = "M6"\n[friction]\ntotal = [0.1, 0.14]')

    assert judge(drawn(GOOD), joint).estimates["clamp_force_n"].value > 0
    assert judge(drawn(STRIPPED), joint).estimates["clamp_force_n"] is None


def test_a_loosening_is_no_fracture():
    verdict = judge(drawn([(0, 0), (30, -0.2), (50, -8), (60, -0.2), (1000, -0.1)]), BARE)

    assert verdict.verdict == "ok"
    assert "loosening" in verdict.notes[0]


def test_a_verdict_survives_its_json_form():
    verdict = judge(drawn(STRIPPED, id="7", part_id="A"), BARE)

    assert Verdict.from_dict(verdict.to_dict()) == verdict


@given(st.lists(st.floats(-5, 10), min_size=2, max_size=12), st.floats(1, 5000), st.booleans())
def test_any_shape_that_is_not_ok_has_a_reason_without_nan(levels, length_deg, by_angle):
    corners = list(zip(np.linspace(0, length_deg, len(levels)), levels, strict=True))
    curve = drawn(corners, 300, noise_nm=0.01)
    try:
        verdict = judge(curve if by_angle else replace(curve, angle_deg=None), BARE)
    except InputError:
        return
    assert bool(verdict.reasons) == (verdict.verdict != "ok")
    assert not re.search(r"\b(nan|inf)\b", " ".join(verdict.reasons))


def test_every_defect_has_signs_and_the_general_model_is_small():
    assert set(SIGNS) == set(DEFECTS)
    assert Path(general.__file__).with_name(general.FILE_NAME).stat().st_size < 2_000_000

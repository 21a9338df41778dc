import hashlib
from dataclasses import replace

import numpy as np
import pytest

from tqml.errors import UsageError
from tqml.simulation import FAMILIES, KINDS, defects_of, random_design, simulate


def runs_with(*families, count=12, defect=None):
    for seed in range(count):
        design = random_design(np.random.default_rng(seed), (), having=families)
        yield design, *next(simulate(design, 1, seed=seed, defect=defect, with_force=True))


def test_the_first_presets_keep_their_curves():
    digest = hashlib.sha256()
    for kind in ("plastic", "bolt", "soft", "angle", "yield"):
        for curve, _ in simulate(kind, 30, defect_rate=0.8):
            digest.update(curve.digest().encode())
    assert digest.hexdigest()[:12] == "c64afa16506b"  # from release 0.1.0


def test_families_are_drawn_chosen_and_left_out():
    rng = np.random.default_rng(0)
    drawn = [random_design(rng).families for _ in range(600)]
    others = set(FAMILIES) - {"pulse"}

    assert set().union(*drawn) == set(FAMILIES)
    assert 0.2 < drawn.count(()) / len(drawn) < 0.32
    assert not any("pulse" in random_design(rng, others).families for _ in range(200))
    assert all("pulse" in random_design(rng, having=["pulse"]).families for _ in range(20))
    with pytest.raises(UsageError, match="unknown family 'rivet'"):
        random_design(rng, ["rivet"])
    with pytest.raises(UsageError, match="both no_angle and no_time"):
        random_design(rng, having=["no_time", "no_angle"])


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_passes_when_good_and_takes_every_defect(family):
    for seed in range(2):
        design = random_design(np.random.default_rng(seed), having=[family])
        assert next(simulate(design, 1)).curve.controller_result == "ok"
        for defect in defects_of(design):
            curve, truth = next(simulate(design, 1, defect=defect))
            assert truth.defect == defect
            assert truth.stop_index < len(curve)


@pytest.mark.parametrize("family", ["retighten", "wind_back", "stale_head", "negative_angle"])
def test_the_seating_point_is_where_the_force_last_begins(family):
    for _, curve, truth in runs_with(family, "find_thread"):
        index = truth.seating_index
        low, high = sorted(curve.angle_deg[index - 1 : index + 1])
        assert low <= truth.seating_angle_deg <= high
        assert curve.force_n[index - 2] < 0.02 * truth.clamp_force_n
        assert (curve.force_n[index + 2 :] > 0).mean() > 0.95


def test_a_retightening_may_end_lower_or_higher():
    shares = []
    for design, curve, truth in runs_with("retighten", count=30):
        assert curve.torque_nm.min() < -0.2 * design.program.target_nm
        assert truth.final_torque_nm == pytest.approx(design.program.target_nm, rel=0.15)
        shares.append(curve.torque_nm[: curve.torque_nm.argmin()].max() / truth.final_torque_nm)
    assert min(shares) < 0.7 < 1.2 < max(shares)


def test_a_failed_program_does_not_back_off():
    for design, curve, _ in runs_with("back_off", defect="screw_fracture"):
        assert curve.torque_nm.min() > -0.2 * design.program.target_nm


def test_a_last_step_hides_the_rundown_but_shows_a_fracture():
    def visible(defect):
        design = KINDS["last-step"]
        return {truth.is_visible for _, truth in simulate(design, 10, defect=defect)}

    assert (visible("misalignment"), visible("screw_fracture")) == ({False}, {True})
    assert all(truth.seating_index is None for *_, truth in runs_with("last_step"))


def test_drilling_may_take_more_than_the_final_torque():
    for curve, truth in simulate("sheet", 10):
        assert curve.torque_nm[: truth.seating_index].max() > 0.9 * truth.final_torque_nm
        assert truth.clamp_force_n > 5000


def test_intents():
    for design, _, truth in runs_with("to_angle"):
        assert (design.intent, truth.clamp_force_n) == ("angle", 0)
    for design, curve, truth in runs_with("break_off"):
        assert design.intent == "break_off"
        assert curve.torque_nm[truth.stop_index] < 0.1 * truth.final_torque_nm
        assert truth.clamp_force_n > 0.6 * design.preload_n
    for design, curve, _ in runs_with("loosening"):
        assert design.intent == "loosening"
        assert curve.torque_nm.min() < -0.4 * design.program.target_nm
        assert curve.force_n[-1] < 0.5 * curve.force_n[0]


def test_a_logger_holds_the_torque_longer_than_the_angle():
    for curve, _ in simulate(replace(KINDS["wood"], families=("stale_head",)), 5):
        torque, angle = (np.argmax(c != c[0]) for c in (curve.torque_nm, curve.angle_deg))
        assert torque > angle > 0

"""Formulas without a printed value, against hand calculations and against each other."""

import math

import pytest
from pytest import approx

from tqml import mechanics as m

M10 = m.metric_thread("M10")


@pytest.mark.parametrize("name", ["M8x1", "m8 x 1", "M8×1,0", " M 8X1.0 "])
def test_thread_names_as_people_write_them(name):
    thread = m.metric_thread(name)
    assert (thread.diameter_mm, thread.pitch_mm) == (8, 1)


def test_friction_inverts_torque():
    """ISO 16047 inverts the linear form, so the exact torque gives about 1 % more."""
    mu = {"mu_thread": 0.12, "mu_bearing": 0.12, "radius_mm": 6.4}
    torque_nm = m.tightening_torque_nm(M10, preload_n=30_000, **mu)
    assert m.preload_from_torque_n(M10, torque_nm=torque_nm, **mu) == approx(30_000)
    total = m.total_friction(M10, torque_nm=torque_nm, preload_n=30_000, radius_mm=6.4)
    assert total == approx(0.12, rel=0.02)
    split = m.torque_split(M10, preload_n=30_000, mu_thread=0.1, mu_bearing=0.2, radius_mm=6.4)
    thread_nm = split.stretch_nm + split.thread_friction_nm
    assert m.thread_friction(M10, torque_nm=thread_nm, preload_n=30_000) == approx(0.1)
    bearing = m.bearing_friction(torque_nm=split.bearing_nm, preload_n=30_000, radius_mm=6.4)
    assert bearing == approx(0.2)


def test_five_percent_more_friction_costs_four_percent_of_preload():
    low, high = (
        m.preload_from_torque_n(M10, torque_nm=50, mu_thread=mu, mu_bearing=mu, radius_mm=6.4)
        for mu in (0.12, 0.126)
    )
    assert high / low == approx(0.96, abs=0.005)


@pytest.mark.parametrize(("factor", "locks"), [(0.9, False), (1.1, True)])
def test_self_locking_agrees_with_loosening_and_back_driving(factor, locks):
    mu = factor * m.self_locking_friction(M10)
    undo_nm = m.loosening_torque_nm(M10, preload_n=1000, mu_thread=mu, mu_bearing=0, radius_mm=6)
    assert m.is_self_locking(M10, mu_thread=mu) is locks
    assert (undo_nm > 0) is locks
    assert (m.back_driving_efficiency(M10, mu_thread=mu) < 0) is locks


def test_assembly_preload_uses_nine_tenths_of_the_yield_strength():
    preload_n = m.assembly_preload_n(M10, yield_mpa=940, mu_thread=0.12)
    thread_nm = m.thread_torque_nm(M10, preload_n=preload_n, mu_thread=0.12)
    stress = m.screw_stress(M10, force_n=preload_n, thread_torque_nm=thread_nm)
    assert m.static_safety(stress, yield_mpa=940) == approx(1 / 0.9, rel=0.003)  # linear form


def test_stiffness_angle_and_embedding():
    assert m.stiffness_n_per_mm(modulus_mpa=200_000, area_mm2=50, length_mm=40) == 250_000
    pair = {"screw_n_per_mm": 250_000, "clamped_n_per_mm": 1_000_000}
    assert m.load_factor(**pair) == approx(0.2)
    series = {"series_n_per_mm": m.series_stiffness_n_per_mm(**pair)}
    assert m.preload_from_angle_n(M10, angle_deg=36, **series) == approx(30_000)
    assert m.clamping_gradient_nm_per_deg(M10, nut_factor=0.18, **series) == approx(1.5)
    assert m.embedding_loss_n(embedding_mm=0.01, **series) == approx(2000)


def test_a_thin_sleeve_is_a_bar_and_plates_are_stiffer():
    parts = {"modulus_mpa": 200_000, "length_mm": 40, "bearing_mm": 15, "hole_mm": 11}
    bar = 200_000 * math.pi * (14**2 - 11**2) / 4 / 40
    assert m.clamped_stiffness_n_per_mm(outer_mm=14, **parts) == approx(bar)
    plates = m.clamped_stiffness_n_per_mm(**parts)
    assert bar < m.clamped_stiffness_n_per_mm(outer_mm=25, **parts) < plates


def test_joint_diagram():
    load = {"load_n": 10_000, "load_factor": 0.2}
    preload_n = m.required_preload_n(clamp_share=1.5, **load)
    assert m.joint_diagram(preload_n=preload_n, **load).clamp_n == approx(15_000)
    opened = m.joint_diagram(preload_n=4000, **load)
    assert (opened.screw_n, opened.clamp_n, opened.opening_load_n) == (10_000, 0, 5000)
    assert m.mean_stress_mpa(M10, preload_n=28_000, **load) == approx(500, rel=0.001)
    free = m.fatigue_safety(M10, endurance_mpa=50, **load)
    assert m.fatigue_safety(M10, endurance_mpa=50, torsion_safety=1.25, **load) == approx(
        0.6 * free
    )


def test_pressure_sizing_and_heat():
    assert m.bearing_pressure_mpa(force_n=100 * math.pi, outer_mm=5, hole_mm=3) == approx(25)
    assert m.allowed_thread_pressure_mpa("Cast iron", yield_mpa=640) == approx(96)
    area_mm2 = m.required_core_area_mm2(
        load_n=12_800, clamp_share=1, yield_mpa=640, utilisation=0.8
    )
    assert (area_mm2, m.smallest_thread(core_area_mm2=area_mm2)) == (approx(50), M10)
    formed = m.formed_thread(diameter_mm=4, pitch_mm=1.46, hole_mm=3)
    assert m.stripping_force_n(formed, turns=4, allowed_mpa=10) == approx(70 * math.pi)
    circle_mm = math.pi * 3.5
    assert m.helix_length_mm(formed, turns=1) == approx(circle_mm / math.cos(formed.lead_angle_rad))
    assert m.work_j(torque_nm=[0, 2], angle_deg=[0, 360]) == approx(math.tau)
    assert m.power_w(torque_nm=1, speed_rpm=60) == approx(math.tau)
    terms = {"torque_nm": 1, "heat_j": 10, "surface_speed_m_per_s": 0.1, "thread_fill": 0.5}
    assert m.speed_cost(weights=(1, 2, 3, 4), **terms) == approx(59)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: m.metric_thread("1/4-20"), "1/4-20"),
        (lambda: m.metric_thread("M9"), "coarse pitch"),
        (lambda: m.metric_thread("M3x2"), "pitch"),
        (lambda: m.property_class("8.9", diameter_mm=8), "8.9"),
        (lambda: m.property_class("9.8", diameter_mm=20), "M16"),
        (lambda: m.friction_range("gold"), "gold"),
        (lambda: m.thread_torque_nm(M10, preload_n=-1, mu_thread=0.1), "preload_n"),
        (lambda: m.thread_torque_nm(M10, preload_n=1, mu_thread=12), "mu_thread"),
        (lambda: m.thread_torque_nm(M10, preload_n=math.nan, mu_thread=0.1), "preload_n"),
        (lambda: m.bearing_radius_mm(outer_mm=10, hole_mm=11), "hole_mm"),
        (lambda: m.nut_factor(torque_nm=1, preload_n=0, diameter_mm=5), "preload_n"),
        (lambda: m.presize(load_n=1e6, kind="static", property_class="8.8"), "8.8"),
    ],
)
def test_impossible_arguments_are_refused_by_name(call, named):
    with pytest.raises(ValueError, match=named):
        call()

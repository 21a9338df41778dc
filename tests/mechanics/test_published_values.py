"""The formulas against printed tables and examples; docs/mechanics.md names the sources."""

import csv
import math
from dataclasses import replace
from pathlib import Path

from pytest import approx
from scipy.integrate import quad

from tqml import mechanics as m

M6, M16, M30 = (m.metric_thread(name) for name in ("M6", "M16", "M30"))
M5 = replace(m.metric_thread("M5"), pitch_diameter_mm=4.48)  # rounded as in its source
FORMED = m.formed_thread(
    diameter_mm=4, pitch_mm=math.pi * 3.75 * math.tan(0.106232378), hole_mm=3.5
)


def table(name):
    def value(key, text):
        is_text = key in ("property_class", "coating", "condition", "bound")
        return text if is_text or not text else float(text)

    with (Path(__file__).parent / "published" / f"{name}.csv").open() as file:
        rows = [
            {key: value(key, text) for key, text in row.items()} for row in csv.DictReader(file)
        ]
    assert rows
    return rows


def thread_of(row):
    return m.metric_thread(f"M{row['diameter_mm']:g}x{row['pitch_mm']:g}")


def kriz(value):
    """Kříž rounds between steps."""
    return approx(value, rel=0.005)


def test_thread_geometry_to_the_last_tabled_digit():
    for row in table("thread_geometry"):
        thread = thread_of(row)
        for name in ("pitch_diameter_mm", "minor_diameter_mm", "flank_overlap_mm"):
            assert getattr(thread, name) == approx(row[name], abs=0.00051)
        assert thread.stress_area_mm2 == approx(row["stress_area_mm2"], abs=0.0051)
        assert math.degrees(thread.lead_angle_rad) == approx(row["lead_angle_deg"], abs=0.00051)
    assert (M16.pitch_mm, M30.pitch_mm) == (2, 3.5)


def test_iso_898_minima():
    for row in table("iso898_1_minima"):
        for diameter_mm in (row["diameter_above_mm"] + 1, row["diameter_up_to_mm"]):
            found = m.property_class(row["property_class"], diameter_mm=diameter_mm)
            assert found == (row["tensile_min_mpa"], row["yield_min_mpa"], row["proof_stress_mpa"])


def test_m5_torque_by_coating_to_one_printed_digit():
    """The table's 12.48 N·m for oiled zinc is right; the text misprints 12.45."""
    for row in table("m5_coatings_torque"):
        state = {"lubricated": "oiled", "degreased": "dry"}[row["condition"]]
        friction, end = m.friction_range(row["coating"], state), row["bound"] == "max"
        mu = {"mu_thread": friction.thread[end], "mu_bearing": friction.bearing[end]}
        assert mu == {name: row[name] for name in mu}
        exact_nm = m.tightening_torque_nm(M5, preload_n=17_300, radius_mm=3.5, **mu)
        assert exact_nm == approx(row["printed_torque_nm"], abs=0.01)
        linear_nm = m.torque_split(M5, preload_n=17_300, radius_mm=3.5, **mu).total_nm
        assert 0.99 * exact_nm < linear_nm < exact_nm


def test_m5_worked_case():
    case = {"preload_n": 17_300, "mu_thread": 0.10, "radius_mm": 3.5}
    assert m.thread_torque_nm(M5, preload_n=17_300, mu_thread=0.1) == approx(6.7215, abs=1e-4)
    assert m.bearing_torque_nm(preload_n=17_300, mu_bearing=0.08, radius_mm=3.5) == approx(4.844)
    assert m.loosening_torque_nm(M5, mu_bearing=0, **case) == approx(2.2572, abs=1e-4)
    assert m.loosening_torque_nm(M5, mu_bearing=0.08, **case) == approx(7.1012, abs=1e-4)
    assert m.efficiency(M5, mu_thread=0.1) == approx(0.3277, abs=1e-4)
    factor = m.nut_factor(torque_nm=11.5655, preload_n=17_300, diameter_mm=5)
    assert factor == approx(0.1337, abs=1e-4)
    assert m.self_locking_friction(M5) == approx(0.0492, abs=1e-4)
    split = m.torque_split(M5, preload_n=1, mu_thread=0.14, mu_bearing=0.14, radius_mm=3.5)
    parts = (split.bearing_nm, split.thread_friction_nm, split.stretch_nm)
    assert [round(100 * part / split.total_nm) for part in parts] == [50, 37, 13]


def test_vdi_2230_table():
    """Two or three digits are printed."""
    for row in table("vdi2230_fine_thread"):
        thread, mu = thread_of(row), row["mu"]
        preload_n = m.assembly_preload_n(thread, yield_mpa=row["yield_mpa"], mu_thread=mu)
        radius_mm = m.bearing_radius_mm(outer_mm=row["bearing_outer_mm"], hole_mm=row["hole_mm"])
        torque_nm = m.assembly_torque_nm(
            thread, preload_n=preload_n, mu_thread=mu, mu_bearing=mu, radius_mm=radius_mm
        )
        assert preload_n == approx(1000 * row["printed_preload_kn"], rel=0.005)
        assert torque_nm == approx(row["printed_torque_nm"], rel=0.01)
    assert m.lowest_preload_n(preload_n=41_900, tightening_factor=2) == 20_950


def test_svobodova_table_follows_elastic_torsion_and_includes_the_bearing():
    """Her bearing diameters are inferred, so torque is the weaker check."""
    for row in table("svobodova_2012_preload_torque"):
        thread, mu = thread_of(row), row["mu"]
        strength = {"yield_mpa": row["yield_mpa"], "mu_thread": mu}
        preload_n = m.assembly_preload_n(thread, elastic_torsion=True, **strength)
        radius_mm = row["inferred_bearing_diameter_mm"] / 2
        torque_nm = m.tightening_torque_nm(
            thread, preload_n=preload_n, mu_thread=mu, mu_bearing=mu, radius_mm=radius_mm
        )
        assert preload_n == approx(1000 * row["printed_preload_kn"], rel=0.01)
        assert torque_nm == approx(row["printed_torque_nm"], rel=0.015)
        assert 1.035 < m.assembly_preload_n(thread, **strength) / preload_n < 1.105


def test_kriz_guidance_table():
    """No formula is behind it, so only its ranges hold."""
    for row in table("kriz_1977_allowable_force_torque"):
        force_n, thread = 1000 * row["printed_force_kn"], thread_of(row)
        assert 0.64 < force_n / (thread.stress_area_mm2 * row["nominal_yield_mpa"]) < 0.73
        factor = m.nut_factor(
            torque_nm=row["printed_torque_nm"], preload_n=force_n, diameter_mm=thread.diameter_mm
        )
        assert 0.19 < factor < 0.225


def test_kriz_fatigue_and_presizing_tables():
    for row in table("kriz_1977_fatigue_amplitude"):
        name, *printed = row.values()
        assert [m.fatigue_amplitude_mpa(name, diameter_mm=d) for d in (8, 10, 18)] == printed
    loads = {
        "static": "axial_static_kn",
        "dynamic": "axial_dynamic_kn",
        "transverse": "transverse_kn",
    }
    for row in table("kriz_1977_presizing"):
        for name in ("4.6", "4.8", "5.8", "8.8", "10.9", "12.9"):
            if diameter_mm := row[f"diameter_{name.replace('.', '_')}_mm"]:
                for kind, column in loads.items():
                    size = m.presize(load_n=990 * row[column], kind=kind, property_class=name)
                    assert size.thread.diameter_mm == diameter_mm
                    assert size.preload_n == 1000 * row["preload_kn"]


def test_kriz_hook():
    area_mm2 = m.required_stress_area_mm2(load_n=100_000, yield_mpa=300, pulsating=True)
    assert area_mm2 == kriz(490)
    assert m.smallest_thread(stress_area_mm2=area_mm2) == M30
    assert m.nut_height_mm(M30, force_n=100_000, allowed_mpa=45) == kriz(47.1)
    assert m.thread_pressure_mpa(M30, force_n=100_000, turns=13.5) == kriz(45)


def test_kriz_turnbuckle_needs_m16_not_the_printed_m12():
    area_mm2 = m.required_stress_area_mm2(load_n=12_000, yield_mpa=200, tightened_under_load=True)
    assert area_mm2 == approx(100)
    assert m.metric_thread("M12").stress_area_mm2 < area_mm2 < M16.stress_area_mm2


def test_kriz_bracket_whose_48_nm_is_thread_torque():
    load = {"load_n": 8000, "load_factor": 0.28}
    assert m.joint_diagram(preload_n=25_000, **load).screw_n == kriz(27_240)
    stress = m.screw_stress(M16, force_n=25_000, thread_torque_nm=48, convention="kriz")
    assert (stress.tension_mpa, stress.torsion_mpa) == (kriz(159), kriz(96.5))
    assert stress.equivalent_mpa == kriz(230.9)
    assert m.static_safety(stress, yield_mpa=300) == kriz(1.3)
    assert m.stress_amplitude_mpa(M16, **load) == kriz(7.13)
    assert m.fatigue_safety(M16, endurance_mpa=38, **load) == approx(5.3, abs=0.05)
    on_core = m.screw_stress(M16, force_n=25_000, thread_torque_nm=48, convention="stiblicky")
    assert on_core.torsion_mpa == approx(98.35, abs=0.01)


def test_kriz_coupling_and_exercises():
    load_n = m.circle_transverse_load_n(torque_nm=13_200, screws=10, circle_mm=270)
    assert load_n == kriz(9780)
    assert m.slip_safety(clamp_n=70_000, transverse_n=load_n, mu_interface=0.12) == kriz(0.86)
    mu = m.slip_friction("untreated")
    assert m.slip_safety(clamp_n=67_200, transverse_n=16_800, mu_interface=mu) == kriz(1.2)
    stress = m.screw_stress(M5, force_n=4000, thread_torque_nm=2.4, convention="kriz")
    assert m.static_safety(stress, yield_mpa=640) == kriz(1.5)
    mu = math.tan(math.radians(6)) * math.cos(math.radians(30))
    assert m.efficiency(M6, mu_thread=mu) == approx(0.36, abs=0.005)


def test_trapezoidal_friction_is_10_percent_below_metric_not_the_printed_11_5():
    threads = (replace(M16, flank_angle_deg=30), M16)
    low, high = (math.tan(m.friction_angle_rad(thread, mu_thread=0.1)) for thread in threads)
    assert low / high == approx(0.8966, abs=1e-4)


def test_stiblicky_radii_and_efficiency():
    for outer_mm, hole_mm, radius_mm in (
        (15.4, 10.3, 6.425),
        (17.4, 12.9, 7.575),
        (18.7, 12.9, 7.9),
    ):
        assert m.bearing_radius_mm(outer_mm=outer_mm, hole_mm=hole_mm) == approx(
            radius_mm, abs=1e-9
        )
    slope = math.tan(math.radians(6))
    square = replace(M16, pitch_mm=math.pi * M16.pitch_diameter_mm * slope, flank_angle_deg=0)
    assert m.efficiency(square, mu_thread=slope) == approx(0.4945, abs=1e-4)  # printed as 0.5


def test_stehlik_forming_torque():
    for row in table("stehlik_2017_forming_torque"):
        thread = m.formed_thread(diameter_mm=4, pitch_mm=1.46, hole_mm=row["hole_mm"])
        area_mm2 = row["displaced_area_mm2"]
        found_nm = m.forming_torque_nm(thread, displaced_mm2=area_mm2, tensile_mpa=70)
        assert found_nm == approx(row["printed_torque_nm"], abs=1e-6)


def boss(widening_mm=0.09, modulus_mpa=2350):
    return m.boss_stress(
        hole_mm=3.5, outer_mm=11, widening_mm=widening_mm, modulus_mpa=modulus_mpa, poisson=0.37
    )


def seating(mu=0.15, turns=6.5, widening_mm=0.09):
    return m.seating_torque(
        FORMED,
        boss(widening_mm),
        turns=turns,
        mu_thread=mu,
        flank_pressure_mpa=13.50030858,
        crest_pressure_mpa=13.50030858,
        crest_width_mm=8.932 / (math.tau * 2 * 6.5 * math.cos(0.106232378)),
        displaced_mm2=0.046,
        tensile_mpa=70,
    )


def test_stehlik_seating_torque_as_corrected():
    """He prints 0.443 for the flank, 0.190 for the boss, and 0.706 and 1.37 in total."""
    found = seating()
    parts = (found.flank_nm, found.crest_nm, found.boss_nm, found.forming_nm, found.total_nm)
    assert parts == approx((0.074940, 0.036175, 0.203003, 0.036225, 0.350344), abs=1e-5)
    assert seating(mu=0.3).total_nm == approx(0.664463, abs=1e-5)
    assert seating(turns=7).total_nm > found.total_nm < seating(widening_mm=0.1).total_nm
    wrap = math.tau * 6.5 * math.cos(0.106232378) / math.cos(math.radians(15))
    integral_nmm = quad(lambda r: 0.15 * 13.50030858 * wrap * r**2, 1.75, 2)[0]
    assert found.flank_nm == approx(integral_nmm / 1000)


def test_stehlik_boss_yields_and_is_hollow():
    assert boss().pressure_mpa == approx(75.76, abs=0.005)
    assert boss().hoop_bore_mpa == approx(92.8, abs=0.05)
    assert boss().hoop_bore_mpa - boss().hoop_outside_mpa == approx(boss().pressure_mpa)
    assert boss(modulus_mpa=235).pressure_mpa == approx(7.576, abs=0.0005)
    assert boss().yields(66)
    assert not boss(0.05).yields(66)
    capacity = [m.boss_torque_capacity_nm(outer_mm=11, bore_mm=d, shear_mpa=30) for d in (3.5, 0)]
    assert capacity == approx([7.760, 7.840], abs=0.0005)

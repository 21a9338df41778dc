"""Every feature's name, unit and meaning; docs/features.md is generated from this table.

Stored models look features up by name, so a feature never changes its meaning: add a new one.
"""

from typing import NamedTuple

FEATURES_VERSION = 1

_UNITS = {
    "_nm_per_deg": "N·m/°",
    "_nm_per_s": "N·m/s",
    "_nm": "N·m",
    "_deg": "°",
    "_rpm": "rpm",
    "_j": "J",
    "_s": "s",
}


class Feature(NamedTuple):
    title: str
    meaning: str
    unit: str
    is_position: bool  # a place on the input's own axis, whose zero is the controller's choice


# A leading @ marks a position.
_TABLE = """
peak_torque_nm | Peak torque | The highest sample.
@peak_angle_deg | Angle at the peak | Where the highest sample lies.
@peak_time_s | Time at the peak | When the highest sample was taken.
final_torque_nm | Final torque | Torque at shut-off, before the release.
@final_angle_deg | Final angle | Angle at shut-off.
start_torque_nm | Start torque | Torque as the tool begins to turn.
total_angle_deg | Total angle | Forward rotation from the start to shut-off.
duration_s | Duration | Time from the start to shut-off.
total_work_j | Total work | Torque integrated over the whole rotation.
engagement_angle_deg | Engagement angle | Rotation until torque joins the rundown's line.
engagement_work_j | Engagement work | Work up to there.
forming_torque_nm | Forming torque | Highest smoothed torque in the first 40 % of the rundown.
rundown_angle_deg | Rundown angle | Rotation from the start to seating; without seating, to the collapse or the end.
rundown_share | Rundown share | That stretch as a share of the whole curve.
rundown_duration_s | Rundown time | Time taken for it.
rundown_speed_rpm | Rundown speed | Mean speed over it.
rundown_work_j | Rundown work | Work from the end of engagement to the end of the rundown.
rundown_torque_nm | Mean rundown torque | Mean from the start to the end of the rundown.
rundown_q1_torque_nm | Torque in the rundown's first quarter | Mean over that quarter.
rundown_q2_torque_nm | Torque in the rundown's second quarter | Mean over that quarter.
rundown_q3_torque_nm | Torque in the rundown's third quarter | Mean over that quarter.
rundown_q4_torque_nm | Torque in the rundown's last quarter | Mean over that quarter.
rundown_peak_torque_nm | Highest rundown torque | Highest smoothed torque in the rundown.
prevailing_torque_nm | Prevailing torque | The rundown's level at seating: torque that makes no clamp force.
prevailing_slope_nm_per_deg | Rundown slope | Slope of a line through the rundown; positive while a thread is formed.
rundown_rise_nm | Rundown rise | How far that line climbs from the start to the end of the rundown.
rundown_scatter_nm | Rundown waviness | RMS of the smoothed torque about that line.
roughness_nm | Rundown roughness | RMS of torque about its mean over 90°.
stick_slip_nm | Stick-slip in the rundown | RMS of torque about its mean over 16°.
ripple_turn_nm | Once-per-turn wave | Amplitude of a sine of 360°, fitted over the whole rundown.
ripple_turn_peak_nm | Strongest once-per-turn wave | The same over the two turns where it is largest.
ripple_lobe_nm | Drive-lobe ripple | Amplitude at the strongest of 3, 4, 5, 6, 8 and 12 per turn, averaged over the rundown's turns.
ripple_lobe_count | Ripple count per turn | Which of those rates it is.
rundown_drop_nm | Drop in the rundown | Largest fall within some 30° that lasts for 90°.
@rundown_drop_angle_deg | Angle of that drop | Where it lies.
rundown_drop_ratio | Relative drop in the rundown | That fall as a share of the torque before it.
rundown_break_nm | Sharp drop in the rundown | Largest lasting fall within some 10°, beyond the slope around it and away from changes of speed.
rundown_break_ratio | Relative sharp drop in the rundown | The largest such fall as a share of the torque before it, or of 5 % of the peak if that is more.
rundown_step_nm | Step up in the rundown | Largest rise of the same kind.
@seating_angle_deg | Seating angle | The foot of the final rise: where a line through its lower part meets the rundown's.
@seating_time_s | Seating time | When the head seats.
seating_torque_nm | Seating torque | Smoothed torque there.
seating_knee_deg | Seating knee | Rotation from seating until torque follows the clamping line.
clamping_gradient_nm_per_deg | Clamping gradient | Slope from 25 to 75 % of the rise.
clamping_rate_nm_per_s | Clamping rate | The same against time.
clamping_linearity | Clamping linearity | R² of a line from the end of the knee to yield or the peak.
clamping_bend | Clamping bend | Slope from 60 to 95 % of the rise over that from 15 to 50 %; under 1 the joint softens.
clamping_angle_deg | Clamping angle | Rotation from seating to shut-off or collapse.
elastic_angle_deg | Elastic angle | The same, counted from where the clamping line meets the prevailing torque.
clamping_share | Clamping share | The clamping angle, or time, as a share of the whole curve.
clamping_torque_nm | Clamping torque | Tightening torque less prevailing torque.
clamping_drop_nm | Drop in clamping | Largest fall from an earlier high before yield, collapse or shut-off, changes of speed left out.
@clamping_drop_angle_deg | Angle of that drop | Where it begins.
clamping_dip_nm | Dip in clamping | The same with changes of speed left in.
clamping_stall_share | Stall in clamping | Longest stretch without a new high, as a share of the same.
clamping_stick_slip_nm | Stick-slip in clamping | RMS of torque about its mean over 8°.
clamping_roughness_nm | Clamping roughness | RMS of torque about its mean over 24°.
clamping_duration_s | Clamping time | Time from seating to shut-off or collapse.
clamping_speed_rpm | Clamping speed | Mean speed over it.
clamping_work_j | Clamping work | Work from seating to yield, collapse or shut-off.
@yield_angle_deg | Yield angle | Where the slope has fallen to 30 % of the clamping gradient, if the tool turns on for 20° or more.
yield_torque_nm | Yield torque | Torque there.
plateau_torque_nm | Plateau torque | Mean torque from yield to collapse or shut-off.
plateau_angle_deg | Plateau length | Rotation over that stretch.
plateau_share | Plateau share | That stretch as a share of the clamping.
plateau_work_j | Plateau work | Work over it.
collapse_ratio | Torque lost | Share of the highest smoothed torque that is lost while the tool still turns.
@collapse_angle_deg | Collapse angle | Where a lasting fall of 30 % or more begins.
collapse_span_deg | Collapse span | Rotation until three quarters of the fall are over.
collapse_share | Collapse share | That stretch as a share of the whole curve.
collapse_work_j | Work after the collapse | Work from there to shut-off.
tail_torque_nm | Torque after the collapse | Mean from the end of the fall to shut-off.
tail_share | Share after the collapse | That stretch as a share of the whole curve.
tail_scatter_nm | Waviness after the collapse | As the rundown's.
tail_roughness_nm | Roughness after the collapse | As the rundown's.
tail_ripple_turn_nm | Once-per-turn wave after the collapse | As the rundown's.
tail_ripple_lobe_nm | Drive-lobe ripple after the collapse | As the rundown's.
tightening_torque_nm | Tightening torque | The highest sample from the last final rise on. It is the peak, unless forming or an earlier tightening took more.
noise_nm | Noise | Standard deviation of torque from one sample to the next.
reload_count | Reloads | How often the tool let go of its load and took it up again: pauses, new grips, pulses.
seating_drop_nm | Drop before seating | Largest fall within 8° in the last 60° before the final rise, changes of speed left out.
"""  # noqa: E501


def _unit(name: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")


FEATURES = {
    name.lstrip("@"): Feature(title, meaning, _unit(name), name.startswith("@"))
    for name, title, meaning in (row.split(" | ") for row in _TABLE.strip().splitlines())
}
FEATURE_NAMES = tuple(FEATURES)


def quantity(value: float, unit: str) -> str:
    """Write a measurement as an engineer would: three digits, and whole degrees from 10 up."""
    whole = abs(value) >= (10 if unit == "°" else 100)
    value = round(value, 1) if unit == "°" else value
    number = f"{value:,.0f}" if whole else f"{value + 0.0:.3g}"  # + 0.0 turns -0.0 to 0.0
    return f"{number}{'' if unit in ('°', '') else ' '}{unit}"

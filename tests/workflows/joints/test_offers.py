from dataclasses import replace

import numpy as np
import pytest

from tests.store.conftest import store  # noqa: F401
from tests.store.rows import judged
from tqml.controller_report import ControllerLimit, ControllerReport
from tqml.errors import InputError
from tqml.workflows.joints.offers import offer_limits, preview_limits


@pytest.fixture
def add(store):  # noqa: F811
    def add(peaks_nm, windows=lambda peak_nm: (), verdict="ok"):
        rows = []
        for peak_nm in map(float, peaks_nm):
            report = ControllerReport(limits=windows(peak_nm))
            curve, made = judged(f"{peak_nm}", verdict=verdict, controller_report=report)
            rows.append((curve, replace(made, features={"peak_torque_nm": peak_nm})))
        return [receipt.key for receipt in store.add(rows)]

    add.store = store
    return add


def test_good_curves_offer_four_deviations_and_flagged_ones_do_not_widen_them(add):
    add(np.random.default_rng(0).normal(10, 0.25, 500))
    add(np.linspace(3, 4, 50), verdict="nok")

    [offer] = offer_limits(add.store, "lamp")

    assert (offer.name, offer.source) == ("peak_torque_nm", "good_curves")
    # Quantiles of 500 values err by 0.03, which is doubled; the offer is rounded outward to 0.1.
    assert (offer.min, offer.max) == pytest.approx((9, 11), abs=0.25)
    assert (offer.curves, offer.rejects, offer.rejects_good) == (550, 50, 0)


def test_the_controllers_window_is_offered_only_for_the_step_that_made_the_joint(add):
    def windows(peak_nm):
        final = ControllerLimit("torque_nm", 9.5, 10.5, value=peak_nm, step="Tightening")
        return final, ControllerLimit("torque_nm", 0, 0.5, value=0.1, step="Release")

    add([9.8, 10, 10.2, 10.7], windows)

    [offer] = offer_limits(add.store, "lamp")

    assert (offer.source, offer.min, offer.max, offer.rejects) == ("controller", 9.5, 10.5, 1)


def test_a_preview_counts_what_is_rejected_and_a_label_outranks_the_verdict(add):
    _, labelled_bad, _ = add([9, 11, 12])
    add.store.label(labelled_bad, "burr", "me")
    limits = {"peak_torque_nm": {"max": 10}, "seating_torque_nm": {"min": 1}}

    peak, seating = preview_limits(add.store, "lamp", limits)

    assert (peak.rejects, peak.rejects_good, peak.unmeasured) == (2, 1, 0)
    assert (seating.rejects, seating.unmeasured) == (3, 3)
    with pytest.raises(InputError, match="peak_torque_nm"):
        preview_limits(add.store, "lamp", {"peak_torqe_nm": {"max": 10}})

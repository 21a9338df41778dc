"""Lots side by side. The curves are simulated."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from tests.trained import JOINT, NEW_LOT, curves, send
from tqml.errors import InputError, TooLargeError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workflows.verdicts.groups import compare_groups

OWN = Query(joint=JOINT)


@pytest.fixture
def lots(workspace):
    made = {"A": curves(20, seed=1), "B": curves(20, seed=2), "dry": curves(15, 3, NEW_LOT)}
    send(workspace, [replace(c, tags={"lot": lot}) for lot, some in made.items() for c in some])
    with closing(Store(workspace)) as store:
        yield store


def test_more_friction_shows_in_the_band_and_the_first_feature_and_like_lots_in_none(lots):
    found = compare_groups(lots, OWN, "lot", also=["peak_torque_nm"])

    assert [(g.value, g.curves) for g in found.groups] == [("A", 20), ("B", 20), ("dry", 15)]
    asked, first, *_ = found.differences
    assert (asked.name, asked.is_clear, first.is_clear) == ("peak_torque_nm", False, True)
    assert first.name in ("clamping_angle_deg", "clamping_gradient_nm_per_deg")
    assert [sum(shares) for shares in first.shares] == pytest.approx([1, 1, 1])
    usual, _, dry = (group.band for group in found.groups)
    at_deg = dry.x[-1] / 2
    assert np.interp(at_deg, dry.x, dry.low) > np.interp(at_deg, usual.x, usual.high)

    alike = compare_groups(lots, OWN, "lot", ["A", "B"]).differences
    assert alike[0].name == "peak_torque_nm"
    assert not any(difference.is_clear for difference in alike)


def test_an_unknown_value_is_an_empty_group_and_bad_wishes_are_refused(lots):
    found = compare_groups(lots, OWN, "lot", ["A", "none"])
    assert (found.groups[1].curves, found.groups[1].band, found.differences) == (0, None, [])
    assert compare_groups(lots, OWN, "shift").groups == []
    with pytest.raises(TooLargeError):
        compare_groups(lots, OWN, "lot", "ABCDEFG")
    with pytest.raises(InputError, match="no feature"):
        compare_groups(lots, OWN, "lot", also=["colour"])

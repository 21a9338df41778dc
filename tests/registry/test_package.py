from dataclasses import replace

from tests.trained import curves
from tqml.registry.package import Seen, parts_of

*OLD, NEW = curves(7, seed=60)


def test_a_curve_is_seen_under_any_name_and_so_is_the_rest_of_its_part():
    seen = Seen.of([replace(curve, part_id=f"P{i // 2}") for i, curve in enumerate(OLD)])

    assert replace(OLD[0], id="renamed") in seen and replace(NEW, part_id="P1") in seen
    assert replace(NEW, part_id="P9") not in seen and NEW not in seen
    assert seen.fingerprint() == Seen.of(OLD[::-1]).fingerprint() != Seen.of(OLD[1:]).fingerprint()


def test_a_part_id_that_never_changes_names_no_part():
    placeheld = [replace(curve, part_id="0000") for curve in OLD]

    assert replace(NEW, part_id="0000") not in Seen.of(placeheld)
    assert len(set(parts_of(placeheld))) == len(OLD)

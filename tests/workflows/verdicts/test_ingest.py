from contextlib import closing
from dataclasses import replace

import orjson

from tests.shapes import GOOD, drawn
from tqml.errors import InputError
from tqml.readers import NoCurveError
from tqml.store.joints import save_specification
from tqml.workflows.parts.record import part_record
from tqml.workflows.verdicts.ingest import Ingest


def test_a_result_without_a_curve_is_never_ok_and_counts_for_its_part(workspace):
    ingest = Ingest(workspace)
    results = [
        NoCurveError("no graph", part_id=result, controller_result=result, final_torque_nm=1.5)
        for result in ("ok", "nok", "nok")
    ]
    with closing(ingest.store) as store:
        assert all(receipt.is_new for receipt in ingest.accept_all(results))
        assert part_record(store, "ok").verdict == "suspect"
        part = part_record(store, "nok")

    assert (part.verdict, [t.final_torque_nm for t in part.tightenings]) == ("nok", [1.5, 1.5])


def test_a_nok_that_cannot_be_judged_is_kept_until_it_can(workspace):
    save_specification(workspace, "lamp", "not TOML")
    curve = replace(drawn(GOOD), id="1", joint="lamp", part_id="A", controller_result="nok")
    ingest = Ingest(workspace)
    with closing(ingest.store) as store:
        kept, refused = ingest.accept_all([curve, replace(curve, controller_result="ok")])
        assert kept.verdict.verdict == "nok" and isinstance(refused, InputError)
        assert orjson.loads(store.unreadable_body(1)) == curve.to_dict()

        save_specification(workspace, "lamp", "")
        ingest.accept(curve)

        assert [stored.has_curve for stored in store.find()] == [True]

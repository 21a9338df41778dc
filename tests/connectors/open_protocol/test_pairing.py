"""Whatever order messages come in, and whichever are lost, a result stays with its own curve."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.connectors.open_protocol import wire
from tests.connectors.open_protocol.wire import pid
from tqml.connectors.open_protocol.meaning import Interpreter
from tqml.connectors.open_protocol.pairing import Pairing, decode
from tqml.errors import InputError


def tightenings(messages):
    pairing, interpreter = Pairing(wait_s=1), Interpreter()
    for key, message in enumerate(messages):
        if (parts := decode(message, "auto")) and (run := pairing.place(parts)):
            pairing.add(run, parts, key, message)
    while run := pairing.next_due({"torque"}, False, now_s=9):
        run.is_settled = True
    return [interpreter.tightening(bolt, True) for run in pairing.runs for bolt in run.bolts()]


@given(data=st.data(), shift=st.sampled_from([0, 1, 500]), kind=st.sampled_from([61, 1201]))
def test_no_result_is_lost_or_given_to_another_part(curves, data, shift, kind):
    messages, truth = [], {}
    for number in (1, 2, 3):
        part, time, is_ok = f"P{number}", f"2026-03-02:12:00:{number}0", data.draw(st.booleans())
        truth[part] = "ok" if is_ok else "nok", curves[number]
        if kind == 61:
            finals = [wire.result(number, is_ok, part, time=time)]
        else:
            finals = wire.operation(number, {0: (is_ok, [pid(10, part)])}, time)
        traces = wire.traces(curves[number], number + shift, pid(10, part), time=time)
        messages += [
            group for group in (finals, traces) for _ in range(data.draw(st.integers(0, 2)))
        ]
        if finals not in messages:
            truth[part] = None, curves[number]

    got = tightenings([m for group in data.draw(st.permutations(messages)) for m in group])

    for tightening in got:
        result, curve = truth[tightening.part_id]
        assert (tightening.result, tightening.report.result_missing) == (result, result is None)
        if tightening.channels:
            assert np.allclose(tightening.channels["angle_deg"], curve.angle_deg, atol=0.5)
    assert {t.part_id for t in got if t.result} == {p for p, (result, _) in truth.items() if result}


@given(place=st.integers(0, 200), junk=st.binary(max_size=3), cut=st.booleans())
def test_damaged_results_of_several_bolts_never_crash(place, junk, cut):
    pids = [pid(30202, 3), pid(30237, "1.8e+00", 1), pid(30244, "VIN"), pid(30245, "A")]
    for whole in (wire.spindles(9, True, False), *wire.operation(9, {1: (False, pids)})):
        data = whole.data[:place] + junk + (b"" if cut else whole.data[place + len(junk) :])
        try:
            assert tightenings([whole._replace(data=data)])
        except InputError as error:
            assert f"MID {whole.mid:04d}" in error.cause

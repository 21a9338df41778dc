import json
import math
import struct
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tqml.connectors.open_protocol import pairing
from tqml.connectors.open_protocol.fields import time_of
from tqml.connectors.open_protocol.framing import Framer, LinkError, Message
from tqml.connectors.open_protocol.replay import Replay
from tqml.connectors.open_protocol.traces import channels
from tqml.errors import InputError

SAMPLES = [-1, 0, 256, 700, 1300, 2048, 2900]
MILLISECONDS = b"001" b"00000" b"00006" b"001" b"03" b"202" b"4"  # fmt: skip


def decode(message, byte_order):
    return next(iter(pairing.decode(message, byte_order)), None)


def pid(number, value):
    return b"%05d%03d030000000%s" % (number, len(value), value)


def trace(
    *,
    kind=2,
    unit=1,
    common=(),
    own=(b"022140030300000000.5",),
    steps=MILLISECONDS,
    samples=SAMPLES,
    order=">",
    revision=1,
):
    """Build MID 0900 field by field, apart from the simulator's encoder."""
    fields = [b"0000000042", b"2026-03-02:06:14:09", b"000110000" * (revision > 2)]
    fields += [b"%03d" % len(common), *common, b"%02d" % kind, b"01" * (revision > 2)]
    fields += [b"01", b"%03d" % unit, b"0008" * (revision > 1), b"%03d" % len(own), *own, steps]
    fields += [b"%05d\0" % len(samples), struct.pack(f"{order}{len(samples)}h", *samples)]
    return Message(900, b"".join(fields), revision)


def published(datasets, name):
    folder = datasets / "open-protocol"
    [message] = Framer().feed((folder / f"{name}.bin").read_bytes())
    expected = json.loads((folder / f"{name}.expected.json").read_text())["decoded"]
    part = decode(message, "auto")
    assert part.recorded_at.strftime("%Y-%m-%d:%H:%M:%S") == expected["timestamp"]
    return part, expected


@pytest.mark.parametrize("name", ["rev1_spec_example", "rev2_nok", "rev3_nok", "rev5_blank_date"])
def test_published_final_values_decode_as_expected(datasets, name):
    final, expected = published(datasets, f"mid0061_{name}")

    assert (final.result_id, final.program) == (expected["tightening_id"], expected["pset_id"])
    assert (final.torque, final.angle_deg) == (expected["torque"], expected["angle"])
    assert final.result == ("nok", "ok")[expected["tightening_status"]]
    assert final.part_id == (expected["vin"] or None)
    assert final.program_name == expected.get("pset_name")
    assert (final.unit, final.kind) == (expected.get("torque_unit"), None)


@pytest.mark.parametrize("quantity", ["torque", "angle"])
def test_published_traces_decode_as_expected(datasets, quantity):
    got, expected = published(datasets, f"mid0900_rev1_{quantity}")

    step_s = float(expected["resolutions"][0]["value"]) / 1000
    assert (got.result_id, got.slot, got.unusable) == (expected["result_id"], quantity, None)
    assert got.values == pytest.approx(np.multiply(expected["raw_samples"], expected["multiplier"]))
    assert got.values[expected["peak_index"]] == pytest.approx(expected["peak_value"])
    assert got.time_s == pytest.approx(np.arange(expected["sample_count"]) * step_s)
    assert got.byte_order == expected["byte_order"]


@given(st.lists(st.integers(0, 400)))
def test_frames_are_found_wherever_tcp_cuts_the_stream(cuts):
    messages = [Message(5, b"0060"), trace(samples=[0] * 9), Message(9999), trace(), Message(5)]
    stream = b"".join(message.encode() for message in messages)
    edges = [0, *sorted(cuts), len(stream)]
    framer = Framer()

    pieces = (stream[a:b] for a, b in pairwise(edges))
    assert [message for piece in pieces for message in framer.feed(piece)] == messages
    assert not framer.mid_message


def test_a_message_in_parts_is_joined_and_a_lone_later_part_refused():
    long = trace(samples=list(range(12_000)))

    assert long.encode().startswith(b"999909000010      31")
    assert list(Framer().feed(long.encode())) == [long]
    with pytest.raises(LinkError, match="part 2 of MID 0900"):
        list(Framer().feed(long.encode()[9999:]))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("revision", [1, 2, 3])
@pytest.mark.parametrize(
    "coefficient",
    [{}, {"own": [pid(2213, b"00000.200e+1")]}, {"own": [], "common": [pid(2214, b"5e-1")]}],
)
def test_every_spelling_of_a_trace_gives_the_same_values(order, revision, coefficient):
    got = decode(trace(order=order, revision=revision, **coefficient), "auto")

    assert got.values.tolist() == [sample / 2 for sample in SAMPLES]
    assert got.time_s[-1] == 0.024


# NIST SP 811, appendix B, printed to seven digits.
@pytest.mark.parametrize(
    ("kind", "unit", "size"),
    [
        *[(2, 2, 1.355818), (2, 3, 0.01), (2, 4, 1e3), (2, 5, 1e6), (2, 6, 0.1129848)],
        *[(2, 7, 9.80665), (2, 10, 7.061552e-3), (2, 11, 0.1), (2, 12, 1e-3), (2, 13, 0.0980665)],
        *[(2, 14, 9.80665e-5), (2, 15, 1.355818 / 16), (2, 90, 1e-3)],
        *[(1, 50, 1), (1, 51, 180 / math.pi)],
    ],
)
def test_units_are_converted(kind, unit, size):
    assert decode(trace(kind=kind, unit=unit), "auto").values[2] == pytest.approx(128 * size)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"own": []}, "no usable coefficient"),
        ({"own": [pid(2213, b"0")]}, "no usable coefficient"),
        ({"own": [pid(2214, b"nan")]}, "no usable coefficient"),
        ({"unit": 50}, "unit code 050, which is no unit of torque"),
        ({"order": "<"}, "looks little-endian"),
        ({"samples": [0] * 7, "own": [pid(2214, b"0")]}, "all zeros"),
    ],
)
def test_a_trace_that_cannot_be_scaled_is_not_guessed_at(fields, cause):
    assert cause in decode(trace(**fields), "big").unusable


def test_the_time_between_samples_may_change():
    steps = b"002" + b"0000000002001032022" + b"0000300006004032000.01"

    assert decode(trace(steps=steps), "auto").time_s.tolist() == pytest.approx(
        [0, 0.002, 0.004, 0.014, 0.024, 0.034, 0.044]
    )


def test_an_angle_trace_of_another_rate_is_laid_on_the_torque():
    slow = MILLISECONDS[:-1] + b"8"
    angle = decode(trace(kind=1, unit=50, steps=slow, samples=[0, 20, 40, 60]), "auto")

    got = channels(decode(trace(), "auto"), angle)
    assert got["angle_deg"] == pytest.approx([0, 5, 10, 15, 20, 25, 30])


@pytest.mark.parametrize(
    "stamp", [" " * 19, "0000-00-00:00:00:00", "2026-02-30:10:00:00", "1970-01-01:00:03:12"]
)
def test_a_blank_impossible_or_unset_time_is_unknown(stamp):
    assert time_of(stamp) is None
    assert time_of("2026-02-28:10:00:00") == datetime(2026, 2, 28, 10)


@given(place=st.integers(0, 420), junk=st.binary(max_size=3), cut=st.booleans())
def test_a_damaged_message_is_read_or_refused_but_never_crashes(curves, place, junk, cut):
    for whole in (trace(), Replay(curves[0], 7).final_values(revision=3)):
        data = whole.data[:place] + junk + (b"" if cut else whole.data[place + len(junk) :])
        try:
            part = decode(whole._replace(data=data), "auto")
        except InputError as error:
            assert f"MID {whole.mid:04d}" in error.cause
        else:
            assert part is None or isinstance(part.result_id, int)

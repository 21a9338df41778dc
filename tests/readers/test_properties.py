"""Whatever the bytes: a curve or a clear error, never anything else."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.samples import ANGLE, HEADER, TIME, TORQUE, curves, own_json, read, rexroth
from tests.readers.test_inputs import FILES, tarred, zipped
from tests.readers.test_labels import curves as labelled_curves
from tests.readers.test_markup import EXCEL_2003, HTML, KXML
from tests.readers.test_rexroth import application, in_base64
from tests.readers.test_rows import BY_ROW, TOOLSTALK
from tests.readers.test_tables import MANY, SAVED, parquet, workbook
from tqml.curve import Curve
from tqml.errors import InputError, UsageError
from tqml.readers import Input, curve_from_json, load_json, parse_labels, read_input

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
many = settings(max_examples=5 * settings().max_examples)

TABLES = [*SAVED.values(), *(content for content, _ in MANY.values())]
JSON = [own_json(id="a"), f"{own_json()}\n{own_json()}\n", json.dumps(rexroth(), indent=1)]
OTHERS = [*BY_ROW.values(), TOOLSTALK, HTML, KXML, EXCEL_2003]
SPINDLES = json.dumps(application(rexroth(nr=1), in_base64(rexroth(nr=2))))
PACKED = [
    zipped(FILES),
    tarred(FILES),
    gzip.compress(JSON[1].encode(), mtime=0),
    workbook(a=[HEADER.split(","), *zip(TIME, ANGLE, TORQUE, strict=True)]),
    parquet(time_s=TIME, torque_nm=TORQUE),
    parquet(time_s=[TIME], torque_nm=[TORQUE]),
]
WORDS = [
    *("", " ", "\n", "\r", "\0", '"', ",", ";", "\t", "#", "[", "]", "{", "}", "-", "²", "٣"),
    *("0", "1.5", "1,5", "1.000", "1e999", "1e308", "-1e308", "nan", "null", "true", "9" * 400),
    *("id", "torque", "Angle [°]", "time_s", "Force", "Nm", "s", "Result", "Date", "Part", "Max"),
    *("06:14:09", "2026-03-02 06:14:09.5", "OK", "torque_nm", "Torque unit: Ncm"),
]
words = st.sampled_from(WORDS)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | words | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)
roles = st.sampled_from(["torque", "angle", "time", "force", "id", "recorded_at"])
columns = st.dictionaries(roles, st.sampled_from(["", "1", "2", "3", "*", "torque"]), max_size=3)


@st.composite
def damaged(draw, originals):
    data = draw(st.sampled_from(originals))
    data = data.encode() if isinstance(data, str) else data
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, 80) | st.integers(0, len(data)))
        end = start + draw(st.sampled_from([0, 1, 2, 8, 10**6]))
        data = data[:start] + draw(words.map(str.encode) | st.binary(max_size=2)) + data[end:]
    return data


def assert_curves_or_errors(data, **options):
    found, _ = read(data, "x", **options)
    assert found
    for item in found:
        assert isinstance(item, Curve) or (
            isinstance(item, InputError) and item.cause and item.source
        )
        str(item).encode()  # it can be printed and stored


@many
@given(
    damaged(TABLES) | damaged(JSON) | damaged(PACKED) | damaged([*OTHERS, SPINDLES]) | st.binary()
)
def test_damaged_files(data):
    assert_curves_or_errors(data)


@many
@given(
    st.lists(st.tuples(st.lists(words, max_size=5), st.sampled_from([1, 1, 25])), max_size=5),
    st.sampled_from(",; "),
    columns,
)
def test_any_table_with_any_options(rows, separator, columns):
    text = "".join((separator.join(cells) + "\n") * repeats for cells, repeats in rows)
    assert_curves_or_errors(text, columns=columns)


@many
@given(st.lists(words, min_size=2, max_size=6), st.sampled_from(TABLES), columns)
def test_any_header_over_samples(names, table, columns):
    assert_curves_or_errors(
        ",".join(names) + table[table.index(table.splitlines()[1]) - 1 :], columns=columns
    )


@many
@given(st.data())
def test_any_value_at_any_place_in_json(data):
    document = place = json.loads(data.draw(st.sampled_from([JSON[0], JSON[2], SPINDLES])))
    while True:
        key = data.draw(
            st.sampled_from(list(place) if isinstance(place, dict) else range(len(place)))
        )
        if not isinstance(place[key], dict | list) or data.draw(st.integers(0, 3)) == 0:
            break
        place = place[key]
    place[key] = data.draw(values)
    assert_curves_or_errors(json.dumps(document))


@given(
    st.lists(st.floats(-5000, 5000), min_size=20, max_size=40).filter(np.ptp),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1250", "cp852"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_numbers_in_any_dialect_come_back_exactly(torque, marks, encoding, newline):
    separator, decimal = marks
    rows = [f"{i}{separator}{repr(value).replace('.', decimal)}" for i, value in enumerate(torque)]
    text = newline.join(["Linka č. 3", f"Úhel[°]{separator}Moment[Nm]", *rows])
    assert curves(text.encode(encoding))[0].torque_nm.tolist() == torque


@many
@given(damaged(["file_name,id,label,force\na.json,1,ok,1.5\nb.json,2,worn,\nb.json,3,Worn,2\n"]))
def test_damaged_labels(data):
    try:
        labels = parse_labels(data, "x").join(labelled_curves("a.json", "b.json:2", "b.json:3"))
        assert (
            len(labels.classes("label"))
            == len(labels.names("id"))
            == len(labels.numbers("force"))
            == 3
        )
    except (InputError, UsageError) as error:
        assert str(error).startswith("x")


@many
@given(st.data())
def test_the_quick_way_through_a_rexroth_result_agrees_with_a_json_parser(data):
    whole = text = JSON[2].replace("25.25", data.draw(st.floats(-1e4, 1e4).map("{:.9f}".format)))
    start = data.draw(st.integers(text.index('"graph"'), len(text)))
    text = (
        text[:start] + data.draw(st.text('0123456789.-e,[]{}": ', max_size=2)) + text[start + 1 :]
    )
    quick, *_ = read_input(Input("x", "x", data=text.encode()))
    try:
        usual = curve_from_json(load_json(text.encode()))
    except InputError:
        # The gradient is not parsed, so only a fault there may pass.
        assert isinstance(quick, InputError) or quick.digest() == curves(whole)[0].digest()
    else:
        assert quick.digest() == usual.digest()

import io

import openpyxl
import pytest

from tests.readers.samples import ANGLE, TORQUE
from tqml.curve import Curve
from tqml.errors import InputError, UsageError
from tqml.readers import parse_labels


def curves(*places):
    """Make a curve for each ``folder/file`` or ``folder/file:id``."""
    made = []
    for number, place in enumerate(places, 1):
        path, _, id = place.partition(":")
        name = path.rpartition("/")[2]
        made.append(
            Curve(
                torque_nm=TORQUE * number,
                angle_deg=ANGLE,
                id=id or name,
                file_name=name,
                source=path,
            )
        )
    return made


def joined(text, *places):
    return parse_labels(text.encode(), "labels.csv").join(curves(*places))


def test_case_spaces_and_a_title_make_no_difference():
    text = (
        "Line 3\n\n File Name ;LABEL;Force N\n B.JSON ; Worn ;1,5\n;;\n"
        "C:\\in\\a.json;OK;\nc;worn;2\n"
    )
    labels = parse_labels(text.encode("utf-16"), "x").join(curves("a.json", "b.json", "c.json"))
    assert labels.classes("label") == ["ok", "worn", "worn"]
    assert labels.numbers("force_n") == [None, 1.5, 2]
    assert labels.notes("label") == []


@pytest.mark.parametrize(
    ("key", "id"),
    [
        ("123456789012345678902", "123456789012345678902"),
        ("4711.0", "4711"),
        ("4711", "004711"),
        ('="004711"', "004711"),
        ("3.0000000008731E+13", "30000000008731"),
        ("30 000 000 008 731", "30000000008731"),
    ],
)
def test_numeric_ids_find_their_curve_and_not_its_neighbour(key, id):
    labels = joined(f"id,label\n{key},worn\n", f"x:{int(id) - 1}", f"x:{id}")
    assert labels.classes("label") == [None, "worn"]


def test_numbers_in_a_workbook_are_ids_too():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet()
    for row in [("ID", "label"), (30000000008731.0, "worn"), (1.2345678901234568e20, "ok")]:
        sheet.append(row)
    book.save(file)
    labels = parse_labels(file.getvalue(), "x.xlsx").join(curves("x:30000000008731"))
    assert labels.classes("label") == ["worn"]
    assert "rounded" in labels.notes()[1]


def test_an_exact_key_wins_over_a_retyped_one():
    labels = joined("id,label\n007,ok\n7,worn\n", "x:7")
    assert (labels.classes("label"), labels.unmatched) == (["worn"], ["007"])


def test_what_does_not_match_is_counted_and_shown():
    labels = joined("id,label\na,ok\nb,\ny,ok\nz,ok\n", "x:a", "x:b", "x:c")
    assert labels.notes("label") == [
        "2 labels match no curve: 'y', 'z'",
        "2 curves have no label: 'b', 'c'",
    ]


def test_files_of_one_name_are_told_apart_by_folder_and_curves_of_one_file_by_id():
    text = "file_name,id,label\nbad/a.json,1,worn\ngood/a.json,2,ok\nx.csv,1,loose\ny.csv,2,ok\n"
    labels = joined(text, "in/good/a.json", "in/bad/a.json", "in/x.csv:1", "in/x.csv:2")
    assert labels.classes("label") == ["ok", "worn", "loose", None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("name,label\na,ok\n", "needs a column 'file_name' or 'id'"),
        ("id,label\n", "no rows"),
        ("id,label\nq,ok\n", "no row matches a curve"),
        ("id,label\n3E+13,ok\n", "rounded"),
        ("id,label\nb,ok\nb,worn\n", "'ok' in line 2 and 'worn' in line 3"),
        ("id,label\nb,worn, badly\n", "line 2 has more cells"),
        ("file_name,label\na.json,ok\n", "fits several curves"),
    ],
)
def test_unusable_labels_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        joined(text, "one/a.json", "two/a.json", "x:b").classes("label")


def test_a_number_with_two_readings_is_refused():
    with pytest.raises(InputError, match="--decimal"):
        joined('id,force\na,"1,200"\n', "x:a").numbers("force")


def test_bad_columns_name_the_cause():
    labels = joined("id,part,force\na,3E+13,high\n", "x:a")
    with pytest.raises(UsageError, match="'id', 'part', 'force'"):
        labels.classes("label")
    with pytest.raises(InputError, match=r"line 2.*rounded"):
        labels.names("part")
    with pytest.raises(InputError, match=r"line 2.*'high', not a number"):
        labels.numbers("force")

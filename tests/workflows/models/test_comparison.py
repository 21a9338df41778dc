import pytest

from tqml.workflows.models.comparison import Score, objections


@pytest.mark.parametrize(
    ("missed", "false_alarms", "good", "expected"),
    [
        pytest.param(2, 3, 30, [], id="equal"),
        pytest.param(2, 3, 29, ["too little"], id="too-few"),
        pytest.param(3, 0, 500, ["misses 3"], id="quieter-but-blinder"),
        pytest.param(2, 4, 99, ["false alarm on 4"], id="noisier"),
        pytest.param(2, 5, 200, [], id="noisier-by-chance"),
        pytest.param(0, 5, 50, [], id="an-alarm-for-each-defect-more"),
        pytest.param(0, 6, 50, ["false alarm on 6"], id="more-alarms-than-that"),
    ],
)
def test_what_speaks_against_a_challenger(missed, false_alarms, good, expected):
    found = objections(Score("1", 2, 3), Score("2", missed, false_alarms), good=good, defects=10)

    assert len(found) == len(expected)
    assert all(words in objection for words, objection in zip(expected, found, strict=True))

import pickle

import numpy as np
import orjson
import pytest
import xgboost

from tqml.errors import ModelError
from tqml.learning.trees import Trees


def boosted(objective, **settings):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 5)).round(1)  # rounded, so that values meet thresholds exactly
    signal = rows[:, 0] + rows[:, 1] * rows[:, 2]
    rows[rng.random(rows.shape) < 0.15] = np.nan
    target = {
        "binary:logistic": signal > 1,
        "multi:softprob": np.digitize(signal, [0, 1.5]),
    }.get(objective, 40 + signal)
    settings |= {"objective": objective, "nthread": 1, "max_depth": 4}
    return xgboost.train(settings, xgboost.DMatrix(rows, target), 12), rows


@pytest.mark.parametrize(
    ("objective", "settings"),
    [
        ("binary:logistic", {}),
        ("multi:softprob", {"num_class": 3}),
        ("multi:softprob", {"num_class": 3, "num_parallel_tree": 2, "gamma": 2}),
        ("reg:squarederror", {}),
        ("reg:absoluteerror", {}),
    ],
)
def test_margins_equal_xgboosts_after_pickling(objective, settings):
    booster, rows = boosted(objective, **settings)
    data = bytes(booster.save_raw("json"))

    trees = pickle.loads(pickle.dumps(Trees.from_json(data)))

    expected = booster.predict(xgboost.DMatrix(rows), output_margin=True).reshape(len(rows), -1)
    # XGBoost adds in single precision.
    np.testing.assert_allclose([trees.margins(row) for row in rows], expected, atol=5e-5)
    assert trees.json == data


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("left_children", 10_000, "outside itself"),
        ("left_children", 2, "two parents"),
        ("split_indices", 5, "feature 5 of 5"),
        ("split_type", 1, "categorical"),
    ],
)
def test_a_damaged_tree_is_refused(key, value, cause):
    model = orjson.loads(boosted("reg:squarederror")[0].save_raw("json"))
    model["learner"]["gradient_booster"]["model"]["trees"][0][key][0] = value

    with pytest.raises(ModelError, match=cause):
        Trees.from_json(orjson.dumps(model))


@pytest.mark.parametrize("data", [b"", b"[]", b'{"learner": {}}'])
def test_other_files_are_refused(data):
    with pytest.raises(ModelError, match="not an XGBoost model"):
        Trees.from_json(data)


def test_a_row_of_the_wrong_length_is_refused():
    trees = Trees.from_json(boosted("reg:squarederror")[0].save_raw("json"))

    with pytest.raises(ModelError, match="take 5 features"):
        trees.margins(np.zeros(4))

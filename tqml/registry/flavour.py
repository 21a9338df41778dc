"""What ``mlflow.pyfunc.load_model`` loads. Stored models name this module: it must not move."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tqml.curve import Curve
from tqml.judging import judge
from tqml.readers import curve_from_json
from tqml.registry.package import Package


class Predictor:
    def __init__(self, package: Package) -> None:
        self._package = package

    def predict(self, data: Any, params: Any = None) -> list[dict[str, Any]]:
        """Return a verdict for each curve of a list or a DataFrame, or for a single curve."""
        curves = [
            row if isinstance(row, Curve) else curve_from_json(_plain(row), f"curve {number}")
            for number, row in enumerate(_rows(data), 1)
        ]
        return [judge(c, self._package.joint, self._package.model).to_dict() for c in curves]


def _load_pyfunc(path: str) -> Predictor:
    return Predictor(Package.load(Path(path)))


def _rows(data: Any) -> list[Any]:
    if isinstance(data, pd.DataFrame):
        if "torque_nm" in data and pd.api.types.is_numeric_dtype(data["torque_nm"]):
            return [data.to_dict("list")]  # a sample a row, as in a CSV file of one curve
        return list(data.to_dict("records"))
    if isinstance(data, Mapping):
        torque = _plain(data.get("torque_nm"))
        if isinstance(torque, list) and torque and isinstance(torque[0], list):
            # MLflow's server turns {"instances": [...]} into columns.
            return [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)]
        return [data]
    return [data] if isinstance(data, Curve) else list(data)


def _plain(value: Any) -> Any:
    """Undo what pandas and MLflow's server do to JSON: arrays, time stamps, NaN for absent."""
    if isinstance(value, Mapping):
        fields = ((name, _plain(field)) for name, field in value.items())
        return {name: field for name, field in fields if pd.isna(field) is not True}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list) and value and not isinstance(value[0], float | int):
        return [_plain(item) for item in value]
    return value.isoformat() if isinstance(value, pd.Timestamp) else value

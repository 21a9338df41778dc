"""What ``mlflow.pyfunc.load_model`` loads. Stored models name this module: it must not move."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging import judge
from tqml.readers import curve_from_json
from tqml.registry.local import ARTIFACTS
from tqml.registry.package import Package
from tqml.store.joints import load_joint
from tqml.workspace import Workspace


class Predictor:
    def __init__(self, folder: Path) -> None:
        self._package = Package.load(folder)
        homes = [path.parent for path in folder.parents if path.name == ARTIFACTS]
        homes += [Path(home) for home in [os.environ.get("TQML_HOME")] if home]
        self._workspaces = [Workspace.at(home) for home in homes]

    def predict(self, data: Any, params: Any = None) -> list[dict[str, Any]]:
        """Return a verdict for each curve of a list or a DataFrame, or for a single curve."""
        curves = [
            row if isinstance(row, Curve) else curve_from_json(_plain(row), f"curve {number}")
            for number, row in enumerate(_rows(data), 1)
        ]
        joint = self._joint()
        return [judge(curve, joint, self._package.model).to_dict() for curve in curves]

    def _joint(self) -> Joint:
        """Return the joint as it is specified now; away from its workspace, as it was trained."""
        for workspace in self._workspaces:
            joint = load_joint(workspace, self._package.joint.name)
            if joint.spec or joint.calibration:
                return joint
        return self._package.joint


def _load_pyfunc(path: str) -> Predictor:
    return Predictor(Path(path).resolve())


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

"""Judge screw tightenings from their torque curves."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqml import mechanics
    from tqml.curve import Curve
    from tqml.errors import TqmlError
    from tqml.readers import read_curves
    from tqml.verdict import Verdict
    from tqml.workflows.verdicts.judges import judge

__version__ = "0.2.0"
__all__ = ["Curve", "TqmlError", "Verdict", "judge", "mechanics", "read_curves"]

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

# Loaded on first use, so that `tqml --help` does not wait for the numerical libraries.
_HOMES = {
    "Curve": "tqml.curve",
    "TqmlError": "tqml.errors",
    "Verdict": "tqml.verdict",
    "judge": "tqml.workflows.verdicts.judges",
    "read_curves": "tqml.readers",
}


def __getattr__(name: str) -> Any:
    if name == "mechanics":
        return import_module("tqml.mechanics")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'tqml' has no attribute {name!r}")

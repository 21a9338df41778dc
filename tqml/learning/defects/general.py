"""The model that ships with tqml and judges joints that have none of their own."""

import gzip
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import orjson

from tqml.analysis import Analysis
from tqml.analysis.clean import RAW
from tqml.learning.defects.model import DefectModel
from tqml.verdict import GOOD_LABEL, ModelId

GENERAL = ModelId("general", "1")
FILE_NAME = "general.json.gz"


@cache
def _model() -> DefectModel:
    packed = files(__package__).joinpath(FILE_NAME).read_bytes()
    return DefectModel.from_dict(orjson.loads(gzip.decompress(packed)))


def general_probabilities(analysis: Analysis, meant: Iterable[str] = ()) -> dict[str, float]:
    """Return the general model's view, with what this joint is meant to do counted as good."""
    model = _model()
    probabilities = model.probabilities(model.margins(analysis.values))
    for name in meant:
        probabilities[GOOD_LABEL] += probabilities.pop(name, 0.0)
    return probabilities


def is_loosening(analysis: Analysis) -> bool:
    """Tell whether torque, against the tightening direction, peaks at once and then stays low.

    The model knows only tightenings.
    """
    if not analysis.is_negative or analysis.marks.seated > 0:
        return False
    torque, turn = analysis.profile[RAW], 360 / analysis.cell_deg
    peak = int(torque.argmax())
    after = torque[peak + int(turn / 4) :]
    return peak < turn / 2 and len(after) > turn / 4 and after.max() < 0.25 * torque[peak]

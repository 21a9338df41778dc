"""The model that ships with tqml and judges joints that have none of their own."""

import gzip
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Self

import numpy as np
import orjson

from tqml.analysis import Analysis
from tqml.curve import Floats
from tqml.learning.defects.model import DefectModel
from tqml.verdict import GOOD_LABEL, ModelId

GENERAL = ModelId("general", "2")
FILE_NAME = "general.json.gz"
# A curve is unfamiliar with this many inputs outside the ranges; one or two are chance.
_MOST_OUTSIDE = 3


@dataclass(frozen=True, eq=False)
class GeneralModel:
    """``ranges`` has a row for the lowest and one for the highest of each input in training."""

    defects: DefectModel
    ranges: Floats

    def probabilities(self, analysis: Analysis, meant: Iterable[str] = ()) -> dict[str, float]:
        """Return the model's view, with what this joint is meant to do counted as good."""
        probabilities = self.defects.probabilities(self.defects.margins(analysis.values))
        for name in meant:
            probabilities[GOOD_LABEL] += probabilities.pop(name, 0.0)
        return probabilities

    def is_familiar(self, analysis: Analysis) -> bool:
        """Tell whether it was built from curves like this one. Trees are sure of anything."""
        row = self.defects.row(analysis.values)
        return int(((row < self.ranges[0]) | (row > self.ranges[1])).sum()) < _MOST_OUTSIDE

    def to_bytes(self) -> bytes:
        data = self.defects.to_dict() | {"ranges": self.ranges.tolist()}
        return gzip.compress(orjson.dumps(data), mtime=0)

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        data = orjson.loads(gzip.decompress(packed))
        return cls(DefectModel.from_dict(data), np.array(data["ranges"], np.float64))


@cache
def shipped() -> GeneralModel:
    return GeneralModel.from_bytes(files(__package__).joinpath(FILE_NAME).read_bytes())


def general_probabilities(analysis: Analysis, meant: Iterable[str] = ()) -> dict[str, float]:
    return shipped().probabilities(analysis, meant)

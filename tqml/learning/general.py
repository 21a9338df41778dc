"""The model that ships with tqml and judges joints that have none of their own."""

import gzip
from functools import cache
from importlib.resources import files

import orjson

from tqml.learning.defect_model import DefectModel
from tqml.verdict import ModelId

GENERAL = ModelId("general", "1")
FILE_NAME = "general.json.gz"


@cache
def general_model() -> DefectModel:
    packed = files(__package__).joinpath(FILE_NAME).read_bytes()
    return DefectModel.from_dict(orjson.loads(gzip.decompress(packed)))

"""All that has been learned about one joint, and its files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import orjson

from tqml.analysis.catalogue import FEATURE_NAMES, FEATURES_VERSION
from tqml.errors import ModelError
from tqml.learning.baseline.model import Baseline
from tqml.learning.supervised.model import Supervised
from tqml.verdict import ModelId

FORMAT = 2
_MANIFEST, _BASELINE, _SUPERVISED = "model.json", "baseline.json", "supervised"


@dataclass(frozen=True, slots=True, kw_only=True)
class JointModel:
    baseline: Baseline | None  # None with too few good curves: the general model names defects
    supervised: Supervised | None
    id: ModelId = ModelId("unregistered", "0")  # noqa: RUF009

    def save(self, folder: Path) -> None:
        files = self.supervised.to_files() if self.supervised else {}
        manifest = {
            "format": FORMAT,
            "features_version": FEATURES_VERSION,
            "features": FEATURE_NAMES,
            "baseline": self.baseline is not None,
            "supervised": sorted(files),
        }
        files = {f"{_SUPERVISED}/{name}": data for name, data in files.items()}
        files[_MANIFEST] = orjson.dumps(manifest, option=orjson.OPT_INDENT_2)
        if self.baseline:
            files[_BASELINE] = orjson.dumps(self.baseline.to_dict())
        for name, data in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            manifest = orjson.loads((folder / _MANIFEST).read_bytes())
            if manifest["format"] > FORMAT or manifest["features_version"] > FEATURES_VERSION:
                raise ModelError("it was made by a newer tqml")
            baseline = None
            if manifest["baseline"]:
                baseline = Baseline.from_dict(orjson.loads((folder / _BASELINE).read_bytes()))
            files = {
                name: (folder / _SUPERVISED / Path(name).name).read_bytes()
                for name in manifest["supervised"]
            }
            return cls(
                baseline=baseline, supervised=Supervised.from_files(files) if files else None
            )
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise ModelError(f"its files are damaged: {error}") from error

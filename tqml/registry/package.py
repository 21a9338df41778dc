"""The files of one model version: plain data, readable with or without MLflow."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from tqml.curve import Curve
from tqml.errors import ModelError, TqmlError
from tqml.joint import Joint
from tqml.learning.drift.cusum import Reference
from tqml.learning.model import JointModel
from tqml.verdict import ModelId

FORMAT = 1
# The folder inside the MLflow model that is handed to its loader.
DATA_PATH = "data/tqml"
VERSION_FILE = "version.txt"
NAME_FILE = "joint.txt"  # only once the joint has been renamed
_DIGEST_CHARS = 16
_MAX_CURVES_PER_PART = 100


def parts_of(curves: Sequence[Curve]) -> list[str]:
    """Return each curve's part. A curve that names none is a part of its own."""
    real = _real_parts(curve.part_id for curve in curves)
    return [str(c.part_id) if c.part_id in real else c.digest() for c in curves]


def _real_parts(part_ids: Iterable[str | None]) -> set[str]:
    """Return the ids that name a part. One on very many curves is a controller's placeholder."""
    counts = Counter(part_ids)
    most = min(counts.total() / 2, _MAX_CURVES_PER_PART)
    return {part for part, count in counts.items() if part and count <= most}


@dataclass(frozen=True, slots=True)
class Seen:
    """What a version was trained on, so that it is never tested on the same."""

    digests: frozenset[str]
    parts: frozenset[str]

    @classmethod
    def of(cls, curves: Sequence[Curve], groups: Iterable[str] = ()) -> Self:
        """``groups`` count as parts: a labels file often holds the ids that the line sends."""
        return cls(
            frozenset(curve.digest()[:_DIGEST_CHARS] for curve in curves),
            frozenset(_real_parts(curve.part_id for curve in curves) | _real_parts(groups)),
        )

    def __contains__(self, curve: Curve) -> bool:
        return curve.part_id in self.parts or curve.digest()[:_DIGEST_CHARS] in self.digests

    def fingerprint(self) -> str:
        """Return a hash of the samples that ignores their order, names and file format."""
        return hashlib.sha256("".join(sorted(self.digests)).encode()).hexdigest()[:32]


@dataclass(frozen=True, slots=True, kw_only=True)
class Package:
    """A model with the joint as it was specified at the time, and the record of its training."""

    model: JointModel
    joint: Joint
    reference: Reference | None
    seen: Seen

    def save(self, folder: Path) -> None:
        (folder / "model").mkdir(parents=True)
        self.model.save(folder / "model")
        record = {
            "format": FORMAT,
            "checksum": _checksum(folder / "model"),
            "joint": self.joint.to_dict(),
            "reference": self.reference and self.reference.values,
            "digests": sorted(self.seen.digests),
            "parts": sorted(self.seen.parts),
        }
        (folder / "package.json").write_text(json.dumps(record), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path, model_id: ModelId | None = None) -> Self:
        """Read a package; without ``model_id`` it keeps the one it was registered under."""
        try:
            record: dict[str, Any] = json.loads((folder / "package.json").read_bytes())
            if record["format"] > FORMAT:
                raise ModelError(f"its format {record['format']} needs a newer tqml")
            if record["checksum"] != _checksum(folder / "model"):
                raise ModelError("its files are damaged or missing")
            joint = Joint.from_dict(record["joint"])
            if model_id:
                joint = replace(joint, name=model_id.name)
            elif (folder / NAME_FILE).exists():
                joint = replace(joint, name=(folder / NAME_FILE).read_bytes().decode())
            model_id = model_id or ModelId(joint.name, (folder / VERSION_FILE).read_text("ascii"))
            return cls(
                model=replace(JointModel.load(folder / "model"), id=model_id),
                joint=joint,
                reference=record["reference"] and Reference(record["reference"]),
                seen=Seen(frozenset(record["digests"]), frozenset(record["parts"])),
            )
        except (OSError, ValueError, LookupError, TypeError, TqmlError) as error:
            name = f"version {model_id.version} of {model_id.name}" if model_id else folder
            raise ModelError(f"{name} cannot be loaded: {error}") from error


def _checksum(folder: Path) -> str:
    """Hash a folder's files: a flipped digit would load, and judge wrongly."""
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    hashes = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files)
    return hashlib.sha256(b"".join(hashes)).hexdigest()

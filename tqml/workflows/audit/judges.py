"""The judges of one audit: one model version and specification a joint, from start to end."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import orjson

from tqml.curve import DEFAULT_JOINT, Curve
from tqml.joint import Joint
from tqml.learning.defects.general import GENERAL
from tqml.store.joints import load_joint
from tqml.workflows.verdicts.judges import Judge, Judges
from tqml.workspace import Workspace


class AuditJudges:
    """``versions`` names a model version by joint, or under ``None`` for every other joint.

    Judges that were ``learned`` take the place of all the workspace's models.
    """

    def __init__(self, workspace: Workspace, versions: Mapping[str | None, str]) -> None:
        self.learned: Mapping[str, Judge] | None = None
        self._judges = Judges(workspace)
        self._versions = versions
        self.seated: dict[str, Judge] = {}
        for name in filter(None, versions):  # a mistyped name should fail before the work
            self.get(name)

    def get(self, name: str) -> Judge:
        if name not in self.seated and self.learned is not None:
            joint = load_joint(self._judges.workspace, name)
            self.seated[name] = replace(self.learned.get(name) or Judge(joint), joint=joint)
        elif name not in self.seated:
            version = self._versions.get(name, self._versions.get(None))
            self.seated[name] = replace(self._judges.get(name, version), reference=None)
        return self.seated[name]

    def versions(self) -> list[str]:
        """Return values of ``--model-version`` that would seat the same models again."""
        models = {name: self.seated[name].model for name in sorted(self.seated)}
        trained = [f"{name}={model.id.version}" for name, model in models.items() if model]
        return trained if len(trained) == len(models) else [*trained, GENERAL.name]

    def stamp(self, name: str) -> str:
        """Return a hash that changes with the joint's model, specification or calibration."""
        judge = self.get(name)
        facts = [judge.model and list(judge.model.id), judge.joint.to_dict()]
        return hashlib.sha256(orjson.dumps(facts)).hexdigest()


def warm_up() -> None:
    """Load or compile the kernels once, where each forked worker would do it again."""
    angle_deg = np.arange(1000, dtype=np.float64)
    ramp = Curve(torque_nm=np.maximum(angle_deg - 700, 100), angle_deg=angle_deg)
    Judge(Joint(DEFAULT_JOINT))(ramp)

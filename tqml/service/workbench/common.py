"""What the routes share."""

from typing import Annotated, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, ConfigDict

from tqml.curve import MAX_NAME_CHARS, check_name
from tqml.errors import InputError, NotFoundError
from tqml.joint import Joint
from tqml.service.dependencies import Service
from tqml.store.joints import joint_names
from tqml.workflows.verdicts.judges import Judge

_Item = TypeVar("_Item")


class Items(BaseModel, Generic[_Item]):
    items: list[_Item]


class Body(BaseModel):
    """A misspelt field is refused, since ignoring it could promote the wrong version."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


JointName = Annotated[str, Query(min_length=1, max_length=MAX_NAME_CHARS, examples=["lamp-left"])]


def judge_of(service: Service, joint: str) -> Judge:
    """Return a joint's judge, or a bare one: a damaged specification must not hide its curves."""
    check_name(joint, "joint")
    try:
        return service.ingest.judges.get(joint)
    except InputError:
        return Judge(Joint(joint))


def choose_joint(service: Service, name: str, *others: str) -> tuple[str | None, list[str]]:
    """Return the joint to show, by default the last one seen, and all there are to choose from."""
    active = service.ingest.store.joints()
    names = sorted({*(joint.name for joint in active), *joint_names(service.workspace), *others})
    if name and name not in names:
        if judge_of(service, name).model is None:  # else it was trained from files
            raise NotFoundError(f"no joint is named {name!r}")
        names.append(name)
    if not name and active:
        name = max(active, key=lambda joint: joint.last_key).name
    return name or next(iter(names), None), names

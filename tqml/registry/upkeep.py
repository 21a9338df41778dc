"""Rename a joint's models, retire its champion, and mend what older releases logged."""

import re
from contextlib import suppress

from tqml.errors import ModelError
from tqml.registry import champions, versions
from tqml.registry.client import connect, is_empty, unless
from tqml.registry.logged_model import put_files
from tqml.registry.names import CHAMPION, JOINT_TAG, experiment_name, model_name
from tqml.registry.package import DATA_PATH, NAME_FILE
from tqml.registry.wheel import WHEEL_PATH, wheel
from tqml.workspace import Workspace

_BY_NAME = re.compile(r"\btqml>=\S+")


def rename(workspace: Workspace, old: str, new: str) -> bool:
    """Give a joint's models and runs another name. Tell False, and do nothing, if that has models.

    The registered model is renamed last, so a renaming that was stopped can be repeated.
    """
    versions.check_can_register(workspace, new)
    with connect(workspace) as client:
        if versions.registered_model(client, new):
            return False
        experiment = client.get_experiment_by_name(experiment_name(old))
        is_free = client.get_experiment_by_name(experiment_name(new)) is None
        if experiment and is_free and experiment.lifecycle_stage == "active":
            client.set_experiment_tag(experiment.experiment_id, JOINT_TAG, new)
            client.rename_experiment(experiment.experiment_id, experiment_name(new))
        if model := versions.registered_model(client, old):
            for version in versions.versions_of(client, model):
                with unless("RESOURCE_DOES_NOT_EXIST"):
                    if version.run_id:
                        name = {f"{DATA_PATH}/{NAME_FILE}": new.encode()}
                        put_files(client, version.run_id, version.source, name)
            client.set_registered_model_tag(model.name, JOINT_TAG, new)
            client.rename_registered_model(model.name, model_name(new))
    if champion := champions.find_champions(workspace).get(new):
        with suppress(ModelError):  # a damaged one is reported when it is to judge
            champions.load_champion(workspace, champion)
            champions.drop_kept(workspace, old)
    return True


def retire(workspace: Workspace, joint: str) -> None:
    """Leave a joint without a champion. Its versions stay, and can be promoted again."""
    if not is_empty(workspace):
        with connect(workspace) as client:
            model = versions.registered_model(client, joint)
            if model and CHAMPION in model.aliases:
                client.delete_registered_model_alias(model.name, CHAMPION)
    champions.drop_kept(workspace, joint)


def add_wheels(workspace: Workspace) -> int:
    """Give the wheel to each model that asks the public index for tqml, and count them."""
    count = 0
    for version in versions.list_versions(workspace):
        address = versions.find_version(workspace, version.joint, version.version)
        texts = {}
        for name in ("conda.yaml", "requirements.txt"):
            with suppress(FileNotFoundError):
                text = versions.read_run_file(workspace, address, f"model/{name}").decode()
                if _BY_NAME.search(text):
                    texts[name] = _BY_NAME.sub(WHEEL_PATH, text).encode()
        if texts and address.run_id:
            with connect(workspace) as client:
                put_files(client, address.run_id, address.source, {WHEEL_PATH: wheel()} | texts)
            count += 1
    return count

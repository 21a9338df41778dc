from contextlib import closing

import pytest

from tests.trained import JOINT, curves, send
from tqml.errors import UnavailableError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workflows.joints.rename import rename_joint
from tqml.workflows.verdicts.judge_again import judge_again
from tqml.workflows.verdicts.judges import Judges


@pytest.mark.slow
def test_a_renamed_joint_is_judged_again_by_its_own_model_or_not_at_all(trained):
    send(trained, curves(3, seed=9))
    with closing(Store(trained)) as store:
        rename_joint(store, judges := Judges(trained), JOINT, "left", "me")

        assert judge_again(store, judges, Query(), "me").judged == 3
        assert {row.verdict.model for row in store.find()} == {("left", "1")}

        (trained.home / "mlflow.db").write_bytes(b"damaged" * 1000)
        with pytest.raises(UnavailableError, match="not judged again"):
            judge_again(store, Judges(trained), Query(), "me")

from dataclasses import replace

import pytest

from tests.store.conftest import store  # noqa: F401
from tests.store.rows import ids, judged
from tqml.errors import NotFoundError, RefusedError
from tqml.store.history import replace_verdicts
from tqml.store.joints import joint_names, save_specification, specification_text
from tqml.store.plans import Plan, all_plans, save_plan
from tqml.store.records import Query
from tqml.workflows.joints.rename import rename_joint
from tqml.workflows.parts.actions import act_on_curve
from tqml.workflows.verdicts.judges import Judges


@pytest.fixture
def mistyped(store, workspace):  # noqa: F811
    one, two = store.add([judged(n, joint="lmap", tags={"lot": "7"}) for n in "12"])
    store.label(one.key, "worn", "me")
    act_on_curve(store, one.key, "released", "me", "fine")
    replace_verdicts(store, [(two.key, replace(two.verdict, verdict="nok"))], "me")
    store.add_event("alarm", {"joint": "lmap"}, joint="lmap")
    save_specification(workspace, "lmap", "# old")
    save_plan(store, Plan(name="lamp", joints={"lmap": 2}))
    return store


def test_all_that_a_joint_has_takes_its_new_name(mistyped, workspace):
    done = rename_joint(mistyped, Judges(workspace), "lmap", "lamp", "me")

    two, one = mistyped.find(Query(joint="lamp", tags=(("lot", "7"),)))
    assert (done.curves, one.label, mistyped.curve(one.key).joint) == (2, "worn", "lamp")
    assert (two.verdict.joint, two.first_verdict.joint) == ("lamp", "lamp")
    assert mistyped.events("alarm", joint="lamp")[0].details == {"joint": "lamp"}
    assert (joint_names(workspace), all_plans(mistyped)[0].joints) == (["lamp"], {"lamp": 2})
    assert not mistyped.add([judged("1")])[0].is_new
    with pytest.raises(NotFoundError):
        rename_joint(mistyped, Judges(workspace), "lmap", "lamp", "me", merge=True)


def test_a_merge_must_be_asked_for_and_loses_nothing(mistyped, workspace):
    mistyped.add([judged("1")])
    save_specification(workspace, "lamp", "# own")
    with pytest.raises(RefusedError, match="ask for a merge"):
        rename_joint(mistyped, Judges(workspace), "lmap", "lamp", "me")

    done = rename_joint(mistyped, Judges(workspace), "lmap", "lamp", "me", merge=True)

    assert (done.duplicates, ids(mistyped.find())) == (1, ["1", "2"])
    assert ids(mistyped.find(Query(joint="lamp", label="worn", acted_on=True))) == ["1"]
    assert (joint_names(workspace), specification_text(workspace, "lamp")) == (["lamp"], "# own")
    assert "# old" in next(workspace.home.glob("joints/merged/*")).read_text()

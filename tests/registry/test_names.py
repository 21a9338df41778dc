from hypothesis import given
from hypothesis import strategies as st

from tqml.registry.names import joint_name, model_name


@given(st.text("a.:/?% 2Fé\\", min_size=1))
def test_each_joint_has_a_model_name_of_its_own_that_is_no_path(joint):
    name = model_name(joint)

    assert joint_name(name) == joint
    assert not set(name) & set("/:?") and name == name.strip() and name not in (".", "..")


def test_an_ordinary_name_stays_as_it_is():
    assert model_name("Lampe links 2.1_ä-50%") == "Lampe links 2.1_ä-50%"

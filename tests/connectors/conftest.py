from dataclasses import replace

import pytest

from tqml.simulation import simulate


@pytest.fixture(scope="session")
def curves():
    made = simulate("bolt", 12, joint="wheel")
    return [replace(curve, part_id=f"P{n}") for n, (curve, _) in enumerate(made, start=1)]

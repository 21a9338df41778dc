from contextlib import closing

import pytest

from tqml.store.database import Store
from tqml.workspace import Workspace


@pytest.fixture
def store(database_url):
    """An empty store, once on SQLite and once on PostgreSQL."""
    with closing(Store(Workspace.at())) as store:
        yield store

from contextlib import closing

import pytest

from tests.servers import database_url, postgres  # noqa: F401
from tqml.store.database import Store
from tqml.workspace import Workspace


@pytest.fixture
def store(database_url):  # noqa: F811
    """An empty store, once on SQLite and once on PostgreSQL."""
    with closing(Store(Workspace.at())) as store:
        yield store

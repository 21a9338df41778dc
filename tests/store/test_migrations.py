"""A database with the schema and rows of 0.1.0, on SQLite and on PostgreSQL."""

import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from alembic import command, config

from tqml.store import migrations, tables
from tqml.store.connections import create_engine
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workspace import Workspace

RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0.zip"
TIMES = {
    1: ("2022-03-01T06:00:00", datetime(2022, 3, 1, 6, tzinfo=UTC)),
    2: ("2022-03-01T06:00:00.250000+01:00", datetime(2022, 3, 1, 5, 0, 0, 250000, tzinfo=UTC)),
    3: ("0001-01-01T00:00:00+01:00", datetime(1, 1, 1, tzinfo=UTC)),
    4: (None, None),
}


def rows_of(connection, schema):
    return {
        name: connection.execute(table.select().order_by(*table.primary_key)).mappings().all()
        for name, table in schema.tables.items()
        if name != tables.VERSION_TABLE
    }


def test_a_database_of_the_first_release_opens_with_all_its_rows(database_url, tmp_path):
    Workspace.at().home.mkdir(exist_ok=True)
    with zipfile.ZipFile(RELEASE) as archive:
        file = archive.extract("workspace/tqml.db", tmp_path / "release")
    with closing(sqlite3.connect(file)) as old, old:
        for key, (text, _) in TIMES.items():
            old.execute("UPDATE curves SET recorded_at = ? WHERE key = ?", (text, key))
    source, target, schema = (
        create_engine(Path(file)),
        create_engine(Workspace.at().database_url),
        sa.MetaData(),
    )
    schema.reflect(source)
    with source.connect() as reader, target.begin() as writer:
        setup = config.Config(attributes={"connection": writer})
        setup.set_main_option("script_location", migrations.__path__[0])
        command.upgrade(setup, "0001")
        for name, rows in rows_of(reader, schema).items():
            if rows and name != "labels":
                writer.execute(schema.tables[name].insert(), list(map(dict, rows)))
        writer.execute(schema.tables["labels"].insert(), rows_of(reader, schema)["labels"])
        before = rows_of(writer, schema)
    source.dispose()
    target.dispose()

    with closing(Store(Workspace.at())) as store:
        with store.read() as connection:
            assert rows_of(connection, schema) == before
            times = sa.select(tables.curves.c.key, tables.curves.c.tightened_at)
            filled = dict(connection.execute(times).all())
        for key, (_, time) in TIMES.items():
            assert filled[key] == (time or store.get(key).received_at)
        march = Query(recorded_since=datetime(2022, 3, 1), recorded_until=datetime(2022, 3, 2))
        assert [stored.key for stored in store.find_by_time(march)] == [1, 2]
        assert len(store.keys(Query(recorded_since=datetime.min))) == len(before["curves"]) > 4
        assert len(list(store.stream())) == len(before["curves"])

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from tests.service.line import body, open_client
from tqml.workspace import Workspace


@pytest.mark.slow
def test_the_servers_own_settings_change_no_answer(postgres, monkeypatch):
    url = sa.make_url(postgres.new_database())
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"), poolclass=sa.NullPool, client_encoding="utf8"
    )
    with closing(engine.connect()) as connection, connection.begin():
        for setting in (
            "DateStyle = German",
            "TimeZone = 'Asia/Kathmandu'",
            "extra_float_digits = -10",
            "default_transaction_isolation = serializable",
        ):
            connection.exec_driver_sql(f"ALTER DATABASE {url.database} SET {setting}")
    monkeypatch.setenv("TQML_DATABASE_URL", url.render_as_string(hide_password=False))

    with open_client(Workspace.at()) as http:
        verdict = http.post("/v1/verdicts", json=body()).json()
        [item] = http.get("/v1/verdicts?since=2020-01-13T00:00").json()["items"]

    assert item["verdict"] == verdict
    assert datetime.now(UTC) - datetime.fromisoformat(item["received_at"]) < timedelta(minutes=5)

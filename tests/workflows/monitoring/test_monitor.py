"""Alarms on stored curves: raised once, and delivered. The curves are simulated."""

import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.trained import JOINT, NEW_LOT, curves, send
from tqml.store.database import Store
from tqml.workflows.models import promotion
from tqml.workflows.monitoring import monitor
from tqml.workflows.monitoring.monitor import Monitor
from tqml.workflows.verdicts.judges import Judges


@pytest.fixture
def replica(trained):
    with closing(Store(trained)) as store:
        yield lambda url=None: Monitor(store, Judges(trained), url)


@pytest.fixture
def webhook():
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.send_header("Location", "/sign-in")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.bodies, server.status = [], 204
        server.url = f"http://127.0.0.1:{server.server_port}/secret"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_replicas_and_restarts_raise_and_send_an_alarm_once(database_url, trained, webhook):
    workspace = trained.at()  # with each kind of database
    lot = curves(20, seed=21, design=NEW_LOT)
    with closing(Store(workspace)) as store:
        one, other = (Monitor(store, Judges(workspace), webhook.url) for _ in range(2))
        send(workspace, curves(30, seed=20) + lot[:2])
        assert one.poll() == []
        send(workspace, lot[2:])

        [alarm] = other.poll()

        assert one.poll() == other.poll() == []
        assert [active.key for active in one.active()] == [alarm.key]
        assert one.report(JOINT).past == [alarm] and one.report(JOINT).curves == 50
    [body] = webhook.bodies
    assert (body["event"], body["joint"], body["text"]) == ("drift", JOINT, alarm.message)


def test_an_alarm_is_sent_again_until_it_arrives(trained, replica, webhook, monkeypatch, caplog):
    send(trained, curves(20, seed=21, design=NEW_LOT))
    monkeypatch.setattr(monitor, "_RESEND_S", 0)

    for webhook.status in (500, 302, 200, 200):
        replica(webhook.url).poll()

    assert webhook.bodies == 3 * webhook.bodies[:1] != []
    assert "tried again" in caplog.text and "secret" not in caplog.text


def test_changing_the_champion_does_not_clear_an_alarm_whose_cause_is_still_there(trained, replica):
    def alarm_keys():
        watcher = replica()
        assert watcher.poll() == []
        return [alarm.key for alarm in watcher.active()]

    send(trained, curves(30, seed=20) + curves(20, seed=21, design=NEW_LOT))
    [alarm] = replica().poll()

    promotion.promote(trained, JOINT, "2", who="tester", force_reason="as good")
    assert alarm_keys() == [alarm.key]
    promotion.promote(trained, JOINT, "3", who="tester", force_reason="knows the lot")
    assert alarm_keys() == [] and replica().report(JOINT).ended_by.key == alarm.key
    send(trained, curves(3, seed=22, design=NEW_LOT))
    promotion.rollback(trained, JOINT, who="tester")
    assert alarm_keys() == [alarm.key]

    drift = replica().report(JOINT)
    assert (drift.alarm.model_version, drift.ended_by, drift.past) == ("2", None, [alarm])
    send(trained, curves(40, seed=23))
    assert alarm_keys() == []


def test_a_champion_that_has_learnt_the_drift_ends_the_alarm_which_stays_on_record(
    trained, replica
):
    watcher = replica()
    send(trained, curves(20, seed=21, design=NEW_LOT))
    assert watcher.poll()

    promotion.promote(trained, JOINT, "3", who="tester", force_reason="new lot")
    send(trained, curves(30, seed=22, design=NEW_LOT))
    replica().poll()

    assert watcher.poll() == [] and watcher.active() == []
    drift = watcher.report(JOINT)
    assert (drift.model_version, drift.curves, len(drift.past)) == ("3", 30, 1)

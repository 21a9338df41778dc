"""The work in hand is bounded, and nothing is read for a caller who may not send it."""

import asyncio
import json
import resource
import socket
import sys
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial
from http.client import HTTPConnection

import httpx
import psutil
import pytest

from tests.servers import PATIENCE_S, Service
from tests.service.line import body, detail, open_client, stored_ids
from tqml.errors import UnavailableError
from tqml.service import dependencies
from tqml.service.app import create_app
from tqml.service.http import limits
from tqml.service.http.rooms import Room
from tqml.service.settings import Settings
from tqml.store.database import Store
from tqml.store.tokens import create_token


@pytest.fixture
def tokens(workspace):
    with closing(Store(workspace)) as store:
        secrets = {role: create_token(store, role, role) for role in ("line", "engineer")}
    return {role: {"Authorization": f"Bearer {secret}"} for role, secret in secrets.items()}


@asynccontextmanager
async def running(workspace, **settings):
    app = create_app(dependencies.Service.build(workspace, Settings(**settings)))
    transport = httpx.ASGITransport(app)
    async with (
        app.router.lifespan_context(app),
        httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as http,
    ):
        yield app, http


def test_no_route_reads_a_body_before_it_knows_the_caller(workspace, tokens):
    read = []

    async def content(path):
        read.append(path)
        yield b"{}"

    async def post_everywhere():
        async with running(workspace, require_tokens=True) as (app, http):
            paths = app.openapi()["paths"]
            for template, methods in paths.items():
                path = template.replace("{", "").replace("}", "")
                for method in methods.keys() - {"get"}:
                    send = partial(http.request, method, path)
                    assert detail(await send(content=content(path)), 401)
                    if not path.startswith(("/v1/verdicts", "/v1/batches", "/v1/rexroth")):
                        answer = await send(content=content(path), headers=tokens["line"])
                        assert detail(answer, 403)
            return paths

    assert {"/v1/training", "/v1/uploads", "/v1/plans"} < set(asyncio.run(post_everywhere()))
    assert read == []


def test_bodies_outside_the_lines_routes_have_limits_too(workspace):
    with open_client(workspace) as http:
        assert "1 MiB" in detail(http.post("/v1/training", content=b" " * (2**20 + 1)), 413)
        assert "200,000" in detail(http.post("/v1/training", json=[[]] * 200_001), 413)
        assert "32 levels" in detail(http.post("/v1/training", content="[" * 99), 422)
        assert "4 KiB" in detail(http.post("/sign-in", data={"token": "x" * 5000}), 413)


def test_unfinished_large_bodies_hold_up_only_their_kind_and_not_for_long(workspace, monkeypatch):
    monkeypatch.setattr(limits, "ROOM_WAIT_S", 0.05)
    monkeypatch.setattr(limits, "SILENCE_S", 1.0)

    async def unfinished():
        yield b" " * (limits.SMALL_BODY_BYTES + 1)
        await asyncio.Event().wait()

    async def scene():
        async with running(workspace) as (_, http):
            large = json.dumps([body()]) + " " * limits.SMALL_BODY_BYTES
            posts = [http.post("/v1/batches", content=unfinished()) for _ in range(110)]
            stalled = asyncio.gather(*posts)
            await asyncio.sleep(0.01)
            assert (await http.post("/v1/verdicts", json=body())).status_code == 200
            assert (await http.get("/v1/verdicts")).status_code == 200
            answers = await stalled
            assert (await http.post("/v1/batches", content=large)).status_code == 200
            return {(a.status_code, a.headers.get("retry-after")) for a in answers}

    assert asyncio.run(scene()) == {(408, None), (503, "1")}


def test_a_route_that_is_added_later_is_bounded_too(workspace, monkeypatch):
    monkeypatch.setattr(limits, "ROOM_WAIT_S", 0.05)

    async def scene():
        async with running(workspace) as (app, http):

            @app.get("/v1/later")
            async def later():
                await release.wait()

            release, statuses = asyncio.Event(), []
            for answer in asyncio.as_completed(
                [http.get("/v1/later") for _ in range(20)], timeout=60
            ):
                statuses.append((await answer).status_code)
                if len(statuses) == 12:
                    release.set()
            return statuses

    assert asyncio.run(scene()) == [503] * 12 + [200] * 8


def test_a_room_is_lent_in_order_and_loses_nothing_to_those_who_give_up(monkeypatch):
    monkeypatch.setattr(limits, "ROOM_WAIT_S", 0.05)

    async def scene():
        room = Room(3, "tests")
        await room.take(2)
        large, small = (asyncio.create_task(room.take(share)) for share in (3, 1))
        await asyncio.sleep(0)
        assert not small.done()
        large.cancel()
        await small
        with pytest.raises(UnavailableError):
            await room.take(1)
        room.give_back(3)
        await room.take(3)

    asyncio.run(scene())


def test_guessing_gets_429_and_locks_out_no_known_token(workspace, tokens):
    with open_client(workspace, require_tokens=True) as http:
        signed = [http.post("/sign-in", data={"token": str(n)}) for n in range(11)]
        pushed = [http.post(f"/v1/rexroth/{n}") for n in range(101)]

        assert [answer.status_code for answer in signed] == [401] * 10 + [429]
        assert [answer.status_code for answer in pushed] == [401] * 100 + [429]
        assert all(0 < int(last.headers["retry-after"]) <= 60 for last in (signed[-1], pushed[-1]))
        assert http.post("/v1/verdicts", json=body(), headers=tokens["line"]).status_code == 200


def cap_memory(service):
    cap = psutil.Process(service.process.pid).memory_info().vms + 600_000_000
    resource.prlimit(service.process.pid, resource.RLIMIT_AS, (cap, cap))


def largest_batch(name, samples):
    """Fill the body with short numbers, which cost most once they are parsed."""
    torque_nm = [round(0.1 + 8 * max(n / samples - 0.8, 0), 1) for n in range(samples)]
    curve = {"joint": "full", "torque_nm": torque_nm, "angle_deg": [*range(samples)]}
    text = json.dumps(curve, separators=(",", ":"))[1:]
    count = min(limits.MAX_BODY_BYTES // (len(text) + 20), limits.MAX_BATCH_CURVES)
    items = (f'{{"id":"{name}-{n}",{text}' for n in range(count))
    return f"[{','.join(items)}]".encode().ljust(limits.MAX_BODY_BYTES)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's limits")
def test_64_of_the_largest_bodies_at_once_with_600_mb_to_spare(workspace):
    patterns = [largest_batch("..", 2000), largest_batch("..", 100_000)]
    patterns += [json.dumps(body("..-0", joint="full")).encode().ljust(limits.MAX_BODY_BYTES)]
    # Legal, unusable as a curve, and the most values that a body can hold.
    patterns += [b'[{"torque_nm":[' + b"0.1," * (limits.MAX_BODY_BYTES // 4 - 5) + b"0]}]"]

    def post(number):
        content = patterns[number % 4].replace(b'"..-', b'"%02d-' % number)
        path = "/v1/batches" if content.startswith(b"[") else "/v1/verdicts"
        try:  # this client asks to close the connection, and reads only once it has sent all
            with direct.open(service.url + path, content, PATIENCE_S) as answer:
                found = json.load(answer)
        except urllib.error.HTTPError as refusal:
            assert refusal.headers["retry-after"]
            return refusal.code, []
        verdicts = [item["verdict"] for item in found["items"]] if "items" in found else [found]
        return 200, [verdict["id"] for verdict in verdicts if verdict]

    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with Service(workspace.home) as service, ThreadPoolExecutor(64) as pool:
        cap_memory(service)
        posting = [pool.submit(post, number) for number in range(64)]
        meanwhile = []
        while not all(future.done() for future in posting):
            meanwhile.append(service.http.post("/v1/verdicts", json=body()).status_code)
        statuses, ids = zip(*(future.result() for future in posting), strict=True)
        stored = stored_ids(service.http, joint="full")

    assert 200 in statuses and set(statuses) <= {200, 429, 503}
    assert sorted(stored) == sorted(id for of_client in ids for id in of_client)
    assert set(meanwhile) == {200}
    assert "memory" not in service.log()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's limits")
def test_the_largest_uploads_with_600_mb_to_spare(workspace):
    size = limits.MAX_UPLOAD_BYTES - 1000  # less the form's own text
    curves = largest_batch("..", 100_000).strip()[1:-1]
    many = b",".join(curves.replace(b'"..-', b'"%d-' % n) for n in range(4))
    files = [b'{"curves":[%b]}' % many, b'{"torque_nm":[' + b"0.1," * (size // 4 - 5) + b"0]}"]

    def post(content):
        answer = service.http.post("/v1/uploads", files={"files": ("large.json", content)})
        is_busy = answer.status_code == 503 and "busy" in answer.text
        return post(content) if is_busy else answer.raise_for_status().json()

    with Service(workspace.home) as service, ThreadPoolExecutor(2) as pool:
        cap_memory(service)
        whole, refused = pool.map(post, files)
        assert len(stored_ids(service.http)) == many.count(b'"id"') and not whole["problems"]

    assert "limit of 4,000,000 values" in refused["problems"][0]
    assert "memory" not in service.log()


@pytest.mark.slow
def test_long_headers_and_idle_connections_are_bounded(workspace):
    with Service(workspace.home) as service, ExitStack() as stack:
        address = "127.0.0.1", httpx.URL(service.url).port
        links = [
            stack.enter_context(socket.create_connection(address, PATIENCE_S))
            for _ in range(limits.MAX_CONNECTIONS + 5)
        ]
        links[-1].sendall(b"GET / HTTP/1.1\r\nX: ".ljust(limits.MAX_HEAD_BYTES + 1, b"x"))

        assert links[-1].recv(100).startswith(b"HTTP/1.1 431")
        assert links[0].recv(1) == b""
        with closing(HTTPConnection(*address)) as line:
            line.request("POST", "/v1/verdicts", json.dumps(body()))
            assert line.getresponse().status == 200

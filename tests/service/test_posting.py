import json
import zipfile

import pytest

from tests.service.line import body, client_of, detail, open_client, stored_ids
from tqml.service.api import batches, examples
from tqml.service.dependencies import Service
from tqml.service.http import limits
from tqml.workspace import Workspace


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """One service for the whole file; each test keeps to its own joint or ids."""
    home = tmp_path_factory.mktemp("posting") / "home"  # nothing else writes beside it
    workspace = Workspace(home, f"sqlite:///{home}/tqml.db", f"sqlite:///{home}/mlflow.db")
    return Service.build(workspace)


@pytest.fixture(scope="module")
def http(service):
    with client_of(service) as client:
        yield client


def test_the_answer_is_the_command_lines_verdict_and_can_be_read_back(http, run, tmp_path):
    (tmp_path / "curve.json").write_text(json.dumps(body("same")))

    answer = http.post("/v1/verdicts", json=body("same"))

    assert answer.status_code == 200
    assert answer.json() == json.loads(run("judge", tmp_path / "curve.json", "--json").stdout)
    assert http.get("/v1/verdicts/same?joint=lamp").content == answer.content
    assert "no curve" in detail(http.get("/v1/verdicts/same?joint=other"), 404)


def test_a_retry_adds_no_row_and_a_restarted_counter_does(http):
    first = http.post("/v1/verdicts?joint=counter", json=body("7")).json()
    retry = http.post("/v1/verdicts?joint=counter", json=body("7")).json()
    assert retry == first and stored_ids(http, joint="counter") == ["7"]

    other = http.post("/v1/verdicts?joint=counter", json=body("7", 1)).json()

    assert other["features"] != first["features"]
    assert stored_ids(http, joint="counter") == ["7", "7"]
    assert http.get("/v1/verdicts/7?joint=counter").json() == other


def test_a_curve_without_an_id_gets_one_that_a_retry_gets_too(http):
    given = [
        http.post("/v1/verdicts", json=body(None, which, joint="unnamed")).json()["id"]
        for which in (0, 0, 1)
    ]

    assert given[0] == given[1] != given[2]
    assert stored_ids(http, joint="unnamed") == [given[2], given[0]]


@pytest.mark.parametrize("name", ["../../outside", "/etc/x", "a/b?c#d%2F", "Ölwanne 左", "[" * 99])
def test_names_are_text_and_never_paths(service, http, name):
    def files():  # the database's side files come and go by themselves
        return {p for p in service.workspace.home.parent.rglob("*") if "tqml.db-" not in p.name}

    before = files()

    answer = http.post("/v1/verdicts", json=body(name, joint=name)).json()

    escaped = "".join(f"%{byte:02X}" for byte in name.encode())
    assert (answer["id"], answer["joint"]) == (name, name)
    assert stored_ids(http, joint=name, id=name) == [name]
    if "%" not in name:  # the test client unescapes a path twice
        assert http.get(f"/v1/verdicts/{escaped}?joint={escaped}").json() == answer
    assert files() == before


def nested(levels):
    return json.dumps(body("deep"))[:-1] + f', "x\\"": {"[" * (levels - 1)}{"]" * (levels - 1)}}}'


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        ("", 422, "empty"),
        (json.dumps(body())[:900], 422, "cut off"),
        (json.dumps([body()]), 422, "/v1/batches"),
        (json.dumps(body(torque_nm=[1, 2])), 422, "too short"),
        (json.dumps({"torque_nm": [*range(30)], "time_s": [*range(29)]}), 422, "unequal lengths"),
        (json.dumps({"torque_nm": [0] * 30, "time_s": [*range(30)]}), 422, "all zeros"),
        (json.dumps({"torque_nm": [float("nan")] * 30, "time_s": [*range(30)]}), 422, "NaN"),
        (json.dumps(body("a\0b")), 422, "control character"),
        (json.dumps(body("x" * 256)), 422, "255"),
        (json.dumps(body(torque_nm=[1] * 100_001)), 413, "100,000"),
        (nested(limits.MAX_NESTING + 1), 422, "32 levels"),
        ("[" * 100_000, 422, "32 levels"),
        ("[" + "{}," * 200_000, 413, "200,000 lists and objects"),
        ('{"torque_nm": [' + "0," * 1_000_001, 413, "1,000,000 values"),
        (" " * (limits.MAX_BODY_BYTES + 1), 413, "16 MiB"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_unusable_input_is_refused_with_its_cause(http, content, status, cause):
    assert cause in detail(http.post("/v1/verdicts?joint=refused", content=content), status)
    assert stored_ids(http, joint="refused") == []


def test_input_at_the_limits_is_taken(http):
    angle_deg = [n / 100 for n in range(100_000)]
    longest = {
        "torque_nm": [0.1 + max(a - 800, 0) / 100 for a in angle_deg],
        "angle_deg": angle_deg,
    }

    assert http.post("/v1/verdicts", content=nested(limits.MAX_NESTING)).status_code == 200
    assert http.post("/v1/verdicts", json=longest).status_code == 200


def test_a_body_that_states_no_length_has_the_same_limit(http):
    assert "16 MiB" in detail(http.post("/v1/rexroth", content=iter([b" " * 2**20] * 17)), 413)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_body_as_windows_saves_it_is_the_same_curve(http, encoding):
    text = json.dumps(body("Tür", joint="windows"), ensure_ascii=False, indent=1)

    assert http.post("/v1/verdicts", content=text.encode(encoding)).json()["id"] == "Tür"
    assert stored_ids(http, joint="windows") == ["Tür"]


def test_a_batch_answers_in_order_and_goes_on_after_a_bad_curve(http):
    curves = [body(str(n), n % 4) for n in range(70)]
    posted = [curves[0], {"torque_nm": []}, *curves]

    items = http.post("/v1/batches?joint=batch", json=posted).json()["items"]

    assert items[0] == items[2] and items[1]["problem"]["status"] == 422
    assert [item["verdict"]["id"] for item in items[2:]] == [str(n) for n in range(70)]
    assert stored_ids(http, joint="batch", after=0) == [str(n) for n in range(70)]
    assert "1,000" in detail(http.post("/v1/batches", json=[{}] * 1001), 413)
    assert "list" in detail(http.post("/v1/batches", json=body()), 422)


@pytest.mark.parametrize("path", ["/v1/rexroth", "/v1/rexroth/", "/v1/rexroth/any"])
@pytest.mark.parametrize("kind", ["text/plain", "application/x-www-form-urlencoded", ""])
def test_a_rexroth_push_gets_200_whatever_its_content_type(http, path, kind):
    content = json.dumps(examples.REXROTH | {"prg name": "push", "result": "NOK"})

    answer = http.post(path, content=content, headers={"Content-Type": kind})

    assert (answer.status_code, answer.history, answer.json()["verdict"]) == (200, [], "nok")
    assert stored_ids(http, joint="push", part_id="A18") == ["4712"]


def test_a_push_that_cannot_be_judged_gets_200_and_is_kept(http):
    content = json.dumps(examples.REXROTH).encode()[:500]

    answer = http.post("/v1/rexroth", content=content)

    kept = http.get("/v1/unreadable").json()["items"][0]
    assert answer.status_code == 200 and answer.json()["unreadable_key"] == kept["key"]
    assert "cut off" in kept["cause"]
    assert http.get(f"/v1/unreadable/{kept['key']}").content == content


def test_a_fault_in_judging_fails_only_its_own_curve(service, http, monkeypatch):
    judges = service.ingest.judges
    judge = judges.judge
    monkeypatch.setattr(judges, "judge", lambda c: 1 / 0 if c.id == "fault" else judge(c))

    items = http.post("/v1/batches?joint=fault", json=[body("fault"), body("2")]).json()["items"]

    assert items[0]["problem"]["status"] == 500 and stored_ids(http, joint="fault") == ["2"]
    assert "division" not in detail(http.post("/v1/verdicts", json=body("fault")), 500)


def test_a_nok_whose_judging_fails_is_answered_as_nok_by_every_route(service, http, monkeypatch):
    monkeypatch.setattr(service.ingest.judges, "judge", lambda curve: 1 / 0)
    one, other = (body(id, controller_result="nok") for id in "12")

    answers = [
        http.post("/v1/rexroth?joint=fails", json=examples.REXROTH | {"result": "NOK"}).json(),
        http.post("/v1/verdicts?joint=fails", json=one).json(),
        http.post("/v1/batches?joint=fails", json=[other]).json()["items"][0]["verdict"],
    ]

    assert [answer["verdict"] for answer in answers] == ["nok"] * 3
    assert stored_ids(http, joint="fails", verdict="nok", after=0) == ["4712", "1", "2"]


@pytest.mark.parametrize("name", ["pyscrew-s01", "unfastening"])
def test_real_rexroth_files_are_judged_as_they_are(http, datasets, name):
    with zipfile.ZipFile(datasets / name / "curves.zip") as archive:
        files = [archive.read(n) for n in archive.namelist()[::200] if n.endswith(".json")]

    for content in files:
        verdict = http.post("/v1/rexroth", content=content).json()
        assert verdict["id"] == str(json.loads(content)["cycle"])
        assert http.post("/v1/verdicts", content=content).json() == verdict
    assert files


def test_a_nok_without_a_curve_is_stored_by_every_route(http):
    steps = [{"name": "final", "result": "NOK", "torque": 0.4}]
    push = examples.REXROTH | {"result": "NOK", "tightening steps": steps}
    own = {"id": "own", "controller_result": "nok"}

    answers = [
        http.post("/v1/rexroth?joint=bare", json=push).json(),
        http.post("/v1/verdicts?joint=bare", json=own).json(),
        http.post("/v1/batches?joint=bare", json=[own | {"id": "2"}]).json()["items"][0]["verdict"],
    ]

    assert [answer["verdict"] for answer in answers] == ["nok"] * 3
    assert stored_ids(http, joint="bare", after=0) == ["4712", "own", "2"]
    assert detail(http.post("/v1/verdicts?joint=bare", json=push | {"result": "OK"}), 422)


def test_a_pattern_names_the_joint_from_the_program_and_tags(workspace):
    with open_client(workspace, joint_pattern="{station}-{program}") as http:
        own = http.post("/v1/verdicts", json=body(tags={"station": "OP10"})).json()
        pushed = http.post("/v1/rexroth?tag=station:OP20", json=examples.REXROTH).json()

        assert own["joint"] == "OP10-lamp"
        assert pushed["joint"] == f"OP20-{examples.REXROTH['prg name']}"
        assert http.post("/v1/verdicts?joint=given", json=body()).json()["joint"] == "given"
        assert "station" in detail(http.post("/v1/verdicts", json=body()), 422)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([body('}"\\{'), {"torque_nm": [], "tags": {"a": "]"}}, examples.REXROTH]),
        json.dumps([body(), 7, [body()], "{"], indent=1),
        json.dumps([body(), body()])[:-1] + ",]",
        json.dumps([body(), body()]).replace("}, {", "} {"),
        json.dumps([body(), body()]).replace("0.", "0..", 1),
        json.dumps([body()])[:-9],
        json.dumps([{}] * 1001),
        json.dumps(body()),
    ],
    ids=range(8),
)
def test_a_large_batch_is_answered_like_a_small_one(http, text, monkeypatch):
    small = http.post("/v1/batches?joint=large", content=text)
    monkeypatch.setattr(batches, "SMALL_BODY_BYTES", 0)
    large = http.post("/v1/batches?joint=large", content=text)

    assert (large.status_code, large.json()) == (small.status_code, small.json())


def test_each_spindle_of_a_push_is_judged_and_a_damaged_one_stops_no_other(workspace):
    spindles = [examples.REXROTH | {"nr": 1}, 7, {"nr": 3, "result": "NOK"}]
    push = {"appl name": "cover", "cycle": 4712, "result": "NOK", "channels": spindles}
    with open_client(workspace) as http:
        first, damaged, third = http.post("/v1/rexroth", json=push).json()["items"]

        assert (first["verdict"]["verdict"], third["verdict"]["verdict"]) == ("ok", "nok")
        assert "spindle 2" in damaged["problem"]["detail"]
        assert stored_ids(http, after=0) == ["4712#1", "4712#3"]
        assert len(http.get("/v1/unreadable").json()["items"]) == 1

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import Service
from tests.service.line import body, open_client
from tqml.service.api import schemas


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(workspace, tmp_path):
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    with Service(workspace.home) as service:
        service.http.post("/v1/batches", json=[body(str(n), n) for n in range(4)])
        service.http.post("/v1/rexroth", content=b"{")
        command = [Path(sys.executable).with_name("schemathesis"), "run", "--checks", checks]
        command += [f"{service.url}/openapi.json", "--max-examples", "10", "--seed", "1"]
        command += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 300
    assert '"level": "error"' not in service.log()


def test_the_documents_examples_work_and_its_verdict_is_the_real_one(workspace):
    with open_client(workspace) as http:
        paths = http.get("/openapi.json").json()["paths"]
        for path in ("/v1/batches", "/v1/rexroth", "/v1/verdicts"):
            content = paths[path]["post"]["requestBody"]["content"]["application/json"]
            for example in content["examples"].values():
                answer = http.post(path, json=example["value"])
                assert answer.status_code == 200 and '"verdict":"ok"' in answer.text
        assert "http" not in http.get("/docs").text  # it loads nothing from elsewhere

    assert schemas.Verdict(**answer.json()).model_dump(exclude_unset=True) == answer.json()

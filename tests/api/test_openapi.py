import subprocess
import sys

import jsonschema_rs
import pytest

from tests.api.wire import Remote, ok
from tests.discharges import CONFIG, discharge
from tests.live import Server, environment

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
# Random names of batteries and models would end nearly every request at its first check.
KNOWN_NAMES = """
[dictionaries]
ids.values = ["known"]
runs.values = [1]
models.values = ["rover-cell", "uav-pack"]
[parameters]
"path.id" = { dictionary = "ids", probability = 0.9 }
"path.name" = { dictionary = "ids", probability = 0.9 }
"path.run_id" = { dictionary = "runs", probability = 0.9 }
"body.group" = { dictionary = "ids", probability = 0.7 }
"body.model" = { dictionary = "models", probability = 0.7 }
"""


@pytest.fixture(scope="module")
def document(server):
    return ok(server.http.get("/openapi.json"))


def operations(document):
    return [(method, path, each) for path, methods in document["paths"].items() for method, each in methods.items()]


def test_every_route_is_described_with_examples_that_fit_their_schemas(document):
    for _, path, operation in operations(document):
        assert operation["description"] and operation["tags"], path
        assert all(parameter["description"] for parameter in operation.get("parameters", ())), path
        assert not path.startswith("/v1") or operation["responses"].keys() >= {"401", "403", "422", "503"}
        for part in (operation.get("requestBody", {}), *operation["responses"].values()):
            if content := part.get("content", {}).get("application/json"):
                assert content["schema"], path
                jsonschema_rs.validate(content["schema"] | {"components": document["components"]}, content["example"])


def test_every_example_request_works(server, document):
    def turn(each):
        """What needs an ended run comes after the telemetry, and resetting and deleting come last."""
        method, path, _ = each
        return method == "delete", path.endswith("/reset"), path.startswith("/v1/runs/")

    for method, path, operation in sorted(operations(document), key=turn):
        # `test_access.py` sends the example of a key, to a service that needs one. That of an export is cut short.
        if not (path.endswith("/latest") or path.startswith("/v1/keys") or operation["operationId"] == "import_group"):
            examples = {
                kind: each["example"] for kind, each in operation.get("requestBody", {}).get("content", {}).items()
            }
            run_id = ok(server.http.get("/v1/batteries/rover-1/runs"))["runs"][0]["id"] if "run_id" in path else None
            reply = server.http.request(
                method,
                path.format(id="rover-1", name="survey", run_id=run_id),
                json=examples.get("application/json"),
                content=examples.get("application/octet-stream"),
                params={"rul_s": 60} if path.endswith("/chance") else None,
            )
            assert reply.is_success, (method, path, reply.text)


@pytest.mark.slow
@pytest.mark.parametrize("groups_and_runs", ["--exclude", "--include"])
def test_schemathesis_finds_no_failure_and_no_reply_outside_the_schema(tmp_path, groups_and_runs):
    (tmp_path / "schemathesis.toml").write_text(KNOWN_NAMES)
    with Server(tmp_path / "a.db") as server:
        ok(server.http.put("/v1/groups/known", json=CONFIG), 201)
        Remote(server, "known").create(CONFIG | {"alerts": {"reserve_s": 1e6}}).send(discharge(41), wait=True)
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json", "--checks", CHECKS]
        options = ["--seed", "1", "--max-examples", "20", "--phases", "examples,fuzzing", "--no-color"]
        options += [f"{groups_and_runs}-tag={tag}" for tag in ("Groups", "Runs")]
        # Deleting comes last, so that the rest find the battery.
        for part in ("--exclude-method=DELETE", "--exclude-method-regex=GET|POST|PUT|PATCH"):
            run = subprocess.run(
                [*command, *options, part],
                cwd=tmp_path,
                env=environment({"NO_PROXY": "*"}),
                capture_output=True,
                text=True,
            )
            assert run.returncode == 0, run.stdout + run.stderr
        assert '"level": "error"' not in server.log, server.log

import os
import subprocess
import sys
from pathlib import Path

from tests.support.api import path


def test_every_example_works_when_pasted(start_api):
    api = start_api("--allow-private-webhooks")
    documented, tried = api.ok("GET", "/openapi.json")["paths"], 0
    api.create("me", {"ann": ["news"]})
    del documented["/v1/sources"]  # which needs Bluesky, and has tests against a stand-in
    for route, operations in documented.items():
        for method, operation in operations.items():
            content = operation.get("requestBody", {}).get("content", {})
            for example in content.get("application/json", {}).get("examples", {}).values():
                answer = api.ok(method, route.replace("{id}", "me"), example["value"])
                tried += 1
                if "secret" in (answer or ()):  # before any alert could be sent there
                    api.ok("DELETE", path("me", "webhooks", answer["id"]))
            api.change("me", paused=True)
    assert tried >= 10


def test_schemathesis_finds_no_fault(start_api, tmp_path):
    api = start_api()
    api.create("me", {"ann": ["news"]})
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance"
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{api.service.url}/openapi.json"),
        *("--checks", checks, "--seed", "1", "--request-timeout", "30"),
        *("--max-examples", os.environ.get("SCHEMATHESIS_EXAMPLES", "10")),
        *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
        # Generated webhook addresses would be looked up, and tests stay on loopback.
        *("--exclude-operation-id", "create_webhook"),
        *("--exclude-operation-id", "connect_publisher", "--exclude-operation-id", "preview_draft"),
        *("--exclude-operation-id", "add_source", "--exclude-operation-id", "look_up_account"),
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr
    assert "Traceback" not in api.service.output

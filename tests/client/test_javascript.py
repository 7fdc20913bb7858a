"""Runs the JavaScript tests in js/ under Node, against the real service."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from redqueen_client import Client
from tests.support.outside import HANDLE, Outside
from tests.support.servers import Service
from tests.support.waiting import eventually

SCRIPTS = Path(__file__).parent / "js"
TOKEN = "main+token/of=the?client~tests"
SOCKETS = {"node:http": "--no-experimental-websocket", "WebSocket": "--experimental-websocket"}


@pytest.fixture(scope="module")
def node():
    executable = shutil.which("node")
    if not executable:
        pytest.skip("Node is not on PATH")
    if subprocess.run([executable, "-e", "process.getBuiltinModule('fs')"]).returncode:
        pytest.skip("Node is older than 20.16")
    return executable


@pytest.fixture(scope="module")
def private_service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    with (
        Outside() as outside,
        Service(folder, "--token", TOKEN, env=outside.environment) as service,
    ):
        yield service


def run_tests(node, service, script, *flags):
    result = subprocess.run(
        [node, *flags, "--test-reporter=tap", SCRIPTS / script],
        env=os.environ | service.env | {"HANDLE": HANDLE, "SERVER": service.url, "TOKEN": TOKEN},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "\nok 1 " in result.stdout


def test_requests(node, private_service):
    run_tests(node, private_service, "requests.test.mjs")


@pytest.mark.parametrize("socket", SOCKETS)
def test_alerts(node, private_service, socket):
    run_tests(node, private_service, "alerts.test.mjs", SOCKETS[socket])


def test_alerts_resume_across_a_killed_service(node, start_service, tmp_path):
    service = start_service()
    output = tmp_path / "frames"
    with Client(service.url) as client, output.open("w") as sink:

        def printed():
            return output.read_text().split("\n")[:-1]

        def fire(total):
            client.send_events({"author": "rival"})
            eventually(lambda: len(client.past_alerts("ada")) == total)

        client.put_broadcaster("ada", policy="steady", q=1e-6, on_alert="assume_posted")
        client.add_followers("ada", [{"id": "reader", "follows": ["rival"]}])
        command = [node, SCRIPTS / "print-alerts.mjs", service.url, "ada", "4"]
        with subprocess.Popen(command, stdout=sink) as listener:
            try:
                eventually(printed)
                fire(1)
                service.kill()
                service.start()
                for total in (2, 3, 4):
                    fire(total)
                assert listener.wait(60) == 0
            finally:
                listener.kill()
        received = [line for line in printed() if line != "connected"]
        assert received == [alert.id for alert in client.past_alerts("ada")]

import os
import signal
import subprocess
import time

import pytest
from typer.testing import CliRunner

from redqueen.api import server
from redqueen.cli import app
from tests.support.servers import REDQUEEN, children, clean_environment
from tests.support.waiting import eventually


@pytest.fixture
def serve(monkeypatch):
    """Runs the command as far as the options that it would serve with."""
    given = []
    monkeypatch.setattr(os, "environ", clean_environment())
    monkeypatch.setattr(server, "serve", lambda options, show_token: given.append(options))

    def run(*flags, **environment):
        result = CliRunner().invoke(app, ["serve", *flags], env=environment)
        return (given.pop() if result.exit_code == 0 else None), result.stderr

    return run


@pytest.mark.parametrize("secret", ["token", "secret_key", "redis_url"])
def test_a_secret_comes_from_a_file(serve, tmp_path, secret):
    file, variable = tmp_path / "secret", f"REDQUEEN_{secret.upper()}"
    from_file = {f"{variable}_FILE": str(file)}
    assert f"cannot read the file in {variable}_FILE" in serve(**from_file)[1]
    file.write_text("\n")
    assert "empty" in serve(**from_file)[1]
    file.write_bytes(b"\xef\xbb\xbfhush\r\n")
    options, _ = serve(**from_file)
    assert getattr(options, secret) == "hush"
    assert "hush" not in repr(options)
    assert "not both" in serve(**from_file, **{variable: "other"})[1]
    assert getattr(serve(f"--{secret.replace('_', '-')}=flag", **from_file)[0], secret) == "flag"


def test_the_port_variable_of_kubernetes_is_ignored_with_a_note(serve):
    options, note = serve(REDQUEEN_PORT="tcp://127.0.0.1:80")
    assert (options.port, "Kubernetes" in note) == (8000, True)
    assert serve(REDQUEEN_PORT="81")[0].port == 81


@pytest.mark.parametrize(
    "flag",
    [
        "--public-url=example.org",
        "--public-url=https://example.org/?a",
        "--public-url=https://bücher.example",
        "--bluesky-api-url=http://",
        "--bluesky-jetstream-url=wss://example.org:x",
        "--token-min-gap=nan",
        "--log-size=0",
    ],
)
def test_a_bad_flag_is_named(serve, flag):
    options, message = serve(flag)
    assert (options, flag.partition("=")[0] in message) == (None, True)


@pytest.mark.parametrize(("workers", "moment"), [(1, "loading"), (1, "Serving"), (2, "spawn_main")])
def test_ctrl_c_during_start_up_prints_no_traceback(tmp_path, workers, moment):
    log = tmp_path / "log"
    command = [*REDQUEEN, "serve", "--port=0", f"--data-dir={tmp_path}", f"--workers={workers}"]
    environment = clean_environment(PYTHONPROFILEIMPORTTIME="1")
    # A test run in the background ignores Ctrl-C, and its children would inherit that.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with log.open("w") as output:
        process = subprocess.Popen(command, stderr=output, env=environment, process_group=0)
    signal.signal(signal.SIGINT, usual)
    try:
        sign = "typer" if moment == "loading" else moment
        eventually(lambda: sign in log.read_text() + str(children(process.pid)), interval=0.005)
        time.sleep(0.1 if workers > 1 else 0)  # until the worker's Python is importing
        os.killpg(process.pid, signal.SIGINT)
        process.wait(60)
    finally:
        process.kill()
    assert "Traceback" not in log.read_text()

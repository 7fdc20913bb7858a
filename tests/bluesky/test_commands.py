"""`redqueen bluesky`, run as a person runs it."""

import json
import os
import random
import re
import shlex
import signal
import subprocess
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from redqueen.backtest import read_follows, read_posts
from redqueen.cli.bluesky import app
from redqueen_client import Client
from tests.bluesky.stand_in import V1
from tests.bluesky.world import HOUR, now
from tests.support.servers import REDQUEEN
from tests.support.waiting import eventually


@pytest.fixture
def addresses(api, jetstream, tmp_path, monkeypatch):
    """Every command here is pointed at the stand-in, through the flags' variables."""
    monkeypatch.setenv("REDQUEEN_API_URL", api.url)
    monkeypatch.setenv("REDQUEEN_PLC_URL", api.url)
    monkeypatch.setenv("REDQUEEN_JETSTREAM_URL", jetstream.address + V1)
    monkeypatch.setenv("REDQUEEN_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.delenv("REDQUEEN_SERVER", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def invoke(addresses):
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.fixture
def watch(addresses, tmp_path):
    """Starts the command, and returns its process and a reader of its output."""
    with ExitStack() as stack:

        def watch(*arguments):
            log = tmp_path / f"{len(os.listdir(tmp_path))}.log"
            with log.open("w") as output:
                command = [*REDQUEEN, "bluesky", "watch", *arguments]
                process = subprocess.Popen(command, stdout=output, stderr=output)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process, log.read_text

        yield watch


def test_from_a_handle_to_an_alert_with_no_service_running(world, watch):
    bob = world.account("bob")
    world.account("fan", world.account("alice"), bob)
    process, output = watch("@Alice.TEST", "--q", "1e-9", "--port", "0")
    eventually(lambda: "Live" in output())
    world.post(bob)
    eventually(lambda: "POST NOW  alice.test" in output())
    assert "using 1 of 1 followers" in output()
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0
    assert "Traceback" not in output()
    with Client(re.search(r"http://\S+", output())[0]) as client:
        assert not client.healthy()


def test_a_service_that_runs_on_the_folder_is_given_the_source(
    world, api, jetstream, watch, start_service, tmp_path
):
    alice, bob = world.account("alice"), world.account("bob")
    world.accounts("fan", 2, alice, bob)
    flags = ["--bluesky-api-url", api.url, "--bluesky-plc-url", api.url]
    flags += ["--bluesky-jetstream-url", jetstream.address + V1]
    service = start_service("--data-dir", tmp_path / "data", *flags)
    process, output = watch("alice.test", "--max-followers", "1", "--stream-timeout", "20")
    eventually(lambda: "Live" in output())
    assert "keeps its own --bluesky-stream-timeout" in output()
    assert "using 1 of 2 followers" in output()
    process.terminate()
    assert process.wait(60) == 0
    world.post(bob)
    with Client(service.url) as client:
        eventually(lambda: client.state("alice.test").mean_rank == 1)


def test_a_killed_connector_resumes_and_a_stopped_one_holds_alerts(world, watch, service):
    alice, bob = world.account("alice"), world.account("bob")
    fan = world.account("fan", alice, bob)
    process, output = watch("alice.test", "--server", service.url, "--posts-per-day", "4")
    eventually(lambda: "Live" in output())
    assert "alerts come only while this command runs" in output()
    with Client(service.url) as client:
        world.post(bob)
        eventually(lambda: client.ranks(alice).ranks == {fan: 1})
        process.kill()
        process.wait()
        world.post(bob)
        process, output = watch(f"https://bsky.app/profile/{alice}", "--server", service.url)
        eventually(lambda: client.ranks(alice).ranks == {fan: 2})
        assert client.state("alice.test").settings["posts_per_day"] == 4
        process.terminate()
        assert process.wait(60) == 0
        eventually(lambda: client.state(alice).status == "feed_stale")


@pytest.mark.parametrize("command", ["watch", "export"])
@pytest.mark.parametrize(
    ("typed", "sentence"),
    [
        ("nobody.test", "There is no Bluesky account with the handle nobody.test."),
        ("did:plc:nobody", "did:plc:nobody is unknown, deactivated or suspended."),
        ("gone.test", "gone.test is unknown, deactivated or suspended."),
        ("lonely.test", "lonely.test has no followers, so no feed to watch."),
        ("[red]\x1b", r"'[red]\x1b' is not a Bluesky handle, a DID or a link to a profile."),
    ],
)
def test_one_sentence_for_an_account_that_cannot_be_used(
    world, invoke, service, monkeypatch, command, typed, sentence
):
    monkeypatch.setenv("REDQUEEN_SERVER", service.url)
    lonely = world.account("lonely")
    world.inactive.add(world.account("gone"))
    result = invoke(command, typed)
    assert (result.exit_code, result.output) == (1, f"Error: {sentence}\n")
    with Client(service.url) as client:
        assert lonely not in [state.id for state in client.broadcasters()]


def test_one_sentence_for_no_network(invoke, closed_port, monkeypatch):
    monkeypatch.setattr("redqueen.bluesky.xrpc._TRIES", 2)
    result = invoke("watch", "alice.test", "--api-url", f"http://127.0.0.1:{closed_port}")
    assert result.exit_code == 1
    assert re.fullmatch(rf"Error: Cannot reach 127.0.0.1:{closed_port} \(.*\)\.\n", result.output)


def test_a_wrong_stream_address_ends_the_command(world, invoke, service, jetstream):
    world.account("fan", world.account("alice"))
    wrong = jetstream.address + "/elsewhere"
    result = invoke("watch", "alice.test", "--server", service.url, "--jetstream-url", wrong)
    assert result.exit_code == 1
    assert "offers no Jetstream there: HTTP 404" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["watch", "--timezone", "Mars/Olympus"], "timezone"),
        (["watch", "--posts-per-day", "nan"], "posts_per_day"),
        (["watch", "--stream-timeout", "nan"], "--stream-timeout"),
        (["watch", "--jetstream-url", "nowhere"], "'nowhere' is not an address"),
        (["export", "--days", "0"], "--days"),
    ],
)
def test_bad_flags_are_refused_before_any_request(invoke, api, arguments, cause):
    result = invoke(*arguments, "alice.test")
    assert result.exit_code != 0
    assert cause in result.stderr
    assert api.requests == []


def test_a_folder_that_cannot_be_written_is_named(world, invoke, api, tmp_path):
    world.account("fan", world.account("alice"))
    (tmp_path / "file").touch()
    for flag, command in [("--out", "export"), ("--data-dir", "watch")]:
        result = invoke(command, "alice.test", flag, "file/below")
        assert result.exit_code == 1
        assert "file/below" in result.stderr
    assert api.calls("getAuthorFeed") == []


def test_an_export_with_nothing_in_it_says_so(world, invoke):
    world.account("fan", world.account("alice"))
    result = invoke("export", "alice.test")
    assert (result.exit_code, result.stderr) == (
        1,
        "Error: Those feeds show nothing in that time.\n",
    )


def test_exported_history_gives_the_ranks_of_the_model(world, api, invoke):
    rng = random.Random(5)
    alice, gone, authors = world.account("alice"), world.account("gone"), world.accounts("a", 6)
    fans = [world.account(f"fan{n}", alice, gone, *rng.sample(authors, 3)) for n in range(4)]
    world.inactive.add(gone)
    for hours in range(60, 90):
        world.post(authors[0], arrived=now() - hours * HOUR)
    items = [world.post(alice, arrived=now() - hours * HOUR) for hours in (47, 30)]
    for hours in range(46 * 4, 0, -1):
        writer, arrived = rng.choice([*authors, *fans]), now() - hours * HOUR // 4
        items.append(world.post(writer, arrived=arrived, created=arrived + HOUR))
        writer = rng.choice([*authors, *fans, alice])
        rng.choice([world.reply, world.repost])(writer, rng.choice(items), arrived=arrived + 1)
    api.page_size, api.empty_pages = 10, True

    result = invoke("export", "alice.test", "--days", "2")
    assert result.exit_code == 0
    posts = list(read_posts("alice.test-history/posts.csv"))
    follows = read_follows("alice.test-history/follows.csv")
    own = [at for at, author in posts if author == alice]
    ranks = {f: sum(at > own[-1] and by in follows[f] for at, by in posts) for f in follows}
    assert (len(own), ranks) == (2, world.ranks(alice))
    assert posts[0][0] == own[0]
    asked = {query["actor"] for query in api.calls("getAuthorFeed")}
    assert f"Expecting about {len(asked)} requests" in result.output

    _, *suggested = shlex.split(result.output.splitlines()[-1])
    report = subprocess.run([*REDQUEEN, *suggested, "--json"], capture_output=True, check=True)
    assert json.loads(report.stdout)["policies"]["actual"]["posts"] == 2

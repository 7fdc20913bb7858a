import re
import signal
import subprocess

import pytest

from redqueen_client import Client
from tests.support.servers import REDQUEEN, clean_environment


# SIGTERM goes through the handler of Ctrl-C, so it tests both.
@pytest.mark.parametrize("stop", [signal.SIGTERM, None])
def test_the_demo_shows_a_real_alert_and_leaves_nothing_behind(tmp_path, stop):
    bounds = ["--duration", "60"] if stop else ["--count", "1"]
    with subprocess.Popen(
        [*REDQUEEN, "demo", *bounds],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=clean_environment(TMPDIR=str(tmp_path)),
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        url = next(
            found[1] for line in demo.stdout if (found := re.match(r"Dashboard: (.+)", line))
        )
        shown = next(line for line in demo.stdout if "POST NOW" in line)
        with Client(url) as client:
            if stop:
                assert client.past_alerts("demo")[0].id in shown
                state = client.state("demo")
                assert (state.settings["policy"], state.feed.source) == ("steady", "simulated")
                assert state.settings["posts_per_day"]
                demo.send_signal(stop)
            _, errors = demo.communicate(timeout=60)
            assert not client.healthy()
    assert (demo.returncode, errors) == (0, "")
    assert not list(tmp_path.iterdir())

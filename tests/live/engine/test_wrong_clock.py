import sys
import time

import pytest

from tests.support.api import AT_ONCE, Api, receive, seconds
from tests.support.servers import Service
from tests.support.waiting import eventually

# Every script reads the time in the same line, so this makes Redis's clock wrong for all of them.
WITH_SKEW = """
import pathlib, runpy
read_text = pathlib.Path.read_text
line = "local clock = redis.call('TIME')"
skew = " clock[1] = tostring(clock[1] + (redis.call('GET', 'skew') or 0))"
pathlib.Path.read_text = lambda *a, **k: read_text(*a, **k).replace(line, line + skew)
runpy.run_module("redqueen", run_name="__main__")
"""
AHEAD = 8 * 3600


class SkewedService(Service):
    def command(self):
        return [sys.executable, "-c", WITH_SKEW, *super().command()[3:]]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with SkewedService(tmp_path_factory.mktemp("skewed")) as service, Api(service) as client:
        yield client


@pytest.mark.parametrize("has_checkpoint", [False, True])
@pytest.mark.parametrize("dated", [False, True])
def test_alerts_go_on_after_a_post_by_a_clock_that_was_ahead(api, name, has_checkpoint, dated):
    api.create(name, q=AT_ONCE, min_gap=0.1)
    warnings = api.service.output.count("clock has gone back")
    with api.service.store_client() as store, api.subscribe(name) as socket:
        receive(socket)
        store.set("skew", AHEAD)
        assert seconds(api.posted(name)["last_post_at"]) > time.time() + AHEAD - 60
        if has_checkpoint:
            api.change(name)
        store.delete("skew")
        eventually(lambda: api.service.output.count("clock has gone back") > warnings)
        eventually(lambda: seconds(api.state(name)["last_post_at"]) < time.time() - 0.01)
        api.story(name, **{"at": time.time()} if dated else {})
        assert seconds(receive(socket)["fired_at"]) < time.time()
    eventually(lambda: api.get("/readyz").is_success)


def test_a_timer_and_an_open_alert_come_back_from_the_future_unasked(api, name):
    timed, answered = name, f"{name}-open"
    api.create(timed, policy="steady", q=1.5**2)
    api.create(answered, q=AT_ONCE, alert_ttl=1.5)
    with (
        api.service.store_client() as store,
        api.subscribe(timed) as first,
        api.subscribe(answered) as second,
    ):
        receive(first), receive(second)
        store.set("skew", AHEAD)
        api.story(answered)
        early = receive(second)
        api.story(timed)
        api.change(timed)
        store.delete("skew")
        assert receive(first)["type"] == "post_now"
        assert receive(second)["id"] != early["id"]
    api.change(answered, paused=True)

import itertools

import pytest

from tests.support.api import Api, path, seconds
from tests.support.waiting import eventually

FLOOD = {"q": 1e-12, "alert_ttl": 0.001}


def gaps(api, count):
    known = len(api.alerts("b"))
    alerts = eventually(lambda: len(found := api.alerts("b")[known:]) > count and found)
    return [seconds(b["due_at"]) - seconds(a["fired_at"]) for a, b in itertools.pairwise(alerts)]


def test_a_broadcasters_token_cannot_go_under_the_operators_gap(start_api):
    api = start_api("--token-min-gap", 0.2, token="main")
    api.create("b")
    api.story("b")
    with Api(api.service, api.ok("POST", path("b", "tokens"))["token"]) as creator:
        creator.change("b", **FLOOD, min_gap=0)
        api.change("b", name="The operator changes something else")
        assert min(gaps(api, 3)) == pytest.approx(0.2, abs=1e-4)
    api.change("b", min_gap=0)
    assert min(gaps(api, 10)) < 0.01

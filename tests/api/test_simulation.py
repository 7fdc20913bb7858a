import time
from concurrent.futures import ThreadPoolExecutor

from redqueen.core.simulation import SimulatedAudience
from tests.support.api import Api, assert_problem, path, seconds
from tests.support.waiting import eventually

ID = "simulated-audience"
NONE = {"broadcaster": None, "ends_at": None}


def test_two_workers_send_each_story_once_across_a_restart_and_touch_nobody_else(start_service):
    service = start_service("--workers", 2)
    with Api(service) as api, ThreadPoolExecutor(3) as clicks:
        api.create("real", {"follower-1": [f"author-{number}" for number in range(61)]})
        assert api.ok("GET", "/v1/simulation") == NONE
        began = int(time.time())
        started, *again = clicks.map(lambda _: api.ok("POST", "/v1/simulation"), range(3))
        assert again == [started, started]
        assert started["broadcaster"] == ID
        state = api.change(ID, paused=True)
        assert (state["followers"], state["feed"]["source"]) == (200, "simulated")
        assert (state["settings"]["policy"], state["settings"]["q"]) == ("steady", None)

        eventually(lambda: seconds(api.state(ID)["feed"]["heard_at"]) > began + 3)
        sent = api.ok("GET", path(ID, "scorecard"))["stories"]
        audience = SimulatedAudience(0)
        made = sum(len(audience.stories_in(each)) for each in range(began, int(time.time())))
        assert 0 < sent <= made
        service.stop()
        service.start()
        assert api.ok("GET", "/v1/simulation") == started
        before = api.state(ID)["mean_rank"]
        eventually(lambda: api.state(ID)["mean_rank"] > before)
        assert api.state("real")["last_story_at"] is None

        api.ok("DELETE", "/v1/simulation")
        assert api.ok("GET", "/v1/simulation") == NONE
        assert [each["id"] for each in api.ok("GET", "/v1/broadcasters")["broadcasters"]] == [
            "real"
        ]


def test_a_broadcaster_that_has_its_id_is_left_alone(service):
    with Api(service) as api:
        api.create(ID)
        assert_problem(api.post("/v1/simulation"), 409, ID)
        api.ok("DELETE", "/v1/simulation")
        assert (api.state(ID)["followers"], api.state(ID)["feed"]) == (1, None)
        api.ok("DELETE", path(ID))

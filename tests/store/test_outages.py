import contextlib
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from websockets.exceptions import ConnectionClosed

from tests.support.api import AT_ONCE, Api, assert_problem, path, receive, seconds
from tests.support.servers import children
from tests.support.waiting import eventually


def metric(api, name):
    lines = api.get("/metrics").text.splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(name + " "))


def sleep_until(text):
    time.sleep(max(seconds(text) - time.time(), 0) + 0.05)


def test_what_was_acknowledged_survives_a_kill_of_both_processes(start_api):
    api = start_api()
    api.create("calm")
    api.create("due", policy="steady", q=1.5**2, on_alert="assume_posted")
    api.story("due")
    due_at = api.state("due")["next_post_at"]
    api.story("calm", 3)
    api.story("calm", id="last")
    api.service.kill()
    sleep_until(due_at)
    api.service.start()
    assert api.story("calm", id="last")["duplicates"] == 1
    assert api.ranks("calm") == {"f": 4}
    (alert,) = eventually(lambda: api.alerts("due"))
    assert alert["due_at"] == due_at


def test_a_store_left_behind_by_a_killed_parent_is_replaced(start_api):
    api = start_api()
    api.create("b")
    api.story("b")
    survivor = api.service.store_pid()
    (watchdog,) = set(children(api.service.process.pid)) - {survivor}
    os.kill(watchdog, signal.SIGKILL)
    api.service.process.kill()
    api.service.process.wait()
    api.service.start()
    assert api.service.store_pid() != survivor
    assert api.ranks("b") == {"f": 1}


def test_workers_and_store_follow_a_killed_parent(start_api, tmp_path):
    api = start_api("--workers", 2, "--data-dir", tmp_path / ("long, é %20 folder " * 8))
    api.create("b")
    api.service.process.kill()
    api.service.process.wait()

    def is_free():
        try:
            return not api.get("/healthz")
        except httpx.TransportError as error:
            return isinstance(error, httpx.ConnectError)

    eventually(is_free)
    api.service.start()
    assert api.state("b")["followers"] == 1


def test_the_embedded_store_is_restarted_if_it_dies(start_api):
    api = start_api()
    api.create("b", q=AT_ONCE)
    with api.subscribe("b") as socket:
        receive(socket)
        os.kill(api.service.store_pid(), signal.SIGKILL)
        eventually(lambda: api.story("b", id="e"))
        assert receive(socket)["mean_rank"] == 1


def test_while_redis_is_away_requests_get_503_and_the_timer_fires_once_after(
    start_redis, start_api
):
    redis = start_redis()
    api = start_api("--redis-url", redis.url)
    api.create("b", policy="steady", q=1.5**2, alert_ttl=600)
    api.story("b")
    due_at = api.state("b")["next_post_at"]
    with api.subscribe("b") as socket, api.socket("/v1/events") as events:
        receive(socket)
        redis.kill()
        for response in (api.get("/readyz"), api.get(path("b")), api.post("/v1/events", json=[])):
            assert_problem(response, 503, "Redis")
            assert response.headers["retry-after"] == "1"
        events.send('{"author": "b-a"}')
        assert receive(events)["status"] == 503
        assert api.get("/healthz").is_success
        assert metric(api, "redqueen_redis_up") == 0
        sleep_until(due_at)
        redis.start()
        assert receive(socket)["due_at"] == due_at
    eventually(lambda: api.get("/readyz").is_success)
    assert len(api.alerts("b")) == 1


def test_after_an_outage_an_alert_waits_to_hear_from_its_feed(start_api):
    api = start_api()
    api.create("leased", policy="steady", q=2.0**2)
    lease = {"source": "s", "status": "live", "ttl": 600}
    api.ok("PUT", path("leased", "feed"), lease)
    api.story("leased")
    due_at = api.state("leased")["next_post_at"]
    api.service.kill()
    sleep_until(due_at)
    time.sleep(1)
    api.service.start()
    assert api.state("leased")["status"] == "feed_catching_up"
    assert api.ok("PUT", path("leased", "feed"), lease)["open_alert"]


def test_a_broken_timer_fails_readiness_and_stops_no_other(start_api):
    api = start_api("--log-format", "json")
    api.create("broken")
    api.create("fine", q=0.01)
    with api.service.store_client() as store:
        (head,) = store.keys("*:head:broken")
        timers, state = head.replace(b"head:broken", b"timers"), store.hget(head, "state")
        store.hset(head, "state", b"rubbish")
        store.zadd(timers, {"broken": time.time() - 60})
        assert_problem(api.get("/readyz"), 503, "overdue")
        assert metric(api, "redqueen_oldest_overdue_timer_seconds") >= 60
        eventually(lambda: "timer failed" in api.service.output)
        with api.subscribe("fine") as socket:
            receive(socket)
            api.story("fine")
            assert receive(socket)["type"] == "post_now"
        store.hset(head, "state", state)
    eventually(lambda: api.get("/readyz").is_success)
    assert "error" in {json.loads(line)["level"] for line in api.service.output.splitlines()}


def test_a_full_redis_refuses_new_data_whole_and_timers_go_on(start_redis, start_api):
    redis = start_redis()
    api = start_api("--redis-url", redis.url)
    api.create("b", policy="steady", q=1.0)
    with api.subscribe("b") as socket, redis.client() as store:
        receive(socket)
        api.story("b")
        store.config_set("maxmemory", 1)
        store.script_flush()
        event = {"id": "e", "author": "b-a"}
        assert_problem(api.post("/v1/events", json=event), 503, "memory")
        assert (
            api.post(path("b", "followers"), json={"followers": [{"id": "g"}]}).status_code == 503
        )
        assert receive(socket)["mean_rank"] == 1
        store.config_set("maxmemory", 0)
    assert api.events(event)["accepted"] == 1
    assert api.ranks("b") == {"f": 2}


def test_two_workers_one_killed_lose_and_repeat_no_alert(start_redis, start_api):
    redis = start_redis()
    doomed, survivor = (start_api("--redis-url", redis.url) for _ in range(2))
    ids = [f"b{n}" for n in range(10)]
    for id_ in ids:
        doomed.create(id_, {"f": ["a"]}, q=1e-3, on_alert="assume_posted")
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(survivor.subscribe(id_, max_queue=None)) for id_ in ids]
        for n in range(120):
            (doomed if n % 2 and n <= 61 else survivor).events({"id": n, "author": "a"})
            if n == 61:
                doomed.service.kill()
        for id_, socket in zip(ids, sockets, strict=True):
            # Listening alone, with no request that could fire a timer, accounts for every story.
            receive(socket)
            heard = []
            while sum(alert["mean_rank"] for alert in heard) < 120:
                heard.append(receive(socket))
            assert heard == survivor.alerts(id_)
            assert sum(alert["mean_rank"] for alert in heard) == 120
            assert len(heard) > 3


def test_a_graph_loads_while_another_worker_takes_events(start_redis, start_api):
    redis = start_redis()
    loader, sender = (start_api("--redis-url", redis.url) for _ in range(2))
    loader.create("b")
    graph = {f"g{n}": ["b-a", *(f"x{k}" for k in range(n, n + 99))] for n in range(1000)}
    with ThreadPoolExecutor(1) as pool:
        loading, sent = pool.submit(loader.follow, "b", graph), 0
        while not loading.done():
            sent += sender.story("b")["accepted"]
    assert loading.result()["followers"] == 1001
    assert set(sender.ranks("b").values()) == {sent}
    assert sender.state("b")["mean_rank"] == sent


def test_metrics_add_up_over_workers_and_sigterm_drains(start_service):
    service = start_service("--workers", 2)
    with Api(service) as api, contextlib.ExitStack() as stack:
        api.create("b", q=AT_ONCE)
        sockets = [stack.enter_context(api.socket("/v1/events")) for _ in range(12)]
        for socket in sockets:
            socket.send('[{"author": "b-a"}, {"author": "nobody"}]')
            receive(socket)
        eventually(lambda: metric(api, "redqueen_alerts_total") == 1)
        assert metric(api, 'redqueen_events_total{result="accepted"}') == 12
        assert metric(api, 'redqueen_events_total{result="ignored"}') == 12
        assert metric(api, "redqueen_alert_lateness_seconds_count") == 1
        assert metric(api, "redqueen_sockets") == 12
        subscriber = stack.enter_context(api.subscribe("b"))
        store = service.store_pid()
        service.stop()
        for socket in (subscriber, *sockets):
            with pytest.raises(ConnectionClosed, match="1012"):
                list(iter(socket.recv, None))
    assert service.process.returncode == 0
    assert "Traceback" not in service.output
    with pytest.raises(ProcessLookupError):
        os.kill(store, 0)


def test_too_much_load_is_refused_and_not_queued(start_redis, start_api):
    redis = start_redis()
    api = start_api("--redis-url", redis.url)
    api.create("b")
    body = json.dumps([{"author": "b-a"}] * 10_000)
    with ThreadPoolExecutor(30) as pool:
        redis.process.send_signal(signal.SIGSTOP)
        try:
            sent = [pool.submit(api.post, "/v1/events", content=body) for _ in range(30)]
            eventually(lambda: any(each.done() for each in sent))
        finally:
            redis.process.send_signal(signal.SIGCONT)
    statuses = [each.result().status_code for each in sent]
    assert {429} <= set(statuses) <= {200, 429, 503}
    assert api.ranks("b") == {"f": 10_000 * statuses.count(200)}

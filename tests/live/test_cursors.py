"""After a restore, alerts are numbered as lost ones were. No id may name two of them."""

import shutil

from tests.support.api import AT_ONCE, assert_problem, path, receive
from tests.support.waiting import eventually


def fire(api, count):
    for _ in range(count):
        eventually(lambda: api.story("b"))
        eventually(lambda: api.state("b")["mean_rank"] == 0)
    return [alert["id"] for alert in api.alerts("b")]


def heard(socket, count):
    frames = [receive(socket) for _ in range(count)]
    return [frame.get("id", frame["type"]) for frame in frames]


def test_a_subscriber_from_before_a_restore_gets_a_gap_then_every_new_alert(
    start_redis, start_api, tmp_path
):
    redis = start_redis()
    api = start_api("--redis-url", redis.url)
    api.create("b", q=AT_ONCE, on_alert="assume_posted")
    kept = fire(api, 3)
    shutil.copytree(redis.folder / "appendonlydir", tmp_path / "backup")
    with api.subscribe("b") as connected:
        lost = fire(api, 2)[3:]
        assert heard(connected, 3) == ["hello", *lost]
        redis.kill()
        shutil.copytree(tmp_path / "backup", redis.folder / "appendonlydir", dirs_exist_ok=True)
        redis.start()
        new = fire(api, 3)[3:]
        assert heard(connected, 4) == ["gap", *new]

    assert len({*kept, *lost, *new}) == 8
    for cursor in lost:
        with api.subscribe("b", cursor) as socket:
            assert heard(socket, 5) == ["hello", "gap", *new]
        listed = api.ok("GET", path("b", "alerts"), after=cursor)["alerts"]
        assert [alert["id"] for alert in listed] == new
        assert_problem(api.post(path("b", "alerts", cursor, "skip")), 404, "alert")
    with api.subscribe("b", kept[-1]) as socket:
        assert heard(socket, 4) == ["hello", *new]

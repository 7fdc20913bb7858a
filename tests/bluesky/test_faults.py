"""Restarts, replays, silent hosts, bad frames and a service that is down."""

import asyncio
import time

import pytest

from redqueen.bluesky import position, stream
from redqueen.bluesky.errors import ConnectorError
from tests.bluesky.scene import AT_ONCE
from tests.bluesky.stand_in import V1, V2
from tests.bluesky.world import HOUR, POST, SECOND, now


async def test_a_restart_counts_nothing_twice_however_early_the_replay(
    scene, world, api, jetstream, sent
):
    await scene.go_live()
    world.reply(scene.bob, world.post(scene.cat))
    await scene.agrees()
    await scene.until(lambda: len(sent), 3)
    await scene.stop()
    assert (await scene.stored_position()).sequence == 3
    read = len(api.calls("listRecords"))
    world.unfollow(scene.other_fan, scene.alice)
    world.post(scene.cat)
    jetstream.replays_everything = True
    await scene.start()
    await scene.agrees()
    assert jetstream.connections[-1]["cursor"] == ["3"]
    assert len(sent) == len(set(sent)) == 5
    assert len(api.calls("listRecords")) == read


@pytest.mark.parametrize("gap", ["restart", "disconnect"])
async def test_no_alert_while_catching_up(scene, world, api, jetstream, monkeypatch, gap):
    monkeypatch.setattr(position, "END_OF_REPLAY", HOUR)
    api.intercept = lambda method, query: method == "getAuthorFeed" and (501, {})
    await scene.go_live(settings=AT_ONCE)
    jetstream.down = True
    if gap == "restart":
        await scene.stop()
    jetstream.cut()
    world.post(scene.bob)
    world.post(scene.alice)
    jetstream.withheld_from, jetstream.down = 1, False
    if gap == "restart":
        await scene.start(settings={})
    await scene.until(scene.ranks, {scene.fan: 1, scene.other_fan: 1})
    await asyncio.sleep(0.5)  # the alert would be due within microseconds
    assert (await scene.client.state(scene.alice)).status == "feed_catching_up"
    jetstream.withheld_from = None
    world.post(scene.stranger)
    await scene.feed_is("live")
    assert await scene.ranks() == {scene.fan: 0, scene.other_fan: 0}
    assert await scene.client.past_alerts(scene.alice) == []


async def test_a_stream_that_stays_behind_holds_no_alerts_unnoticed(
    scene, world, listener, monkeypatch
):
    """As with a clock that is ahead: frames keep coming, and each seems a minute old."""
    monkeypatch.setattr(position, "END_OF_REPLAY", HOUR)
    await scene.go_live()
    with monkeypatch.context() as ahead:
        ahead.setattr(stream, "now", lambda: now() + 60 * SECOND)
        world.post(scene.bob)
        await scene.feed_is("catching_up")
        ahead.setattr("redqueen.bluesky.watch._LONGEST_CATCH_UP", 0)
        await scene.feed_is("stale")
        assert listener.heard("check this machine's clock")
    caught_up = now() + 61 * SECOND
    monkeypatch.setattr(stream, "now", lambda: caught_up)
    world.post(scene.stranger, arrived=caught_up)
    await scene.feed_is("live")


async def test_a_post_that_the_stream_has_lost_is_found_before_going_live(scene, world, jetstream):
    await scene.go_live()
    await scene.agrees()
    await scene.stop()
    world.post(scene.alice)
    world.post(scene.stranger)
    jetstream.oldest = 2
    await scene.go_live(settings=AT_ONCE)
    assert await scene.ranks() == {scene.fan: 0, scene.other_fan: 0}
    assert await scene.client.past_alerts(scene.alice) == []


@pytest.mark.parametrize("posted", [True, False])
async def test_an_alert_left_open_is_shown_only_once_the_gap_has_no_answer_to_it(
    scene, world, jetstream, listener, posted
):
    await scene.go_live(settings=AT_ONCE)
    world.post(scene.bob)
    await scene.until(lambda: len(listener.alerts), 1)
    await scene.stop()
    left_open = listener.alerts.pop()
    jetstream.down = True
    world.post(scene.alice if posted else scene.stranger)
    await scene.start(settings={})
    await scene.until(lambda: listener.heard("Catching up"))
    await asyncio.sleep(0.2)  # the service offers an open alert as soon as it is asked
    assert listener.alerts == []
    jetstream.down = False
    await scene.agrees()
    await scene.until(lambda: len(listener.alerts), 1)
    assert (listener.alerts[0].id != left_open.id) == posted


async def test_a_slow_api_delays_going_live_but_once(scene, api):
    await scene.go_live()
    await scene.agrees()
    await scene.stop()
    api.intercept = lambda method, query: method == "getAuthorFeed" and time.sleep(0.25)
    api.requests.clear()
    await scene.go_live()
    assert len(api.calls("getAuthorFeed")) == 1


async def test_a_cursor_refused_after_the_handshake_is_given_up(scene, world, jetstream):
    await scene.go_live()
    await scene.agrees()
    world.garble(b'{"$type": "error", "error": "CursorTooOld"}')
    await scene.until(lambda: len(jetstream.connections) > 1)
    assert int(jetstream.connections[1]["cursor"][0]) > 10**15


async def test_a_host_that_sends_only_junk_is_left(scene, world, jetstream, start_jetstream):
    spare = start_jetstream()
    await scene.start(jetstream.address + V2, spare.address + V2, timeout=0.3)
    await scene.until(lambda: world.garble(b"junk") or bool(spare.connections))


async def test_a_wrong_address_is_an_error_with_a_stored_cursor_too(scene, jetstream):
    await scene.go_live()
    await scene.stop()
    await scene.start(jetstream.address + "/elsewhere")
    with pytest.raises(ConnectorError, match="offers no Jetstream there: HTTP 404"):
        await scene.until(lambda: False)


async def test_times_that_step_back_lose_nothing(scene, world, start_jetstream):
    host = start_jetstream(legacy=True)
    await scene.go_live(host.address + V1)
    newest = world.post(scene.bob)
    world.post(scene.cat, arrived=newest.arrived - 1000)
    await scene.until(scene.ranks, {scene.fan: 2, scene.other_fan: 1})
    host.withheld_from = len(world.log)
    world.post(scene.cat, arrived=newest.arrived - 2000)
    host.cut()
    host.withheld_from = None
    await scene.agrees()


@pytest.mark.parametrize("legacy", [False, True])
async def test_a_connection_that_keeps_breaking_still_gets_through(
    scene, world, start_jetstream, legacy
):
    host = start_jetstream(legacy=legacy)
    host.cut_after = 5
    await scene.go_live(host.address + V1)
    for _ in range(11):
        world.post(scene.cat)
    await scene.agrees()
    assert 3 <= len(host.connections) <= 8


async def test_a_silent_host_is_left_for_the_next(scene, world, jetstream, start_jetstream):
    spare = start_jetstream(first_sequence=1000)
    await scene.start(jetstream.address + V2, spare.address + V1, timeout=1)
    await scene.until(lambda: bool(jetstream.connections))
    await scene.agrees()
    jetstream.withheld_from = len(world.log)
    world.post(scene.cat)
    await scene.agrees()
    assert int(spare.connections[0]["cursor"][0]) > 10**15


async def test_a_quiet_stream_shows_in_the_state_until_it_speaks(scene, world):
    await scene.start(timeout=1)
    await scene.feed_is("stale")
    assert (await scene.client.state(scene.alice)).status == "feed_stale"

    async def speak():
        world.post(scene.stranger)
        return (await scene.client.state(scene.alice)).feed.status

    await scene.until(speak, "live")


@pytest.mark.parametrize("path", [V1, V2])
async def test_bad_and_huge_frames_are_passed_over(scene, world, jetstream, listener, path):
    await scene.go_live(jetstream.address + path)
    nested = b'{"commit":{"record":' + b"[" * 10**5 + b"]" * 10**5 + b"}}"
    for junk in (b"", b"null", b"{", b"\xff\xfe", nested, b" " * 9 * 2**20):
        world.garble(junk)
        world.post(scene.cat)
    world.commit(scene.stranger, POST, "big", {"text": "x" * 4_000_000})
    await scene.agrees()
    assert len(jetstream.connections) == 1
    assert listener.heard("Skipped an unreadable frame")


async def test_a_frame_too_large_to_receive_is_not_met_for_ever(
    scene, world, jetstream, monkeypatch
):
    monkeypatch.setattr(stream, "_LARGEST_MESSAGE", 10_000)
    await scene.go_live()
    world.garble(b" " * 20_000)
    await scene.until(lambda: len(jetstream.connections), 2)
    await scene.agrees()


async def test_a_repaired_accounts_records_are_not_new(scene, world):
    ancient = world.post(scene.bob, arrived=now() - 1000 * HOUR)
    world.items.remove(ancient)
    await scene.go_live()
    recent = world.post(scene.bob)
    await scene.agrees()
    world.send_again(ancient)
    world.send_again(recent)
    await scene.agrees()


async def test_a_full_buffer_pauses_the_stream_and_loses_nothing(scene, world, monkeypatch):
    monkeypatch.setattr(stream, "_MOST_WAITING", 20)
    await scene.go_live()
    for _ in range(100):
        world.post(scene.cat)
    await scene.agrees()
    await scene.feed_is("live")


async def test_a_service_that_is_down_is_waited_for(
    scene_on, start_service, world, listener, monkeypatch
):
    monkeypatch.setattr("redqueen.bluesky.watch._FRESH_BATCH_SECONDS", 3600)  # however short
    service = start_service()
    scene = await scene_on(service)
    await scene.go_live(settings=AT_ONCE)
    service.kill()
    world.post(scene.bob)
    await scene.until(lambda: listener.heard("Waiting for the service"))
    ours = world.post(scene.alice)
    await asyncio.to_thread(service.start)

    async def last_post():
        at = (await scene.client.state(scene.alice)).last_post_at
        return at and round(at.timestamp() * SECOND)

    await scene.until(last_post, ours.at)
    await scene.feed_is("live")
    assert await scene.client.past_alerts(scene.alice) == []
    await scene.agrees()
    await scene.until(lambda: len(listener.alerts), 1)

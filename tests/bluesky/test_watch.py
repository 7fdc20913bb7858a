"""What the connector makes of the stream, held against the plain model."""

import asyncio
import random

import pytest

from redqueen.bluesky.roster import Drawn
from tests.bluesky.scene import AT_ONCE
from tests.bluesky.stand_in import V1, V2
from tests.bluesky.world import HOUR, SECOND, now


async def test_what_the_following_feed_shows(scene, world):
    await scene.go_live()
    world.post(scene.bob)
    ours, strangers = world.post(scene.alice), world.post(scene.stranger)
    bobs = world.post(scene.bob)  # both
    world.repost(scene.cat, strangers)  # the fan
    world.post(scene.other_fan)  # the other's own
    world.reply(scene.bob, bobs)  # both: a thread of his own
    world.reply(scene.bob, strangers)  # neither
    world.reply(scene.bob, world.post(scene.cat))  # the fan, twice
    world.reply(scene.cat, world.reply(scene.stranger, bobs), root=bobs)  # the fan
    world.reply(scene.bob, world.post(scene.fan))  # the fan, twice
    world.reply(scene.alice, strangers)  # none of these is her post, or a story above it
    world.reply(scene.alice, ours)
    world.repost(scene.alice, bobs)
    world.post(scene.bob, created=ours.at - 1)  # sinks below hers
    await scene.agrees()
    assert await scene.ranks() == {scene.fan: 9, scene.other_fan: 4}


async def test_a_future_date_counts_as_now(scene, world):
    await scene.go_live()
    world.post(scene.bob, created=now() + 9 * HOUR)
    world.post(scene.alice, created=now() + 9 * HOUR)
    await scene.agrees()
    assert set((await scene.ranks()).values()) == {1}


async def test_an_alert_is_shown_and_the_next_own_post_answers_it(scene, world, listener):
    await scene.go_live(settings=AT_ONCE)
    world.post(scene.bob)
    await scene.until(lambda: len(listener.alerts), 1)
    world.reply(scene.alice, world.post(scene.stranger))
    await scene.agrees()
    assert (await scene.client.state(scene.alice)).open_alert.id == listener.alerts[0].id
    world.post(scene.alice)
    await scene.until(scene.ranks, {scene.fan: 0, scene.other_fan: 0})
    assert [alert.outcome for alert in await scene.client.past_alerts(scene.alice)] == ["posted"]


@pytest.mark.parametrize(
    ("seed", "path", "legacy"), [(1, V2, False), (2, V1, False), (3, V1, True)]
)
async def test_a_busy_day_with_faults(scene, world, api, start_jetstream, sent, seed, path, legacy):
    rng, limited = random.Random(seed), set()
    host = start_jetstream(legacy=legacy)
    authors = world.accounts("author", 12)
    fans = [world.account(f"fan{n}", scene.alice, *rng.sample(authors, 5)) for n in range(6)]
    latecomers = [world.account(f"late{n}", *rng.sample(authors, 5)) for n in range(3)]
    # The service keeps only stories that someone saw, and the model keeps all.
    world.account("everything", scene.alice, *authors, *fans, *latecomers)

    def every_method_is_limited_once(method, query):
        if method not in limited:
            limited.add(method)
            return 429, {"error": "RateLimitExceeded"}, {"Retry-After": 0.01}
        return None

    api.page_size, api.empty_pages, api.intercept = 4, True, every_method_is_limited_once
    await scene.go_live(host.address + path)
    items = [world.post(scene.alice)]
    for round_number in range(3):
        world.follow(latecomer := latecomers.pop(), scene.alice)
        for reply in (item for item in world.items if item.shown_to):
            reply.shown_to.discard(latecomer)  # nobody was watching that feed
        await scene.agrees()
        world.unfollow(fans.pop(0), scene.alice)
        fans.append(latecomer)
        for step in range(60):
            fan, author = rng.choice(fans), rng.choice(authors)
            writer = rng.choice([*authors, *fans, scene.stranger])
            match rng.randrange(6):
                case 0:
                    toggle = world.unfollow if world.reads(fan, author) else world.follow
                    toggle(fan, author)
                case 1:
                    world.repost(writer, rng.choice(items))
                case 2 | 3:
                    world.reply(writer, rng.choice(items), root=rng.choice(items))
                case _:
                    items.append(world.post(writer, created=now() + rng.randint(-1, 1) * HOUR))
            if (round_number, step) == (1, 20):
                world.post(scene.alice)
            if step == 30:
                await asyncio.sleep(0.05)
                host.replays_everything = round_number == 1
                host.cut()
        await scene.agrees()
    assert len(sent) == len(set(sent))
    assert len(host.connections) >= 4


async def test_followers_come_go_and_come_back(scene, world):
    await scene.go_live()
    world.post(scene.alice)
    newcomer = world.account("newcomer", scene.stranger, scene.alice)
    world.post(scene.stranger)
    world.unfollow(scene.other_fan, scene.alice)
    world.set_active(scene.fan, False)
    world.follow(newcomer, scene.bob)
    await scene.agrees()
    assert await scene.ranks() == {newcomer: 2}
    world.set_active(scene.fan, True)
    await scene.agrees()
    assert await scene.ranks() == {newcomer: 3, scene.fan: 2}


async def test_an_unfollow_is_understood_without_the_keys_of_the_follows(scene, world, api):
    api.intercept = lambda method, query: method == "listRecords" and (501, {})
    await scene.go_live()
    world.unfollow(scene.fan, scene.cat)
    world.unfollow(scene.other_fan, scene.alice)
    world.post(scene.cat)
    await scene.agrees()
    assert await scene.ranks() == {scene.fan: 1}


async def test_an_unfollow_that_the_api_shows_late_is_asked_for_again(
    scene, world, api, monkeypatch
):
    monkeypatch.setattr("redqueen.bluesky.followers._RECHECK_AFTER", SECOND // 5)
    monkeypatch.setattr("redqueen.bluesky.account._CHECK_EVERY", 0.1)
    api.intercept = lambda method, query: method == "listRecords" and (501, {})
    await scene.go_live()
    cached = [api.serve("getFollows", {"actor": scene.fan})]
    answers = {"listRecords": lambda: (501, {}), "getFollows": lambda: cached and cached.pop()}
    api.intercept = lambda method, query: method in answers and answers[method]()
    world.post(scene.cat)
    world.unfollow(scene.fan, scene.cat)
    await scene.agrees()
    assert cached == []


async def test_the_sample_keeps_its_size_and_is_the_one_a_new_load_would_draw(scene, world):
    world.accounts("fan", 6, scene.bob, scene.alice)
    await scene.go_live(max_followers=4)
    world.accounts("newcomer", 12, scene.bob, scene.alice)
    world.unfollow(next(iter(await scene.ranks())), scene.alice)
    world.post(scene.bob)
    drawn = sorted(world.followers(scene.alice), key=Drawn(scene.alice, 0).draw)[:4]
    await scene.until(scene.ranks, dict.fromkeys(drawn, 1))


async def test_a_follower_who_comes_to_follow_too_many_is_left_out(scene, world):
    await scene.go_live(max_follows=3)
    world.follow(scene.fan, scene.stranger)
    world.follow(scene.other_fan, scene.stranger)
    world.post(scene.stranger)
    await scene.until(scene.ranks, {scene.other_fan: 1})


async def test_a_reply_to_us_counts_though_a_list_of_follows_lacks_us(scene, world, api):
    answers = {"listRecords": (501, {}), "getFollows": (200, {"follows": [{"did": scene.bob}]})}
    api.intercept = lambda method, query: answers.get(method)
    await scene.go_live()
    world.reply(scene.bob, world.post(scene.alice))
    await scene.agrees()


@pytest.mark.parametrize("method", ["getFollowers", "listRecords"])
async def test_an_interrupted_load_goes_on_where_it_stopped(scene, world, api, method):
    world.accounts("fan", 18, scene.alice)
    api.page_size = 1
    api.intercept = lambda name, query: name == method and len(api.calls(name)) > 15 and (503, {})
    await scene.start()
    await scene.until(lambda: len(api.calls(method)) > 15)
    await scene.stop()
    api.intercept = lambda name, query: None
    await scene.go_live()
    await scene.agrees()
    pages, in_flight = 20 + 23, 12
    assert len(api.calls("getFollowers")) + len(api.calls("listRecords")) <= pages + in_flight


async def test_many_handles_and_authors_share_one_connection(scene, world, jetstream):
    world.account("reader", scene.alice, *world.accounts("author", 400))
    cats_own = world.account("catfan", scene.cat, scene.alice)
    await scene.go_live(accounts=[scene.alice, scene.cat])
    world.post(scene.alice)
    world.post(scene.cat)
    await scene.agrees()
    assert await scene.ranks(scene.cat) == {scene.fan: 1, cats_own: 0}
    assert (await scene.ranks())[scene.fan] == 2
    (query,) = jetstream.connections
    assert "dids" not in query


async def test_a_repost_by_another_connectors_account_is_not_its_post(scene, world):
    await scene.client.put_broadcaster(scene.cat)
    await scene.go_live()
    world.repost(scene.cat, world.post(scene.stranger))
    await scene.agrees()
    assert (await scene.client.state(scene.cat)).last_post_at is None


async def test_settings_that_were_not_given_stay_and_strays_go(scene):
    await scene.client.put_broadcaster(scene.alice, name="Al", policy="steady", posts_per_day=7)
    await scene.client.add_followers(scene.alice, [{"id": "did:plc:nolongerafollower"}])
    await scene.go_live(settings={"min_gap": 60})
    settings = (await scene.client.state(scene.alice)).settings
    kept = [settings[name] for name in ("name", "policy", "posts_per_day", "min_gap")]
    assert kept == ["Al", "steady", 7, 60]
    await scene.agrees()


async def test_a_broadcaster_that_the_service_lost_is_made_again(scene, monkeypatch):
    monkeypatch.setattr("redqueen.bluesky.leases._RENEW_EVERY", 0.1)
    await scene.go_live()
    await scene.client.delete_broadcaster(scene.alice)
    await scene.feed_is("live")
    await scene.agrees()
    assert (await scene.client.state(scene.alice)).settings["name"] == "alice.test"

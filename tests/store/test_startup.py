import re
from urllib.parse import quote

import pytest
from redis.asyncio.sentinel import MasterNotFoundError

from redqueen.store.connection import connect, words_of
from redqueen.store.database import StoreRefused
from redqueen.store.startup import prepare
from tests.support.forwarder import Forwarder
from tests.support.servers import RedisServer, Sentinel, free_port

PASSWORD = "hush/?#@[x]:%&="


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server, server.client() as admin:
        for user, rules in (("safe", "+@all -@dangerous"), ("unscripted", "+@all -@scripting")):
            admin.execute_command(
                "ACL", "SETUSER", user, "on", f">{PASSWORD}", "~*", *rules.split()
            )
        yield server


def login(user):
    return f"{user}:{quote(PASSWORD, safe='')}"


async def refusal(url):
    with pytest.raises(StoreRefused) as refused:
        await prepare(url, "redqueen", None)
    return str(refused.value)


@pytest.mark.parametrize("scheme", ["redis", "rediss", "redis+sentinel", "unix"])
@pytest.mark.parametrize(
    "password", ["hush/hush", "hush?hush", "hush#hush", "4321/hush", "4321?hush=x", "[hush]/"]
)
async def test_a_password_that_breaks_the_address_is_never_shown(redis, scheme, password):
    message = await refusal(f"{scheme}://localhost:{password}@127.0.0.1:{redis.port}/0")
    assert "percent-encode" in message
    assert "hush" not in message
    assert "4321" not in message


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hush",
        "hush@HOST",
        "redis://safe:hush@hush@HOST",
        "redis://HOST?password=hush@hush",
        "redis://HOST?password=a&hush=b",
    ],
)
async def test_nor_is_any_other(redis, url):
    message = await refusal(url.replace("HOST", f"127.0.0.1:{redis.port}"))
    assert "cannot use Redis" in message
    assert "hush" not in message


async def test_nor_one_that_the_server_repeats(start_redis):
    redis = start_redis("--rename-command", "AUTH", "")
    message = await refusal(f"redis://:hush@127.0.0.1:{redis.port}")
    assert "unknown command" in message
    assert "hush" not in message


async def test_a_user_without_dangerous_commands_is_told_what_was_not_checked(redis):
    location, (warning,) = await prepare(
        f"redis://{login('safe')}@127.0.0.1:{redis.port}", "a", None
    )
    assert (location.cluster, location.partitions) == (False, 1)
    assert "noeviction" in warning


async def test_a_user_without_scripts_is_told_what_it_needs(redis):
    assert "+evalsha" in await refusal(f"redis://{login('unscripted')}@127.0.0.1:{redis.port}")


async def test_a_server_that_insists_on_declared_keys_is_refused_untouched(redis):
    def answer(request):
        return b"EVAL" in request and b"-ERR script tried accessing undeclared key\r\n"

    with Forwarder(redis.port, answer) as strict, redis.client() as store:
        store.flushall()
        assert "declare every key" in await refusal(f"redis://127.0.0.1:{strict.port}")
        assert store.keys() == []


async def test_sentinels_that_need_a_user_name(redis, tmp_path):
    rules = (
        f"sentinel monitor main 127.0.0.1 {redis.port} 1",
        "user default off",
        "user watcher on >hush allchannels +@all",
    )
    with Sentinel(tmp_path, *rules) as sentinel:
        url = f"redis+sentinel://{login('safe')}@127.0.0.1:{sentinel.port}/main"
        location, _ = await prepare(
            f"{url}?sentinel_username=watcher&sentinel_password=hush", "a", None
        )
        assert location.partitions == 1
        message = await refusal(f"{url}?sentinel_password=hush")
        assert "sentinel_username" in message
        assert "hush" not in message


async def test_a_sentinel_that_is_away_is_told_of_in_a_line():
    client = connect(f"redis+sentinel://127.0.0.1:{free_port()}/main?sentinel_password=hush")
    with pytest.raises(MasterNotFoundError) as failure:
        await client.ping()
    assert re.fullmatch(r"No master found [^<>]+ 127.0.0.1[^<>]+", words_of(failure.value))

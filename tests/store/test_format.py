"""format-1.json is a store as format 1 wrote it, as Redis commands in Latin-1. Never rewrite it."""

import json
from pathlib import Path

from tests.support.api import Api, path

STORED = json.loads(Path(__file__).with_name("format-1.json").read_text())
ME = "me/😀"


def is_within(old, new):
    """A later version may add fields."""
    if isinstance(old, dict):
        return all(is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_a_store_of_format_1_opens_whole_and_goes_on(start_redis, start_api):
    redis = start_redis()
    with redis.client() as store:
        for name, *words in STORED["commands"]:
            store.execute_command(name, *(word.encode("latin-1") for word in words))
    api = start_api("--redis-url", redis.url, token="main")

    for url, answer in STORED["answers"].items():
        assert is_within(answer, api.ok("GET", url)), url
    for broadcaster, settings in STORED["settings"].items():
        assert is_within(settings, api.state(broadcaster)["settings"])
    with Api(api.service, STORED["token"]) as creator:
        assert creator.ranks(ME) == {"ann": 3, "bob": 2, "cy": 1}
    assert api.ok("GET", path(ME, "history"))["posts"] == ["2023-11-14T22:13:20.000000Z"]

    api.follow(ME, {"cy": ["gone"]})
    api.events({"author": "a"})
    api.posted(ME, at=1700000020)
    assert api.ranks(ME) == {"ann": 2, "bob": 2, "cy": 2}
    assert api.ranks("other") == {"ann": 3}

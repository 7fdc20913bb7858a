import pytest

from redqueen.core.zones import DAY, HOUR

START = 1704067200  # 2024-01-01


@pytest.fixture
def files(write_history, name):
    hours = {"lark1": 6, "lark2": 6, "owl": 23}
    posts = [(START + d * DAY + h * HOUR, who) for who, h in hours.items() for d in range(30)]
    follows = [(who, author) for who in [*hours, "silent"] for author in (name, f"{name}-news")]
    return write_history(posts, [*follows, ("stranger", "owl")], name)


def peaks(client, name):
    profiles = client.state(name).settings["profiles"]
    values = {f["id"]: profiles[f["profile"]]["values"] for f in client.followers(name)}
    return {follower: hours.index(max(hours)) for follower, hours in values.items()}


def test_followers_are_loaded_with_their_hours(run, client, name, files):
    run("audience", *files, "--groups", 3, "--timezone", "Asia/Tokyo")
    assert peaks(client, name) == {"lark1": 15, "lark2": 15, "owl": 8, "silent": 15}
    assert [follower["follows"] for follower in client.followers(name)] == [[f"{name}-news"]] * 4


def test_loading_again_keeps_what_the_files_do_not_speak_of(run, client, name, files):
    mine = {"mine": {"timezone": "UTC", "values": [0, 1, 0, 0, 0, 0, 0]}}
    client.put_broadcaster(name, q=7, profiles=mine)
    client.add_followers(name, [{"id": "owl", "significance": 4}, {"id": "x", "profile": "mine"}])
    run("audience", *files)
    run("audience", *files, "--groups", 1)
    run("audience", *files, "--groups", 0)
    settings = client.state(name).settings
    assert (settings["q"], sorted(settings["profiles"])) == (7, ["everyone", "mine"])
    assert peaks(client, name) == {"lark1": 6, "lark2": 6, "owl": 6, "silent": 6, "x": 1}
    assert {f["id"]: f["significance"] for f in client.followers(name)}["owl"] == 4


def test_one_post_does_not_rule_out_the_other_hours(run, client, name, write_history):
    run("audience", *write_history([(START, "f"), (START + DAY, "x")], [("f", name)], name))
    (profile,) = client.state(name).settings["profiles"].values()
    assert 0.5 < min(profile["values"]) < profile["values"][0]


def test_a_dry_run_loads_nothing(run, client, name, files):
    assert "23:00" in run("audience", *files, "--dry-run").stdout
    assert name not in [state.id for state in client.broadcasters()]

"""`redqueen backtest` and `redqueen reproduce`, as a user runs them."""

import csv
import json
import re
import shlex
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from redqueen.backtest import poisson_times
from redqueen.backtest.paper import experiments
from redqueen.backtest.paper import run as paper_run
from redqueen.cli import app
from tests.backtest.feeds import DAY, DAYTIME, HOUR, MONDAY
from tests.support.servers import REDQUEEN, clean_environment

CONTRACT = ["actual", "even", "poisson", "karimi", "redqueen", "steady"]
CONTRACT += ["redqueen_live", "steady_live", "oracle"]
RUN_IT = "RedQueen as you would run it"


def files(folder, rows, follows):
    for name, table in (
        ("posts", [("time", "author"), *rows]),
        ("follows", [("follower", "followee"), *follows]),
    ):
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table)
    return [str(folder / "posts.csv"), "--follows", str(folder / "follows.csv")]


@pytest.fixture
def town(tmp_path):
    """Eight accounts that post by day and mostly on weekdays, each following three others."""
    rates = np.concatenate([DAYTIME * (0.2 if day % 7 > 4 else 1) for day in range(8)]) * 9 / DAY
    rows = [
        (MONDAY + round(time), f"u{n}")
        for n in range(8)
        for time in poisson_times(rates, 8 * DAY, n)
    ]
    follows = [(f"u{n}", f"u{(n + step) % 8}") for n in range(8) for step in (1, 2, 4)]
    return files(tmp_path, rows, follows)


def run(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def as_json(*arguments):
    return json.loads(run("backtest", *arguments, "--json").stdout)


def test_json_has_the_contracts_shape_and_repeats_with_its_seed(town):
    found = as_json(*town, "--broadcaster", "u0", "--posts-per-day", 5)
    assert (found["broadcaster"], found["followers"]) == ("u0", 3)
    assert re.fullmatch(r"2020-10-05T\d\d:\d\d:\d\d\.000000Z", found["start"])
    policies = found["policies"]
    assert list(policies) == CONTRACT
    for name in CONTRACT[1:]:
        slack = 0.15 if name.endswith("_live") else 0.01
        assert policies[name]["posts"] == pytest.approx(found["budget"]["posts"], rel=slack)
    assert min(CONTRACT[1:], key=lambda name: policies[name]["position"]) == "oracle"
    few = [*town, "--broadcaster", "u0", "--posts-per-day", 5, "--policies", "karimi"]
    assert as_json(*few)["policies"]["karimi"] == policies["karimi"]
    assert as_json(*few, "--seed", 1)["policies"]["karimi"] != policies["karimi"]


DEGENERATE = {
    "one story": ([(0, "me"), (4, "a"), (10, "x")], [], 0.6, 0),
    "no own posts": ([(0, "a"), (5, "a"), (10, "x")], [], 1.5, 1.5),
    "no stories": ([(0, "me"), (10, "me")], [], 0, 0),
    "all at the start": ([(0, "me"), (0, "a"), (0, "a"), (10, "x")], [], 0, 0),
    "all at the end": ([(0, "x"), (10, "a"), (10, "me"), (10, "me")], [], 0, 0),
    "a microsecond": ([(0, "a"), (1e-6, "me")], [], 1, 0),
    "more posts than stories": (
        [(0, "a"), (DAY, "a"), (2 * DAY, "me")],
        ["--posts-per-day", 50],
        1.5,
        0,
    ),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_feeds(tmp_path, case):
    rows, flags, actual, oracle = DEGENERATE[case]
    given = files(tmp_path, [(MONDAY + t, a) for t, a in rows], [("f", "me"), ("f", "a")])
    flags = [*flags, "--policies", "all", "--report", tmp_path / "report.html"]
    policies = as_json(*given, "--broadcaster", "me", *flags)["policies"]
    assert list(policies) == [*CONTRACT, "quadratic_oracle"]
    assert policies["actual"]["position"] == pytest.approx(actual)
    assert policies["oracle"]["position"] == pytest.approx(oracle)
    for each in policies.values():
        assert each["position"] >= 0
        assert 0 <= each["time_at_top"] <= each["time_in_top_k"] <= 1
    assert not re.search(r"\b(nan|inf)\b", (tmp_path / "report.html").read_text())


def test_the_table_ends_in_advice(town):
    lines = run(
        "backtest", *town, "--broadcaster", "u0", "--slots", "9:00,13:00"
    ).stdout.splitlines()
    assert {*CONTRACT, "slots"} <= {line.split(" ")[0] for line in lines}
    labels = [line.split("  ")[0] for line in lines[3:7]]
    assert labels == ["Your real posts", "Evenly spaced", RUN_IT, "The best possible"]
    assert {"RedQueen posts", "You posted", "Followers online"} <= {x[:18].strip() for x in lines}
    assert re.search(r"(?m)^Use the steady policy at .* instead of [\d.]+\.$", "\n".join(lines))
    assert lines[-1].startswith("  redqueen settings u0 --create --policy steady --posts-per-day ")


def test_an_account_that_already_posts_best_is_told_so(tmp_path):
    rows = [(MONDAY + n * n * 600, author) for n in range(20) for author in ("a", "me")]
    given = files(tmp_path, rows, [("f", "me"), ("f", "a")])
    given += ["--broadcaster", "me", "--policies", "actual,even,steady_live"]
    assert as_json(*given)["advice"].startswith("Keep posting as you do")
    fewer = as_json(*given, "--posts-per-day", 2)["advice"]  # its own posts are over this budget
    assert "instead of 0 with your 7.98 real posts a day." in fewer


def test_all_accounts_heed_the_limits_and_show_their_notes(town):
    flags = [*town, "--all", "--jobs", 1, "--policies", "actual,even", "--posts-per-day", 30]
    assert "space posts evenly" in as_json(*flags)["advice"]
    assert "over the open hours" in as_json(*flags, "--quiet-hours", "22:00-07:00")["advice"]
    assert "run actual and a policy" in as_json(*flags, "--min-gap", HOUR)["advice"]
    result = run("backtest", *flags, "--policies", "steady", "--max-per-day", 1)
    assert "u0 and 7 more: steady cannot make" in result.stderr


def test_significance_for_unknown_followers_is_noted(town, tmp_path):
    (tmp_path / "s.csv").write_text("follower,significance\nU4,2\nu6,2\n")
    flags = ["--broadcaster", "u0", "--policies", "actual", "--significance", tmp_path / "s.csv"]
    assert "1 of the 2 ids in s.csv, such as 'U4'" in run("backtest", *town, *flags).stderr


def test_limits_show_in_the_post_times(town, tmp_path):
    flags = ["--quiet-hours", "18:00-14:00", "--timezone", "Asia/Kolkata", "--min-gap", HOUR]
    flags += ["--max-per-day", 2, "--policies", "steady,redqueen_live", "--csv", tmp_path / "t.csv"]
    found = as_json(*town, "--broadcaster", "u0", *flags)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert sum(row["policy"] == "steady" for row in rows) == found["policies"]["steady"]["posts"]
    assert 20 < len(rows) <= 32
    assert all("08:30" <= row["time"][11:16] < "12:30" for row in rows)
    assert "limits too tight" in found["notes"][0]


def test_a_price_sets_everyones_number_of_posts(town):
    flags = ["--q", 1e9, "--policy", "steady", "--policies", "steady,even"]
    policies = as_json(*town, "--broadcaster", "u0", *flags)["policies"]
    assert policies["steady"]["q"] == 1e9
    assert policies["steady"]["posts"] == policies["even"]["posts"] > 5


def test_significance_given_or_estimated(town, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps({"noon": {"values": [0] * 12 + [1] + [0] * 11}}))
    (tmp_path / "s.csv").write_text("follower,profile\nu4,noon\nu6,noon\nu7,noon\n")
    common = [*town, "--broadcaster", "u0", "--policies", "even,steady_live"]
    flags = ["--profiles", tmp_path / "p.json", "--significance", tmp_path / "s.csv"]
    as_json(*common, *flags, "--timezone", "Asia/Tokyo", "--csv", tmp_path / "t.csv")
    hours = re.findall(r"T(\d\d):.*steady_live", (tmp_path / "t.csv").read_text())
    assert set(hours) == {"03"}
    even = as_json(*common, "--estimate", "hour")["policies"]["even"]
    assert even["weighted_position"] > 1.2 * even["position"]  # they are online when feeds are busy


def test_an_id_stays_text_everywhere(tmp_path):
    name = "=<script>[red]é\x1b[2J"
    rows = [(MONDAY + n * HOUR, name if n % 4 == 0 else "a") for n in range(9)]
    given = files(tmp_path, rows, [("f", name), ("f", "a")])
    for whom in (["--broadcaster", name], ["--all"]):
        outputs = ["--report", tmp_path / "r.html", "--csv", tmp_path / "t.csv"]
        printed = run("backtest", *given, *whom, *outputs, "--policies", "actual,even").stdout
        assert "=<script>[red]é\\x1b[2J" in printed
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert "=&lt;script&gt;" in page
        assert not re.search("<script|src=|href=|url\\(", page)
        assert f",'{name}" in (tmp_path / "t.csv").read_text(encoding="utf-8")


def test_all_accounts_in_several_processes_match_each_alone(town):
    flags = [*town, "--policies", "actual,poisson,steady", "--json"]
    command = [*REDQUEEN, "backtest", *flags, "--all", "--jobs", "2"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=clean_environment(), check=True
    )
    found = json.loads(done.stdout)
    assert "8/8" in done.stderr
    assert found["accounts"][3] == as_json(*flags, "--broadcaster", "u3")
    assert found["summary"]["steady"]["position_vs_actual"] < 0.8


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("", 2, "either --broadcaster ID or --all"),
        ("--broadcaster u0 --all", 2, "either --broadcaster ID or --all"),
        ("--example", 2, "--example or files of your own"),
        ("--broadcaster u0 --time-column when", 1, "no column is named 'when'; found 'time'"),
        ("--broadcaster U0", 1, "follows.csv: the account 'U0' is unknown; did you mean 'u0'?"),
        ("--all --min-posts 999", 1, "no account has a follower and 999 or more posts"),
        ("--broadcaster u0 --posts-per-day 0", 1, "posts_per_day: "),
        ("--broadcaster u0 --posts-per-day nan", 1, "posts_per_day: "),
        ("--broadcaster u0 --posts-per-day 1e8", 1, "the most is 1,000,000"),
        ("--broadcaster u0 --posts-per-day 1 --q 1", 2, "not both"),
        ("--broadcaster u0 --timezone Mars", 1, "unknown time zone"),
        ("--broadcaster u0 --slots noon", 1, "slots: 'noon' is not a time of day"),
        ("--broadcaster u0 --policies best", 1, "no policy is named 'best'"),
        ("--broadcaster u0 --max-per-day 0", 1, "no time to post"),
        ("--broadcaster u0 --csv {posts}", 2, "would overwrite"),
        ("--broadcaster u0 --report {posts}/r.html", 2, "does not exist"),
    ],
)
def test_bad_flags_are_explained(town, flags, code, message):
    arguments = [flag.format(posts=town[0]) for flag in flags.split()]
    result = run("backtest", *town, *arguments, "--json", code=code)
    assert message in result.stderr
    assert result.stdout == ""


def test_reproduce_runs_all_four_experiments(town, tmp_path, monkeypatch):
    monkeypatch.setattr(paper_run, "FEEDS", 1)
    monkeypatch.setattr(experiments, "BUDGETS", (2, 29))
    monkeypatch.setattr(experiments, "AUDIENCES", (2, 6))
    result = run("reproduce", *town, "--accounts", 3, "--out", tmp_path / "out", "--json")
    found = json.loads(result.stdout)
    assert [claim["holds"] for claim in found["one_follower"]["claims"][::2]] == [True, True]
    assert len(found["real_accounts"]["measures"]) == 3
    assert all(
        0 < each["steady"]["seen"] <= 1 for each in found["real_accounts"]["measures"].values()
    )
    assert found["weekdays"]["claims"][0]["holds"]
    plots = sorted((tmp_path / "out").glob("*.svg"))
    assert [ElementTree.parse(plot).getroot().tag[-3:] for plot in plots] == ["svg"] * 4
    assert (tmp_path / "out/index.html").read_text().count("<section>") == 4


def test_the_example_needs_no_data_and_says_that_it_is_generated(tmp_path):
    flags = ["--example", "--policies", "actual,even", "--posts-per-day", 3]
    result = run("backtest", *flags)
    assert "generated" in result.stdout
    assert "generated, not real" in result.stderr
    found = as_json(*flags)
    assert "generated, not real" in found["notes"][0]
    assert 0 < found["policies"]["actual"]["seen"] < 1
    assert "--example" in run("backtest", code=2).stderr
    assert "own posts are not enough" in run("backtest", tmp_path / "tweets.js", code=2).stderr


def test_the_advised_command_applies_what_was_assumed(town, service, client, name):
    limits = ["--quiet-hours", "23:00-06:00@sat,sun", "--timezone", "Asia/Tokyo"]
    limits += ["--min-gap", 600, "--max-per-day", 9, "--posts-per-day", 4]
    found = as_json(*town, "--broadcaster", "u0", "--policies", "steady_live", *limits)
    _, *words = shlex.split(found["advice"].partition("To apply it: ")[2])
    assert words[:2] == ["settings", "u0"]
    run("settings", name, *words[2:], "--server", service.url)
    wanted = found["limits"] | {"policy": "steady", "posts_per_day": 4}
    assert {key: client.state(name).settings[key] for key in wanted} == wanted


def test_all_accounts_are_advised_by_significance(town, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps({"noon": {"values": [0] * 12 + [1] + [0] * 11}}))
    (tmp_path / "s.csv").write_text("id,profile\n" + "".join(f"u{n},noon\n" for n in range(8)))
    flags = ["--profiles", tmp_path / "p.json", "--significance", tmp_path / "s.csv"]
    flags += ["--min-posts", 60]
    found = as_json(*town, *flags, "--all", "--jobs", 1, "--policies", "actual,even,steady_live")
    even, steady = found["summary"]["even"], found["summary"]["steady_live"]
    assert even["position_vs_actual"] < steady["position_vs_actual"]
    assert found["advice"].startswith("Use the steady policy")
    assert (
        f"{steady['weighted_position_vs_actual']:.0%} as far down the feed (by" in found["advice"]
    )
    assert f"seen it {steady['seen_vs_actual']:.2f} times as often" in found["advice"]


@pytest.mark.parametrize("command", ["backtest", "reproduce", "replay", "audience"])
def test_every_command_reads_by_the_column_flags_and_a_handle(tmp_path, command):
    (tmp_path / "p").write_text(
        '{"a": {"when": 1, "who": "d1"}}\n{"a": {"when": 2, "who": "1.5E+18"}}'
    )
    (tmp_path / "f").write_text("x,y,followee_handle\nfan,d1,me.example\nfan,d2,me.example")
    flags = [tmp_path / "p", "--follows", tmp_path / "f", "--broadcaster", "@Me.Example"]
    flags += ["--time-column", "a.when", "--author-column", "a.who"]
    flags += ["--follower-column", "x", "--followee-column", "y"]
    assert "line 2: the id '1.5E+18' was rounded" in run(command, *flags, code=1).stderr
    (tmp_path / "p").write_text('{"a": {"when": 1, "who": "d1"}}\n{"a": {"when": 2, "who": "d2"}}')
    assert "'d1' and 'd2' both have the handle" in run(command, *flags, code=1).stderr


def test_a_handle_names_the_account_of_an_export(tmp_path):
    given = files(tmp_path, [(MONDAY, "did:plc:me"), (MONDAY + 9, "a")], [])
    (tmp_path / "follows.csv").write_text(
        "follower,followee,followee_handle\nf,a,\nf,did:plc:me,me.example"
    )
    found = as_json(*given, "--broadcaster", "me.example", "--policies", "actual")
    assert (found["broadcaster"], found["events"]) == ("did:plc:me", 1)

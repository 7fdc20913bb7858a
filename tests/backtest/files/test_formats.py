"""One history, as workbooks, Parquet, pandas, SNAP and the networks' APIs lay it out."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tarfile
import zipfile
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from redqueen.backtest import InputError, read_follows, read_history, read_posts
from redqueen.backtest.files import unpack

MIDNIGHT = datetime(2022, 7, 5, tzinfo=UTC).timestamp()
POSTS = [(MIDNIGHT, "11"), (MIDNIGHT + 3661, "22"), (MIDNIGHT + 90_000, "11")]
MOMENTS = [datetime.fromtimestamp(time, UTC) for time, _ in POSTS]
IDS = [id_ for _, id_ in POSTS]
ROWS = [(f"{at:%Y-%m-%dT%H:%M:%S.000Z}", id_) for at, id_ in zip(MOMENTS, IDS, strict=True)]
NAIVE = [(at.replace(tzinfo=None), int(id_)) for at, id_ in zip(MOMENTS, IDS, strict=True)]
CSV = "".join(f"{time},{id_}\n" for time, id_ in [("time", "author"), *ROWS]).encode()
LONG_AGO = "2011-01-01T00:00:00Z"
FOLLOWS = {"1": ["11", "22"], "2": ["11"]}


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(name):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo(name))
    return file.getvalue()


def tweet(time, id_):
    return {"id": "9", "created_at": time, "author_id": id_}


def old_tweet(time, id_):
    user = {"id": int(id_), "screen_name": f"n{id_}", "created_at": LONG_AGO, "utc_offset": 3600}
    return {"retweeted_status": {"created_at": LONG_AGO}, "user": user, "created_at": time}


def toot(time, id_):
    account = {"id": id_, "acct": f"n{id_}@a.example", "created_at": LONG_AGO}
    return {"created_at": time, "account": account, "reblog": {"account": {"id": "5"}}, "tags": []}


def skeet(time, id_):
    author = {"did": id_, "handle": f"n{id_}.example", "createdAt": LONG_AGO}
    return {"author": author, "indexedAt": LONG_AGO, "record": {"createdAt": time}}


def frame(time, id_, collection="app.bsky.feed.post", operation="create"):
    commit = {"operation": operation, "collection": collection, "record": {"createdAt": time}}
    return {"did": id_, "kind": "commit", "commit": commit}


TWEETS = [tweet(*row) for row in ROWS]
MILLISECONDS = [int(time * 1000) for time, _ in POSTS]
NANOSECONDS = pa.array([ms * 10**6 + 7 for ms in MILLISECONDS], pa.timestamp("ns", "Asia/Tokyo"))
REPOST = {"$type": "app.bsky.feed.defs#reasonRepost", "by": {"did": "22"}, "indexedAt": ROWS[1][0]}
FORMS = {
    "bzip2": bz2.compress(CSV, 1),
    "xz": lzma.compress(CSV),
    "zip": zipped({"a/posts.csv": CSV, "__MACOSX/a/._posts.csv": "x"}),
    "workbook": workbook(notes=[["Read me"]], posts=[["Posts"], [], ["Time", "User"], *NAIVE]),
    "workbook, date apart": workbook(
        posts=[[None, "date", "time", "user"], *([None, t.date(), t.time(), u] for t, u in NAIVE)]
    ),
    "parquet": parquet(time=NANOSECONDS, author=pa.array(IDS).dictionary_encode()),
    "parquet, nested": parquet(
        created_at=[time for time, _ in NAIVE], user=[{"id": float(i), "tags": ["x"]} for i in IDS]
    ),
    "pandas": lines({"time": dict(enumerate(MILLISECONDS)), "author": dict(enumerate(IDS))}),
    "pandas, nested": lines(
        {"time": dict(zip("xyz", MILLISECONDS, strict=True))}
        | {"user": {label: {"id": id_} for label, id_ in zip("xyz", IDS, strict=True)}}
    ),
    "pandas, split": lines({"columns": ["time", "author"], "index": [0, 1, 2], "data": ROWS}),
    "pandas, index": lines(dict(enumerate(TWEETS))),
    "columns as lists": lines({"time": MILLISECONDS, "author": IDS}),
    "X pages": lines(
        {"data": TWEETS[:2], "includes": {"tweets": [tweet(LONG_AGO, "5")]}, "meta": {}},
        {"meta": {"result_count": 0}},
        {"data": TWEETS[2]},
    ),
    "X 1.1": lines({"statuses": [old_tweet(*row) for row in ROWS]}, {"delete": {"status": {}}}),
    "Mastodon": json.dumps([[toot(*row) for row in ROWS[:2]], [toot(*ROWS[2])]], indent=2),
    "Bluesky search": lines({"posts": [skeet(*row) for row in ROWS], "cursor": "c"}, {"posts": []}),
    "Bluesky feed": lines(
        {
            "feed": [
                {"post": skeet(*ROWS[0]), "reason": {"$type": "app.bsky.feed.defs#reasonPin"}},
                {"post": skeet(*ROWS[0]), "reply": {"parent": skeet(LONG_AGO, "5")}},
                {"post": skeet(LONG_AGO, "5"), "reason": REPOST},
                {"post": skeet(*ROWS[2])},
            ]
        }
    ),
    "Bluesky records": lines(
        {"records": [{"uri": f"at://{id_}/p/1", "value": {"createdAt": t}} for t, id_ in ROWS]}
    ),
    "Jetstream": lines(
        frame(*ROWS[0], collection="app.bsky.feed.like"),
        frame(*ROWS[0], operation="delete"),
        {"did": "11", "kind": "identity", "time_us": 1},
        *(frame(*row) for row in ROWS),
    ),
    "names that change": lines({"time": ROWS[0][0], "user": "11"}, *TWEETS[1:]),
    "any wrapper": lines({"count": 3, "found": TWEETS}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_posts(saved, form):
    assert list(read_posts(saved(FORMS[form]))) == POSTS


GRAPHS = {
    "SNAP": "# Directed graph\n# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\n1\t11\n1\t22\n2\t11\n",
    "spaces": "1 11\n\n  1   22  # old friends\n# and\n2 11",
    "weights": "% asym\n1 11 1 1.5e9\n1 22 1 0\n2 11 -1 0",
    "networkx": "1 11 {}\n1 22 {}\n2 11 {}",
    "commas": "1,11\n1,22\n2,11",
}
NAMED_GRAPHS = {
    "spaces": "followee follower\n11 1\n22 1\n11 2",
    "in a comment": "# target source\n11 1\n22 1\n11 2",
    "lists": lines(*({"follower": f, "follows": ids} for f, ids in [*FOLLOWS.items(), ("3", [])])),
    "Bluesky": lines(
        {"subject": {"did": "11"}, "followers": [{"did": "1"}, {"did": "2"}]},
        {"subject": {"did": "1"}, "follows": [{"did": "22", "handle": "b.example"}]},
    ),
    "pandas": lines({"source": {"0": 1, "1": 1, "2": 2}, "target": {"0": 11, "1": 22, "2": 11}}),
    "parquet": parquet(follower=[1, 1, 2], followee=[11, 22, 11]),
}


@pytest.mark.parametrize("form", GRAPHS)
def test_an_edge_list_has_its_direction_noted_and_can_be_reversed(saved, caplog, form):
    path = saved(GRAPHS[form])
    assert read_follows(path, follower_column="2") == {"11": ["1", "2"], "22": ["1"]}
    assert not caplog.text
    assert read_follows(path) == FOLLOWS
    assert "the first id of each line is assumed to follow the second" in caplog.text


@pytest.mark.parametrize("form", NAMED_GRAPHS)
def test_a_graph_that_names_its_ends_assumes_no_direction(saved, caplog, form):
    assert read_follows(saved(NAMED_GRAPHS[form])) == FOLLOWS
    assert "assumed" not in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("fan,star\nann,bo", "no column is named follower and followee; found 'fan', 'star'"),
        ("fan\tstar\n1\t2", "no column is named follower and followee"),
        ("follower\tstar\nann\tbo", "no column is named followee"),
        ("Dear all\nhere is the graph", "no column is named"),
        ("# graph\n1 2\n1 3 4 5", "line 3: 4 values"),
        ("1 2\n3", "line 2: 1 values"),
    ],
)
def test_what_is_no_edge_list_is_not_taken_for_one(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_follows(saved(content))


def test_one_workbook_can_hold_both_files(saved):
    header = [["time", "author"]]
    path = saved(workbook(a=[["follower", "followee"], [1, 11]], b=header + NAIVE, c=header))
    history = read_history(path, path)
    assert (list(history.posts), history.follows) == (POSTS, {"1": ["11"]})
    assert "2 sheets" in history.notes[0]


def test_options_choose_columns_and_nested_fields(saved):
    dump = saved(lines(*({"time": 1, "a": {"when": t, "who": {"id": id_}}} for t, id_ in ROWS)))
    for author in ("a.who.id", "a.who"):
        assert list(read_posts(dump, time_column="a.when", author_column=author)) == POSTS
    feed = read_posts(saved(FORMS["Bluesky search"]), author_column="posts.author.handle")
    assert feed.names == ("n11.example", "n22.example")
    turned = {"follower_column": "followee", "followee_column": "follower"}
    assert read_follows(saved("follower,followee\na,b"), **turned) == {"b": ["a"]}
    with pytest.raises(InputError, match="no column is named 'user'; found 'time', 'user_id'"):
        read_posts(saved("time,user_id\n1,a"), author_column="user")
    with pytest.raises(InputError, match="one column would be both ends"):
        read_follows(saved("follower,followee\na,b"), follower_column="followee")


OWN_POSTS = {
    "X": 'window.YTD.tweets.part0 = [{"tweet": {"created_at": "x"}}]',
    "X, zipped": zipped({"data/tweets.js": "", "data/like.js": ""}),
    "Mastodon": lines({"type": "OrderedCollection", "orderedItems": [{"actor": "me"}]}),
    "Mastodon, tarred": tarred("outbox.json"),
    "no author": "Tweet id,time,impressions\n1,2022-07-05 10:00,5",
}


@pytest.mark.parametrize("form", OWN_POSTS)
def test_an_accounts_own_archive_is_told_what_else_it_needs(saved, form):
    with pytest.raises(InputError, match=r"(?s)own posts.*whom else they follow.*bluesky export"):
        read_posts(saved(OWN_POSTS[form]))


def test_so_is_an_unpacked_archive_and_a_table_of_one_author(saved):
    with pytest.raises(InputError, match="own posts"):
        read_posts(saved("", "outbox.json").parent)
    assert "bluesky export" in read_posts(saved("time,author\n1,me\n2,me")).notes[0]


LARGE = CSV + CSV[12:] * 1000
PACKED = {
    "gzip": gzip.compress(LARGE),
    "gzip in parts": gzip.compress(CSV) * 1000,
    "bzip2": bz2.compress(LARGE),
    "xz": lzma.compress(LARGE),
    "zip": zipped({"posts.csv": LARGE}),
    "workbook": workbook(posts=[["time", "author"], *ROWS * 200]),
    "parquet": parquet(time=[1] * 3000, author=["a"] * 3000),
    "parquet, long cells": parquet(time=[1] * 100, author=["a" * 1000] * 100),
}


@pytest.mark.parametrize("form", PACKED)
def test_compressed_input_has_a_limit_and_plain_has_none(saved, monkeypatch, form):
    assert len(read_posts(saved(PACKED[form]))) >= 100
    monkeypatch.setattr(unpack, "MOST_UNPACKED", 50_000)
    with pytest.raises(InputError, match="the limit for compressed input"):
        read_posts(saved(PACKED[form]))
    assert len(read_posts(saved(LARGE))) == 3003


BAD = {
    "sheet 'a', row 3: the id .* was rounded": workbook(a=[["time", "user"], [1, 2], [2, 1.4e18]]),
    "sheet 'a', row 2: the header must come": workbook(a=[NAIVE[0], ["time", "user"]]),
    "no column is named time; found 'when'": workbook(a=[["x"]], b=[["when", "user"]]),
    "the file is empty": workbook(),
    "workbook cannot be read": zipped({"xl/workbook.xml": "<"}),
    "row 2: the id .* was rounded": parquet(time=[1, 2], author=[1.0, 1498765432109876543.0]),
    "row 2: the author is missing": parquet(time=[1, 2], author=["a", None]),
    "no posts": parquet(time=pa.array([], pa.int64()), author=pa.array([], pa.string())),
    "Parquet file cannot be read": FORMS["parquet"][:-20],
    "line 1, row 2: 'soon' is not a time": lines({"data": [TWEETS[0], tweet("soon", "1")]}),
    "found 'when', 'author'. Choose with --time-column": '{"when":{"0":1},"author":{"0":"a"}}',
    "found 'id', 'user.id'": lines({"data": [{"id": 1, "user": {"id": 2}}]}),
    "line 2: no column is named time and author; found nothing": lines(TWEETS[0], {}),
    "holds 2 files": zipped({"a": "", "b": ""}),
    "compressed twice": gzip.compress(FORMS["zip"]),
    "a tar archive": tarred("posts.csv"),
    "binary data": bytes(range(256)),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_named_with_its_place_and_cause(saved, message):
    with pytest.raises(InputError, match=message):
        read_posts(saved(BAD[message]))


def test_parquet_names_the_extra_that_it_needs(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"redqueen\[parquet\]: pip install pyarrow"):
        read_posts(saved(FORMS["parquet"]))

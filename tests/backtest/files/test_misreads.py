"""Files that would give a wrong answer in silence, if each were read by its names alone."""

from datetime import UTC, datetime

import pytest

from redqueen.backtest import InputError, read_follows, read_history, read_posts
from redqueen.backtest.files import Column, read_rows, read_significance

NOON = datetime(2022, 7, 5, 12, tzinfo=UTC).timestamp()
LONG = "1498765432109876543"


@pytest.fixture
def history(saved):
    def read(posts, *followees, **options):
        follows = "follower,followee\n" + "".join(f"fan,{id_}\n" for id_ in followees)
        return read_history(saved(posts, "posts"), saved(follows, "follows"), **options)

    return read


def authors(posts):
    return [author for _, author in posts]


@pytest.mark.parametrize(
    ("column", "zone", "hours"),
    [
        ("timezone", "+0300", 3),
        ("Time Zone", "-03:30", -3.5),
        ("tz", "UTC+5:45", 5.75),
        ("tz", "GMT-0400", -4),
        ("tz", "(UTC+09:00) Osaka", 9),
        ("tz", "+03", 3),
        ("tz", "\u22127", -7),
        ("tz", "5.5", 5.5),
        ("timezone", "300", 3),
        ("timezone", "-500", -5),
        ("utc_offset", "-18000", -5),
        ("utc_offset", "+0300", 3),
        ("tz_offset", "120", 2),
        ("offset", "+02:00", 2),
        ("zone", "Europe/Berlin", 2),
        ("TIME_ZONE", "america/new york", -4),
        ("timezone", "CEST", 2),
        ("timezone", "EST", -5),
        ("timezone", "Pacific Daylight Time", -7),
        ("timezone", "Moscow", 3),
        ("timezone", "Z", 0),
    ],
)
def test_a_zone_in_its_own_column_counts(saved, column, zone, hours):
    path = saved(f"date;time;{column};user\n2022-07-05;12:00:00;{zone};a")
    posts = read_posts(path, timezone="Asia/Tokyo")
    assert posts.times.tolist() == [NOON - 3600 * hours]
    assert column in posts.notes[0]


def test_each_row_has_its_own_zone_unless_its_time_states_one(saved):
    rows = ["2022-07-05 14:00,+02:00", "2022-07-05 08:00,America/New_York", "2022-07-05 21:00,"]
    rows += ["2022-07-05T12:00Z,+05:00", f"{NOON},nowhere"]
    path = saved("time,tz,author\n" + "".join(f"{row},a\n" for row in rows))
    assert set(read_posts(path, timezone="Asia/Tokyo").times) == {NOON}


@pytest.mark.parametrize(("column", "zone"), [("tz", "CST"), ("tz", "local"), ("tz_offset", "300")])
def test_an_unclear_zone_needs_the_option(saved, column, zone):
    path = saved(f"time,{column},author\n2022-07-05 07:00,{zone},a")
    with pytest.raises(InputError, match=f"line 2: '{zone}' in the column .* give --timezone"):
        read_posts(path)
    posts = read_posts(path, timezone="America/Chicago")
    assert posts.times.tolist() == [NOON]
    assert "is not clear" in posts.notes[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("created_utc,x", "12:00,"),
        ("Time (UTC+2),x", "14:00,"),
        ("time (Europe/Berlin),x", "14:00,"),
        ("time,zone", "21:00,north"),
        ("time,offset", "21:00,3"),
    ],
)
def test_a_columns_name_may_state_the_zone_or_only_seem_to(saved, header, row):
    path = saved(f"{header},author\n2022-07-05 {row},a")
    assert read_posts(path, timezone="Asia/Tokyo").times.tolist() == [NOON]


@pytest.mark.parametrize("rounded", ["1.49877E+18", "1,49877E+18", "1.498765432109877e18", "2E+18"])
def test_ids_in_scientific_notation_are_refused_in_every_file_and_column(saved, rounded):
    for read, content in (
        (read_posts, "time;author\n1;7\n2;{}"),
        (read_follows, "follower;followee\n1;7\n2;{}"),
        (read_follows, "follower;followee\n1;7\n{};2"),
        (read_significance, "follower;significance\n1;7\n{};2"),
    ):
        with pytest.raises(InputError, match=r"line 3: the id .* was rounded"):
            read(saved(content.format(rounded)))


@pytest.mark.parametrize(
    "rounded",
    ["1498765432109870000", "1498765432109880000", str(int(float(LONG))), "1498765432109876500"],
)
def test_ids_that_lost_their_last_digits_show_against_the_other_file(history, rounded):
    with pytest.raises(InputError, match=f"posts, line 3: .* was rounded from '{LONG}'"):
        history(f"time,author\n1,me\n2,{rounded}", "me", LONG)
    with pytest.raises(InputError, match=f"follows, line 3: .* was rounded from '{LONG}'"):
        history(f"time,author\n1,me\n2,{LONG}", "me", rounded)
    assert len(history(f"time,author\n1,{LONG}\n2,{rounded}", "me", LONG).posts) == 2


def test_ids_that_only_look_rounded_and_columns_that_are_not_read_are_left_alone(history):
    ids = ["1e3", "12e45", "1e+05", "5.010000000000000000e+02"]
    rows = "".join(f"{n},{id_}\n" for n, id_ in enumerate(ids))
    assert authors(history("time,author\n" + rows, *ids).posts) == ids
    found = history("time,user_id,username\n1,1.49877E+18,me\n2,7,ana", "me", "ana")
    assert authors(found.posts) == ["me", "ana"]


@pytest.mark.parametrize(
    ("author", "followee"),
    [
        ("Kim", "kim"),
        ("@kim", "kim"),
        ("kim", "@KIM"),
        ("42.0", "42"),
        ("7", "007"),
        ("e\u0301", "é"),
    ],
)
def test_ids_that_nearly_match_stay_apart_and_are_named(history, author, followee):
    found = history(f"time,author\n1,me\n2,{author}\n3,Out\n4,out", "me", followee)
    assert author in found.posts.names
    (note,) = found.notes
    assert repr(author) in note
    assert repr(followee) in note
    assert "Out" not in note


@pytest.mark.parametrize(
    ("followees", "column"),
    [(("1", "2"), "user_id"), (("me", "ana"), "screen_name"), (("d1", "d2"), "did")],
)
def test_the_author_is_the_column_whose_values_are_in_the_graph(history, followees, column):
    found = history("did,time,user_id,screen_name\nd1,1,1,me\nd2,2,2,ana", *followees)
    assert tuple(authors(found.posts)) == followees
    assert f"The author is read from '{column}'" in found.notes[0]


def test_a_column_named_author_or_by_the_option_is_not_overruled(history):
    posts = "time,author,user\n1,me,fan\n2,x,ana\n3,y,me"
    assert authors(history(posts, "me", "ana").posts) == ["me", "x", "y"]
    assert authors(history(posts, "x", "y", author_column="User").posts) == ["fan", "ana", "me"]


def test_columns_of_one_name_must_agree_or_be_told_apart(history):
    header = "author_id,time,author.id\n"
    agreed = history(header + "me,1,me\n,2,ana\nana,3,", "me", "ana")
    assert (authors(agreed.posts), agreed.notes) == (["me", "ana", "ana"], ())
    assert authors(history(header + "x,1,me\ny,2,ana", "me", "ana").posts) == ["me", "ana"]
    with pytest.raises(InputError, match=r"two columns are named .* --author-column"):
        history(header + "ana,1,me\nme,2,ana", "me", "ana")


@pytest.mark.parametrize("damage", [b"\xed\xa0\xbd\xed\xb8\x8d", b"\xe2\x80", b"\x81", b"\0"])
def test_damage_matters_only_in_a_column_that_is_read(saved, damage):
    start = "time,author,text\n1,Zoë,ok\n".encode()
    posts = read_posts(saved(start + b"2,b,so " + damage))
    assert authors(posts) == ["Zoë", "b"]
    assert "first on line 3" in posts.notes[0]
    with pytest.raises(InputError, match=r"line 3: (not UTF-8|the author holds a zero byte)"):
        read_posts(saved(start + b"2,b" + damage + b",ok"))


def test_a_handle_stands_for_its_id_unless_an_account_has_that_id(saved):
    posts = saved("time,user_did,user_handle\n1,d1,me.example\n2,d2,old\n3,d3,old\n4,d4,d2", "p")
    follows = saved("follower,followee,followee_handle\nf,d1,\nf,d2,\nf,d9,mute.example", "f")
    found = read_history(posts, follows)
    names = ["@Me.Example", "mute.example", "d2", "nobody"]
    assert [found.account(name) for name in names] == ["d1", "d9", "d2", "nobody"]
    with pytest.raises(InputError, match="'d2' and 'd3' both have the handle 'old'"):
        found.account("old")


def test_a_column_of_prose_may_stand_alone(saved):
    path, notes = saved('text\nOne, two\n"Three\n\nfour"\n'), []
    columns = Column(("text",), is_prose=True), Column(("at",), required=False)
    assert list(read_rows(path, columns, notes)) == [
        (f"{path}, line 2", ["One, two", ""]),
        (f"{path}, line 3", ["Three\n\nfour", ""]),
    ]
    assert notes == []


def prose(path):
    return [text for _, (text,) in read_rows(path, [Column(("text",), is_prose=True)], [])]


def test_under_a_header_of_one_name_each_line_is_one_cell(saved):
    texts = ["Headline | The Gazette", "One, two; three", 'She said "no"', "Été à Åre…"]
    content = "\n".join(["text", *texts, '"""Quoted"", it began" '])
    assert prose(saved(content.encode("cp1252"))) == [*texts, '"Quoted", it began']


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b'"Quoted" is how it starts', "a quote would be lost"),
        (b'"One" "two"', "a quote would be lost"),
        (b'"Never closed', "a quote would be lost"),
        ("Новый выпуск".encode("cp1251"), "not UTF-8"),
        ("새로운 소식".encode("cp949"), "not UTF-8"),
    ],
)
def test_prose_that_would_be_changed_is_refused(saved, text, message):
    with pytest.raises(InputError, match=f"line 3: {message}"):
        prose(saved(b"text\nFine\n" + text))

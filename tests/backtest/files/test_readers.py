"""Files as people save them."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from redqueen.backtest import InputError, read_follows, read_posts
from redqueen.backtest.files import read_profiles, read_significance

FIRST = datetime(2020, 10, 1, 4, 2, tzinfo=UTC).timestamp()
CLEAN = [
    (FIRST, "007"),
    (FIRST, "007"),
    (FIRST + 60, "José"),
    (FIRST + 120, "7"),
    (FIRST + 180, "NA"),
]
ROWS = [(f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}", name) for time, name in CLEAN]


def table(header="time,author", row="{0},{1}", rows=ROWS):
    return "\n".join([header, *(row.format(*cells) for cells in rows)]) + "\n"


def json_lines(time="time", author="author"):
    return "".join(json.dumps({time: at, author: name, "n": [1]}) + "\n" for at, name in ROWS)


FORMS = {
    "clean": table(),
    **{name: table().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(table().encode("utf-16")),
    "semicolons": "sep=;\n" + table("time;author;text", "{0};{1};a, b"),
    "tabs": table("text\ttime\tauthor", "\t{0}\t{1}"),
    "crlf": table().replace("\n", "\r\n"),
    "cr": table().replace("\n", "\r"),
    "empty rows": "\n" + table(row="{0},{1}\n\n,\n , "),
    "title": "Posts, by author; 2020\nExported today\n\n" + table(),
    "spaces and case": table(" Time , AUTHOR ", ' {0} , "{1}" '),
    "other columns": table(
        "id,User,Created At (UTC),text", '1,{1},{0},"one, two\nthree, ""four"""'
    ),
    "times inside text": table(
        "time,author,text", '{0},{1},"Join us\nat 7:00, tonight,\n2020, go," '
    ),
    "trailing delimiters": table(row="{0},{1},,"),
    "unsorted": table(rows=ROWS[::-1]),
    "joined files": table(rows=ROWS[:2]) + "\ufeff" + table("Time,Author", rows=ROWS[2:]),
    "date apart": table("date,time,author", "2020-10-01,{0},{1}", [(t[11:], a) for t, a in ROWS]),
    "date apart, no colon": table(
        "date,time,author", "2020-10-01,{0},{1}", [(t[11:13] + t[14:16], a) for t, a in ROWS]
    ),
    "json lines": json_lines(),
    "json names": "A title\n" + json_lines("Timestamp", "user").replace('"7"', "7"),
    "json array": json.dumps([{"time": at, "author": name} for at, name in CLEAN], indent=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(saved, form):
    assert list(read_posts(saved(FORMS[form]))) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "2020-10-01T04:02:00.000000Z",
        "2020-10-01t04:02:00z",
        "2020-10-01T09:32:00+05:30",
        "2020-10-01 00:02:00 -0400",
        "2020-10-01 04:02",
        "2020-10-01 4:02:00 UTC",
        "2020/10/01 04:02",
        "20201001T040200Z",
        "20201001T040200.000Z",
        "20201001040200",
        "1601524920",
        "1601524920.0",
        "1601524920,0",
        "1,601,524,920",
        "1.60152492e9",
        "1601524920000",
        "1601524920000000",
        "1601524920000000000",
        "Thu Oct 01 04:02:00 +0000 2020",
        "Thu, 01 Oct 2020 04:02:00 GMT",
        "October 1st, 2020 at 4:02 AM",
        "9/30/20 11:02 PM -05:00",
        "30.09.2020 23:02 -05",
    ],
)
def test_every_way_to_write_a_time(saved, text):
    assert list(read_posts(saved(f"time;author\n{text};a"))) == [(FIRST, "a")]


def test_times_without_a_zone_follow_the_one_given_and_say_so(saved):
    path = saved("time,author\n2020-10-01 00:02,a\n2020-10-01T04:02Z,a")
    posts = read_posts(path, timezone="America/New_York")
    assert posts.times.tolist() == [FIRST, FIRST]
    assert "America/New_York" in posts.notes[0]
    assert "read as UTC" in read_posts(path).notes[0]
    assert read_posts(saved(table())).notes == ()


def test_dates_without_a_time_of_day_are_noted(saved):
    assert "midnight" in read_posts(saved("date,hour,author\n2020-10-01,4,a")).notes[0]


def test_a_leap_second_is_the_one_before_it(saved):
    assert read_posts(saved("time,author\n2016-12-31T23:59:60Z,a")).times == [1483228799]


@pytest.mark.parametrize("order", [1, -1])
def test_the_rows_order_settles_the_doubled_hour(saved, order):
    clocks = ["00:40", "01:10", "01:40", "01:10", "01:40", "02:10"][::order]
    path = saved(table(row="2020-11-01 {0},a", rows=zip(clocks)))
    posts = read_posts(path, timezone="America/New_York")
    assert (posts.times - posts.times[0]).tolist() == [1800 * n for n in range(6)]
    assert "has twice" in posts.notes[1]


def test_the_missing_hour_is_refused(saved):
    with pytest.raises(InputError, match=r"line 2: .* does not exist in Europe/Berlin"):
        read_posts(saved("time,author\n2020-03-29 02:30,a"), timezone="Europe/Berlin")


def test_one_row_or_the_option_settles_day_and_month(saved):
    assert read_posts(saved("time,author\n01/10/2020 04:02,a\n13/10/2020,a")).times[0] == FIRST
    assert read_posts(saved("time,author\n10/01/2020 04:02,a"), date_order="mdy").times[0] == FIRST


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("time,author\n", "no posts under the header"),
        ("when,author\n1,a", "line 1: no column is named time; found 'when', 'author'"),
        ("time,author,Time\n1,a,2", "line 1: two columns are named"),
        ("time,author\n1,a\n\n2,\n", "line 4: the author is missing"),
        ("time,author\n1,Smith, Jo", "line 2: 3 cells under a header of 2"),
        (table("time,author,text", '{0},{1},"hi'), "line 2: a quote is not closed"),
        (table(ROWS[0][0] + ",a") + table(), "line 7: the header must come before the rows"),
        (",".join(ROWS[0]) + "\n" + table(), "line 2: .* and line 1 looks like one"),
        ('time,author,text\n1,a,"hi\n2,b,x', "line 2: a quote is not closed"),
        ('date,time,author,text\n2020-10-01,4:02,a,"hi\n2020-10-01,4:03,b,6\'2"', "not closed"),
        (table() + "author,time\n", "line 7: a second header has another column order"),
        ("time,author\n2020-10-01 04.02,a", "line 2: .* is not a time"),
        ("time,author\n2020-10-01 04-02,a", "line 2: .* is not a time"),
        ("date,time,author\n2020-10-01,04.02,a", "line 2: .* is not a time"),
        ('{"time": 1, "author": NaN}', "line 1: the author is missing"),
        ("time,author\n1,a\nsoon,b", "line 3: 'soon' is not a time"),
        ("time,author\nnan,a", "line 2: 'nan' is not a time"),
        ("time,author\n04:02,a", "line 2: '04:02' is not a time"),
        ("time,author\n2020-02-30 10:00,a", "line 2: .* is not a date and time that exists"),
        ("time,author\n2020-10-01 04:02 CST,a", "line 2: .* zone or a word that is not known"),
        ("time,author\n01/01/2020,a\n01/02/2020,a", "line 3: .* day first or month first"),
        ("time,author\n13/10/2020,a\n10/14/2020,a", "line 3: .* does not put the day first"),
        ("time,author\n20/10/01,a\n20/10/14,a", "line 2: .* could begin with the year"),
        ("time,author\n1.60152E+09,a", "line 2: .* rounded by a spreadsheet"),
        ("time,author\n44105.17,a\n44106.5,a", "line 2: .* spreadsheet's count of days"),
        ("time,author\n1601524920,a\n0,a", "line 3: '0' is too small"),
        ("time,author\n99999999999,a", "line 2: .* not between the years"),
        ("time,author\n0001-01-01 00:00,a", "line 2: .* not between the years"),
        ('{"time": 1, "author": "a"}\n{"time": 2,', "line 2: not valid JSON"),
        ('{"time": 1, "author": ["a"]}', "line 1: .* 'author .not text or a number"),
        ('{"time": 1, "author": "a"}\n\n7', "line 3: each line must be a JSON object"),
        ('{"time": ' + "[" * 100_000, "line 1: not valid JSON"),
        ("time,author\n1,é\n2,ü\n3,".encode() + b"\xff", "line 4: not UTF-8"),
        (gzip.compress(table().encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_bad_file_is_named_with_its_line_and_cause(saved, content, message):
    path = saved(content)
    with pytest.raises(InputError, match=message) as caught:
        read_posts(path)
    assert str(caught.value).startswith(str(path))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="gone: No such file"):
        read_follows(tmp_path / "gone")


def test_follows_are_text_and_counted_once(saved, caplog):
    path = saved("Followee;Follower\n007;NA\n7;NA\n7;NA\nJosé;1.0\n".encode("cp1252"))
    assert read_follows(path) == {"NA": ["007", "7"], "1.0": ["José"]}
    assert "read as Windows-1252" in caplog.text


def test_a_line_that_could_be_a_follow_is_noted(saved, caplog):
    path = saved('Follows,2020\nfollower,followee,bio\nf,a,"Hi\nDad, husband, fan"\ng,a,\n')
    assert read_follows(path) == {"f": ["a"], "g": ["a"]}
    assert caplog.messages == ["Note: Line 4 of 'file' is read as quoted text, not as a row."]
    assert read_follows(saved("g,a\nfollower,followee\nf,a\nFollower,Followee")) == {"f": ["a"]}
    assert "Line 1 of 'file' is read as a title" in caplog.text


def test_significance_and_profiles(saved):
    path = saved("follower;significance;profile\nf;0,5;\ng;;eu\n")
    assert read_significance(path) == ({"f": 0.5, "g": 1}, {"g": "eu"})
    for row in ("g;1.200", "g;-1", "g;many", "f;2"):
        with pytest.raises(InputError, match="line 3"):
            read_significance(saved(f"follower;significance\nf;0,5\n{row}"))
    profiles = {"profiles": {"values": [1] * 7}}
    for content, zone in (
        (profiles, "Asia/Tokyo"),
        ({"settings": {"profiles": profiles, "timezone": "Europe/Berlin"}}, "Europe/Berlin"),
    ):
        found = read_profiles(saved(json.dumps(content)), "Asia/Tokyo")
        assert found == {"profiles": {"values": [1] * 7, "timezone": zone}}

"""`redqueen drafts`, against the real service and a stand-in for the account's server."""

import json
from datetime import UTC, datetime

import pytest
from PIL import Image

from tests.support.waiting import eventually

ROWS = ['Prices, "up" 5%', "Two lines:\nça va 👑", "=SUM(A1)"]


@pytest.fixture
def service(connected_service):
    return connected_service


@pytest.fixture(autouse=True)
def _broadcaster(client, name):
    client.put_broadcaster(name, q=1e30, timezone="Europe/Berlin")


@pytest.fixture
def texts(client, name):
    return lambda: [draft.text for draft in client.drafts(name)]


@pytest.fixture
def account(run, outside, name):
    account = outside.pds.account(f"{name}.test")
    login = ["drafts", "connect", name, "--identifier", account.handle]
    login += ["--pds-url", outside.pds.url, "--min-gap", 0]
    assert "password" in run(*login, input="wrong\n", code=1).stderr
    assert account.password not in run(*login, input=account.password + "\n").output
    return account


def test_drafts_are_added_moved_listed_and_removed(run, client, name, texts, tmp_path):
    Image.new("RGB", (8, 4)).save(tmp_path / "cat.png")
    run("drafts", "add", name, "[bold]One", "--image", tmp_path / "cat.png", "--alt", "A cat")
    run("drafts", "add", name, "--not-before", "2040-01-05 09:00", input="\ufeffTwo\r\nlines\r\n")
    one, two = client.drafts(name)
    assert [(image.alt, image.width) for image in one.images] == [("A cat", 8)]
    assert (two.text, two.not_before) == ("Two\nlines", datetime(2040, 1, 5, 8, tzinfo=UTC))
    assert "[bold]One [1 image]" in run("drafts", "list", name).stdout
    run("drafts", "edit", name, two.id, "Two", "--position", 0)
    assert texts() == ["Two", "[bold]One"]
    run("drafts", "remove", name, one.id, two.id)
    assert json.loads(run("drafts", "list", name, "--json").stdout) == []


def test_a_named_draft_is_added_once_and_a_narrow_list_keeps_its_id_whole(run, name, texts):
    id_, text = "the-harbour-plan-explained-2040", "word " * 40
    run("drafts", "add", name, text, "--id", id_)
    assert "Nothing was added" in run("drafts", "add", name, "Other", "--id", id_).stdout
    assert len(texts()) == 1
    assert id_ in run("drafts", "list", name, columns=64).stdout


@pytest.mark.parametrize(
    ("encoding", "comma"), [("utf-8-sig", ","), ("utf-16", "\t"), ("utf-8", ";")]
)
def test_a_table_is_queued_once_however_it_was_saved(
    run, client, name, texts, tmp_path, encoding, comma
):
    quoted = ['"{}"'.format(text.replace('"', '""')) for text in ROWS]
    lines = ["Posts for January", f"Text{comma}Not before", f"{quoted[0]}{comma}13.01.2040 09:00"]
    lines += ["", quoted[1] + comma, f"{quoted[2]}{comma}01.02.2040 09:00"]
    (tmp_path / "drafts.csv").write_text("\r\n".join(lines), encoding)
    command = "drafts", "add", name, "--csv", tmp_path / "drafts.csv"
    assert "Queued 3 drafts." in run(*command).stdout
    assert "Left out 3" in run(*command).stdout
    assert texts() == ROWS
    assert [draft.not_before for draft in client.drafts(name)] == [
        datetime(2040, 1, 13, 8, tzinfo=UTC),
        None,
        datetime(2040, 2, 1, 8, tzinfo=UTC),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("text,not_before\nFine,\nLate,soon\n", "line 3: 'soon'"),
        ("text,not_before\nFine,\nWhen,01/02/2040 09:00\n", "--date-order"),
        ("text,image\nFine,\nCat,missing.png\n", "line 3: there is no image file"),
        ("text,id\nFine,a\nOther,a\n", "line 3: an earlier row has the same id"),
        ("title,author\nFine,me\n", "no column"),
        ("text\n", "no row"),
    ],
)
def test_a_bad_table_queues_nothing(run, name, texts, tmp_path, content, cause):
    (tmp_path / "drafts.csv").write_text(content)
    assert cause in run("drafts", "add", name, "--csv", tmp_path / "drafts.csv", code=1).stderr
    assert texts() == []


def test_another_schedulers_dates_are_not_dropped_in_silence(run, name, texts, tmp_path):
    (tmp_path / "drafts.csv").write_text("```csv\nMessage,Date\nHello,2040-01-05\n```\n")
    assert "not used" in run("drafts", "add", name, "--csv", tmp_path / "drafts.csv").stderr
    assert texts() == ["Hello"]


def test_image_addresses_and_reused_ids_are_not_dropped_in_silence(run, name, texts, tmp_path):
    file = tmp_path / "drafts.csv"
    file.write_text("id,text,Image URL\n1,Last week,https://example.com/cat.png\n")
    assert "image addresses" in run("drafts", "add", name, "--csv", file).stderr
    file.write_text("id,text\n1,This week\n")
    assert "line 2 is left out" in run("drafts", "add", name, "--csv", file).stderr
    assert texts() == ["Last week"]


def test_a_row_that_the_service_refuses_can_be_mended(run, name, account, texts, tmp_path):
    file = tmp_path / "drafts.csv"
    file.write_text(f"text\nFirst\n{'x' * 301}\nFirst\n")
    assert "line 3" in run("drafts", "add", name, "--csv", file, code=1).stderr
    file.write_text("text\nFirst\nShorter\nFirst\n")
    run("drafts", "add", name, "--csv", file)
    assert texts() == ["First", "Shorter", "First"]


def test_drafts_go_out_on_demand_and_at_an_alert(run, client, name, account):
    first, _ = (client.add_draft(name, text) for text in ("Now", "At the alert"))
    for _ in range(2):
        assert "https://bsky.app/" in run("drafts", "publish", name, first.id).stdout
    assert f"1 queued; published as {account.handle}" in run("status", name).stdout

    client.add_followers(name, [{"id": "f", "follows": [f"{name}-a"]}])
    client.update_settings(name, q=1e-9)
    client.send_events({"author": f"{name}-a"})
    eventually(lambda: not client.state(name).drafts.queued and len(account.texts) == 2)
    assert account.texts == ["Now", "At the alert"]

    assert client.publisher(name).status == "ready"
    run("drafts", "disconnect", name)
    assert client.state(name).drafts.publisher is None

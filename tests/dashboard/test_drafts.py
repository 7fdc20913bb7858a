import io
import re

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.dashboard.scenes import (
    AT_ONCE,
    MARKUP,
    NEVER,
    banner,
    button,
    confirm,
    create,
    send_stories,
    visit,
)
from tests.support.pds import Pds
from tests.support.waiting import eventually

FAMILY = "👨‍👩‍👧‍👦"


@pytest.fixture(scope="module")
def pds():
    with Pds() as pds:
        yield pds


def picture(name):
    data = io.BytesIO()
    Image.new("RGB", (60, 40), "teal").save(data, "PNG")
    return {"name": name, "mimeType": "image/png", "buffer": data.getvalue()}


def drafts_in(page, section):
    return page.get_by_role("region", name=section, exact=True).get_by_role("listitem")


def test_a_draft_is_written_published_at_its_alert_and_opened(page, service, client, pds, name):
    author = pds.account(f"{name}.test")
    pds.pages["/story"] = 200, b"<title>Harbour plan</title>", {"content-type": "text/html"}
    create(client, name, **AT_ONCE)
    visit(page, service, name, "drafts")
    button(page, "Connect Bluesky").click()
    page.get_by_text("More options").click()
    page.get_by_label("The account\u2019s server").fill(pds.url)
    page.get_by_label("Minutes between").fill("0")
    page.get_by_label("Handle").fill(author.handle)
    for password in ("wrong", author.password):
        page.get_by_label("App password").fill(password)
        page.keyboard.press("Enter")
        if password == "wrong":
            expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("password")
    expect(page.get_by_role("heading", name=f"Publishing as @{author.handle}")).to_be_visible()

    field, preview = page.get_by_label("Text", exact=True), page.get_by_label("Preview")
    for text, count, why in [
        ("é" * 302, 302, "2 characters too long"),
        (FAMILY * 121, 121, "emoji"),
    ]:
        field.fill(text)
        expect(page.get_by_text(f"{count} / 300")).to_be_visible()
        expect(page.get_by_text(why)).to_be_visible()
        expect(button(page, "Add to queue")).to_be_disabled()
    text = f"{MARKUP} {FAMILY} #harbour {pds.url}/story"
    field.fill(text)
    expect(preview.locator("mark")).to_have_text(["#harbour", f"{pds.url}/story"])
    expect(preview).to_contain_text("Harbour plan")

    page.locator("[type=file]").set_input_files([picture(f"{n}.png") for n in range(5)])
    expect(page.get_by_text("A post takes up to four images.")).to_be_visible()
    expect(preview.get_by_text("Harbour plan")).to_be_hidden()
    for number in (4, 3, 1):
        button(page, f"Remove image {number}").click()
    page.get_by_label("Alt text of image 1").fill(MARKUP)
    button(page, "Add to queue").dblclick()
    thumbnail = drafts_in(page, "Queue").get_by_role("img", name=MARKUP)
    thumbnail.scroll_into_view_if_needed()
    expect(thumbnail).to_have_js_property("naturalWidth", 60)
    expect(field).to_have_value("")

    send_stories(client, name)
    published = drafts_in(page, "Published")
    expect(published).to_contain_text(text)
    (post,) = author.posts
    assert (post["text"], post["embed"]["images"][0]["alt"]) == (text, MARKUP)
    link = published.get_by_role("link", name="Open the post")
    expect(link).to_have_attribute("href", re.compile(f"^https://bsky.app/.*/{author.created[0]}$"))

    send_stories(client, name)
    expect(page.get_by_text("No draft to publish", exact=True)).to_be_visible()
    expect(banner(page)).to_be_hidden()


def test_the_queue_is_reordered_by_keyboard_and_by_mouse(page, service, client, name):
    def is_stored_as(order):
        expect(rows.locator(".post-text")).to_have_text(list(order))
        eventually(lambda: page.title() and [d.text for d in client.drafts(name)] == list(order))

    create(client, name, posts_per_day=3)
    send_stories(client, name)
    for text in "abc":
        client.add_draft(name, text)
    page.set_viewport_size({"width": 1280, "height": 1200})
    visit(page, service, name, "drafts")
    rows = drafts_in(page, "Queue")
    button(rows.first, "Move down").focus()
    for _ in range(3):
        page.keyboard.press("Enter")
    is_stored_as("bca")
    expect(button(rows.last, "Move down")).to_be_focused()
    expect(rows.last).to_contain_text(re.compile("morning|afternoon|evening|round|In about"))

    rows.last.get_by_title("Drag to reorder").hover()
    page.mouse.down()
    rows.first.hover(position={"x": 10, "y": 2})
    expect(rows.locator(".post-text").first).to_have_text("a")
    page.mouse.up()
    is_stored_as("abc")


def test_a_lost_answer_queues_one_draft_with_the_latest_text(page, service, client, name):
    create(client, name, **NEVER, timezone="America/New_York")
    visit(page, service, name, "drafts")
    field = page.get_by_label("Text", exact=True)
    field.fill("Frist")
    page.reload()
    expect(field).to_have_value("Frist")
    expect(page.get_by_text("Nothing is waiting")).to_be_visible()

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    page.route("**/drafts", lose_the_answer, times=1)
    button(page, "Add to queue").click()
    expect(page.get_by_text("RedQueen does not answer")).to_be_visible()
    field.fill("First")
    page.get_by_text("Set an earliest or a latest time").click()
    page.get_by_label("Not before").fill("2099-07-01T09:30")
    button(page, "Add to queue").click()
    expect(drafts_in(page, "Queue")).to_contain_text(["not before 1 Jul 2099, 09:30"])
    (draft,) = client.drafts(name)
    assert (draft.text, draft.not_before.isoformat()) == ("First", "2099-07-01T13:30:00+00:00")

    page.route("**/drafts", lose_the_answer, times=1)
    field.fill("Secnod")
    button(page, "Add to queue").click()
    expect(page.get_by_text("RedQueen does not answer")).to_be_visible()
    client.update_settings(name, **AT_ONCE, on_alert="assume_posted")
    send_stories(client, name)
    expect(drafts_in(page, "Published")).to_contain_text("Secnod")
    field.fill("Second")
    button(page, "Add to queue").click()
    expect(page.get_by_text("Your earlier version did arrive")).to_be_visible()
    button(page, "Add to queue").click()
    expect(drafts_in(page, "Queue")).to_contain_text(["First", "Second"])


def test_a_refused_draft_is_edited_and_published_by_hand(page, service, client, pds, name):
    author = pds.account(f"{name}.test")
    pds.refuse_text = "forbidden"
    create(client, name, **NEVER)
    client.connect_publisher(name, author.handle, author.password, service=pds.url, min_gap=0)
    client.add_draft(name, "A forbidden word")
    visit(page, service, name, "drafts")
    button(page, "Publish now").click()
    confirm(page, "Publish")
    expect(page.get_by_text("A draft was not published")).to_be_visible()

    button(drafts_in(page, "Not published"), "Edit").click()
    page.get_by_role("dialog").get_by_label("Text", exact=True).fill("A kind word")
    confirm(page, "Save and queue again")
    button(page, "Publish now").click()
    confirm(page, "Publish")
    expect(drafts_in(page, "Published")).to_contain_text("A kind word")
    assert author.texts == ["A kind word"]

    author.revoke()
    client.add_draft(name, "Another")
    button(page, "Publish now").click()
    confirm(page, "Publish")
    button(page, "Connect again").click()
    page.get_by_label("App password").fill(author.password)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Publishing as")).to_be_visible()
    expect(page.get_by_text("A draft was not published")).to_be_hidden()

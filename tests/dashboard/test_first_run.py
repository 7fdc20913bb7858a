"""An editor's way through the page, against stand-ins for Bluesky and ntfy."""

import re
import threading

from playwright.sync_api import expect

from tests.dashboard.scenes import (
    AT_ONCE,
    MARKUP,
    NEVER,
    PHONE,
    banner,
    button,
    confirm,
    create,
    figure,
    fits_the_width,
    open_tab,
    send_stories,
    visit,
)
from tests.support.receiver import Receiver
from tests.support.waiting import eventually

NIGHT = {"from": "22:00", "to": "07:00"}


def test_from_a_handle_to_an_alert_on_the_phone(page, service, client, bluesky):
    world, may_load = bluesky.world, threading.Event()
    alice, rival = world.account("alice"), world.account("rival")
    world.accounts("fan", 3, alice, rival)
    bluesky.intercept = lambda method, query: method == "listRecords" and not may_load.wait(60)
    page.set_viewport_size(PHONE)
    page.goto(service.url)
    expect(page.get_by_role("textbox")).to_be_focused()
    page.keyboard.type("@Alice.test\n")
    expect(page.get_by_text("Found @alice.test")).to_be_visible()
    page.keyboard.press("Tab")
    page.keyboard.type("4\n")

    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("timer")).to_have_text("Loading your audience")
    chosen = {"posts_per_day": 4, "timezone": "Europe/Berlin", "policy": "steady"}
    assert (chosen | {"quiet_hours": [NIGHT]}).items() <= client.state(alice).settings.items()
    may_load.set()
    expect(page.get_by_text("3 followers watched · 4 posts a day")).to_be_visible()
    expect(page.get_by_role("progressbar")).to_be_hidden()
    expect(button(page, "I posted")).to_be_hidden()

    with Receiver() as ntfy:
        page.get_by_role("link", name="Set up my phone").click()
        page.get_by_text("Use my own ntfy server").click()
        page.get_by_label("ntfy server").fill(ntfy.url)
        button(page, "Add my phone").click()
        expect(page.get_by_role("img", name="QR code")).not_to_have_js_property("naturalWidth", 0)
        expect(page.get_by_role("img", name="QR code")).to_be_in_viewport(ratio=1)
        topic = "/" + page.get_by_role("code").inner_text()
        assert fits_the_width(page)
        button(page, "Send a test").click()
        expect(page.get_by_text("The test was sent.")).to_be_visible()

        client.update_settings(alice, **AT_ONCE, quiet_hours=[])
        eventually(lambda: world.post(rival) and len(ntfy.at(topic)) == 2)
        assert ntfy.at(topic)[1].headers["title"].startswith("Post now")
        expect(banner(page).get_by_role("button")).to_have_text(["Skip"])
        client.update_settings(alice, **NEVER)
        world.post(alice)
        expect(banner(page)).to_be_hidden()

    page.goto(service.url + "/#/add")
    page.get_by_label("Your Bluesky handle").fill("alice.test")
    page.keyboard.press("Enter")
    expect(page.get_by_text("already watches @alice.test")).to_be_visible()

    visit(page, service, "alice.test", "settings")
    expect(page).to_have_url(re.compile("did%3Aplc%3Aalice.*/settings"))
    button(page, "Remove account").click()
    confirm(page, "Remove")
    expect(page.get_by_label("Your Bluesky handle")).to_be_visible()
    assert not list(client.sources())


def test_a_handle_that_cannot_be_watched_says_why(page, service, client, bluesky):
    def answer_to(handle):
        page.get_by_label("Your Bluesky handle").fill(handle)
        page.keyboard.press("Enter")
        return expect(page.get_by_role("main").get_by_role("alert"))

    bluesky.world.account("lonely")
    page.goto(service.url)
    answer_to("alcie.test").to_have_text(re.compile("^There is no Bluesky account .*alcie.test"))
    answer_to("lonely.test").to_have_text(re.compile("^lonely.test has no followers"))
    answer_to(MARKUP).to_contain_text(MARKUP)
    bluesky.intercept = lambda method, query: (403, b"blocked by the office's proxy")
    answer_to("lonely.test").to_contain_text("Bluesky cannot be reached")
    assert not list(client.broadcasters())


def test_the_simulated_audience_starts_and_is_removed(page, service, client):
    page.goto(service.url)
    button(page, "Try it with a simulated audience").click()
    expect(page.get_by_text("200 followers · a post about every 30 s")).to_be_visible()
    expect(figure(page, "Last story")).to_have_text("Just now")
    expect(page.get_by_role("region", name="Scorecard")).to_contain_text("too little history")
    assert client.state("simulated-audience").settings["timezone"] == "Europe/Berlin"
    open_tab(page, "Drafts")
    expect(page.get_by_text("You publish by hand")).to_be_visible()
    expect(button(page, "Connect Bluesky")).to_be_hidden()
    button(page, "Remove the simulation").click()
    expect(page.get_by_label("Your Bluesky handle")).to_be_focused()
    assert not list(client.broadcasters())


def test_a_chat_that_refuses_alerts_is_marked_and_can_be_removed(page, service, client, name):
    create(client, name, **AT_ONCE)
    with Receiver() as slack:
        slack.status = 404
        visit(page, service, name, "channels")
        page.get_by_label("Webhook address").fill(f"{slack.url}/services/secret/1234")
        page.keyboard.press("Enter")
        chat = page.get_by_role("region", name="Chat").get_by_role("listitem")
        expect(chat).to_contain_text("Slack")
        send_stories(client, name)
        expect(page.get_by_text("Alerts are not getting through")).to_be_visible()
        expect(chat).to_contain_text("404")
        expect(chat).not_to_contain_text("secret")
    button(chat, "Remove").click()
    confirm(page, "Remove")
    expect(page.get_by_text("Alerts are not getting through")).to_be_hidden()
    expect(chat).to_have_count(0)

import re
import time

from playwright.sync_api import expect

from redqueen_client import Client
from tests.dashboard.scenes import (
    AT_ONCE,
    MARKUP,
    PHONE,
    accounts,
    banner,
    button,
    create,
    figure,
    fits_the_width,
    send_stories,
    visit,
)
from tests.support.waiting import eventually

RECORD_NOTIFICATIONS = """
    window.shown = [];
    window.Notification = class extends EventTarget {
        static permission = "default";
        static requestPermission = async () => (this.permission = "granted");
        constructor(title) { super(); shown.push(Object.assign(this, { title, open: true })); }
        close() { this.open = false; }
    };
"""


def test_events_lead_to_the_banner_and_i_posted_to_rank_zero(page, service, client, name):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    create(client, name, **AT_ONCE)
    visit(page, service, name)
    expect(page.get_by_role("timer")).to_have_text("You\u2019re on top")
    expect(banner(page)).to_be_hidden()

    send_stories(client, name, 12)
    expect(banner(page)).to_contain_text(re.compile(r"Since .*\d\d:\d\d, until "))
    expect(page).to_have_title(re.compile("^Post now"))
    expect(figure(page, "Mean rank")).to_have_text("12")
    expect(page.get_by_role("row", name="100%")).to_contain_text("10\u2013")

    button(banner(page), "I posted").click()
    expect(figure(page, "Mean rank")).to_have_text("0")
    expect(banner(page)).to_be_hidden()
    expect(page.get_by_role("row", name="100%")).to_contain_text("On top")
    expect(page.get_by_role("region", name="Past alerts")).to_contain_text("Posted")
    chart = page.get_by_role("img", name="peaked at 12 and is 0 now, with 1 post and 1 alert")
    expect(chart.locator(".post, .alert")).to_have_count(2)
    assert client.state(name).mean_rank == 0
    assert all(url.startswith(service.url) for url in requested)


def test_the_page_survives_a_restart_of_the_service(page, start_service):
    service = start_service()
    with Client(service.url) as client:
        create(client, "ada", **AT_ONCE)
        page.goto(service.url)
        expect(page.get_by_role("timer")).to_be_visible()
        page.evaluate("window.neverReloaded = true")

        service.kill()
        expect(page.locator("#connection")).to_have_text("Reconnecting")
        expect(page.get_by_text("What you see may be out of date")).to_be_visible()

        service.start()
        send_stories(client, "ada", 3)
        expect(figure(page, "Mean rank")).to_have_text("3")
        button(banner(page), "I posted").click()
        expect(figure(page, "Mean rank")).to_have_text("0")
        expect(page.locator("#connection")).to_have_text("Connected")
        assert page.evaluate("window.neverReloaded")


def test_what_a_proxy_answers_during_a_restart_is_not_final(page, service, client, name):
    create(client, name, **AT_ONCE)
    page.route(f"**/v1/broadcasters/{name}", lambda route: route.fulfill(status=404, body="gone"))
    visit(page, service, name)
    expect(page.locator("#offline")).to_contain_text("answered 404")
    send_stories(client, name)
    page.unroute_all()
    expect(banner(page)).to_be_visible()


def test_an_alert_that_is_never_open_still_shows(page, service, client, name):
    """No poll can see this alert in the state: it has to come over the socket."""
    create(client, name, **AT_ONCE, on_alert="assume_posted")
    frames = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda f: frames.append(f)))
    visit(page, service, name)
    eventually(lambda: page.title() and frames)

    send_stories(client, name)
    expect(banner(page)).to_contain_text("Already counted as a post")
    expect(button(banner(page), "I posted")).to_be_hidden()
    button(banner(page), "Dismiss").click()
    expect(banner(page)).to_be_hidden()

    send_stories(client, name)
    expect(banner(page)).to_be_visible()
    button(page, "I posted").click()
    expect(banner(page)).to_be_hidden()


def test_an_open_alert_can_be_skipped_by_keyboard(page, service, client, name):
    create(client, name, **AT_ONCE, min_gap=3600)
    send_stories(client, name, 2)
    visit(page, service, name)
    button(banner(page), "I posted").focus()
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")

    expect(page.get_by_role("region", name="Past alerts")).to_contain_text("Skipped")
    expect(page.get_by_role("region", name="Next post")).to_be_focused()
    expect(page.get_by_role("timer")).to_contain_text(re.compile(r"round \d\d:\d\d"))
    expect(figure(page, "Mean rank")).to_have_text("2")


def test_a_double_click_on_skip_reports_no_post(page, service, client, name):
    page.set_viewport_size(PHONE)
    create(client, name, **AT_ONCE, min_gap=3600)
    send_stories(client, name)
    visit(page, service, name)
    button(banner(page), "Skip").click()
    button(page.get_by_role("region", name="Next post"), "I posted").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)

    button(page, "Pause alerts").click()
    expect(page.get_by_role("timer")).to_have_text("Paused")
    assert client.state(name).last_post_at is None


def test_the_banner_stays_in_view_on_a_phone_and_goes_when_answered_elsewhere(
    page, service, client, name
):
    page.set_viewport_size({"width": 320, "height": 640})
    create(client, name, **AT_ONCE, name="W" * 256)
    visit(page, service, name, "settings")
    button(page, "Add quiet hours").click()
    send_stories(client, name)
    expect(button(banner(page), "I posted")).to_be_in_viewport()
    assert fits_the_width(page)

    client.report_post(name)
    expect(banner(page)).to_be_hidden()


def test_an_alert_notifies_once_and_the_notification_closes_with_it(page, service, client, name):
    page.add_init_script(RECORD_NOTIFICATIONS)
    create(client, name, **AT_ONCE)
    visit(page, service, name)
    button(page, "Notifications").click()
    expect(button(page, "Notifications")).to_have_attribute("aria-pressed", "true")
    ours = "title => shown.filter(each => each.title === title).map(each => each.open)"

    send_stories(client, name)
    expect(page.get_by_role("region", name="Past alerts")).to_contain_text("Open")
    expect(banner(page)).to_be_visible()
    assert page.evaluate(ours, f"Post now: {name}") == [True]

    button(banner(page), "I posted").click()
    expect(banner(page)).to_be_hidden()
    assert page.evaluate(ours, f"Post now: {name}") == [False]


def test_the_forecast_follows_the_servers_clock(page, service, client, name):
    create(client, name, **AT_ONCE, min_gap=400)
    client.report_post(name)
    send_stories(client, name)
    page.clock.install(time=time.time() + 7_200)
    visit(page, service, name)
    expect(page.get_by_role("timer")).to_contain_text(re.compile("In about [67] min"))
    expect(accounts(page).filter(has_text=name)).to_contain_text(re.compile("In about [67] min"))


def test_an_alert_that_stays_open_for_a_year_names_no_end(page, service, client, name):
    create(client, name, **AT_ONCE, alert_ttl=365 * 86_400)
    client.add_draft(name, MARKUP)
    send_stories(client, name)
    visit(page, service, name)
    expect(banner(page).get_by_role("blockquote")).to_have_text(MARKUP)
    expect(banner(page).get_by_text("Since")).to_have_text(re.compile(r"\d\d:\d\d\.$"))

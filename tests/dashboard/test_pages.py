import re

import httpx
from playwright.sync_api import expect

from redqueen_client import Client
from tests.dashboard.scenes import (
    AT_ONCE,
    MARKUP,
    NEVER,
    PHONE,
    accounts,
    banner,
    button,
    confirm,
    create,
    figure,
    open_tab,
    send_stories,
    visit,
)

TOKEN = "main-token-of-the-dashboard-tests"


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def test_a_developer_is_guided_and_markup_in_a_name_stays_text(page, service, client):
    page.clock.install()
    page.goto(service.url)
    page.get_by_role("link", name="I send my own events").click()
    expect(page.get_by_text("curl -X PUT")).to_contain_text(service.url)

    awkward_id = f"a/b?c#d%2F é {MARKUP}"
    create(client, awkward_id, **AT_ONCE, name=MARKUP)
    send_stories(client, awkward_id)
    page.clock.fast_forward(4_000)
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(accounts(page)).to_contain_text(MARKUP)
    expect(page).to_have_title(f"Post now: {MARKUP} · RedQueen")
    expect(page.locator("img[src=x]")).to_have_count(0)
    button(banner(page), "I posted").click()
    expect(figure(page, "Mean rank")).to_have_text("0")

    client.delete_broadcaster(awkward_id)
    expect(page.get_by_role("heading", level=1)).to_have_text("No such account")
    expect(page.get_by_role("main")).to_contain_text(awkward_id)
    create(client, awkward_id, name="Back again")
    page.clock.fast_forward(2_000)
    expect(page.get_by_role("heading", level=1)).to_have_text("Back again")


def test_a_long_list_is_paged_and_searched(page, service, client):
    for index in range(60):
        client.put_broadcaster(f"b{index:02}", name=f"Writer {index}")
    create(client, "z", **AT_ONCE, name="Zoë")
    page.set_viewport_size(PHONE)
    page.goto(service.url)
    links = accounts(page)
    expect(links).to_have_count(50)
    button(page, "Next").click()
    expect(links).to_have_count(11)
    button(page, "Previous").click()
    expect(links).to_have_count(50)

    page.get_by_role("searchbox").fill("zoe")
    expect(links).to_have_count(1)
    links.click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Zoë")
    page.get_by_role("link", name="All accounts").click()
    expect(links).to_be_visible()


def test_tokens_are_asked_for_kept_out_of_urls_and_honoured_until_revoked(page, start_service):
    service = start_service("--token", TOKEN)
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    page.on("websocket", lambda socket: urls.append(socket.url))
    with Client(service.url, token=TOKEN) as client:
        create(client, "ada", **AT_ONCE)
        create(client, "bob", **NEVER)
        page.goto(service.url)
        sign_in(page, "wrong")
        expect(page.get_by_text("That token was not accepted.")).to_be_visible()
        sign_in(page, TOKEN)
        expect(accounts(page)).to_have_count(2)
        page.reload()
        open_tab(page, "Settings")
        page.get_by_label("Who or what is it for?").fill(MARKUP)
        page.keyboard.press("Enter")
        expect(page.get_by_role("region", name="Tokens").get_by_role("listitem")).to_contain_text(
            MARKUP
        )
        hers = page.get_by_role("code").inner_text()
        button(page, "Sign out").click()
        assert page.evaluate("sessionStorage.length + localStorage.length") == 0

        sign_in(page, hers)
        expect(page.get_by_role("heading", level=1)).to_have_text("ada")
        expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(
            ["Overview", "Settings"]
        )
        send_stories(client, "ada")
        button(banner(page), "I posted").click()
        expect(page.get_by_role("region", name="Past alerts")).to_contain_text("Posted")
        expect(page.locator("#connection")).to_have_text("Connected")

        visit(page, service, "bob")
        expect(page.get_by_role("heading", level=1)).to_have_text("Not your account")
        page.get_by_role("link", name="Back to the start").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("ada")

        owner = page.context.new_page()
        visit(owner, service, "ada", "settings")
        sign_in(owner, TOKEN)
        button(owner, f"Revoke {MARKUP}").click()
        confirm(owner, "Revoke")
        expect(page.get_by_text("Your token is no longer accepted.")).to_be_visible()
    assert not [url for url in urls if TOKEN in url or hers in url]


def test_a_notice_shows_everywhere_until_it_clears(page, service, client, name):
    create(client, name, posts_per_day=3, feed_timeout=1)
    lease = {"source": MARKUP, "status": "live", "ttl": 0.001}
    httpx.put(f"{service.url}/v1/broadcasters/{name}/feed", json=lease).raise_for_status()
    visit(page, service, name)
    notice = page.get_by_role("status").get_by_role("listitem")
    expect(notice.filter(has_text="Alerts are on hold")).to_contain_text(MARKUP)
    expect(accounts(page).filter(has_text=name)).to_contain_text("Needs attention")

    client.release_feed(name)
    expect(notice).to_have_text([re.compile("No stories are arriving")])
    expect(page.get_by_role("timer")).to_have_text("Waiting for stories")

    open_tab(page, "Settings")
    page.get_by_label("hours without a story").fill("6")
    page.keyboard.press("Enter")
    expect(notice).to_have_count(0)
    assert client.state(name).settings["feed_timeout"] == 6 * 3600


def test_a_replay_shows_its_recorded_date_and_asks_for_nothing(page, service, client, name):
    create(client, name, **AT_ONCE)
    send_stories(client, name)
    replay = {
        "recorded_at": "2020-03-14T09:30:00Z",
        "progress": 0.25,
        "speed": 3600,
        "position": {"actual": 58.2, "replay": 41.0},
        "posts": {"actual": 12, "replay": 11},
    }
    lease = {"source": "replay", "status": "live", "ttl": 60, "replay": replay}
    httpx.put(f"{service.url}/v1/broadcasters/{name}/feed", json=lease).raise_for_status()
    visit(page, service, name)
    card = page.get_by_role("region", name="Replay")
    expect(card).to_contain_text("14 Mar 2020, 09:30")
    expect(card.get_by_role("progressbar")).to_have_js_property("value", 0.25)
    expect(card.get_by_role("row", name="Real, 12 posts")).to_contain_text("58")
    expect(button(page, "I posted")).to_have_count(0)
    expect(figure(page, "Posts today")).to_be_hidden()
    expect(accounts(page)).to_contain_text("Replaying")


def test_a_price_is_shown_briefly_and_gives_way_to_a_budget(page, service, client, name):
    create(client, name, q=12_345_678_901.2)
    visit(page, service, name, "settings")
    expect(page.get_by_label("A fixed price")).to_have_value("1.23e+10")
    page.get_by_label("Name", exact=True).fill("Priced")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Priced")
    assert client.state(name).settings["q"] == 12_345_678_901.2

    page.get_by_label("Posts a day", exact=True).fill("2")
    page.keyboard.press("Enter")
    expect(page.get_by_text("1 follower · 2 posts a day")).to_be_visible()


def test_the_chart_can_be_read_by_keyboard(page, service, client, name):
    create(client, name, **NEVER)
    send_stories(client, name, 7)
    visit(page, service, name)
    expect(page.get_by_role("img", name="is 7 now")).to_be_visible()
    chart = page.get_by_role("group", name="Chart of mean rank")
    chart.press("End")
    expect(chart.get_by_role("status")).to_have_text(re.compile("^Rank 7 at"))
    chart.press("Home")
    expect(chart.get_by_role("status")).to_have_text(re.compile("^Rank 0 at"))


def test_the_form_sends_only_what_was_changed(page, service, client, name):
    create(client, name, posts_per_day=3, min_gap=100)
    client.report_post(name)
    visit(page, service, name)
    expect(figure(page, "Posts today")).to_have_text("1 of 3")
    open_tab(page, "Settings")
    page.get_by_label("Posts a day", exact=True).fill("5")
    page.get_by_role("radio", name="Steady").check()
    button(page, "Use Europe/Berlin").click()
    button(page, "Add quiet hours").click()
    page.get_by_label("From", exact=True).fill("23:30")
    page.get_by_role("checkbox", name="Sat").uncheck()

    client.update_settings(name, name="Renamed meanwhile")
    expect(page.get_by_role("heading", level=1)).to_have_text("Renamed meanwhile")
    with page.expect_request(lambda request: request.method == "PATCH") as patch:
        button(page, "Save changes").click()

    days = ["mon", "tue", "wed", "thu", "fri", "sun"]
    assert patch.value.post_data_json == {
        "posts_per_day": 5,
        "policy": "steady",
        "timezone": "Europe/Berlin",
        "quiet_hours": [{"from": "23:30", "to": "07:00", "days": days}],
    }
    expect(page.get_by_label("Alerts in 24 hours")).to_have_value("10")
    open_tab(page, "Overview")
    expect(figure(page, "Posts today")).to_have_text("1 of 5")


def test_the_form_shows_quiet_hours_however_they_are_spelt(page, service, client, name):
    spelt = [{"from": "1:00", "to": "24:00"}, {"from": "24:00", "to": "0:30", "days": ["sun"]}]
    create(client, name, **NEVER, quiet_hours=spelt)
    visit(page, service, name, "settings")
    page.get_by_role("checkbox", name="Sat").first.uncheck()
    button(page, "Save changes").click()
    expect(page.get_by_text("Settings saved.")).to_be_visible()
    assert client.state(name).settings["quiet_hours"] == [
        {"from": "01:00", "to": "00:00", "days": ["mon", "tue", "wed", "thu", "fri", "sun"]},
        {"from": "00:00", "to": "00:30", "days": ["mon"]},
    ]


def test_a_refused_setting_is_explained_and_can_be_discarded(page, service, client, name):
    create(client, name, **NEVER)
    visit(page, service, name, "settings")
    zone = page.get_by_label("Time zone")
    zone.fill("Mars/Olympus")
    zone.press("Enter")
    expect(page.get_by_role("form", name="Settings").get_by_role("alert")).to_contain_text(
        "Time zone: "
    )
    expect(zone).to_have_value("Mars/Olympus")
    button(page, "Discard").click()
    expect(zone).to_have_value("UTC")

    button(page, "Pause alerts").click()
    open_tab(page, "Overview")
    expect(page.get_by_role("timer")).to_have_text("Paused")


def test_a_hidden_tab_stops_loading_charts_and_catches_up_when_shown(page, service, client, name):
    set_hidden = """hidden => {
        Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    create(client, name, **NEVER)
    client.report_post(name)
    page.clock.install()
    visit(page, service, name)
    expect(page.get_by_role("img", name="is 0 now")).to_be_visible()
    page.evaluate(set_hidden, True)
    # Noted in the page: the browser may report an earlier request late.
    page.evaluate("""() => {
        const send = fetch;
        window.urls = [];
        window.fetch = (url, init) => (urls.push(String(url)), send(url, init));
    }""")

    send_stories(client, name, 5)
    page.clock.fast_forward(31_000)
    expect(figure(page, "Mean rank")).to_have_text("5")
    assert not [url for url in page.evaluate("urls") if "/history" in url or "/spread" in url]

    page.evaluate(set_hidden, False)
    expect(page.get_by_role("img", name="is 5 now")).to_be_visible()

"""Broadcasters in known states. Under `steady`, one follower's alert comes sqrt(q) / rank later."""

from urllib.parse import quote

AT_ONCE = {"policy": "steady", "q": 1e-6}
NEVER = {"policy": "steady", "q": 1e30}
MARKUP = "<img src=x onerror=alert(1)>"
PHONE = {"width": 390, "height": 800}


def create(client, broadcaster, /, **settings):
    client.put_broadcaster(broadcaster, **settings)
    client.add_followers(broadcaster, [{"id": "reader", "follows": [f"rival of {broadcaster}"]}])


def send_stories(client, broadcaster, count=1):
    client.send_events([{"author": f"rival of {broadcaster}"} for _ in range(count)])


def visit(page, service, broadcaster, tab=""):
    page.goto(f"{service.url}/#/b/{quote(broadcaster, safe='')}/{tab}".removesuffix("/"))


def open_tab(page, name):
    page.get_by_role("navigation", name="This account").get_by_role("link", name=name).click()


def accounts(page):
    return page.get_by_role("navigation", name="Accounts").get_by_role("listitem")


def confirm(page, answer):
    button(page.get_by_role("dialog"), answer).click()


def fits_the_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def banner(page):
    return page.get_by_role("region", name="Post now")


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def figure(page, term):
    return page.locator(f"dt:text-is('{term}') + dd")

"""Broadcasters in known states. Under `steady`, one follower's alert comes sqrt(q) / rank later."""

from urllib.parse import quote

AT_ONCE = {"policy": "steady", "q": 1e-6}
IN_AN_HOUR = {"policy": "steady", "q": 3600.0**2}
NEVER = {"policy": "steady", "q": 1e30}


def create(client, broadcaster, /, **settings):
    client.put_broadcaster(broadcaster, **settings)
    client.add_followers(broadcaster, [{"id": "reader", "follows": [f"rival of {broadcaster}"]}])


def send_stories(client, broadcaster, count=1):
    client.send_events([{"author": f"rival of {broadcaster}"} for _ in range(count)])


def visit(page, service, broadcaster):
    page.goto(f"{service.url}/#/b/{quote(broadcaster, safe='')}")


def banner(page):
    return page.get_by_role("region", name="Post now")


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def figure(page, term):
    return page.locator(f"dt:text-is('{term}') + dd")

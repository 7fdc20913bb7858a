"""The reference at /docs, in a browser that has no internet and sees the service under a path."""

from playwright.sync_api import expect


def test_a_request_can_be_tried_offline_and_under_a_sub_path(page, service):
    root, strays = f"{service.url}/team/queen/", []

    def proxy(route):
        url = route.request.url
        if url.startswith(root):
            route.fulfill(response=route.fetch(url=f"{service.url}/{url.removeprefix(root)}"))
        else:
            strays.append(url)
            route.abort()

    page.route("**/*", proxy)
    page.goto(root + "docs")
    page.get_by_text("/v1/session", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".request-url pre")).to_have_text(root + "v1/session")
    expect(page.locator(".live-responses-table")).to_contain_text('"auth": "none"')
    assert not strays

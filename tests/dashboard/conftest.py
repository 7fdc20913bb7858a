import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from redqueen_client import Client
from tests.bluesky.stand_in import V1, Api, Jetstream
from tests.bluesky.world import World
from tests.support.servers import Service

PATIENCE_MS = 30_000
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Not for the session: Playwright holds the thread's event loop, which async tests need.
@pytest.fixture(scope="package")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=CHROMIUM_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, a dialog or a breach of the CSP."""
    context = browser.new_context(locale="en-GB", timezone_id="Europe/Berlin")
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield page
    context.close()
    assert not faults


@pytest.fixture(scope="package")
def bluesky():
    with closing(Api(World())) as api:
        yield api


@pytest.fixture(scope="package")
def service(tmp_path_factory, bluesky):
    """Not the one that other tests share, since the page lists every account."""
    with closing(Jetstream(bluesky.world)) as jetstream:
        flags = [
            *("--bluesky-api-url", bluesky.url, "--bluesky-plc-url", bluesky.url),
            *("--bluesky-jetstream-url", jetstream.address + V1, "--allow-private-webhooks"),
        ]
        with Service(tmp_path_factory.mktemp("service"), *flags) as service:
            yield service


@pytest.fixture
def client(service, bluesky):
    """It leaves the service empty."""
    with Client(service.url) as client:
        yield client
        bluesky.intercept = lambda method, query: None
        for state in list(client.broadcasters()):
            client.delete_broadcaster(state.id)

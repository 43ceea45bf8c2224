import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import chromium
from tests.live import Server

# Only a failing test waits this long; a busy machine may need much of it.
PATIENCE_MS = 30_000


# Not for the session: while Playwright is open it owns the thread's event loop, which other tests need.
@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard") / "fleet.db") as server:
        yield server


@pytest.fixture
def server(shared_server):
    """The service, with no batteries and no groups."""
    while batteries := shared_server.http.get("/v1/batteries").json()["batteries"]:
        for battery in batteries:
            shared_server.http.delete(f"/v1/batteries/{battery['id']}").raise_for_status()
    for group in shared_server.http.get("/v1/groups").json()["groups"]:
        shared_server.http.delete(f"/v1/groups/{group['name']}").raise_for_status()
    return shared_server


@pytest.fixture
def page(browser, server):
    """A page whose test fails if a script throws, breaks the security policy, or asks another host for anything."""
    context = browser.new_context(base_url=server.url, viewport={"width": 1600, "height": 900})
    page = context.new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    page.on("request", lambda request: server.url in request.url or faults.append(request.url))
    yield page
    context.close()
    assert faults == []

"""The page on a service that wants a key."""

import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import create, discharge, send
from tests.live import Server

WRITE_KEY = "the-write-key-of-this-test"
# Its base64 has padding and both of the characters that a subprotocol can't hold.
READ_KEY = "a-read-key?????>>>>>+/=12"

CONTROLS = "Acknowledge|Set reserve|Set plan|End run|Add a battery|New group|Drop log"


@pytest.fixture
def server(tmp_path):
    keys = {"PROGNOSER_API_KEY": WRITE_KEY, "PROGNOSER_READ_KEY": READ_KEY}
    with Server(tmp_path / "fleet.db", env=keys) as server:
        server.http.headers["Authorization"] = f"Bearer {WRITE_KEY}"
        yield server


@pytest.mark.slow
def test_the_read_key_opens_everything_and_is_never_in_an_address(page, server):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    create(server.http, "cell", alerts={"reserve_s": 1e6})
    server.http.put("/v1/groups/cells", json={"model": "rover-cell"}).raise_for_status()
    page.goto("/")
    key = page.get_by_label("Key", exact=True)
    expect(key).to_be_focused()
    page.keyboard.press("Escape")
    key.fill("not the kéy ✓")
    key.press("Enter")
    expect(page.get_by_text("The service refused that key")).to_be_visible()
    key.fill(READ_KEY)
    key.press("Enter")
    expect(page.locator("#connection")).to_have_text("Connected")

    page.get_by_role("link", name="cell").click()
    expect(page.locator("#time-left")).to_contain_text("No telemetry yet")
    send(server.http, "cell", discharge(0, 100))
    expect(page.locator("#time-left [data-bound=lower]")).to_contain_text("min")
    page.reload()
    page.get_by_label("Level").fill("10")
    page.keyboard.press("Enter")
    expect(page.locator("#what-if [data-bound=lower]")).to_contain_text("min")
    with page.expect_download():
        page.get_by_role("button", name="Telemetry CSV").click()

    expect(page.locator(".banner.alert")).to_be_visible()
    for address, heading in {
        "batteries/cell": "cell",
        "": "Fleet",
        "new-group": "Groups",
        "groups/cells": "cells",
    }.items():
        page.goto(f"/#/{address}")
        expect(page.get_by_role("heading", level=1)).to_have_text(heading)
        assert not re.search(CONTROLS, page.locator("main").text_content())

    assert any(address.startswith("ws:") for address in addresses)
    assert not [address for address in addresses if "read-key" in address or "bearer" in address]
    assert page.evaluate("localStorage.length") == 0
    page.get_by_role("button", name="Forget key").click()
    expect(key).to_be_visible()
    key.fill(WRITE_KEY)
    key.press("Enter")
    expect(page.get_by_role("button", name="Set reserve")).to_be_visible()

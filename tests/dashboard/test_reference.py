"""The API reference at /docs."""

import pytest
from playwright.sync_api import expect

from tests.live import Server


@pytest.fixture
def page(page):
    """Here, any error on the console fails the test too."""
    errors = []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    yield page
    assert errors == []


def route(page, method, path):
    return page.locator(f".opblock-{method}", has=page.locator(f'[data-path="{path}"]'))


def try_out(block):
    """Send a route's example to the battery `rover-1`, and return the status that the page shows."""
    block.locator(".opblock-summary-control").click()
    block.get_by_role("button", name="Try it out").click()
    block.get_by_placeholder("id", exact=True).fill("rover-1")
    block.get_by_role("button", name="Execute").click()
    return block.locator(".live-responses-table .response .response-col_status")


@pytest.mark.slow
def test_every_route_and_schema_is_shown(page, server):
    document = server.http.get("/openapi.json").json()
    page.goto("/docs")
    routes = [(method.upper(), path) for path, methods in document["paths"].items() for method in methods]
    expect(page.locator(".opblock")).to_have_count(len(routes))
    shown = (page.locator(f".opblock-summary-{part}").all_text_contents() for part in ("method", "path"))
    assert sorted(zip(*shown, strict=True)) == sorted(routes)
    expect(page.locator(".info table")).to_contain_text("After a message's samples are committed")

    schemas = page.locator(".models").get_by_role("article")
    expect(schemas).to_have_count(len(document["components"]["schemas"]))
    settings = schemas.filter(has=page.get_by_role("button", name="PredictionSettings", exact=True))
    settings.get_by_role("button", name="Expand all").click()
    for text in ["every_s", "Telemetry time between predictions", "Default100"]:
        expect(settings).to_contain_text(text)


@pytest.mark.slow
def test_the_examples_can_be_sent_with_a_key_from_behind_a_prefix(page, server, tmp_path):
    with Server(tmp_path / "keyed.db", "--allow-origin", server.url, env={"PROGNOSER_API_KEY": "s3cret"}) as keyed:
        # The browser sees the keyed service under a path of the other, as it would behind a proxy.
        def proxy(call):
            call.fulfill(response=call.fetch(url=call.request.url.replace(f"{server.url}/fleet", keyed.url)))

        page.route("**/fleet/**", proxy)
        page.goto("/fleet/docs")
        expect(page.get_by_role("link", name="The dashboard")).to_have_attribute("href", f"{server.url}/fleet/")
        page.get_by_role("button", name="Authorize", exact=True).click()
        page.locator(".modal-ux input").fill("s3cret")
        page.locator(".modal-ux .authorize").click()
        page.locator(".modal-ux .btn-done").click()
        expect(try_out(route(page, "put", "/v1/batteries/{id}"))).to_have_text("201")
        expect(try_out(route(page, "post", "/v1/batteries/{id}/telemetry"))).to_have_text("200")
        [battery] = keyed.http.get("/v1/batteries", headers={"Authorization": "Bearer s3cret"}).json()["batteries"]
        assert battery["samples"] > 0

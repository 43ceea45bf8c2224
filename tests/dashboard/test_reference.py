"""The API reference at /docs."""

import subprocess

from playwright.sync_api import expect


def test_every_route_and_schema_is_shown_and_every_link_leads_somewhere(page, server):
    document = server.http.get("/openapi.json").json()
    page.goto("/docs")
    routes = [f"{method.upper()} {path}" for path, methods in document["paths"].items() for method in methods]
    expect(page.locator(".contents > a")).to_have_count(len(routes))
    assert sorted(page.locator(".contents > a").all_text_contents()) == sorted(routes)
    expect(page.locator("[id^=schema-] h3")).to_have_text(list(document["components"]["schemas"]))
    links = "[...document.querySelectorAll('a[href^=\"#\"]')].map((a) => a.hash.slice(1))"
    assert page.evaluate(f"{links}.filter((id) => !document.getElementById(id))") == []
    assert "[object" not in page.locator("main").inner_text()

    field = page.locator("#schema-PredictionSettings tr", has_text="every_s")
    for text in ["number in s", "Telemetry time between predictions", "≥ 0.1", "default 100"]:
        expect(field).to_contain_text(text)
    page.locator("#put-v1-batteries-id").get_by_text("Errors:").click()
    expect(page.locator("#put-v1-batteries-id .badge", has_text="422")).to_be_visible()

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_copied_command_runs(page, server):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto("/docs")
    for route in ["put-v1-batteries-id", "post-v1-batteries-id-telemetry"]:
        page.locator(f"#{route}").get_by_role("button", name="Copy").first.click()
        expect(page.locator(f"#{route}").get_by_role("button", name="Copied")).to_be_visible()
        subprocess.run(["sh", "-c", page.evaluate("navigator.clipboard.readText()")], check=True, capture_output=True)
    [battery] = server.http.get("/v1/batteries").json()["batteries"]
    assert battery["samples"] > 0

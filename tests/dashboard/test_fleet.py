"""The fleet's page, in Chromium, against the real service."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import create, discharge, send


def names(page):
    return page.locator(".rows .name")


def constant(power_w):
    return {"kind": "constant", "power_w": power_w}


def test_the_empty_page_has_commands_that_lead_to_a_live_battery(page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto("/?stale_s=600")
    expect(page.locator(".welcome pre")).to_have_count(2)
    for command in page.locator(".welcome pre").all():
        subprocess.run(["sh", "-c", command.inner_text()], check=True, capture_output=True)
        expect(names(page)).to_have_text(["cell-1"])
    expect(page.locator(".welcome")).to_have_count(0)
    expect(page.locator(".rows .lower")).to_contain_text("min")
    expect(page.locator(".rows .status")).to_have_text("Discharging")
    assert not [url for url in requested if "plotly" in url]


def test_the_most_urgent_come_first_as_the_fleet_changes(page, server):
    create(server.http, "a-silent")
    create(server.http, "b-idle", load=constant(6), prediction={"horizon_s": 600})
    create(server.http, "c-light", load=constant(6))
    create(server.http, "d-heavy", load=constant(12))
    create(server.http, "e-alarmed", load=constant(5), alerts={"reserve_s": 20_000})
    for battery in ["b-idle", "c-light", "d-heavy", "e-alarmed"]:
        send(server.http, battery, discharge(0, 100))
    page.goto("/?stale_s=600")
    expect(names(page)).to_have_text(["e-alarmed", "d-heavy", "c-light", "b-idle", "a-silent"])
    expect(page.locator(".rows .lower").nth(3)).to_have_text("beyond horizon")
    expect(page.locator(".rows .lower").nth(4)).to_be_empty()
    expect(page).to_have_title("1 alert · Prognoser")

    page.get_by_role("link", name="c-light").focus()
    server.http.put("/v1/batteries/c-light/load", json=constant(20)).raise_for_status()
    send(server.http, "c-light", discharge(110, 200))
    server.http.delete("/v1/batteries/b-idle").raise_for_status()
    expect(names(page)).to_have_text(["e-alarmed", "c-light", "d-heavy", "a-silent"])
    expect(page.get_by_role("link", name="c-light")).to_be_focused()

    page.get_by_role("button", name="Alerts").press("Enter")
    expect(names(page)).to_have_text(["e-alarmed"])
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator(".rows .lower")).to_be_in_viewport(ratio=1)
    expect(page.get_by_text("Under reserve")).to_be_in_viewport(ratio=1)

    page.goto("/?stale_s=0.001")
    expect(page.get_by_role("button", name="Lost")).to_have_text("3 Lost")
    expect(page.locator(".rows .lower .bound").first).to_have_css("text-decoration-line", "line-through")


def test_an_idle_battery_does_not_flatten_the_bars_of_the_others(page, server):
    for battery, power_w in {"busy": 12, "idle": 0.2}.items():
        create(server.http, battery, load=constant(power_w))
        send(server.http, battery, discharge(0, 100))
    page.goto("/?stale_s=600")
    expect(page.locator(".band.beyond")).to_have_count(1)
    assert page.locator(".band").first.evaluate("(band) => parseFloat(band.style.getPropertyValue('--median'))") > 40


@pytest.mark.slow
def test_a_large_fleet_keeps_few_rows_and_works_by_keyboard(page, server):
    batteries = [f"unit-{number:03}" for number in range(150)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda battery: create(server.http, battery), batteries))
    send(server.http, "unit-000", discharge(0, 0))
    page.goto("/")
    expect(page.get_by_role("button", name="All")).to_have_text("150 All")
    assert names(page).count() < 50

    page.get_by_role("link", name="unit-000").focus()
    for _ in range(60):
        page.keyboard.press("ArrowDown")
    expect(page.get_by_role("link", name="unit-060")).to_be_focused()
    page.keyboard.press("End")
    expect(page.get_by_role("link", name="unit-149")).to_be_in_viewport()

    page.keyboard.type("/T-077")
    expect(names(page)).to_have_text(["unit-077"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("unit-077")


def test_the_theme_follows_the_system_until_one_is_chosen(page):
    def is_dark():
        return page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/g).every((c) => c < 64)")

    page.goto("/")
    assert not is_dark()
    page.emulate_media(color_scheme="dark")
    assert is_dark()
    page.get_by_role("button", name="Theme: auto").click()
    page.reload()
    assert not is_dark()

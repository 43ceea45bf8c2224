"""An operator's day in Chromium: a ready battery, its alerts, its settings, and its past runs."""

import pytest
from playwright.sync_api import expect

from prognoser import __version__
from tests.dashboard.browser import COUNT_NOTES, bound, create, discharge, minutes_and_seconds, send, trace


def parked(until_s):
    return [{"time_s": time_s, "voltage_v": 4.14, "power_w": 0.01} for time_s in range(until_s - 2000, until_s, 50)]


def submit(page, button):
    page.locator("dialog[open]").get_by_role("button", name=button).click()
    expect(page.locator("dialog[open]")).to_have_count(0)


@pytest.mark.slow
def test_a_ready_battery_gets_an_endurance_from_a_plan_and_its_wait_flattens_no_chart(page, server):
    create(server.http, "cell", load={"kind": "learned"})
    send(server.http, "cell", parked(0))
    page.goto("/?stale_s=600#/batteries/cell")
    expect(page.locator(".state")).to_have_text("Ready")
    expect(page.locator("#time-left")).to_contain_text("The load of the job is not known yet")
    expect(bound(page, "lower")).to_have_text("unknown")

    page.get_by_role("button", name="Set plan").click()
    dialog = page.locator("dialog[open]")
    dialog.get_by_label("The load to come").select_option("segments")
    dialog.get_by_role("button", name="Add a step").click()
    for step, values in zip(dialog.locator(".step:visible").all(), [("2", "9", "0.5"), ("10", "8", "")], strict=True):
        for field, value in zip(step.locator("input").all(), values, strict=True):
            field.fill(value)
    submit(page, "Save")
    steps = server.http.get("/v1/batteries/cell").json()["config"]["load"]["segments"]
    assert ([step["duration_s"] for step in steps], steps[0]["power_w"]["std"], steps[1]["power_w"]) == (
        [120, 600],
        0.5,
        8,
    )
    endurance = minutes_and_seconds(server.http.get("/v1/batteries/cell/endurance").json()["rul_lower_s"])
    expect(bound(page, "lower")).to_have_text(endurance)
    page.get_by_role("link", name="Fleet").click()
    expect(page.locator(".rows .lower")).to_have_text(endurance)

    predictions = send(server.http, "cell", discharge(10, 400))
    page.get_by_role("link", name="cell").click()
    trace(page, "history", "At least", len(predictions))
    first_s, last_s = page.evaluate("document.querySelector('#history .canvas').layout.xaxis.range")
    assert 60 * (last_s - first_s) < 500


@pytest.mark.slow
def test_an_alert_sounds_until_it_is_acknowledged_on_any_page(page, server):
    create(server.http, "cell")
    send(server.http, "cell", discharge(0, 100))
    listening = page.context.new_page()
    listening.add_init_script(COUNT_NOTES)
    listening.goto("/?stale_s=600#/packs")
    listening.get_by_role("button", name="Sound: off").click()
    expect(listening.get_by_role("button", name="Sound: on")).to_be_visible()

    page.goto("/?stale_s=600#/batteries/cell")
    page.get_by_role("button", name="Set reserve").click()
    page.get_by_label("Reserve (minutes)").fill("0")
    page.keyboard.press("Enter")
    expect(page.locator("dialog[open] .error")).to_contain_text("reserve_s")
    page.get_by_label("Reserve (minutes)").fill("300")
    submit(page, "Save")
    assert listening.evaluate("notes") == 1
    send(server.http, "cell", discharge(110, 200))
    listening.wait_for_function("() => notes > 1")

    listening.get_by_role("link", name="Fleet").click()
    page.get_by_role("button", name="Acknowledge").click()
    expect(listening.locator(".rows .status")).to_contain_text("✓ Under reserve")
    notes = listening.evaluate("notes")
    page.reload()
    expect(page.locator(".banner.alert")).to_contain_text("Acknowledged")
    expect(page.get_by_role("button", name="Acknowledge")).to_be_hidden()
    listening.wait_for_timeout(4000)
    assert listening.evaluate("notes") == notes


def test_bounds_that_are_not_trusted_do_not_look_calm(page, server):
    create(server.http, "cell")
    blind = [{"time_s": time_s, "power_w": 8} for time_s in range(110, 1501, 10)]
    assert not send(server.http, "cell", discharge(0, 100) + blind)[-1]["trusted"]
    page.goto("/?stale_s=600")
    expect(page.locator(".rows .status")).to_contain_text("Not trusted")
    expect(page.locator(".rows .lower .bound")).to_have_css("text-decoration-style", "wavy")
    page.get_by_role("link", name="cell").click()
    expect(page.locator(".banners")).to_contain_text("Do not rely on the time left")
    expect(page).to_have_title("Not trusted · cell")
    assert trace(page, "history", "Not trusted")["y"][0] is None


@pytest.mark.slow
def test_an_ended_run_is_calm_and_shows_its_bounds_against_the_true_end(page, server):
    cutoff_v = 3.8705
    create(server.http, "cell", cutoff_v=cutoff_v, prediction={"every_s": 50}, alerts={"reserve_s": 60})
    samples = discharge(0, 550)
    end_s = next(each["time_s"] for each in samples if each["voltage_v"] <= cutoff_v)
    send(server.http, "cell", samples)
    page.goto("/?stale_s=600#/batteries/cell")
    expect(page.locator(".state")).to_have_text("Depleted")
    page.get_by_role("button", name="End run").click()
    submit(page, "End run")
    expect(page.locator(".state")).to_contain_text("Ended")
    expect(page.locator(".banners .banner")).to_have_count(0)

    page.get_by_role("link", name="History").click()
    held_ah = trace(page, "capacity", "Capacity", 1)["y"][0]
    page.get_by_role("link", name="Run 1").click()
    truth = trace(page, "history", "True time left")
    assert (60 * truth["x"][-1], truth["y"][-1]) == pytest.approx((end_s, 0))
    expect(page.locator("#outcome")).to_contain_text(minutes_and_seconds(end_s))
    page.get_by_role("link", name="Packs").click()
    expect(page.locator(".listing tbody tr")).to_contain_text(f"{held_ah:#.3g} Ah")


def test_the_header_shows_the_services_version(page):
    page.goto("/")
    expect(page.locator("#version")).to_have_text(f"v{__version__}")

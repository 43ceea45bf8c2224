"""From an empty service to a group with a track record, with no terminal."""

import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import MARKUP, bound, send, trace
from tests.measured import measured
from tests.seasons import as_csv, flight

DROP = """(zone, files) => {
    const dataTransfer = new DataTransfer();
    for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
    zone.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def test_a_datasheet_makes_a_group_and_nothing_that_exists_is_replaced(page, server):
    for capacity_ah in ("3.3", "5"):
        page.goto("/#/groups")
        page.get_by_role("link", name="New group").click()
        for label, value in {"Name": "survey", "Cells in series": "4", "Capacity (Ah)": capacity_ah}.items():
            page.get_by_label(label, exact=True).fill(value)
        page.get_by_role("button", name="Make the group").click()
        expect(page.get_by_text("4-cell lipo, 3.3 Ah" if capacity_ah == "3.3" else "already a group")).to_be_visible()

    page.goto("/#/groups/survey")
    for ids in ("pack-1, pack-2", "pack-3 pack-2"):
        page.locator("main").get_by_role("button", name="Add a battery").click()
        page.get_by_label("Id", exact=True).fill(ids)
        page.keyboard.press("Enter")
        expect(page.locator("#members a")).to_have_text(["pack-1", "pack-2"])
    expect(page.locator("dialog[open]")).to_contain_text("There is already a battery 'pack-2'")
    assert [each["id"] for each in server.http.get("/v1/batteries").json()["batteries"]] == ["pack-1", "pack-2"]


@pytest.mark.slow
def test_dropped_logs_lead_to_a_track_record_and_an_endurance(page, server):
    logs = [(f"flight-{number}.csv", as_csv(flight(number))) for number in range(8, 12)]
    page.goto("/?stale_s=600")
    page.get_by_role("link", name="New group").click()
    page.get_by_label("Name", exact=True).fill("survey")
    page.get_by_label("Chemistry").select_option("li-ion")
    page.locator(".drop").evaluate(DROP, [*reversed(logs), (MARKUP, "no log at all")])
    expect(page.locator(".progress")).to_have_text("4 of 5 files read, 1 not", timeout=120_000)
    expect(page.get_by_label("Cells in series")).to_have_value("1")
    page.get_by_role("button", name="Make the group").click()

    expect(page.locator(".badges")).to_have_text("4 runs learned", timeout=240_000)
    expect(page.locator(".files b")).to_have_text([MARKUP, *(name for name, _ in logs)])
    expect(page.locator(".files li").last).to_contain_text("the load is taken as")
    expect(page.locator("#injected")).to_have_count(0)
    record = server.http.get("/v1/groups/survey").json()["track_record"]
    assert record["runs"] == 4 and record["runs_to_cutoff"] >= 2
    scores = [f"{record[name]:.0%}" for name in ("early", "late", "accuracy", "usable")]
    expect(page.locator("#record dt + dd")).to_have_text(scores)
    curve = trace(page, "learning", "Accuracy", record["runs_to_cutoff"])
    assert curve["y"][-1] == pytest.approx(100 * record["accuracy"])

    page.get_by_role("button", name="Leave out").first.click()
    expect(page.locator(".badges")).to_contain_text("3 runs learned")
    page.get_by_role("button", name="Add a battery").click()
    page.get_by_label("Id", exact=True).fill("pack-1")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="pack-1").click()
    send(server.http, "pack-1", [{"time_s": 0, "voltage_v": 4.15, "current_a": 0}])
    expect(page.locator("#time-left")).to_contain_text("the load that is usual in its group")
    expect(bound(page, "lower")).to_contain_text("min")


@pytest.mark.slow
def test_a_refused_file_is_tried_again_with_the_options_given(page):
    page.goto("/#/new-group")
    rows = "".join(f"{10 * k},{16.4 - 0.02 * k:.2f},18\n" for k in range(101))
    page.locator("summary").click()
    page.get_by_label("voltage_column").fill("missing")
    page.locator(".drop").evaluate(DROP, [("a.csv", f"time_s,voltage_v,current_a\n{rows}")])
    expect(page.locator(".files .error")).to_contain_text("missing")
    page.get_by_label("voltage_column").fill("voltage_v")
    page.get_by_role("button", name="Try the failed ones again").click()
    expect(page.get_by_label("Cells in series")).to_have_value("4")


def test_the_fleet_shows_the_next_step_until_its_own_battery_reports(page, server):
    server.http.put("/v1/groups/survey", json={"model": "rover-cell"}).raise_for_status()
    page.goto("/?stale_s=600")
    page.locator(".welcome").get_by_role("button", name="Add a battery").click()
    page.get_by_label("Id", exact=True).fill("pack-7")
    page.keyboard.press("Enter")
    expect(page.locator(".welcome pre")).to_have_text([re.compile("/v1/batteries/pack-7/telemetry")])
    expect(page.get_by_role("link", name="New group")).to_have_count(0)
    command = page.locator(".welcome pre").inner_text().replace("VOLTS", "4.1").replace("AMPERES", "2")
    subprocess.run(["sh", "-c", command], check=True, capture_output=True)
    expect(page.locator(".welcome")).to_have_count(0)
    assert server.http.get("/v1/batteries/pack-7").json()["samples"] == 1


@pytest.mark.slow
def test_every_dropped_file_is_counted_and_flights_run_flat_do_not_flatter_the_guess(page):
    flights = [(path.name, path.read_text()) for path in sorted(measured("drone").glob("*.csv"))[:19]]
    page.goto("/#/new-group")
    page.locator(".drop").evaluate(DROP, [*flights, ("notes.txt", "Windy all day.")])
    expect(page.locator(".progress")).to_have_text("19 of 20 files read, 1 not", timeout=120_000)
    cells, capacity_ah, cutoff_v = (
        float(page.get_by_label(label).input_value()) for label in ("Cells in series", "Capacity (Ah)", "Cut-off (V)")
    )
    # The label says 3.3 Ah, and the operators land at 14.2 V.
    assert cells == 4 and 2.7 <= capacity_ah <= 3.3 and 14 <= cutoff_v <= 14.4

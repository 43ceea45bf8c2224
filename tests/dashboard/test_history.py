"""Past runs, track records and packs, in Chromium."""

import csv
from pathlib import Path

import pytest
from playwright.sync_api import expect

from prognoser.learning.summary import RunScores, RunSummary
from prognoser.learning.track_record import track_record
from tests.dashboard.browser import call, discharge, send, trace
from tests.seasons import GROUP, as_csv, flight


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))


@pytest.mark.slow
def test_a_packs_logs_are_its_runs_and_every_open_page_follows_one_that_is_left_out(page, server):
    server.http.put("/v1/groups/survey", json=GROUP).raise_for_status()
    server.http.put("/v1/batteries/pack", json={"group": "survey"}).raise_for_status()
    page.goto("/#/groups/survey")
    page.get_by_label("Whose logs they are").select_option("pack")
    logs = [{"name": f"{k}.csv", "mimeType": "text/csv", "buffer": as_csv(flight(k)).encode()} for k in range(3)]
    page.get_by_label("Log files").set_input_files(logs)
    expect(page.locator(".badges")).to_have_text("3 runs learned", timeout=120_000)
    expect(page.locator("#record .banner b")).to_have_text("Not proven yet")

    other = page.context.new_page()
    other.goto("/#/packs")
    expect(other.locator(".listing tbody td").last).to_have_text("3")
    other.get_by_role("link", name="pack", exact=True).click()
    trace(other, "capacity", "Capacity", 3)
    expect(other.locator("td.prose")).to_have_text(["Learned"] * 3)
    page.get_by_role("button", name="Leave out").first.click()
    expect(other.locator("td.prose")).to_have_text(["Left out", "Learned", "Learned"])
    trace(other, "capacity", "Capacity", 2)
    expect(page.locator(".badges .badge")).to_have_text(["2 runs learned", "1 left out"])
    for each in (page, other):
        expect(each.locator("#record")).to_contain_text("From 3 runs, of which 3 reached the cut-off. That includes 1")

    other.get_by_role("link", name="2.csv").click()
    expect(other.locator(".page-head")).to_contain_text("Left out")
    page.get_by_role("button", name="Take in").click()
    expect(other.locator(".page-head")).to_contain_text("Learned")
    voltages_v = [sample["voltage_v"] for sample in flight(2)]
    assert trace(other, "voltage", "Measured")["y"] == pytest.approx(voltages_v)
    assert [float(row["voltage_v"]) for row in downloaded(other, "Telemetry CSV")] == pytest.approx(voltages_v)
    assert len(downloaded(other, "Predictions CSV")) >= len(trace(other, "history", "At least")["y"]) > 2


@pytest.mark.slow
def test_a_deleted_members_run_can_still_be_opened(page, server):
    server.http.put("/v1/groups/survey", json={"model": "rover-cell"}).raise_for_status()
    server.http.patch("/v1/groups/survey/learning", json={"frozen": True}).raise_for_status()
    server.http.put("/v1/batteries/gone", json={"group": "survey"}).raise_for_status()
    send(server.http, "gone", discharge(0, 100))
    server.http.post("/v1/batteries/gone/runs").raise_for_status()
    server.http.delete("/v1/batteries/gone").raise_for_status()
    page.goto("/#/groups/survey")
    page.get_by_role("link", name="A former member's run").click()
    trace(page, "voltage", "Measured", 11)


def scored(**changes):
    return RunScores(**{"predictions": 40, "early": 0, "late": 0, "opening": 0, "closing": 0, "held": 1} | changes)


def test_the_verdict_allows_for_few_runs_and_for_misses_at_either_end(page):
    clean, rehearsed = RunSummary(scores=scored()), RunSummary(scores=scored(early=None), rehearsal=scored())
    # With no miss in n runs, the rate is under 1 - 0.05^(1/n), which passes 10% at 29 runs.
    cases = [
        ([clean], "Not proven yet", "up to 95%"),
        ([clean] * 28, "Not proven yet", "up to 11%"),
        ([clean] * 29, "Proven", "at most 10%"),
        ([clean] * 20 + [RunSummary(scores=scored(closing=1))] * 9, "Too hopeful", "at least 17.2%"),
        ([rehearsed] * 29, "Proven as deep as it has run", "29 runs that stopped short"),
        ([RunSummary(scores=RunScores(predictions=9, late=0))] * 99, "Not proven yet", "No run has reached"),
    ]
    page.goto("/")
    for summaries, title, reason in cases:
        verdict = call(page, "history/record", "m.trust(x, 0.9)", track_record(summaries).model_dump())
        assert verdict["title"] == title and reason in verdict["reason"]

    runs = {
        "Held throughout": scored(),
        "Early at the end": scored(closing=1, held=0.9),
        "Early at the start": scored(opening=0.5, held=0.95),
        "Outlasted at the start or end": scored(held=0.9),
        "Held in its middle 80%": scored(held=None),
    }
    summaries = [RunSummary(reached_cutoff=True, scores=each).model_dump() for each in runs.values()]
    script = "x.map((summary) => m.RUN_COLUMNS.find((column) => column[1] === 'Bounds')[2]({summary}).textContent)"
    assert call(page, "history/record", script, summaries) == list(runs)


def test_a_higher_level_never_retires_fewer_packs_and_none_that_is_sound(page):
    # Each pack's capacity at first and now, of a rated 10 Ah.
    groups = {
        "reads-low": [(7.0, 6.9), (7.9, 7.85), (8.0, 7.95), (8.1, 8.05), (8.2, 8.1)],
        "aged-together": [(9.5, 7.5), (9.5, 7.6), (9.5, 7.7)],
        None: [(7.96, 7.96)],
    }
    usual = {"runs": 9, "rated_capacity_ah": 10, "resistance": 1, "capacity_std_ah": 0.2}
    packs = [
        usual | {"id": f"p{now_ah}", "group": name, "first_capacity_ah": first_ah, "capacity_ah": now_ah}
        for name in groups
        for first_ah, now_ah in groups[name]
    ]
    packs.append(packs[0] | {"id": "vague", "group": "short-hops", "first_capacity_ah": 8.2, "capacity_std_ah": 0.9})
    page.route("**/v1/packs", lambda route: route.fulfill(json={"packs": packs[::-1], "next": None}))
    page.goto("/#/packs")
    worn = ["p6.9", "p7.5", "p7.6", "p7.7"]
    for level, due in {60: [], 70: worn[:1], 79: worn, 80: [*worn, "p7.96"], 99: [*worn, "p7.96"]}.items():
        page.get_by_label("Retire under").fill(str(level))
        expect(page.locator("tr:has(.badge.alert) td:first-child")).to_have_text(due)

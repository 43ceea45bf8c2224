from statistics import mean, median
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.cli.commands import json_lines, run
from tests.logs.clean import CHARGE, STEADY, Table, rest, write
from tests.measured import measured

CELL = ("--model", "rover-cell", "--cutoff-v", 3.2, "--every-s", 250)
END_S = STEADY.time_s[np.argmax(STEADY.voltage_v <= 3.2)].item()
HALF = Table(STEADY.time_s[:180], STEADY.voltage_v[:180], STEADY.current_a[:180])


def evaluated(*arguments):
    return json_lines("evaluate", *CELL, *arguments)[0]


@pytest.fixture
def steady(tmp_path):
    return write(tmp_path, STEADY.text())


def test_the_scores_are_those_of_what_predict_prints(tmp_path):
    path = write(tmp_path, rest(4.2, 100).then(STEADY).then(rest(3.3, 100)).text())
    start_s, end_s = 1000, 1000 + END_S
    judged = [p for p in json_lines("predict", path, *CELL) if 0.1 <= (p["time_s"] - start_s) / END_S <= 0.9]
    rows = [(end_s - p["time_s"], p["rul_lower_s"], p["rul_median_s"], p["rul_upper_s"]) for p in judged]
    (found,) = evaluated(path)["discharges"]
    assert (found["start_s"], found["end_s"], found["predictions"]) == (start_s, end_s, len(rows))
    assert found["relative_accuracy"] == pytest.approx(mean(max(0, 1 - abs(m - t) / t) for t, _, m, _ in rows))
    assert found["coverage"] == pytest.approx(mean(low - 1 <= t <= up + 1 for t, low, _, up in rows))
    assert found["width"] == pytest.approx(median((up - low) / t for t, low, _, up in rows))
    assert found["early"] + found["late"] == pytest.approx(1 - found["coverage"])
    losses_s = [up - low + 20 * max(low - t, t - up, 0) for t, low, _, up in rows]
    assert found["interval_score"] == pytest.approx(mean(losses_s) / END_S)


def test_a_measured_discharge_scores_well():
    scores = evaluated(measured("nasa-rw9/RW9_ref01.csv"))["mean"]
    assert scores["relative_accuracy"] >= 0.95
    assert scores["coverage"] >= 0.85


def test_each_discharge_of_each_log_has_its_own_end(tmp_path, steady):
    cycles = write(tmp_path, STEADY.then(CHARGE).then(STEADY).text(), "cycles.csv")
    report = evaluated(cycles, steady)
    ends = [(d["name"], d["end_s"]) for d in report["discharges"]]
    assert ends == [("cycles.csv #1", END_S), ("cycles.csv #2", 7200 + END_S), ("log.csv", END_S)]
    table = run("evaluate", cycles, steady, *CELL).stdout.splitlines()
    assert table[-1].split()[:4] == ["mean", "of", "3", f"{report['mean']['relative_accuracy']:.3f}"]


def test_dropouts_do_not_end_the_discharge(tmp_path):
    path = write(tmp_path, STEADY.text(row=lambda t, v, i: f"{t},{ {500: 0, 900: 2.9}.get(t, v) },{i}"))
    assert evaluated(path)["discharges"][0]["end_s"] == END_S


def test_a_log_that_never_gets_there_is_told_so(tmp_path, steady):
    half = write(tmp_path, HALF.text(), "half.csv")
    report = evaluated(half, steady)
    assert [d["name"] for d in report["discharges"]] == ["log.csv"]
    assert report["unscored"][0]["name"] == "half.csv"
    assert "never reaches the cut-off of 3.2 V" in report["unscored"][0]["reason"]
    assert "half.csv is not scored: it never reaches" in run("evaluate", half, *CELL, status=1).stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--series", 2), "starts at or under the cut-off of 6.4 V"),
        (("--series", 12), "starts at or under the cut-off of 38.4 V"),
        (("--every-s", 3400), "lower --every-s"),
        (("--alpha", 20), "fractions"),
        (("--plot", "plot.doc"), ".png"),
        (("--plot", "absent/plot.png"), "no folder absent"),
    ],
)
def test_what_cannot_be_scored_names_its_cause(steady, flags, cause):
    result = run("evaluate", steady, *CELL, *flags, status=1)
    assert result.stdout == ""
    assert cause in result.stderr


def test_scores_with_no_finite_value_are_null(steady):
    idle = ("--load", '{"kind": "constant", "power_w": 0}')
    scores = evaluated(steady, *idle)["mean"]
    assert (scores["relative_accuracy"], scores["width"], scores["convergence_s"]) == (0, None, None)
    assert run("evaluate", steady, *CELL, *idle).stdout.split().count("-") == 3


def test_kept_health_helps_an_aged_cell():
    aged = measured("nasa-rw9/RW9_ref20.csv")
    apart, kept = (evaluated(aged, aged, *flags)["discharges"] for flags in ((), ("--keep-health",)))
    assert apart[0] == apart[1] == kept[0]
    assert kept[1]["relative_accuracy"] > apart[1]["relative_accuracy"] + 0.02


def test_the_plot_has_a_panel_for_each_discharge_whatever_its_name(tmp_path, steady):
    odd = write(tmp_path, STEADY.text(), r"$\cost$ 電池.csv")
    run("evaluate", steady, odd, *CELL, "--plot", tmp_path / "plot.svg")
    text = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    panels = [g for g in ElementTree.fromstring(text).iter() if g.get("id", "").startswith("axes_")]
    assert len(panels) == 2
    assert odd.name in text
    assert "90% bounds" in text

import json
import subprocess
import sys

import pytest

from tests.cli.commands import json_lines, run
from tests.live import Server
from tests.logs.clean import CHARGE, CLEAN, STEADY, write

CELL = ("--model", "rover-cell", "--cutoff-v", 3.2, "--every-s", 500)


def predicted(path, *flags):
    return json_lines("predict", path, *CELL, *flags)


@pytest.fixture
def steady(tmp_path):
    return write(tmp_path, STEADY.text())


def test_json_is_one_prediction_a_line_and_the_notes_stay_out_of_it(steady):
    result = run("predict", steady, *CELL, "--json", "--verbose")
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(p["run"], p["sequence"], p["time_s"]) for p in lines] == [(1, k, 500 * k) for k in range(1, 8)]
    assert 0 < lines[0]["rul_lower_s"] < lines[0]["rul_median_s"] < lines[0]["rul_upper_s"]
    assert 'voltage: "voltage_v" in V' in result.stderr
    assert "taken as current, which the log holds constant" in result.stderr


def test_a_log_gets_one_line_unless_something_was_assumed(tmp_path):
    plain, unlabelled = write(tmp_path, CLEAN.text()), write(tmp_path, CLEAN.text("time,voltage_v,current_a"), "u.csv")
    lines = run("predict", plain, unlabelled, *CELL, "--send", "power").stderr.splitlines()
    assert [line.split(":")[0] for line in lines[:3]] == ["Read log.csv", "Read u.csv", "  time"]
    assert "assumed" in lines[2]
    assert not [line for line in lines[3:] if line.startswith(" ")]


def test_several_logs_are_runs_in_the_order_given(tmp_path, steady):
    other = write(tmp_path, CLEAN.text(), "other.csv")
    both, apart = json_lines("predict", other, steady, *CELL), predicted(other) + predicted(steady)
    assert [p["rul_median_s"] for p in both] == [p["rul_median_s"] for p in apart]
    assert sorted({(p["run"], p["name"]) for p in both}) == [(1, "other.csv"), (2, "log.csv")]
    assert "Discharge 2, log.csv." in run("predict", other, steady, *CELL).stdout


def test_the_table_shows_the_same_numbers(steady):
    row = run("predict", steady, *CELL).stdout.splitlines()[2].split()
    shown = [3600 * int(h) + 60 * int(m) + int(s) for h, m, s in (cell.split(":") for cell in row[1:4])]
    first = predicted(steady)[0]
    assert float(row[0]) == 500
    assert shown == pytest.approx([first[f"rul_{name}_s"] for name in ("lower", "median", "upper")], abs=0.5)


def test_a_bound_past_the_horizon_is_not_shown_as_a_time(steady, tmp_path):
    (config := tmp_path / "config.json").write_text('{"prediction": {"horizon_s": 60}}')
    table = run("predict", steady, *CELL, "--config", config).stdout
    assert table.splitlines()[2].count("> horizon") == 3


def test_a_messy_log_gives_the_clean_one_s_predictions(tmp_path):
    def row(t, v, i):
        return f"{t * 1e3:.0f};{v};{-i * 1e3:.0f}".replace(".", ",")

    messy = write(tmp_path, ("Versuch 7\n\n" + CLEAN.text("Zeit [ms];U [V];I [mA]", row)).encode("utf-16"), "messy.txt")
    assert predicted(messy) == predicted(write(tmp_path, CLEAN.text()))


def test_each_discharge_is_a_run(tmp_path, steady):
    cycles = write(tmp_path, STEADY.then(CHARGE).then(STEADY).text(), "cycles.csv")
    alone = [p["rul_median_s"] for p in predicted(steady)]
    both = predicted(cycles)
    assert [p["run"] for p in both] == [1] * 7 + [2] * 7
    assert [p["rul_median_s"] for p in both] == pytest.approx(alone * 2)
    assert [p["time_s"] for p in predicted(cycles, "--discharge", 2)] == [p["time_s"] for p in both[7:]]


def test_flags_override_the_config_file(tmp_path, steady):
    config = {"model": "rover-cell", "cutoff_v": 2.5, "discharge_sign": "negative", "prediction": {"confidence": 0.5}}
    path = write(tmp_path, json.dumps(config).encode("utf-16"), "config.json")
    found = json_lines("predict", steady, "--config", path, *CELL[2:])[0]
    plain = predicted(steady)[0]
    assert found["confidence"] == 0.5
    assert found["rul_median_s"] == pytest.approx(plain["rul_median_s"])
    assert found["rul_lower_s"] > plain["rul_lower_s"]


def test_a_pack_lasts_as_long_as_its_cell(tmp_path, steady):
    pack = write(tmp_path, STEADY.text(row=lambda t, v, i: f"{t},{4 * v},{2 * i}"), "pack.csv")
    found = predicted(pack, "--series", 4, "--parallel", 2)
    assert found[0]["rul_median_s"] == pytest.approx(predicted(steady)[0]["rul_median_s"], rel=1e-3)
    assert "warning model_mismatch on 7 of its predictions" in run("predict", pack, *CELL).stderr


def test_power_held_constant_ends_sooner_than_current(steady):
    by_power, by_current = (predicted(steady, "--send", send)[0]["rul_median_s"] for send in ("power", "current"))
    assert by_power < 0.98 * by_current


def test_a_log_too_short_for_a_prediction_says_so(steady):
    result = run("predict", steady, *CELL, "--every-s", 5000, "--json")
    assert result.stdout == ""
    assert "no prediction falls due in its 3590 s; lower --every-s" in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "give --model"),
        (("--model", "nonesuch"), "rover-cell"),
        (("--model", "absent.json"), "absent.json: No such file"),
        (("--model", "{"), "--model is not JSON"),
        ((*CELL, "--load", "guess"), "load: "),
        ((*CELL, "--every-s", "nan"), "prediction.every_s: "),
        ((*CELL, "--series", 0), "series: "),
        ((*CELL, "--discharge", 2), "must be from 1 to 1"),
        ((*CELL, "--discharge-sign", "negative"), "only charges"),
        ((*CELL, "--voltage-column", "x"), "log.csv: --voltage-column x"),
    ],
)
def test_a_mistake_gets_one_clear_error(steady, flags, cause):
    result = run("predict", steady, *flags, status=1)
    assert result.stdout == ""
    assert result.stderr.splitlines()[-1].startswith("Error: ")
    assert cause in result.stderr.splitlines()[-1]


def test_text_from_a_file_stays_text(tmp_path):
    path = write(tmp_path, STEADY.text("time_s,\x1b[2J[/bold],x"), "[red]log.csv")
    error = run("predict", path, *CELL, status=1).stderr
    assert "\x1b" not in error
    assert "[red]log.csv" in error
    assert r"\x1b[2J[/bold]" in error


def test_a_closed_pipe_is_no_error(steady):
    command = [sys.executable, "-m", "prognoser", "predict", steady, *map(str, CELL), "--every-s", "10", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert json.loads(process.stdout.readline())["time_s"] == 10
        process.stdout.close()
        assert "Broken" not in process.stderr.read()
    assert process.returncode == 0


def test_the_service_gives_the_same_predictions_and_its_export_reads_back(tmp_path):
    def row(t, v, i):
        return f"{t},{'' if t == 300 else v},{v + 0.01},{i},25"

    path = write(tmp_path, CLEAN.text("time_s,cell_voltages_v[0],cell_voltages_v[1],current_a,temperature_c", row))
    pack = ("--series", 2, "--send", "power")
    with Server(tmp_path / "service.db") as server:
        run("replay", path, "--url", server.url, "--battery", "b", *CELL, *pack)
        online = server.http.get("/v1/batteries/b/predictions").json()["predictions"]
        export = server.http.get("/v1/batteries/b/telemetry", params={"format": "csv"}).content
    offline = predicted(path, *pack)
    assert len(offline) == 7
    assert [{"battery": "b", "revision": None} | prediction for prediction in offline] == online
    assert predicted(write(tmp_path, export, "export.csv"), *pack) == offline

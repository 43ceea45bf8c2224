import json

import numpy as np
import pytest

from prognoser.logs import LogError
from prognoser.logs.seasons import read_season
from prognoser.models.specs import ModelFile
from prognoser.prognosis import predict
from tests.circuit import battery, bounds, track
from tests.cli.commands import json_lines, run
from tests.learning.fleet import CONFIG, CUTOFF_V, columns_of

GROUP = ("--model", CONFIG.model.model_dump_json(), "--cutoff-v", CUTOFF_V, "--every-s", 500, "--send", "current")
DATASHEET = ("--chemistry", "li-ion", "--capacity-ah", 2.6, "--cutoff-v", CUTOFF_V)


def written(path, columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.8g", ",", header=",".join(columns), comments="")
    return path


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Two packs take turns, and the fifth run stops short."""
    folder, rows = tmp_path_factory.mktemp("season"), ["log,vehicle,pack"]
    for number in range(8):
        written(
            folder / f"{number}.csv", columns_of(1 - 0.2 * (number % 2), share=0.6 if number == 4 else 1, seed=number)
        )
        rows.append(f"{number}.csv,rover,{'ab'[number % 2]}")
    (folder / "runs.csv").write_text("\n".join(rows))
    return folder / "runs.csv"


def test_a_season_is_scored_after_its_warm_up_and_its_model_written(table, tmp_path):
    flags = "--learn", "--runs", table, "--warm-up", 4, "--output", tmp_path / "model.json"
    (report,) = json_lines("evaluate", *GROUP, *flags)
    assert [each["name"] for each in report["discharges"]] == ["5.csv", "6.csv", "7.csv"]
    record = report["track_record"]
    assert (record["runs"], record["runs_to_cutoff"], report["warm_up"]["runs"], report["refused"]) == (4, 3, 4, [])
    assert record["interval_score"] == pytest.approx(report["mean"]["interval_score"])
    (fixed,) = json_lines("evaluate", *GROUP, *(table.parent / f"{number}.csv" for number in (5, 6, 7)))
    assert record["interval_score"] < fixed["mean"]["interval_score"] / 2
    assert record["early"] == 0
    assert ModelFile.model_validate_json((tmp_path / "model.json").read_text()).fit.logs == 8


def test_an_obeying_fleet_stands_beside_the_best_thresholds(table):
    """Two packs of unlike size share one threshold, while each has its own bounds."""
    flags = "--learn", "--obey", 900, "--runs", table, "--warm-up", 5
    (report,) = json_lines("evaluate", *GROUP, *flags)
    obeyed = report["obeyed"]
    assert (obeyed["bounds"]["runs"], obeyed["warm_up"]["runs"], obeyed["bounds"]["stranded"]) == (3, 4, 0)
    assert 0.8 < obeyed["bounds"]["used"] < 1 and obeyed["best_charge"]["stranded"] == 0
    assert report["track_record"]["runs_to_cutoff"] == 0 and report["depth"]["share_seen"] < 1


def test_logs_with_no_table_are_one_batterys(table):
    printed = run("evaluate", *GROUP, "--learn", table.parent / "0.csv", table.parent / "4.csv").stdout
    assert "Track record of 2 runs, 1 of them to the cut-off: early " in printed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--warm-up", 1), "need --learn"),
        (("--keep-health",), "one battery's logs"),
        (("--learn", "--keep-health"), "leave out --keep-health"),
        (("--learn", "another.csv"), "either logs"),
        (("--learn", "--warm-up", 8), "leaves none of the 8"),
        (("--learn", "--obey", 0), "more than 0"),
        (("--learn", "--obey", 5000, "--warm-up", 7), "lasts over 10000 s"),
        (("--learn", "--output", "absent/model.json"), "no folder absent"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(table, flags, cause):
    assert cause in run("evaluate", *GROUP, "--runs", table, *flags, status=1).stderr


def test_a_seasons_table_is_read_as_spreadsheets_save_it(table):
    text = 'Spring;;\r\n\r\n"Pack";Log ;vehicle\r\n1;0.csv;G\r\n;;\r\n;"1.csv";Ü\r\n;2.csv\r\n'
    (path := table.with_name("saved.csv")).write_text(text, encoding="utf-16")
    found = [(each.log.name, each.battery, each.same_pack) for each in read_season(path)]
    assert found == [("0.csv", "pack 1", True), ("1.csv", "vehicle Ü", False), ("2.csv", None, False)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,pack\n0.csv,a", "no column is named log"),
        ("log,battery\n0.csv,a", "no column is named pack or vehicle"),
        ("log,pack\n0.csv,a\n9.csv,a", "line 3: there is no log"),
        ("log,pack\n", "lists no runs"),
    ],
)
def test_a_table_that_cannot_be_followed_names_its_fault(table, text, cause):
    (path := table.with_name("bad.csv")).write_text(text)
    with pytest.raises(LogError, match=cause):
        read_season(path)


def test_partial_logs_and_a_datasheet_make_a_model_that_holds_the_truth(tmp_path):
    logs = [written(tmp_path / f"{seed}.csv", columns_of(share=0.8, seed=seed)) for seed in range(3)]
    assert "--chemistry" in run("fit", *logs, "--cutoff-v", CUTOFF_V, "--output", tmp_path / "m.json", status=1).stderr
    result = run("fit", *logs, *DATASHEET, "--output", tmp_path / "m.json", "--plot", tmp_path / "fit.png")
    assert "No log reaches the cut-off" in result.stderr
    assert result.stdout.count("no cut-off") == 3
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    whole = columns_of(seed=9)
    tracked = battery(model=json.loads((tmp_path / "m.json").read_text()), prediction={"every_s": 500})
    assert tracked.spread.model_error_v < battery(model=CONFIG.model).spread.model_error_v / 3
    for snapshot in track(tracked, whole)[1]:
        lower_s, _, upper_s = bounds(predict(tracked, snapshot))
        assert lower_s < whole["time_s"][-1] - snapshot.time_s < upper_s


def test_logs_of_another_battery_than_the_datasheets_are_refused(table, tmp_path):
    flags = "--chemistry", "lipo", "--capacity-ah", 2, "--cells", 4, "--output", tmp_path / "m.json"
    assert "no log could be fitted" in run("fit", table.parent / "0.csv", *flags, status=1).stderr

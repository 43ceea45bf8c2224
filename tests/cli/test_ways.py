"""Routes and the way home from files: the commands and the notebook, on sorties whose true costs are known."""

import json

import numpy as np
import pytest

import prognoser
from prognoser.logs import LogError
from prognoser.logs.seasons import read_season
from prognoser.offline.settings import Settings
from prognoser_fleet.logs import write_sorties
from prognoser_fleet.multicopter import simulate_days
from prognoser_fleet.sorties import CONFIG
from tests.cli.commands import json_lines, run

LABEL = "--model", json.dumps(CONFIG["model"]), "--cutoff-v", CONFIG["cutoff_v"]
HOME = "--home", json.dumps(CONFIG["home"])
PLACE = ("latitude_deg", "longitude_deg", "altitude_m")


def route_of(log):
    """Up, out to the farthest place, back and down."""
    places = prognoser.read_log(log).to_frame()[list(PLACE)]
    home, far = places.iloc[0].to_dict(), places.loc[(places - places.iloc[0]).latitude_deg.abs().idxmax()].to_dict()
    over_home = home | {"altitude_m": far["altitude_m"]}
    return {"kind": "route", "points": [over_home, far, over_home, home], "speed_mps": 10}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four sorties with their routes, and the model that the first three teach."""
    write_sorties(simulate_days(days=4), folder := tmp_path_factory.mktemp("sorties"))
    for number in range(1, 5):
        (folder / f"{number}.json").write_text(json.dumps(route_of(folder / f"sortie-{number}.csv")))
    (folder / "runs.csv").write_text("log,pack,route\n" + "".join(f"sortie-{n}.csv,a,{n}.json\n" for n in (1, 2, 3)))
    flags = "--learn", "--runs", folder / "runs.csv", "--warm-up", 1, "--output", folder / "model.json"
    (folder / "report.json").write_text(run("evaluate", *LABEL, *HOME, *flags, "--json").stdout)
    return folder


@pytest.fixture(scope="module")
def last(folder):
    """The arguments for the sortie that the model has not seen."""
    return folder / "sortie-4.csv", "--model", folder / "model.json"


def test_a_season_that_never_reaches_the_cut_off_scores_each_runs_own_route(folder):
    report = json.loads((folder / "report.json").read_text())
    assert report["discharges"] == [] and set(report["mean"].values()) == {None}
    ways = [(row["name"], row["way"]) for row in report["ways"]]
    assert ways == [(f"sortie-{n}.csv", way) for n in (2, 3) for way in ("to_finish", "to_home")]
    for way, means in report["way_means"].items():
        assert means == pytest.approx(report["track_record"][way])
        assert means["error"] < 0.2


def test_the_learned_model_costs_what_is_left_of_a_sortie(folder, last):
    log = prognoser.read_log(last[0])
    found = prognoser.predict(log, last[2], route=folder / "4.json", home=CONFIG["home"], every_s=60)
    frame = found.to_frame().query("time_s < 500")
    left_wh = np.interp(frame.time_s, log.time_s, (log.voltage_v * log.current_a)[::-1].cumsum()[::-1]) / 3600
    assert ((frame.to_finish_lower_wh < left_wh) & (left_wh < frame.to_finish_upper_wh)).all()
    assert frame.to_finish_median_s.to_numpy() == pytest.approx(log.time_s[-1] - frame.time_s, rel=0.1)
    # It turned near the last safe moment, about half way.
    assert frame.turn_back_s.iloc[0] > 0 and frame.time_s[frame.turn_back_s < 10].min() < log.time_s[-1] / 2
    assert frame.to_home_median_wh.iloc[-1] == pytest.approx(left_wh[-1], rel=0.15)

    printed = run("predict", *last, "--route", folder / "4.json", *HOME, "--every-s", 60).stdout
    assert printed.splitlines()[:5] == repr(found).splitlines()[:5]
    assert " ".join(printed.splitlines()[1].split()).endswith("to finish (Wh) takes to home (Wh) takes turn back in")
    assert " now" in printed


def test_a_route_is_the_same_in_every_form(folder, last):
    route = route_of(last[0])
    expected = json_lines("predict", *last, "--route", folder / "4.json")
    assert expected[0]["to_finish"] and expected[0]["to_home"] is None
    assert json_lines("predict", *last, "--load", json.dumps(route)) == expected
    points = [each | {"wait_s": np.int64(0)} for each in route["points"]]
    loads = [Settings(model="rover-cell", route=form).battery_config().load for form in (route, points)]
    assert loads[0].points == loads[1].points and loads[0].speed_mps == 10


def test_waypoints_with_no_power_are_costed(last):
    load = {"kind": "waypoints", "legs": [{"distance_m": 3000, "speed_mps": 10}]}
    first = prognoser.predict(last[0], last[2], load=load)[0]
    assert prognoser.predict(last[0], last[2], route=load)[0] == first
    # It sets off at 26 s.
    assert first.to_finish.time_s.median == pytest.approx(300 - (first.time_s - 26), rel=0.1)


def test_with_no_route_or_home_nothing_is_said_of_them(last):
    found = prognoser.predict(last[0], last[2])
    assert found.to_frame().columns[-1] == "warnings"
    assert repr(found).splitlines()[1].endswith("upper")
    assert "no discharge could be scored" in run("evaluate", *last, status=1).stderr


def test_one_model_is_scored_on_the_ways_that_were_taken(folder, last, tmp_path):
    (folder / "elsewhere.json").write_text(json.dumps([{"latitude_deg": 47, "longitude_deg": 8}]))
    (table := folder / "held-out.csv").write_text("log,route\nsortie-4.csv,4.json\nsortie-4.csv,elsewhere.json\n")
    report = prognoser.evaluate(model=last[2], runs=table, home=CONFIG["home"])
    assert [row["way"] for row in report.ways] == ["to_finish", "to_home", "to_home"]
    assert report.way_means["to_finish"]["error"] < 0.1
    assert "sortie-4.csv: no score for to_finish" in repr(report) and "check" not in repr(report)
    assert report.to_frame().empty
    assert "no true time left" in run("evaluate", *last, *HOME, "--plot", tmp_path / "a.png", status=1).stderr


def test_replay_gives_the_offline_numbers_and_keeps_the_rest_of_a_home(folder, last, server, client):
    flags = *last, "--route", folder / "4.json"
    client.configure("ways-replayed", {"model": "rover-cell", "home": {"speed_mps": 10}})
    for _ in range(2):
        run("replay", *flags, "--home", '{"descent_mps": 2}', "--url", server.url, "--battery", "ways-replayed")
    offline = json_lines("predict", *flags, *HOME)
    names = "time_s", "to_finish", "to_home", "turn_back_s"
    online = [[each.raw[name] for name in names] for each in client.predictions("ways-replayed", run=1)]
    assert online == [[line[name] for name in names] for line in offline] != []


ON_EARTH = {"latitude_deg": 46.5, "longitude_deg": 7.5, "altitude_m": 800.0}
LOCAL = {"east_m": 1.0, "north_m": 2.0}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ON_EARTH),
        ({"home": "retrace"}, ON_EARTH | {"way": "retrace"}),
        ({"home": LOCAL}, LOCAL),
        ({"config": {"home": LOCAL | {"up_m": 3, "speed_mps": 5}}, "home": "{}"}, ON_EARTH | {"speed_mps": 5}),
    ],
)
def test_a_routes_home_counts_unless_the_flag_gives_a_place(settings, expected):
    route = {"load": {"points": [ON_EARTH]}, "home": ON_EARTH}
    home = Settings(model="rover-cell", route=route, **settings).battery_config().home
    assert home.model_dump(exclude_defaults=True) == expected


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--route", "absent.plan"), "absent.plan: No such file"),
        (("--route", '{"points": []}'), "--route: points"),
        (("--route", "a.plan", "--load", "window"), "not both"),
        (("--home", "north"), "give straight, retrace"),
        (("--home", '{"east_m": 1}'), "east_m and north_m"),
    ],
)
def test_a_bad_route_or_home_is_named(flags, cause):
    assert cause in run("predict", "unread.csv", *LABEL, *flags, status=1).stderr


def test_a_column_of_names_for_routes_is_passed_over_but_a_missing_file_is_not(folder):
    notes, table = [], folder / "named.csv"
    table.write_text(f"log,route\nsortie-1.csv,north loop\nsortie-2.csv,{'x' * 300}\n")
    assert [each.route for each in read_season(table, notes.append)] == [None, None]
    assert len(notes) == 1 and "route is ignored" in notes[0]
    (folder / "caf\u00e9.json").write_text("[]")
    table.write_text("log,route\nsortie-1.csv,cafe\u0301.json\nsortie-2.csv,\n", encoding="utf-8")
    first, second = read_season(table)
    assert first.route.read_text() == "[]" and second.route is None
    table.write_text("log,route\nsortie-1.csv,1.json\nsortie-2.csv,9.json\n")
    with pytest.raises(LogError, match="line 3: there is no route"):
        read_season(table)

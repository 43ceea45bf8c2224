"""The chance of a way and the last moment to turn back, against sampling and against the simulated truth."""

import numpy as np
import pytest

from prognoser.learning.run import Run
from prognoser.learning.summary import summarise
from prognoser.learning.track_record import track_record
from prognoser.learning.ways_taken import way_scores
from prognoser.prediction.alerts import alert_changes
from prognoser.prediction.vehicle_map import vehicle_map
from prognoser.prognosis import ConfigError, Samples, Tracker, WhatIf, advance, describe, predict, start_run, what_if
from tests.motion.vehicles import (
    CONFIG,
    battery_of,
    carts,
    copter_w,
    copters,
    path,
    powers_w,
    readings,
    route,
    taught,
    tracked,
    voltages_v,
)

HOME = {"speed_mps": 2.0}
OUTWARDS = readings(path((12_000, 0), speed_mps=2.0, step_s=2.0), step_s=2.0)
SAMPLED = {"method": "monte_carlo", "samples": 20_000}


def cart(**settings):
    return battery_of(model=carts().model("cart"), **settings)


def chances(battery, tracker):
    found = [predict(battery, tracker), what_if(battery, tracker, WhatIf(prediction=SAMPLED))]
    assert found[0].method == "inverse_form"
    assert "fallback" not in {warning.code for warning in found[0].warnings}
    return found


@pytest.mark.parametrize("row", [300, 900, 1300])
def test_sampling_agrees_on_the_way_home(row):
    battery = cart(home=HOME, load=route((12_000, 0), speed_mps=2.0))
    ours, sampled = chances(battery, tracked(battery, OUTWARDS, row))
    assert ours.home_probability == pytest.approx(sampled.home_probability, abs=0.02)
    assert ours.completion_probability == pytest.approx(sampled.completion_probability, abs=0.03)
    assert ours.turn_back_s == pytest.approx(sampled.turn_back_s, abs=0.015 * ours.rul_median_s)
    assert ours.rul_lower_s == pytest.approx(sampled.rul_lower_s, rel=0.03)
    assert {"state", "route"} <= ours.importance.keys() & ours.home_importance.keys()
    checked = what_if(battery, tracked(battery, OUTWARDS, row), WhatIf(prediction={"verify": True}))
    assert "fallback" not in {warning.code for warning in checked.warnings}


def test_after_turn_back_s_the_chance_of_getting_home_is_that_of_the_lower_bound():
    battery = cart(home=HOME)
    tracker = tracked(battery, OUTWARDS, 600)
    furthest_m = OUTWARDS["east_m"][599] + 2.0 * predict(battery, tracker).turn_back_s
    there_and_back = WhatIf(load=route((furthest_m, 0), (0, 0), speed_mps=2.0), prediction=SAMPLED)
    assert what_if(battery, tracker, there_and_back).completion_probability == pytest.approx(0.955, abs=0.025)


def test_a_last_climb_on_a_tired_pack_counts():
    """The two routes take the same energy. Each has the chance that its true power has, stated step by step."""
    model, climb, outcomes = {"preset": "rover-cell", "learned": {"motion": carts().motion.costs}}, 400.0, []
    for stops in ([(400, 0, 40), (climb + 1500, 0, 40)], [(1500, 0, 0), (climb + 1500, 0, 40)]):
        settings = {"model": model, "series": 6, "parallel": 2, "cutoff_v": 3.0, "initial_soc": 0.8}
        battery = battery_of(**settings, load=route(*stops, speed_mps=2.0))
        tracker = tracked(battery, {"time_s": [0.0], "east_m": 0.0, "north_m": 0.0, "up_m": 0.0})
        steps = [
            {"duration_s": 10, "power_w": float(each)}
            for each in powers_w(path(*stops, speed_mps=2.0, step_s=10), step_s=10)[1:]
        ]
        stated = what_if(battery, tracker, WhatIf(load={"kind": "segments", "segments": steps}))
        outcomes.append((predict(battery, tracker), stated.completion_probability))
    (first, first_stated), (last, last_stated) = outcomes
    assert first.to_finish.energy_wh.median == pytest.approx(last.to_finish.energy_wh.median, rel=0.02)
    assert first_stated > last_stated + 0.2
    found = first.completion_probability, last.completion_probability
    assert found == pytest.approx((first_stated, last_stated), abs=0.06)


def sortie(knowledge, soc, seed):
    """A cart that drives out until the alert, and then home. Also the alert's time, and all that was published."""
    battery, out = battery_of(model=knowledge.model("cart"), home=HOME), path((12_000, 0), speed_mps=2.0, step_s=2.0)
    samples = Samples.from_columns(**readings(out, step_s=2.0, seed=seed, soc=soc))
    tracker, published = start_run(battery), []
    for start in range(0, len(samples), 50):
        tracker, due = advance(battery, tracker, samples[start : start + 50])
        for snapshot in due:
            published.append(predict(battery, snapshot))
            if "turn_back" in {alert.code for alert in alert_changes(battery.config, {}, published[-1])}:
                flown = out[: int(snapshot.time_s / 2) + 1]
                return readings(np.vstack([flown, flown[-2::-1]]), step_s=2.0, seed=seed, soc=soc), published
    raise AssertionError("it was never told to turn back")


def last_safe_s(soc):
    """Out and back are alike on the level, so it is half of the whole discharge."""
    return (voltages_v(powers_w(path((30_000, 0), speed_mps=2.0)), soc=soc) > CONFIG["cutoff_v"]).argmin() / 2


@pytest.mark.slow
def test_a_vehicle_that_obeys_is_told_on_time_gets_home_and_goes_further_as_its_group_learns():
    knowledge, used, summaries = carts(), [], []
    for seed, soc in enumerate((1.0, 0.97, 0.99, 0.96, 1.0)):
        columns, published = sortie(knowledge, soc, seed)
        before, told = published[-2:]
        assert told.time_s <= before.time_s + before.turn_back_s + 2
        assert columns["voltage_v"].min() > CONFIG["cutoff_v"]
        used.append(told.time_s / last_safe_s(soc))
        config = battery_of(model=knowledge.model("cart"), home=HOME).config
        summaries.append(summarise(Run("cart", config, Samples.from_columns(**columns))))
        knowledge = taught([("cart", columns, {"home": HOME})], knowledge)
    assert used[0] + 0.1 < used[-1] < 1
    record = track_record(summaries)
    assert (record.to_home.runs, record.to_finish) == (5, None)
    assert record.to_home.over <= 0.1
    assert record.to_home.error < 0.05


def test_a_way_home_is_scored_by_what_was_known_before_the_turn():
    places, home = path((0, 0, 50), (1500, 0, 50), (0, 0, 50), (0, 0, 0), speed_mps=10), {"speed_mps": 10}
    dearer_after_turning = np.where(np.arange(len(places)) > places[:, 0].argmax(), 1.35, 1.0)
    config = battery_of(model=copters().model("copter"), home=home).config
    samples = Samples.from_columns(**readings(places, copter_w, factor=dearer_after_turning))
    scores = way_scores(Run("copter", config, samples))["to_home"]
    assert scores.error == pytest.approx(1 - 1 / 1.35, abs=0.03)
    assert scores.over > 0.5


def test_the_countdown_allows_for_a_vehicle_that_has_yet_to_get_up_to_speed():
    battery = cart(home=HOME)
    crawling, cruising = (readings(path((60, 0), speed_mps=speed_mps)) for speed_mps in (0.5, 2.0))
    slow_s, fast_s = (predict(battery, tracked(battery, each)).turn_back_s for each in (crawling, cruising))
    assert slow_s == pytest.approx(fast_s, rel=0.15)


def test_a_way_is_not_charged_for_the_error_of_guessing_the_load():
    def turn_back_s(calibration):
        model = carts().model("cart").model_dump()
        if calibration:
            model["learned"][calibration]["error_of_left"] = 0.3
        battery = battery_of(model=model, home=HOME)
        return predict(battery, tracked(battery, OUTWARDS, 300)).turn_back_s

    assert turn_back_s("under_stated_load") < turn_back_s("under_learned_load") == turn_back_s(None)


def test_the_reserve_and_a_stated_load_bring_the_turn_forward():
    tracker = tracked(cart(home=HOME), OUTWARDS, 600)
    plain = predict(cart(home=HOME), tracker).turn_back_s
    usual_w, driving_w = carts().motion.costs.usual_w, OUTWARDS["power_w"].mean()
    # Each second outwards takes one more to undo, so the turn comes half as much sooner as the reserve would last.
    by_time, by_charge = (predict(cart(home=HOME | each), tracker) for each in ({"reserve_s": 600}, {"reserve_ah": 1}))
    assert plain - by_time.turn_back_s == pytest.approx(300 * usual_w / driving_w, rel=0.15)
    assert plain - by_charge.turn_back_s == pytest.approx(1800 * 23.5 / driving_w, rel=0.15)
    with_tool = predict(cart(home=HOME, load={"kind": "constant", "power_w": 3 * driving_w}), tracker)
    assert with_tool.turn_back_s == pytest.approx(plain / 2, rel=0.15)


def test_the_cheapest_home_is_taken_though_it_is_not_the_nearest():
    uphill, level = {"east_m": 1200, "north_m": 500, "up_m": 45}, {"east_m": 1200, "north_m": -600, "up_m": 0}
    battery = cart(home=HOME | {"alternatives": [uphill, level]})
    tracker = tracked(battery, OUTWARDS, 300)
    assert predict(battery, tracker).to_home.time_s.median == pytest.approx(300, rel=0.04)
    assert vehicle_map(battery, tracker).way_home[-1] == (1200, -600, 0)


def test_a_flight_home_climbs_waits_and_lands_as_its_config_says():
    home = {"speed_mps": 10, "climb_mps": 2, "descent_mps": 2, "height_m": 80, "wait_s": 20}
    battery = battery_of(model=copters().model("copter"), home=home | {"landing_m": 10, "landing_mps": 0.5})
    found = predict(battery, tracked(battery, readings(path((0, 0, 40), (1000, 0, 40), speed_mps=10), copter_w)))
    assert found.to_home.time_s.median == pytest.approx(20 + 100 + 20 + 35 + 20, rel=0.03)


def test_a_route_that_comes_home_by_itself_needs_no_turn_unless_it_goes_too_far():
    short, far = (cart(home=HOME, load=route((reach_m, 0), (0, 0), speed_mps=2.0)) for reach_m in (2000, 9000))
    found = [predict(battery, tracked(battery, OUTWARDS, 50)) for battery in (short, far, cart(home=HOME))]
    assert found[0].turn_back_s > found[0].to_finish.time_s.upper
    assert found[1].turn_back_s == pytest.approx(found[2].turn_back_s, rel=0.05)


def test_the_longest_wait_leaves_the_chance_of_the_lower_bound_and_arrival_has_the_true_charge():
    load = route((2000, 0), (4000, 0), speed_mps=2.0)
    battery = cart(load=load)
    tracker = tracked(battery, OUTWARDS, 200)
    found = what_if(battery, tracker, WhatIf(wait_at=0))
    load["points"][0]["wait_s"] = found.longest_wait_s
    assert what_if(battery, tracker, WhatIf(load=load)).completion_probability == pytest.approx(0.955, abs=0.025)
    true_soc = describe(battery, tracked(battery, OUTWARDS, 1000)).soc
    assert found.finish_soc.lower < true_soc < found.finish_soc.upper < true_soc + 0.15
    with pytest.raises(ConfigError, match="wait_at: must be from 0 to 1"):
        what_if(battery, tracker, WhatIf(wait_at=2))
    with pytest.raises(ConfigError, match="speed_mps: needs a route"):
        what_if(cart(), tracker, WhatIf(speed_mps=1))


def test_from_the_edge_of_the_reach_the_chance_of_getting_home_is_that_of_the_lower_bound():
    battery = cart(home=HOME)
    tracker = tracked(battery, OUTWARDS, 900)
    edge_m, east_m = max(east for east, _ in vehicle_map(battery, tracker).reach), OUTWARDS["east_m"][899]
    as_far = WhatIf(home={"east_m": east_m - edge_m, "north_m": 0.0})
    assert what_if(battery, tracker, as_far).home_probability == pytest.approx(0.96, abs=0.025)


def test_a_depleted_battery_must_turn_now_and_will_not_get_home():
    battery = cart(home=HOME)
    found = predict(battery, tracked(battery, readings(path((4000, 0), speed_mps=2.0), soc=0.2)))
    assert (found.status, found.turn_back_s, found.home_probability) == ("depleted", 0, 0)
    assert found.to_home.time_s.median == pytest.approx(2000, rel=0.04)


@pytest.mark.parametrize("estimator", ["ukf", "filterpy"])
def test_any_batches_give_the_same_tracker_and_so_does_plain_python(estimator):
    stops = (60, 0, 3), (60, 80, 0), (0, 0, 0)
    columns = readings(path(*stops, speed_mps=2.0))
    columns["east_m"][:7] = columns["north_m"][:7] = columns["up_m"][:7] = np.nan
    settings = {"home": HOME | {"way": "retrace"}, "prediction": {"every_s": 40}}
    battery, samples = cart(**settings, estimator=estimator), Samples.from_columns(**columns)
    whole, tracker = advance(battery, start_run(battery), samples)[0], start_run(battery)
    for start in range(0, len(samples), 3):
        tracker = Tracker.from_bytes(advance(battery, tracker, samples[start : start + 3])[0].to_bytes())
    assert tracker.to_bytes() == whole.to_bytes()
    assert whole.motion.moves.gram == pytest.approx(tracked(cart(**settings), columns).motion.moves.gram, rel=1e-6)


def test_a_battery_that_sends_no_motion_keeps_no_memory_of_it():
    battery = battery_of()
    still = tracked(battery, {name: OUTWARDS[name] for name in ("time_s", "voltage_v", "power_w")}, 100)
    assert len(still.to_bytes()) == len(start_run(battery).to_bytes())
    assert predict(battery, still) == predict(battery, tracked(battery, OUTWARDS, 100))

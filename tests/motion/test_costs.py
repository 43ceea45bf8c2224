"""What motion is learned to cost, against the simulated vehicles' own equations."""

import numpy as np
import pytest
from filterpy.kalman import update

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.motion_table import motion_table
from prognoser.motion import mixed_model
from prognoser.prognosis import WhatIf, predict, what_if
from tests.motion.vehicles import (
    battery_of,
    cart_w,
    carts,
    copter_w,
    copters,
    hilly_stops,
    path,
    powers_w,
    readings,
    route,
    taught,
    tracked,
)


def gram_of(rows):
    return rows.T @ rows


def test_the_posterior_is_a_kalman_filters():
    random = np.random.default_rng(0)
    root, rows = random.normal(size=(3, 2)), random.normal(size=(5, 4))
    prior = mixed_model.Belief(random.normal(size=3), root @ root.T, 0.3)
    mean, covariance = update(prior.mean, prior.covariance, rows[:, -1], 0.3 * np.eye(5), rows[:, :-1])
    found = prior.given(gram_of(rows))
    assert found.mean == pytest.approx(mean)
    assert found.covariance == pytest.approx(covariance)


def test_the_fit_finds_the_weights_and_variances_that_made_the_data():
    random, weights, run_stds, grams = np.random.default_rng(1), np.array([5.0, 2.0, -1.0]), [0.8, 0.05, 0.3], []
    for _ in range(300):
        features = random.normal(size=(12, 3))
        grams.append(
            gram_of(np.column_stack([features, random.normal(features @ random.normal(weights, run_stds), 0.5)]))
        )
    guess = mixed_model.Guess(np.zeros(3), np.full(3, 10.0), np.full(3, 0.3), 0.0, 1.0, np.arange(3))
    runs = mixed_model.Runs(np.array(grams), np.full(300, 12), np.ones(300), np.zeros(300, int))
    found, offsets = mixed_model.fit(guess, runs)
    assert found.mean + offsets[0] == pytest.approx(weights, abs=0.12)
    assert np.sqrt(found.covariance.diagonal()) == pytest.approx(run_stds, rel=0.12, abs=0.04)
    assert found.noise == pytest.approx(0.25, rel=0.1)


def test_one_guess_that_is_far_off_does_not_bend_the_other_weights():
    random, weights, grams = np.random.default_rng(2), np.array([5.0, 2.0, 15.0]), []
    for _ in range(6):
        features = random.normal(size=(12, 3))
        grams.append(gram_of(np.column_stack([features, random.normal(features @ weights, 0.5)])))
    guess = mixed_model.Guess(np.array([4.0, 3, 0]), np.array([4.0, 3, 1]), np.full(3, 0.05), 0.1, 1.0, np.arange(3))
    found, offsets = mixed_model.fit(guess, mixed_model.Runs(np.array(grams), np.full(6, 12), np.ones(6), np.arange(6)))
    assert found.mean + offsets[0] == pytest.approx(weights, rel=0.1)


def before_the_start(knowledge, load, vehicle="cart", **sent):
    battery = battery_of(model=knowledge.model(vehicle), load=load)
    return predict(battery, tracked(battery, readings(np.zeros((1, 3))) | sent))


def test_new_routes_cost_what_the_vehicles_equations_say():
    random, errors, held = np.random.default_rng(5), [], []
    for _ in range(20):
        stops, speed_mps = hilly_stops(random), random.uniform(0.8, 2.0)
        true_wh = random.normal(1, 0.03) * powers_w(path(*stops, speed_mps=speed_mps)).sum() / 3600
        said = before_the_start(carts(), route(*stops, speed_mps=speed_mps)).to_finish.energy_wh
        errors.append(abs(said.median / true_wh - 1))
        held.append(said.lower < true_wh < said.upper < 1.3 * true_wh)
    assert np.mean(errors) < 0.04
    assert np.mean(held) >= 0.85


def test_the_table_gives_the_true_costs_and_the_best_speed_for_range():
    cart, copter = (motion_table(each.motion.costs, 0.9) for each in (carts(), copters()))
    assert cart.waiting_w == pytest.approx(25, abs=6)
    assert cart.climb_wh_per_m == pytest.approx(40 * 9.81 / 0.7 / 3600, rel=0.1)
    assert (cart.usual_climb_mps, cart.payload_w_per_kg) == (None, None)
    speeds_mps = np.array([each.speed_mps for each in copter.speeds])
    true_w = copter_w(np.outer(speeds_mps, [1, 0, 0]))
    said_w = np.array([list(each.power_w.model_dump().values()) for each in copter.speeds]).T
    assert said_w[1] == pytest.approx(true_w, rel=0.1)
    assert ((said_w[0] < true_w) & (true_w < said_w[2])).all()
    assert copter.best_speed_mps == pytest.approx(speeds_mps[(true_w / speeds_mps).argmin()], abs=1.2)
    assert copter.usual_descent_mps == pytest.approx(2, rel=0.15)


def test_a_payload_is_costed_from_the_point_that_takes_it_on():
    stops = (0, 0, 50), (1500, 0, 50), (0, 0, 50), (0, 0, 0)
    load = route(*stops) | {"speed_mps": 10, "payload_kg": 0}
    empty = before_the_start(copters(), load, "copter").to_finish.energy_wh.median
    load["points"][1]["payload_kg"] = 0.6
    back = path((1500, 0, 50), (0, 0, 50), (0, 0, 0), speed_mps=10)[150:]
    true_wh = (powers_w(back, copter_w, payload_kg=0.6) - powers_w(back, copter_w)).sum() / 3600
    assert before_the_start(copters(), load, "copter").to_finish.energy_wh.median - empty == pytest.approx(
        true_wh, rel=0.2
    )


def way_home_wh(knowledge, out, wind, is_sent=False):
    """What was said of the way home after flying out in this wind, and what it takes."""
    battery = battery_of(model=knowledge.model("copter"), home={"speed_mps": 12, "descent_mps": 2})
    places = path((0, 0, 50), *out, (0, 0, 50), (0, 0, 0), speed_mps=12)
    turn = len(path((0, 0, 50), *out, speed_mps=12))
    sent = {"wind_east_mps": wind[0], "wind_north_mps": wind[1]} if is_sent else {}
    tracker = tracked(battery, readings(places, copter_w, wind=wind) | {"payload_kg": 0.0} | sent, turn)
    return predict(battery, tracker).to_home.energy_wh, powers_w(places, copter_w, wind=wind)[turn:].sum() / 3600


def test_a_tailwind_that_is_not_sent_does_not_make_the_way_home_look_cheap():
    straight, about = [(3000, 0, 50)], [(1200, 0, 50), (1200, 1200, 50), (300, 1200, 50), (3000, 0, 50)]
    calm, windy = (way_home_wh(copters(), straight, wind) for wind in ((0, 0), (3, 0)))
    assert windy[0].upper > windy[1] > 1.15 * calm[1]
    # Power against heading shows the wind, once the vehicle has had more than one heading.
    calm, windy = (way_home_wh(copters(), about, wind) for wind in ((0, 0), (3, 0)))
    assert windy[0].median > 1.07 * calm[0].median
    assert windy[0].upper > windy[1]


@pytest.mark.parametrize("vehicle", [cart_w, copter_w])
def test_a_first_run_gets_wide_bounds_that_hold(vehicle):
    speed_mps, up = (1.0, []) if vehicle is cart_w else (8.0, [(0, 0, 40)])
    far = (600 * speed_mps, 0, 40 if up else -30)
    places = path(*up, far, *up, (0, 0, 0), speed_mps=speed_mps)
    battery, columns = battery_of(home={"speed_mps": speed_mps}), readings(places, vehicle, wind=(2, 0))
    at_rest = predict(battery, tracked(battery, columns, 2))
    assert (at_rest.to_home, at_rest.turn_back_s) == (None, None)
    assert "motion_unknown" in {warning.code for warning in at_rest.warnings}
    turn = len(path(*up, far, speed_mps=speed_mps))
    said = predict(battery, tracked(battery, columns, turn)).to_home.energy_wh
    assert 1.3 * said.lower < columns["power_w"][turn:].sum() / 3600 < said.upper


@pytest.mark.parametrize(("stop", "speed_mps", "word"), [((1000, 0), 4.0, "speed"), ((300, 0, 120), 1.0, "climb")])
def test_beyond_what_was_seen_the_bounds_widen_and_say_so(stop, speed_mps, word):
    seen, unseen = (
        before_the_start(carts(), route(*each[:1], speed_mps=each[1])) for each in (((1000, 0), 1.0), (stop, speed_mps))
    )
    assert "unseen_motion" not in {warning.code for warning in seen.warnings}
    assert word in next(warning.message for warning in unseen.warnings if warning.code == "unseen_motion")
    widths = [each.to_finish.energy_wh.upper / each.to_finish.energy_wh.median for each in (seen, unseen)]
    assert widths[1] > 1.3 * widths[0]
    assert unseen.to_finish.energy_wh.upper > powers_w(path(stop, speed_mps=speed_mps)).sum() / 3600


def test_today_is_learned_under_way():
    battery = battery_of(model=carts().model("cart"), load=route((2000, 0), speed_mps=1.5))
    columns = readings(path((2000, 0), speed_mps=1.5), factor=1.25)
    said = predict(battery, tracked(battery, columns, 600)).to_finish.energy_wh
    assert said.median == pytest.approx(columns["power_w"][600:].sum() / 3600, rel=0.05)


def test_a_heavier_vehicle_gets_a_part_of_its_own_that_survives_storing():
    random, runs = np.random.default_rng(2), []
    for number in range(4):
        places = path(*hilly_stops(random), speed_mps=1.5, step_s=2.0)
        runs.append(("heavy", readings(places, step_s=2.0, seed=number, factor=1.25), {}))
    knowledge, load = Knowledge.from_bytes(taught(runs, carts()).to_bytes()), route((2000, 0), speed_mps=1.5)
    cart, heavy, new = (
        before_the_start(knowledge, load, name).to_finish.energy_wh for name in ("cart", "heavy", "new")
    )
    assert heavy.median / cart.median == pytest.approx(1.25, abs=0.08)
    assert new.upper / new.lower > cart.upper / cart.lower


def test_the_time_that_a_vehicle_loses_at_each_point_is_learned():
    random, runs = np.random.default_rng(3), []
    for number in range(5):
        stops = hilly_stops(random, 6 + number, 150)
        places = path(*(each for stop in stops for each in (stop, 25.0)), speed_mps=1.5)[:-25]
        runs.append(("cart", readings(places, seed=number), {"load": route(*stops, speed_mps=1.5)}))
    stops = hilly_stops(random, 12, 100)
    said = before_the_start(taught(runs), route(*stops, speed_mps=1.5)).to_finish.time_s
    nominal_s = len(path(*stops, speed_mps=1.5))
    assert said.median > nominal_s + 150
    assert said.lower < nominal_s + 11 * 25 < said.upper


def test_a_what_if_tries_another_speed_and_payload_from_where_the_vehicle_is():
    stops = (0, 0, 50), (2000, 0, 50), (4000, 0, 50)
    battery = battery_of(model=copters().model("copter"), load=route(*stops) | {"speed_mps": 12})
    tracker = tracked(battery, readings(path(*stops, speed_mps=12), copter_w) | {"payload_kg": 0.0}, 25 + 250)
    planned, slow, laden = (
        what_if(battery, tracker, WhatIf(**asked)) for asked in ({}, {"speed_mps": 8}, {"payload_kg": 0.5})
    )
    assert planned == predict(battery, tracker)
    assert slow.to_finish.time_s.median == pytest.approx(1000 / 8, rel=0.08)
    true_ratio = copter_w(np.array([12.0, 0, 0]), payload_kg=0.5) / copter_w(np.array([12.0, 0, 0]))
    assert laden.to_finish.energy_wh.median / planned.to_finish.energy_wh.median == pytest.approx(true_ratio, rel=0.08)

"""The simulator alone, against published values and geometry."""

import numpy as np
import pytest

from prognoser_rover import cells, route
from prognoser_rover.mission import simulate
from prognoser_rover.options import Scenario


def steady(power_w):
    return np.full(15_000 * cells.STEPS_A_SECOND, float(power_w))


@pytest.mark.parametrize(("power_w", "end_s"), [(2, 14658.0), (5, 5673.8), (10, 2658.7)])
def test_one_cell_ends_when_euler_at_a_hundredth_of_a_second_says(power_w, end_s):
    assert cells.discharge(np.ones(1), np.ones(1), 1, steady(power_w)).end_s == pytest.approx(end_s, abs=0.1)


def test_a_pack_of_like_cells_shares_its_load():
    pack = cells.discharge(np.ones(24), np.ones(24), 2, steady(24 * 5))
    assert pack.end_s == pytest.approx(5673.8, abs=0.1)
    assert pack.current_a * 12 * pack.cell_voltages_v[:, 0] == pytest.approx(120)


def test_twice_the_capacity_at_half_the_resistance_carries_twice_the_load():
    # The RC pairs' time constants halve, which is worth a few seconds.
    assert cells.discharge(np.full(1, 2.0), np.full(1, 0.5), 1, steady(10)).end_s == pytest.approx(5673.8, abs=5)


def test_a_load_that_ends_first_is_an_error():
    with pytest.raises(ValueError, match="ends before"):
        cells.discharge(np.ones(1), np.ones(1), 1, steady(1))


def test_a_turn_and_its_straight_arrive_at_the_waypoint():
    bend, radius = np.linspace(0, route.SHARPEST_BEND_RAD, 9), 7.5
    arc, straight = route.path_m(bend, np.full(9, radius)).T
    heading = np.exp(1j * arc / radius)
    assert 1j * radius * (1 - heading) + straight * heading == pytest.approx(60 * np.exp(1j * bend))


def test_a_seed_fixes_the_mission_but_tells_the_operator_nothing():
    first, again, other = (simulate("mixed-speeds", seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.end_s != other.end_s
    assert first.config == other.config


@pytest.mark.parametrize(("scenario", "paper_spread"), [("one-speed", 0.076), ("mixed-speeds", 0.175)])
def test_the_load_is_like_the_papers(scenario, paper_spread):
    mission = simulate(scenario)
    power_w = np.array([sample["power_w"] for sample in mission.samples])
    assert power_w.mean() == pytest.approx(125, rel=0.04)
    assert power_w.std() / power_w.mean() == pytest.approx(paper_spread, rel=0.15)
    assert len(mission.config["load"]["legs"]) == route.GOAL_LEG + 1
    assert 0 <= mission.samples[-1]["time_s"] - mission.end_s < 1


def test_the_plan_has_the_statistics_of_the_legs_really_driven():
    speeds = route.commanded_speeds_mps(Scenario.MIXED_SPEEDS)
    drives = [route.draw_route(speeds, np.random.default_rng(seed)) for seed in range(100)]
    driven = {
        "distance_m": [speeds * drive.duration_s.sum(axis=1) for drive in drives],
        "power_w": [(drive.power_w * drive.duration_s).sum(axis=1) / drive.duration_s.sum(axis=1) for drive in drives],
    }
    legs = route.waypoints_plan(Scenario.MIXED_SPEEDS)["legs"][: route.GOAL_LEG]
    for name, values in driven.items():
        whole_legs = np.array(values)[:, : route.GOAL_LEG]
        scores = (whole_legs - [leg[name]["mean"] for leg in legs]) / [leg[name]["std"] for leg in legs]
        assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.06)


def test_the_stated_voltage_noise_is_the_real_one():
    mission = simulate()
    voltages_v = np.array([sample["cell_voltages_v"] for sample in mission.samples[:3000]])
    # The difference of two cells loses the load, and its change from one second to the next loses the drift.
    noise_v = np.diff(voltages_v[:, 0] - voltages_v[:, 1]).std() / 2
    assert noise_v == pytest.approx(mission.config["tolerances"]["voltage_noise_v"], rel=0.05)


def test_some_missions_reach_the_goal_and_some_do_not():
    missions = [simulate("mixed-speeds", seed=seed) for seed in range(4)]
    reached = [mission.goal_s < mission.end_s for mission in missions]
    last = [(mission.samples[-1]["leg"], mission.samples[-1]["leg_distance_m"]) for mission in missions]
    assert reached == [place > (route.GOAL_LEG, route.GOAL_DISTANCE_M) for place in last]
    assert set(reached) == {True, False}


def test_a_weak_cell_ends_the_mission_early():
    sound, weak = simulate(seed=3), simulate(seed=3, weak_cell=7)
    assert weak.weakest_cell == 7 != sound.weakest_cell
    assert 0.92 < weak.end_s / sound.end_s < 0.99
    with pytest.raises(ValueError, match="0 to 23"):
        simulate(weak_cell=-1)

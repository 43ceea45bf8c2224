"""The simulated fleet: its physics, and a short season against a real service."""

import numpy as np
import pytest

from prognoser_fleet import packs
from prognoser_fleet.fly import GROUP, enrol, fly
from prognoser_fleet.season import WEAK_PACK, simulate


@pytest.fixture(scope="module")
def season():
    return simulate()


def test_a_gentle_discharge_gives_the_charge_above_the_cut_off_at_the_power_asked():
    pack = packs.Pack("new", np.full(packs.CELLS, 0.1), np.ones(packs.CELLS))
    voltage_v, current_a = packs.discharge(pack, 1.0, 25.0, np.full(10_000, 1.0))
    soc = np.linspace(0, 1, 10_001)
    left = np.interp(voltage_v[-1], packs.CELLS * packs.open_circuit_v(soc), soc)
    assert current_a.sum() / 3600 == pytest.approx(0.1 * (1 - left), rel=0.01)
    assert voltage_v * current_a == pytest.approx(1.0, rel=1e-4)


def test_a_seed_fixes_the_season(season):
    assert simulate(days=1) == season[:1] != simulate(seed=1, days=1)


def test_the_weak_pack_starts_short_and_the_worn_one_ends_short(season):
    first, last = ({flight.pack: flight.end_s for flight in day} for day in (season[0], season[-1]))
    assert min(first, key=first.get) == WEAK_PACK
    assert last["pack-6"] < 0.93 * first["pack-6"]


def test_some_flights_reach_the_cut_off_and_the_others_land_before_it(season):
    flights = [flight for day in season for flight in day]
    reached = [flight.samples[-1]["voltage_v"] <= packs.CUTOFF_V for flight in flights]
    assert reached == [flight.samples[-1]["time_s"] == flight.end_s for flight in flights]
    assert 0.4 < np.mean(reached) < 0.8


@pytest.mark.slow
def test_the_bounds_tighten_and_hold_as_the_group_learns(client, season, capsys):
    enrol(client, season)
    fly(client, season[:4], float("inf"))
    days = [line.replace("%", "").split() for line in capsys.readouterr().out.splitlines()[1:5]]
    widths, held = ([int(day[column]) for day in days] for column in (2, 6))
    assert max(widths[1:]) < widths[0] / 2
    assert np.mean(held) > 80
    assert client.group(GROUP).runs == 24

"""The simulated multicopter: its physics, and its closed loop through a real service."""

import math

import pytest

from prognoser_fleet import multicopter
from prognoser_fleet.multicopter import Sortie, last_safe_turn_s, power_w, simulate_days
from prognoser_fleet.packs import CUTOFF_V
from prognoser_fleet.sorties import GROUP, enrol, fly


def test_its_power_is_that_of_momentum_theory():
    weight_n = multicopter._MASS_KG * 9.81
    ideal_w = weight_n**1.5 / math.sqrt(2 * 1.2 * multicopter._DISC_M2)
    assert power_w(0j, 0j) == pytest.approx(multicopter._STEADY_W + ideal_w / multicopter._EFFICIENCY)
    assert power_w(8 + 0j, 0j) < power_w(0j, 0j) < power_w(16 + 0j, 0j)
    assert power_w(10 + 0j, -5 + 0j) == pytest.approx(power_w(15j, 0j))


def test_the_last_safe_turn_gets_home_and_the_next_does_not():
    (day,) = simulate_days(days=1)
    turn_s = last_safe_turn_s(day)
    safe, late = Sortie(day, turn_s), Sortie(day, turn_s + 1)
    first, *_, landed = safe
    assert not safe.is_spent and safe.hover_left_s() < 5
    assert landed["latitude_deg"] == pytest.approx(first["latitude_deg"], abs=2e-5)
    assert landed["altitude_m"] == pytest.approx(first["altitude_m"], abs=2)
    assert list(late)[-1]["voltage_v"] == pytest.approx(CUTOFF_V, abs=0.1) and late.is_spent


@pytest.mark.slow
def test_it_is_told_to_turn_in_time_and_goes_further_as_its_group_learns(client, capsys):
    enrol(client, "scout")
    assert client.group_motion(GROUP).speeds == () and client.maps(group=GROUP) == []
    fly(client, "scout", simulate_days(days=3), math.inf)
    printed = capsys.readouterr().out
    first, supervised, last = (line.split() for line in printed.splitlines() if " m/s " in line)
    assert first[-1] == last[-1] == "hover" and "supervised" in supervised
    assert first[5] < last[5] < last[7]
    assert int(last[8]) > 1.5 * int(first[8])
    assert printed.count("Alert: Turn back now") == 1

    # The client's replies about motion, beside what the simulator knows. Only the last sortie was mostly cruise.
    (found,) = client.maps(group=GROUP)
    assert found == client.map("scout") and math.dist(found["place"], found["homes"][0]) < 3
    client.start_run("scout")
    client.wait_for_learning(GROUP)
    motion, record = client.group_motion(GROUP), client.group(GROUP).track_record
    assert motion.usual_speed_mps == pytest.approx(multicopter.CRUISE_MPS, rel=0.05)
    assert motion.waiting_w == pytest.approx(power_w(0j, 4 + 0j), rel=0.1)
    fastest = motion.speeds[-1]
    assert fastest.wh_per_km.median == pytest.approx(fastest.power_w.median / fastest.speed_mps / 3.6)
    assert motion.runs == client.group(GROUP).runs and record.to_finish is None
    scores = [run.summary.to_home for run in client.runs("scout") if run.summary.to_home]
    assert record.to_home.runs == len(scores) and record.to_home.error < 0.3

"""A live run, its summary and its log agree on which samples count, on the cut-off and on where a discharge ends."""

import numpy as np
import pytest

from prognoser.learning.summary import summarise
from prognoser.logs import Log
from prognoser.prognosis import Samples, advance, start_run
from prognoser.tracking.advance import take_samples
from prognoser.tracking.diagnosis.notices import is_past_cutoff
from tests.measured import measured
from tests.published import rows
from tests.tracking.packs import DRONE, Kind, Pack, chain, each_kind


def live(kind, columns, **changes):
    battery = kind.battery(alerts={}, **changes)
    return is_past_cutoff(battery, advance(battery, start_run(battery), Samples.from_columns(**columns))[0])


def verdicts(kind, columns):
    in_log = Log("log", **columns).until_cutoff(kind.cutoff_v) is not None
    return live(kind, columns), kind.run(columns).span.reached_cutoff, in_log


@each_kind
def test_a_discharge_ends_at_its_first_reading_under_the_cutoff(kind):
    pack = Pack(kind)
    job = pack.job()
    for columns in (job, chain(job, pack.rest(30))):
        assert verdicts(kind, columns) == (True, True, True)
        assert kind.run(columns).span.end_s == job["time_s"][-1]


@each_kind
@pytest.mark.parametrize("share", [0.999, 0.97, 0.8, 0.45, 0.0])
def test_one_low_reading_is_no_end(kind, share):
    job = Pack(kind).job(to_soc=0.35)
    for row in (0, 2, 30, len(job["time_s"]) - 3):
        columns = rows(job, slice(row + 25))
        columns["voltage_v"][row] = share * kind.cutoff_v
        assert verdicts(kind, columns) == (False, False, False), row


@each_kind
def test_one_low_reading_that_the_load_explains_is_the_end(kind):
    pack = Pack(kind)
    job = pack.job(to_soc=0.3)
    job["current_a"][-9] += (job["voltage_v"][-9] - 0.99 * kind.cutoff_v) / kind.ohm
    job["voltage_v"][-9] = 0.99 * kind.cutoff_v
    assert verdicts(kind, rows(job, slice(-8))) == (True, True, True)
    assert kind.run(job).span.end_s == job["time_s"][-9]


@each_kind
def test_a_sudden_collapse_that_lasts_ends_at_its_first_reading(kind):
    pack = Pack(kind)
    job = pack.job(to_soc=0.5)
    job["voltage_v"][-4:] = 0.9 * kind.cutoff_v
    for columns in (job, chain(job, pack.rest())):
        assert verdicts(kind, columns) == (True, True, True)
        assert kind.run(columns).span.end_s == job["time_s"][-4]


def test_measured_flights_agree_on_any_one_low_reading():
    kind, rng, ends = Kind("lipo", 4, 3.3, 0, 14.2, 5, 1), np.random.default_rng(0), []
    for number in range(1, 31):
        table = np.loadtxt(measured(f"season-flights/{number:03}.csv"), delimiter=",", skiprows=1)
        columns = dict(zip(("time_s", "voltage_v", "current_a"), table[:205].T.copy(), strict=False))
        columns["voltage_v"][-5] = rng.uniform(13, 14.2)
        (agreed,) = set(verdicts(kind, columns))
        ends.append(agreed)
    assert sum(ends) <= 1


@each_kind
@pytest.mark.parametrize("shift_s", [1e6, 1.8e9, -1e6])
def test_one_wild_time_costs_only_its_own_row(kind, shift_s):
    job = Pack(kind, time_s=2e6).job(to_soc=0.4)
    clean = summarise(kind.run(job))
    # An early time at the very start cannot be told from a real one with a gap after it.
    for row in (2, 50, -2, -1) if shift_s < 0 else (0, 1, 50, -2, -1):
        columns = rows(job, slice(None))
        columns["time_s"][row] += shift_s
        run = kind.run(columns)
        np.testing.assert_array_equal(run.log.time_s, np.delete(job["time_s"], row))
        assert summarise(run).charge_ah == pytest.approx(clean.charge_ah, rel=0.01)


@each_kind
@pytest.mark.parametrize("gap_s", [0, 900])
@pytest.mark.parametrize("left", [0.05, 0.3])
def test_a_swap_that_ends_a_live_run_splits_a_run_ended_by_hand(kind, gap_s, left):
    old = Pack(kind)
    first = chain(old.job(to_soc=left), old.rest())
    both = chain(first, Pack(kind, time_s=old.time_s + gap_s).job(to_soc=0.5))
    battery = kind.battery(runs="auto", alerts={})
    ending = take_samples(battery, start_run(battery), Samples.from_columns(**both)).ending
    lengths = [len(part.rows) for part in kind.run(both).discharges()]
    assert lengths == (
        [len(first["time_s"]), len(both["time_s"]) - len(first["time_s"])] if ending else [len(both["time_s"])]
    )
    # On a flat curve, a pack with a third left may read like a full one.
    assert ending == "swap" or kind.chemistry in ("lfp", "lead-acid")


@each_kind
def test_a_recharge_is_no_part_of_either_discharge(kind):
    pack = Pack(kind)
    first, charge, second = pack.job(to_soc=0.3), pack.draw(-1, to_soc=0.9), pack.job(to_soc=0.5)
    columns = chain(first, charge, second)
    expected = [part["time_s"].tolist() for part in (first, second)]
    assert [part.log.time_s.tolist() for part in kind.run(columns).discharges()] == expected
    assert [part.time_s.tolist() for part in Log("log", **columns).discharges()] == expected


def test_a_run_cut_at_any_point_has_a_span_or_none():
    pack = Pack(DRONE, soc=0.06)
    columns = chain(pack.job(), pack.rest(), pack.draw(-3, for_s=70, step_s=10), pack.draw(for_s=5))
    columns["voltage_v"][[0, 9, 10]], columns["time_s"][[5, 12]] = (0, 15, np.nan), (1e7, 0)
    count = len(columns["time_s"])
    for cut in [*(slice(stop) for stop in range(count)), *(slice(start, None) for start in range(count))]:
        run = DRONE.run(rows(columns, cut))
        for part in (run, *run.discharges()):
            assert part.span is None or part.log.time_s[0] <= part.span.start_s < part.span.end_s <= part.log.time_s[-1]
        assert summarise(run).reached_cutoff in (True, False)

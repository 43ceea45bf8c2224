"""What happens to real fleets on an ordinary day, on packs of several chemistries, sizes and rates."""

from dataclasses import replace

import numpy as np
import pytest

from prognoser.learning.summary import summarise
from prognoser.loads.learned import looking_back
from prognoser.prognosis import Samples, advance, describe, predict, restart_plan, start_run
from prognoser.tracking.advance import snapshot_of_new_plan, take_routinely, take_samples
from prognoser.tracking.runs.phase import phase_of
from tests.circuit import codes, track
from tests.published import rows
from tests.tracking.packs import CART, DRONE, ROBOT, SCRUBBER, Pack, chain, each_kind


def after(kind, columns, **changes):
    battery = kind.battery(alerts={}, **changes)
    return predict(battery, track(battery, columns)[0])


def left_s(pack):
    """This uses the pack up."""
    return -pack.time_s + pack.draw()["time_s"][-1]


def holds(prediction, true_s):
    return prediction.trusted and prediction.rul_lower_s <= true_s <= prediction.rul_upper_s


def live_runs(kind, columns):
    """The runs into which a battery with `runs: auto` cuts these samples, and how each ended."""
    battery, samples, runs = kind.battery(runs="auto", alerts={}), Samples.from_columns(**columns), []
    while len(samples):
        progress = take_samples(battery, start_run(battery), samples)
        runs.append((replace(kind.run(columns), samples=samples[: progress.taken]), progress.ending))
        samples = samples[progress.taken :]
    return runs


def reading(columns, current_a):
    return columns | {"current_a": np.full(len(columns["time_s"]), current_a)}


@each_kind
def test_an_ordinary_job_has_no_warning_and_no_ending(kind):
    battery, job = kind.battery(alerts={}), Pack(kind).job()
    assert not any(describe(battery, snapshot).warnings for snapshot in track(battery, job)[1])
    assert [ending for _, ending in live_runs(kind, job)] == [None]


@each_kind
@pytest.mark.parametrize("idle", [0.005, 0.025])
def test_a_long_wait_is_no_guide_to_the_job(kind, idle):
    pack = Pack(kind)
    waiting, start = pack.draw(idle, for_s=2 * kind.life_s), pack.draw(for_s=3 * kind.step_s)
    assert "idling" in codes(after(kind, waiting))
    true_s = left_s(pack)
    for count in (1, 3):
        found = after(kind, chain(waiting, rows(start, slice(count))))
        assert holds(found, true_s) and found.rul_median_s == pytest.approx(true_s, rel=0.2)


@each_kind
@pytest.mark.parametrize("idle", [0.02, 0.1])
def test_no_sample_of_the_wait_is_ever_averaged_into_the_job(kind, idle):
    pack, battery = Pack(kind), kind.battery(alerts={})
    waiting, job = pack.draw(idle, for_s=1.5 * kind.life_s), pack.draw(for_s=60 * kind.step_s)
    tracker = track(battery, waiting)[0]
    for count in range(1, 61):
        tracker = advance(battery, tracker, Samples.from_columns(**rows(job, slice(count - 1, count))))[0]
        assert looking_back(tracker.history)[0].mean == pytest.approx(job["current_a"][:count].mean())


@each_kind
@pytest.mark.parametrize("idle", [0.03, 0.1])
def test_idling_after_work_does_not_dilute_it(kind, idle):
    pack = Pack(kind)
    found = after(kind, chain(pack.job(to_soc=0.7), pack.draw(idle, for_s=kind.life_s)))
    assert holds(found, left_s(pack)) and "resting" in codes(found)


@each_kind
def test_on_job_settles_what_the_load_cannot(kind):
    pack, battery = Pack(kind), kind.battery(alerts={})
    heating, start = pack.draw(0.4, to_soc=0.8), pack.draw(for_s=0.02 * kind.life_s)
    flags = np.repeat([0.0, 1.0], [len(heating["time_s"]), len(start["time_s"])])
    samples = Samples.from_columns(**chain(heating, start), on_job=flags)
    waiting = advance(battery, start_run(battery), samples[flags == 0])[0]
    assert "idling" in codes(predict(battery, waiting)) and phase_of(battery, waiting) == "resting"
    working = advance(battery, waiting, samples[flags == 1])[0]
    told = after(kind, chain(heating, start), load={"kind": "constant", "current_a": kind.amps})
    assert predict(battery, working).rul_median_s == pytest.approx(told.rul_median_s, rel=0.1)
    first = samples[flags == 1][:1]
    expected = advance(battery, waiting, first)[0]
    assert take_routinely(battery, waiting, first.rows, first.extras) and waiting.to_bytes() == expected.to_bytes()


@each_kind
@pytest.mark.parametrize(("soc", "resumes", "is_end"), [(0.2, False, True), (0.2, True, False), (0.8, False, False)])
def test_a_protection_that_opens_is_the_end(kind, soc, resumes, is_end):
    pack = Pack(kind)
    job, opened = pack.job(to_soc=soc), pack.rest(6) | {"voltage_v": np.zeros(6)}
    span = kind.run(chain(job, opened, *[pack.draw(to_soc=0.15)] * resumes)).span
    assert span.reached_cutoff == is_end and (resumes or span.end_s == job["time_s"][-1])


@each_kind
def test_a_pack_that_is_unplugged_after_its_job_has_not_ended(kind):
    pack = Pack(kind)
    job, parked = pack.job(to_soc=0.2), pack.draw(0.1, for_s=3 * kind.step_s)
    assert not kind.run(chain(job, parked, pack.rest(6) | {"voltage_v": np.zeros(6)})).span.reached_cutoff


@each_kind
def test_a_run_that_gave_out_ends_at_its_last_load(kind):
    pack = Pack(kind)
    job = pack.job(to_soc=0.2)
    summary = summarise(kind.run(chain(job, pack.rest()), gave_out=True))
    assert summary.reached_cutoff and summary.end_time_s == job["time_s"][-1]


@each_kind
@pytest.mark.parametrize(("stall_s", "is_end"), [(3, False), (12, True)])
def test_a_stall_ends_a_run_only_if_it_lasts(kind, stall_s, is_end):
    pack = Pack(kind)
    job = pack.job(to_soc=0.5)
    stall = pack.draw(for_s=stall_s, step_s=1)
    stall["current_a"] += (stall["voltage_v"] - 0.98 * kind.cutoff_v) / kind.ohm
    stall["voltage_v"] = np.linspace(0.98, 0.975, stall_s) * kind.cutoff_v
    columns = chain(job, stall, pack.draw(to_soc=0.45))
    assert (after(kind, columns, cutoff_for_s=10).status == "depleted") == is_end
    span = kind.run(columns, cutoff_for_s=10).span
    assert span.reached_cutoff == is_end and (not is_end or span.end_s == stall["time_s"][10])


@each_kind
@pytest.mark.parametrize(("error", "from_share"), [(0.15, 0.2), (-0.05, 0.5), (0.1, 0.0)])
def test_a_loose_sense_wire_is_named_and_ends_nothing(kind, error, from_share):
    job = Pack(kind).job()
    cells_v = np.repeat(job.pop("voltage_v")[:, None] / kind.cells, kind.cells, axis=1)
    cells_v[int(from_share * len(cells_v)) :, 1:3] += error * cells_v[0, 0] * np.array([1, -1])
    label = {"chemistry": kind.chemistry, "capacity_ah": kind.capacity_ah}
    wiring = {"model": label, "series": kind.cells, "cutoff_v": kind.cutoff_v / kind.cells}
    columns = job | {"cell_voltages_v": cells_v}
    found = after(kind, rows(columns, slice(int(0.8 * len(cells_v)))), **wiring)
    assert found.status == "ok" and not found.trusted and "cell_tap_suspect" in codes(found)
    assert kind.run(columns, **wiring).span.end_s == job["time_s"][-1]


@each_kind
@pytest.mark.parametrize("share", [0.2, 0.45, 0.65])
def test_a_start_on_a_cable_is_no_empty_pack(kind, share):
    pack = Pack(kind)
    cable, job = pack.rest(30) | {"voltage_v": np.full(30, share * kind.cutoff_v)}, pack.job(to_soc=0.5)
    assert after(kind, cable).status == "unknown"
    assert holds(after(kind, chain(cable, job)), left_s(pack))
    run = kind.run(chain(cable, job))
    assert not run.span.reached_cutoff and np.nanmin(run.log.voltage_v) > kind.cutoff_v


def plan(kind, share):
    return {"kind": "segments", "segments": [{"duration_s": 2 * kind.life_s, "current_a": share * kind.amps}]}


@each_kind
@pytest.mark.parametrize(("share", "told"), [(1, set()), (0.75, {"plan_exceeded"}), (0.5, {"plan_not_followed"})])
def test_the_bounds_follow_a_load_that_exceeds_its_plan(kind, share, told):
    pack = Pack(kind)
    columns = pack.job(to_soc=0.8)
    found = after(kind, columns, load=plan(kind, share))
    assert found.rul_lower_s <= left_s(pack) <= found.rul_upper_s
    assert codes(found) == told and found.trusted == (share > 0.5)
    assert found.rul_median_s == pytest.approx(after(kind, columns, load=plan(kind, 1)).rul_median_s, rel=0.05)


@each_kind
def test_a_plan_that_is_far_too_heavy_is_distrusted_until_it_is_replaced(kind):
    battery = kind.battery(load=plan(kind, 2.5))
    tracker = track(battery, Pack(kind).job(to_soc=0.8))[0]
    assert "plan_not_followed" in codes(found := predict(battery, tracker)) and not found.trusted
    battery = kind.battery(load=plan(kind, 1))
    found = predict(battery, snapshot_of_new_plan(battery, restart_plan(tracker))[1])
    assert (found.reason, found.trusted, found.warnings) == ("plan", True, ())


@each_kind
def test_neither_waiting_nor_running_late_leaves_a_plan(kind):
    pack, turn_s = Pack(kind), 0.04 * kind.life_s
    steps = [{"duration_s": turn_s, "current_a": share * kind.amps} for share in (1.5, 0.3)]
    turns = [pack.draw(0.0, for_s=9 * turn_s), *(pack.draw(share, for_s=turn_s) for share in (1.5, 0.3) * 6)]
    battery = kind.battery(alerts={}, load={"kind": "segments", "segments": steps, "repeat": True})
    snapshots = track(battery, chain(*turns, pack.draw(0.0, for_s=kind.life_s)))[1]
    assert not any(describe(battery, snapshot).warnings for snapshot in snapshots)


def test_a_leg_that_the_route_lacks_is_no_arrival():
    legs = [{"distance_m": 3 * ROBOT.life_s, "speed_mps": 1, "current_a": ROBOT.amps}]
    job = Pack(ROBOT).job(to_soc=0.8)
    found = after(ROBOT, job | {"leg": np.full(len(job["time_s"]), 9)}, load={"kind": "waypoints", "legs": legs})
    assert codes(found) == {"plan_not_followed"} and found.completion_probability < 0.01


@each_kind
@pytest.mark.parametrize("idle", [0.0, 0.1])
def test_a_dock_past_the_sensor_parts_the_jobs(kind, idle):
    pack, parts, jobs = Pack(kind), [], []
    for _ in range(3):
        jobs.append(pack.draw(to_soc=0.25))
        docked = chain(pack.draw(-1, to_soc=0.9), pack.draw(-0.2, to_soc=0.995), pack.rest(20))
        parts += [jobs[-1], reading(docked, idle * kind.amps)]
    runs = [run for run, _ in live_runs(kind, chain(*parts))]
    found = [part.log for run in runs for part in run.discharges() if part.span]
    # Less than this is too little to be learned.
    found = [log for log in found if log.current_a.sum() * kind.step_s > 0.03 * 3600 * kind.capacity_ah]
    assert len(found) == 3
    for log, job in zip(found, jobs, strict=True):
        assert log.time_s[-1] == pytest.approx(job["time_s"][-1], abs=2 * kind.step_s)


@pytest.mark.parametrize("kind", [ROBOT, SCRUBBER], ids=lambda kind: kind.chemistry)
def test_floating_on_mains_is_a_full_battery(kind):
    pack = Pack(kind)
    floating = pack.rest(200)
    floating["voltage_v"] *= 1.07
    battery = kind.battery(alerts={})
    status = describe(battery, track(battery, floating)[0])
    assert not status.warnings and status.soc > 0.9 and status.voltage_v == pytest.approx(floating["voltage_v"][-1])
    outage = pack.draw(to_soc=0.6)
    assert holds(after(kind, chain(floating, outage)), left_s(pack))
    (part,) = kind.run(chain(floating, outage)).discharges()
    np.testing.assert_array_equal(part.log.time_s, outage["time_s"])


@each_kind
def test_a_standby_that_reads_zero_is_found_from_the_voltage(kind):
    pack = Pack(kind)
    standby = reading(chain(pack.rest(), pack.draw(0.02, to_soc=0.5, step_s=kind.life_s / 20)), 0.0)
    columns = chain(standby, pack.draw(to_soc=0.45))
    assert holds(after(kind, columns), left_s(pack))
    assert kind.run(columns).discharges()[-1].log.time_s[0] > 0.7 * standby["time_s"][-1]


@each_kind
@pytest.mark.parametrize("sun", [-0.3, -0.6])
def test_work_and_a_solar_charger_by_turns_are_one_load(kind, sun):
    pack, turns = Pack(kind), []
    while not turns or turns[-1]["voltage_v"][-1] > kind.cutoff_v:
        turns.append(pack.draw(sun if len(turns) % 2 else 1, for_s=0.06 * kind.life_s))
    assert [ending for _, ending in live_runs(kind, chain(*turns))] == [None]
    half = chain(*turns[: len(turns) // 2])
    found, true_s = after(kind, half), pack.time_s - half["time_s"][-1]
    assert holds(found, true_s) and found.rul_median_s == pytest.approx(true_s, rel=0.35)


@each_kind
@pytest.mark.parametrize("apart", [0.0, 0.5])
def test_two_packs_under_one_id_are_named(kind, apart):
    full, low = Pack(kind).draw(to_soc=0.8), Pack(kind, soc=0.5, time_s=apart * kind.step_s).draw(to_soc=0.1)
    count = len(full["time_s"])
    found = after(kind, {name: np.column_stack([full[name], low[name][:count]]).ravel() for name in full})
    assert "two_batteries" in codes(found) and not found.trusted


@each_kind
@pytest.mark.parametrize("batch", [3, 5])
@pytest.mark.parametrize(("soc", "is_another"), [(0.3, True), (1.0, False)])
def test_two_senders_that_take_turns_in_batches_are_named_if_their_packs_differ(kind, batch, soc, is_another):
    one, other = Pack(kind).draw(for_s=30 * kind.step_s), Pack(kind, soc, kind.step_s / 2).draw(for_s=30 * kind.step_s)
    turns = [rows(each, slice(start, start + batch)) for start in range(0, 30, batch) for each in (one, other)]
    assert ("two_batteries" in codes(after(kind, chain(*turns)))) == is_another


@pytest.mark.parametrize("top", [0.1, 0.15])
def test_a_surface_charge_that_lasts_is_no_larger_capacity(top):
    job = Pack(CART).job()
    used = np.linspace(0, 1, len(job["time_s"]))
    job["voltage_v"] += CART.cells * np.interp(used, [0, 0.05, top], [0, 0.055, 0])
    half = rows(job, slice(len(used) // 2))
    found, true_s = after(CART, half), job["time_s"][-1] - half["time_s"][-1]
    assert holds(found, true_s) and found.rul_median_s == pytest.approx(true_s, rel=0.25)


@each_kind
@pytest.mark.parametrize("scale", [4, 10])
def test_a_rescaled_current_is_distrusted_and_is_no_swap(kind, scale):
    job = Pack(kind).job()
    job["current_a"] *= scale
    assert [ending for _, ending in live_runs(kind, job)] == [None]
    assert not any(after(kind, rows(job, slice(len(job["time_s"]) * tenths // 10))).trusted for tenths in (6, 8))


@each_kind
def test_a_rewound_simulator_is_followed_from_where_it_is(kind):
    pack = Pack(kind)
    first = pack.job(to_soc=0.8)
    again = Pack(kind, pack.soc, pack.time_s)
    columns = chain(first, pack.draw(0.2, for_s=0.3 * kind.life_s), again.draw(for_s=0.35 * kind.life_s))
    assert holds(after(kind, columns), left_s(again))


@each_kind
@pytest.mark.parametrize("temperature_c", [-127, -40, -15, 65, 85])
def test_a_failed_thermometer_leaves_the_bounds_honest(kind, temperature_c):
    pack = Pack(kind)
    job = pack.job(to_soc=0.7)
    assert holds(after(kind, job | {"temperature_c": np.full(len(job["time_s"]), temperature_c)}), left_s(pack))


@pytest.mark.parametrize(
    ("kind", "unit"), [(ROBOT, "mAh"), (DRONE, "mAh"), (CART, "mAh"), (ROBOT, "Wh"), (SCRUBBER, "Wh")]
)
def test_a_capacity_in_another_unit_is_named_in_the_first_minutes(kind, unit):
    job = Pack(kind).job(to_soc=0.97)
    mislabelled = replace(kind, capacity_ah=kind.capacity_ah * (1000 if unit == "mAh" else 0.9 * job["voltage_v"][0]))
    found = after(mislabelled, job)
    (message,) = [warning.message for warning in found.warnings if warning.code == "label_suspect"]
    assert f"given in {unit}" in message and not found.trusted


@each_kind
def test_a_capacity_in_milliampere_hours_is_named_with_no_step_of_the_load(kind):
    job = Pack(kind, soc=0.9).draw(to_soc=0.2)
    assert "label_suspect" in codes(after(replace(kind, capacity_ah=1000 * kind.capacity_ah), job))


@pytest.mark.parametrize(("kind", "label"), [(ROBOT, "lipo"), (DRONE, "li-ion")])
def test_a_neighbouring_chemistry_on_the_label_ends_no_run(kind, label):
    pack, mislabelled = Pack(kind), replace(kind, chemistry=label)
    hops = [part for left in (0.9, 0.6, 0.3, 0.15) for part in (pack.draw(to_soc=left), pack.rest(300))]
    assert [ending for _, ending in live_runs(mislabelled, chain(*hops))] == [None]


def test_a_cold_pack_whose_voltage_climbs_as_it_warms_is_discharging():
    job = Pack(DRONE).job(to_soc=0.8)
    job["voltage_v"][4:] -= np.linspace(3.0, 0.5, len(job["time_s"]) - 4)
    assert DRONE.run(job).span.end_s == job["time_s"][-1]

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from prognoser.models.cell import fitted_cell
from prognoser.models.specs import ModelFile
from prognoser.prognosis import Samples, Tracker, advance, describe, predict, start_run
from prognoser.tracking.filter.on_filterpy import filter_step
from prognoser.tracking.filter.ukf import Estimate, Step, ukf_step
from tests.circuit import EXACT, FULL, battery, bounds, codes, discharge, life, run, track


@njit
def compiled_step(*arguments):
    return ukf_step(*arguments)


@pytest.mark.parametrize("step", [filter_step, compiled_step])
def test_a_linear_cell_gives_the_exact_kalman_answer(step):
    file = ModelFile(
        format_version=1,
        cutoff_v=3,
        capacity_ah=1,
        fast_time_constant_s=10,
        slow_time_constant_s=100,
        soc=[-1, 2],
        open_circuit_v=[2, 5],
        ohmic_resistance_ohm=[0.1, 0.1],
        fast_resistance_ohm=[0.05, 0.05],
        slow_resistance_ohm=[0.02, 0.02],
        spread={"capacity": 0, "resistance": 0, "voltage_noise_v": 0.01, "model_error_v": 0},
    )
    model, rng = fitted_cell(file).vector, np.random.default_rng(0)
    mean, covariance = np.array([3000.0, 0, 0, 1, 1, 0]), np.diag([1e4, 0.1, 0.1, 0, 0, 0])
    x, p, h = mean[:3].copy(), covariance[:3, :3].copy(), np.array([1 / 3600, -0.05, -0.02])
    for k in range(60):
        dt_s, current_a, q = rng.uniform(0.1, 30), rng.uniform(-1, 2), np.array([1.0, 1e-3, 1e-4, 0, 0, 0])
        kept = np.exp(-dt_s / np.array([np.inf, 10, 100]))
        x, p = kept * x + current_a * np.array([-dt_s, *(1 - kept[1:])]), np.outer(kept, kept) * p + np.diag(q[:3])
        innovation = np.nan if k % 7 == 3 else 0.01 * rng.standard_normal()
        measured_v = 3 + h @ x - 0.1 * current_a + innovation
        if k % 7 != 3:
            gain = p @ h / (h @ p @ h + 1e-4)
            x, p = x + gain * innovation, p - np.outer(gain, h @ p)
        step(model, Estimate(mean, covariance), Step(current_a, dt_s, measured_v, 1e-4), q)
        assert mean[:3] == pytest.approx(x, rel=1e-8)
        assert covariance[:3, :3] == pytest.approx(p, rel=1e-6)


def rough_stream():
    rng = np.random.default_rng(1)
    times_s = rng.uniform(0.2, 15, 350).cumsum()
    times_s[200:] += 200
    columns = discharge(times_s, rng.uniform(-0.5, 4, 350), soc=0.9, capacity=0.9, resistance=1.3)
    columns["power_w"] = columns.pop("current_a") * columns["voltage_v"]
    columns["voltage_v"][[20, 21, 90, 150, 160]] = np.nan, np.nan, 0, 4.9, columns["voltage_v"][160] + 0.2
    columns["power_w"][60] = np.nan
    return columns


def test_the_compiled_filter_equals_filterpy():
    (ours, snapshots), (theirs, _) = (track(battery(estimator=name), rough_stream()) for name in ("ukf", "filterpy"))
    assert ours.means == pytest.approx(theirs.means, rel=1e-6)
    assert ours.covariances == pytest.approx(theirs.covariances, rel=1e-5)
    assert all(np.linalg.eigvalsh(snapshot.covariances[0]).min() > 0 for snapshot in snapshots)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 350), max_size=12))
def test_any_batches_and_restarts_give_the_same_snapshots(cuts):
    tracked, columns = battery(), rough_stream()
    tracker, snapshots = start_run(tracked), []
    for rows in np.split(Samples.from_columns(**columns).rows, sorted(cuts)):
        before = tracker.to_bytes()
        after, due = advance(tracked, tracker, Samples(rows))
        assert tracker.to_bytes() == before
        tracker, snapshots = Tracker.from_bytes(after.to_bytes()), snapshots + due
    assert [each.to_bytes() for each in snapshots] == [each.to_bytes() for each in track(tracked, columns)[1]]


def test_a_prediction_is_due_from_the_first_sample_at_or_past_each_multiple():
    times_s = 1.7e9 + 0.1 + np.array([0, 50, 100, 199, 201, 650, 699, 700])
    _, snapshots = track(battery(), discharge(times_s, 0.5))
    assert [snapshot.time_s for snapshot in snapshots] == list(times_s[[2, 4, 5, 7]])


@pytest.mark.parametrize("soc", [1.0, 0.8, 0.5, 0.15])
@pytest.mark.parametrize("loaded_for_s", [0, 100])
def test_the_first_voltages_give_the_charge(soc, loaded_for_s):
    columns = {name: values[loaded_for_s:] for name, values in discharge(np.arange(160), 1.0, soc=soc).items()}
    doubtful, exact = (describe(each, track(each, columns)[0]) for each in (battery(), battery(tolerances=EXACT)))
    assert doubtful.soc == pytest.approx(soc - 159 / 7777, abs=2 * doubtful.soc_std)
    assert exact.soc == pytest.approx(soc - 159 / 7777, abs=0.005)


def pulsed(seconds):
    return np.where(np.arange(seconds) // 40 % 2, 2.5, 0.5)


def test_health_is_learned_and_carried_into_the_next_run():
    tracked, worn = battery(cutoff_v=3.0), {"capacity": 0.8, "resistance": 1.5}
    first, _ = track(tracked, discharge(np.arange(4000), pulsed(4000), **worn))
    health = describe(tracked, first).health
    assert (health.capacity, health.resistance) == pytest.approx((0.8, 1.5), rel=0.05)
    whole = discharge(np.arange(4100), 1.5, **worn, noise_v=0)
    true_s = np.argmax(whole["voltage_v"] <= 3.0) - 300
    start = {name: values[:301] for name, values in whole.items()}
    fresh, carried = (predict(tracked, track(tracked, start, previous)[0]) for previous in (None, first))
    assert carried.rul_median_s == pytest.approx(true_s, rel=0.04)
    assert fresh.rul_median_s > 1.08 * true_s


def test_a_cold_start_expects_more_resistance():
    cold = discharge([0], 0.0) | {"temperature_c": [0.0]}
    assert describe(battery(), track(battery(), cold)[0]).health.resistance == pytest.approx(2, rel=0.02)


def test_spikes_and_dropouts_leave_the_prediction_alone():
    tracked, clean = battery(), discharge(np.arange(1001), 2.0)
    clean["power_w"] = clean.pop("current_a") * clean["voltage_v"]
    dirty = {name: values.copy() for name, values in clean.items()}
    dirty["voltage_v"][[300, 500, 501, 700, 900, 1000]] = 0, 65.535, 65.535, 4.9, 2.2, 2.2
    found, expected = (predict(tracked, track(tracked, columns)[0]) for columns in (dirty, clean))
    assert bounds(found) == pytest.approx(bounds(expected), rel=0.002)
    assert (codes(found), codes(expected)) == ({"voltage_rejected"}, set())


@pytest.mark.parametrize("cause", ["swap", "gap", "wrong initial_soc", "first sample"])
def test_a_lasting_change_is_followed(cause):
    tracked, later = (
        battery(
            cutoff_v=3.0,
            tolerances={"model_error_v": 0.005, "resistance": 0.05},
            initial_soc=1.0 if cause == "wrong initial_soc" else None,
        ),
        np.arange(1, 301),
    )
    columns = discharge(later, 1.0, soc=0.4)
    if cause != "wrong initial_soc":
        earlier = discharge(np.arange(1 if cause == "first sample" else 200), 1.0)
        earlier["time_s"] -= earlier["time_s"][-1] + (40_000 if cause == "gap" else 0)
        columns = {name: np.concatenate([earlier[name], values]) for name, values in columns.items()}
    found = predict(tracked, track(tracked, columns)[0])
    assert found.rul_lower_s < life(run([FULL[0] - 0.6 * 7777, 0, 0], [0, 300], 1.0)[1], [1.0]) < found.rul_upper_s
    assert describe(tracked, track(tracked, columns)[0]).soc == pytest.approx(0.4 - 300 / 7777, abs=0.02)


@pytest.mark.parametrize(
    ("columns", "code"), [({"current_a": [1, 1]}, "no_voltage"), ({"voltage_v": [4, 4]}, "no_load")]
)
def test_unknown_is_not_zero(columns, code):
    found = predict(battery(), track(battery(), {"time_s": [0, 100], **columns})[0])
    assert (found.status, bounds(found), codes(found)) == ("unknown", [None] * 3, {code})


def halfway(columns, **config):
    """The prediction 2,000 s into a discharge at 2 A, which lasts 3802.8 s."""
    tracked = battery(cutoff_v=3.0, **config)
    return predict(tracked, track(tracked, columns)[0])


@pytest.mark.parametrize("flaw", ["current spike", "noisy current", "50 Hz", "a minute apart", "gap before a peak"])
def test_flawed_telemetry_gives_the_same_answer(flaw):
    times_s = np.linspace(0, 2000, {"50 Hz": 100_001, "a minute apart": 34}.get(flaw, 2001))
    columns = discharge(times_s, np.where((times_s == 1500) & (flaw == "gap before a peak"), 4.0, 2.0))
    if flaw == "current spike":
        columns["current_a"][1900:1902] = 65.535
    elif flaw == "noisy current":
        columns["current_a"] += 0.15 * np.random.default_rng(0).standard_normal(2001)
    elif flaw == "gap before a peak":
        columns = {name: values[(times_s < 1200) | (times_s >= 1500)] for name, values in columns.items()}
    found = halfway(columns)
    assert found.rul_median_s == pytest.approx(1802.8, rel=0.12 if flaw == "gap before a peak" else 0.07)
    assert codes(found) == ({"load_rejected"} if flaw == "current spike" else set())


@pytest.mark.parametrize("first_a", [0.0, 2.0])
@pytest.mark.parametrize("soc", [1.0, 0.7])
def test_a_wrong_initial_soc_gives_way_to_the_voltage(first_a, soc):
    found = halfway(discharge(np.arange(1001), np.append(first_a, [2.0] * 1000), soc=soc), initial_soc=1.0)
    assert found.rul_lower_s < life([FULL[0] - (1 - soc) * 7777, 0, 0], [2]) - 1000 < found.rul_upper_s
    assert codes(found) == ({"initial_soc_suspect"} if soc < 1 else set())


@pytest.mark.parametrize(("cells", "series"), [(3, 4), (5, 4), (6, 4), (13, 12)])
def test_a_wrong_cell_count_is_a_mismatch_from_early_on(cells, series):
    """For the first 100 s, three full cells are just like four nearly empty ones."""
    columns, tracked = discharge(np.arange(2001), 2.0), battery(series=series, cutoff_v=3.0)
    columns["voltage_v"] *= cells
    assert all("model_mismatch" in codes(describe(tracked, each)) for each in track(tracked, columns)[1][1:])


def test_a_glitch_in_the_first_voltage_is_no_mismatch():
    columns = discharge(np.arange(2001), 2.0)
    columns["voltage_v"][0] /= 2
    assert codes(halfway(columns)) == set()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1e-6, 1, 1, 20, 500, 1e9, -3]),
            st.one_of(st.floats(1, 5.5), st.sampled_from([0, np.nan, 1e12, -4])),
            st.one_of(st.floats(-50, 50), st.sampled_from([0, np.nan, 1e12, 1e-300, 1000, -1000])),
        ),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from(["power_w", "current_a"]),
    st.sampled_from(["rover-cell", "two-state-cell"]),
)
def test_no_telemetry_makes_a_number_that_is_not_finite(rows, unit, model):
    steps_s, voltages_v, loads = np.array(rows).T
    tracked = battery(model=model)
    tracker, _ = track(tracked, {"time_s": steps_s.cumsum(), "voltage_v": voltages_v, unit: loads})
    assert np.isfinite(tracker.means).all() and np.isfinite(tracker.covariances).all()
    assert "prediction_failed" not in codes(predict(tracked, tracker)) | codes(describe(tracked, tracker))

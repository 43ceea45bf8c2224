import numpy as np
import pytest
from scipy import stats

from prognoser.prediction.pack import _pack_z
from prognoser.prognosis import Samples, advance, describe, predict, start_run
from tests.circuit import EXACT, battery, bounds, codes, discharge, life, normal, state, stated, track

P = [0.05, 0.5, 0.95]


@pytest.mark.slow
@pytest.mark.parametrize(("weak_c", "correlation"), [(7000, 0), (6000, 0), (6850, 0), (7000, 0.9)])
def test_24_cells_against_monte_carlo_over_all_of_them(weak_c, correlation):
    means_c = np.full(24, 7000.0)
    means_c[17] = weak_c
    found = stated(
        series=12,
        parallel=2,
        cutoff_v=2.5,
        state=None,
        cells=[state([mean_c, 0, 0], [0.01 * mean_c, 0, 0]) for mean_c in means_c],
        tolerances={"cell_correlation": correlation},
        load={"kind": "constant", "power_w": normal(125, 1.25)},
    )
    rng, lives = np.random.default_rng(5), []
    for _ in range(1000):
        z = correlation**0.5 * rng.standard_normal() + (1 - correlation) ** 0.5 * rng.standard_normal(24)
        cells = np.outer(means_c * (1 + 0.01 * z), [1, 0, 0])
        lives.append(life(cells, [rng.normal(125, 1.25) / 24], power=True, cutoff=2.5, dt=1.5))
    print(f"worst {np.abs(np.array(bounds(found)) / np.quantile(lives, P) - 1).max():.2%}")
    assert found.method == "inverse_form"
    assert bounds(found) == pytest.approx(np.quantile(lives, P), rel=0.004)
    assert found.weakest_cell == 17 or weak_c == 7000


@pytest.mark.parametrize("correlation", [0, 0.001, 0.1, 0.5, 0.9, 0.95])
def test_the_chance_that_any_cell_has_ended(correlation):
    rng, offsets = np.random.default_rng(0), np.linspace(0, -2, 6)
    draws = correlation**0.5 * rng.standard_normal((200_000, 1)) + (1 - correlation) ** 0.5 * rng.standard_normal(
        (200_000, 6)
    )
    z = np.linspace(-2.5, 1.5, 9)
    sampled = [(draws < each + offsets).any(axis=1).mean() for each in z]
    assert _pack_z(z + offsets[:, None], correlation) == pytest.approx(stats.norm.ppf(sampled), abs=0.03)


def test_a_pack_never_outlives_a_cell_that_only_the_peaks_find():
    """The emptier cell would end a steady load first, but the pulses end the resistive one long before."""
    pulses = [{"duration_s": 180, "current_a": 0.5}, {"duration_s": 20, "current_a": 3.5}]
    resistive = {
        "names": ["q_b", "q_sp", "q_s", "resistance"],
        "mean": [7800, 0, 0, 2],
        "covariance": np.diag([25, 0, 0, 0]).tolist(),
    }
    load = {"kind": "segments", "segments": pulses, "repeat": True}
    pack = stated(series=2, state=None, cells=[state([7400, 0, 0], [5, 0, 0]), resistive], load=load)
    assert bounds(pack) == pytest.approx(bounds(stated(state=resistive, load=load)), rel=0.001)
    assert pack.weakest_cell == 1


def string_of_four(times_s):
    capacities = [1, 1, 0.85, 1]
    currents_a = np.where(times_s // 50 % 2, 2.5, 1.5)
    cells = [discharge(times_s, currents_a, capacity=c, seed=k)["voltage_v"] for k, c in enumerate(capacities)]
    return {"time_s": times_s, "current_a": currents_a, "cell_voltages_v": np.column_stack(cells)}


def test_the_weak_cell_is_named_and_ends_the_pack():
    pack = battery(series=4, cutoff_v=3.0, tolerances={"capacity": 0.1})
    tracker, _ = track(pack, string_of_four(np.arange(0.0, 2401, 2)))
    status, found = describe(pack, tracker), predict(pack, tracker)
    assert status.weakest_cell == found.weakest_cell == 2
    for cell, capacity in zip(status.cells, [1, 1, 0.85, 1], strict=True):
        assert cell.health.capacity == pytest.approx(capacity, abs=2 * cell.health.capacity_std)
    assert found.rul_lower_s < 0.85 * 3780 - 2400 < found.rul_upper_s
    assert found.rul_median_s < 0.75 * (3780 - 2400)


@pytest.mark.parametrize(("capacity_std", "expected"), [(0.02, {"unlike_model"}), (0.1, set())])
def test_a_cell_far_outside_its_stated_tolerance_is_warned_of(capacity_std, expected):
    pack = battery(series=4, tolerances=EXACT | {"capacity": capacity_std})
    assert codes(predict(pack, track(pack, string_of_four(np.arange(0.0, 1201, 2)))[0])) == expected


def test_cell_voltages_may_start_late_and_drop_out_in_any_batches():
    pack, columns = battery(series=4), string_of_four(np.arange(0.0, 1201, 2))
    columns["voltage_v"] = columns["cell_voltages_v"].sum(axis=1)
    columns["cell_voltages_v"][:20] = columns["cell_voltages_v"][400:] = columns["cell_voltages_v"][50:90, 1] = np.nan
    whole, tracker = track(pack, columns)[0], start_run(pack)
    for rows in np.array_split(Samples.from_columns(**columns).rows, 37):
        tracker, _ = advance(pack, tracker, Samples(rows))
    assert tracker.to_bytes() == whole.to_bytes()
    assert describe(pack, whole).weakest_cell == 2

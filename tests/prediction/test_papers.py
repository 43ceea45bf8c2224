"""The papers' own numbers."""

import numpy as np
import pytest

from tests.circuit import FULL, bounds, codes, life, normal, run, state, stated, values
from tests.live import Server

# Sankararaman, Daigle and Goebel, Table II: by time, then lower, median and upper for each coefficient of variation.
FORM_TABLE = {
    0: [534, 813, 1278, 501, 813, 1327, 444, 813, 1396],
    200: [388, 613, 975, 365, 613, 1012, 324, 613, 1066],
    400: [240, 413, 671, 227, 413, 697, 202, 413, 736],
    600: [93, 213, 368, 87, 213, 383, 77, 213, 406],
    800: [1, 13, 64, 1, 13, 68, 1, 13, 71],
}
# Sankararaman, Daigle, Saxena and Goebel, Table 2.
ANALYTICAL_TABLE = {
    0: [4065, 5045, 6459, 3781, 5045, 6742, 3401, 5045, 7120],
    1000: [3216, 4045, 5226, 2908, 4045, 5532, 2515, 4045, 5924],
    2000: [2359, 3045, 4001, 2023, 3045, 4335, 1616, 3045, 4741],
    3000: [1488, 2045, 2789, 1118, 2045, 3157, 699, 2045, 3575],
    4000: [589, 1045, 1605, 186, 1045, 2008, 43, 1045, 2432],
    5000: [6, 45, 478, 1, 45, 897, 0, 45, 1316],
}
AIRCRAFT = "uav-pack", {"q_max": 31114.5}, normal(35, 5, min=5, max=80), 0.98
CELL = "two-state-cell", {"c_max": 7280.5}, normal(1.375, 1 / 6, min=0.75, max=2), 0.9
THIRTEEN = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]


def case(paper, time_s, variation, **prediction):
    preset, changes, load, confidence = paper
    p = values(preset, **changes)
    mean = run([p[11], 0, 0], [0, time_s], load["mean"], p)[1][: 3 if p[5] else 2]
    return {
        "model": {"preset": preset, "parameters": changes},
        "cutoff_v": None,
        "state": state(mean.tolist(), variation * mean),
        "load": {"kind": "constant", "current_a": load},
        "prediction": {"confidence": confidence, **prediction},
    }


def ruls(prediction):
    return np.array([quantile.rul_s for quantile in prediction.quantiles])


def test_all_99_entries_of_the_two_tables_over_http(tmp_path):
    misses = []
    tables = (AIRCRAFT, FORM_TABLE, (0.05, 0.1, 0.15)), (CELL, ANALYTICAL_TABLE, (0.01, 0.02, 0.03))
    with Server(tmp_path / "papers.db") as server:
        for paper, table, variations in tables:
            for time_s, row in table.items():
                replies = [server.http.post("/v1/predictions", json=case(paper, time_s, v)).json() for v in variations]
                assert {reply["method"] for reply in replies} == {"inverse_form"}
                found = [reply[f"rul_{bound}_s"] for reply in replies for bound in ("lower", "median", "upper")]
                misses += list(np.abs(np.array(found) - row))
    print(f"worst of {len(misses)} entries: {max(misses):.1f} s")
    assert len(misses) == 99
    assert max(misses) <= 6


@pytest.mark.parametrize(("paper", "variation", "printed_s"), [(AIRCRAFT, 0.05, 804), (CELL, 0.01, 4791)])
def test_the_printed_parameters_give_another_median(paper, variation, printed_s):
    assert stated(**case((paper[0], {}, *paper[2:]), 0, variation)).rul_median_s == pytest.approx(printed_s, abs=2)


@pytest.mark.parametrize(("paper", "variation"), [(AIRCRAFT, 0.05), (CELL, 0.03)])
def test_inverse_form_is_within_1_percent_of_100_000_samples(paper, variation):
    quick = stated(**case(paper, 0, variation, probabilities=THIRTEEN))
    sampled = stated(**case(paper, 0, variation, probabilities=THIRTEEN, method="monte_carlo", samples=100_000))
    print(f"{quick.evaluations} evaluations, worst {np.abs(ruls(quick) / ruls(sampled) - 1).max():.2%}")
    assert (quick.method, len(quick.quantiles), sampled.evaluations) == ("inverse_form", 13, 100_000)
    assert quick.evaluations < 400
    assert ruls(quick) == pytest.approx(ruls(sampled), rel=0.01)
    assert (quick.rul_mean_s, quick.rul_std_s) == pytest.approx((sampled.rul_mean_s, sampled.rul_std_s), rel=0.02)


def test_tails_hold_against_importance_sampling():
    tails = [0.001, 0.999]
    quick = stated(**case(AIRCRAFT, 200, 0.05, probabilities=tails))
    sampled = stated(**case(AIRCRAFT, 200, 0.05, probabilities=tails, method="importance", samples=20_000))
    assert all(quantile.converged for quantile in quick.quantiles + sampled.quantiles)
    assert ruls(quick) == pytest.approx(ruls(sampled), rel=0.01)


@pytest.mark.parametrize("method", ["form", "fosm", "unscented", "monte_carlo", "latin_hypercube", "stratified"])
def test_every_method_runs_behind_one_setting(method):
    config = {"state": state(stds=[80, 0, 0]), "load": {"kind": "constant", "power_w": normal(7, 0.2)}}
    found = stated(**config, prediction={"method": method})
    assert (found.method, codes(found)) == (method, set())
    assert bounds(found) == pytest.approx(bounds(stated(**config)), rel=0.005)


def test_the_framework_papers_random_segments():
    """Sankararaman and Goebel: segments of 500 to 1,000 s, each at N(1.375, 1/6) A."""
    segment = {"duration_s": {"kind": "uniform", "min": 500, "max": 1000}, "current_a": normal(1.375, 1 / 6)}
    found = stated(cutoff_v=2.5, load={"kind": "segments", "segments": [segment], "repeat": True})
    rng = np.random.default_rng(1)
    lives = [
        life(FULL, rng.normal(1.375, 1 / 6, 20), rng.uniform(500, 1000, 20), cutoff=2.5, dt=1.0) for _ in range(3000)
    ]
    assert bounds(found) == pytest.approx(np.quantile(lives, [0.05, 0.5, 0.95]), rel=0.01)
    assert found.completion_probability is None

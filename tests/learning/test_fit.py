import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from prognoser.learning.fitting.curves import OWN_COUNT, Point
from prognoser.learning.fitting.discharge import FitError
from prognoser.learning.fitting.fit import fit_model
from prognoser.learning.fitting.priors import FreeShape, KnownShape
from prognoser.learning.fitting.refining import USUAL_OWN_STDS, refine
from prognoser.learning.fitting.sketch import sketch
from prognoser.learning.log import Log
from prognoser.models.datasheet import CHEMISTRIES, FAST_S, SLOW_S, datasheet_model
from prognoser.models.specs import FORMAT_VERSION, ModelFile
from prognoser.prognosis import predict
from tests.circuit import battery, bounds, discharge, track
from tests.cli.commands import run

RELEASED_MODEL = Path(__file__).parents[1] / "fixtures" / "model_v1.json"


def pulses(low_a, high_a, period_s):
    return np.where(np.arange(12_000) // period_s % 3 == 2, high_a, low_a)


def simulated(currents_a, series=1, parallel=1, until_v=3.0, **cell):
    columns = discharge(np.arange(len(currents_a)), currents_a, **cell)
    end = np.argmax(columns["voltage_v"] <= until_v) + 1
    return {
        name: values[:end] * scale for (name, values), scale in zip(columns.items(), (1, series, parallel), strict=True)
    }


def written(path, columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.8g", ",", header=",".join(columns), comments="")
    return path


def fitted(folder, logs, *flags):
    paths = [written(folder / f"log{number}.csv", columns) for number, columns in enumerate(logs)]
    result = run("fit", *paths, "--output", folder / "model.json", *flags)
    return ModelFile.model_validate_json((folder / "model.json").read_text()), result


@pytest.mark.parametrize(("series", "parallel"), [(1, 1), (96, 40)])
def test_a_fit_recovers_the_simulated_battery_at_any_size(tmp_path, series, parallel):
    logs = [simulated(pulses(0.5, 3, 40), series, parallel), simulated(pulses(1.5, 0, 100), series, parallel, seed=1)]
    model, _ = fitted(tmp_path, logs, "--cutoff-v", 3.0 * series, "--plot", tmp_path / "fit.png")
    middle = np.searchsorted(model.soc, 0.6)
    resistances = (
        model.ohmic_resistance_ohm[middle] + model.fast_resistance_ohm[middle] + model.slow_resistance_ohm[middle]
    )
    assert resistances * parallel / series == pytest.approx(0.0538926 + 0.0697776, rel=0.12)
    assert model.capacity_ah / parallel == pytest.approx(7700 / 3600, rel=0.03)
    assert model.spread.voltage_noise_v / series == pytest.approx(0.003, rel=0.4)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")

    unseen = simulated(np.full(12_000, 2.0), series, parallel, seed=2)
    tracked = battery(model=model, prediction={"every_s": 800})
    for snapshot in track(tracked, unseen)[1]:
        lower_s, median_s, upper_s = bounds(predict(tracked, snapshot))
        assert lower_s < unseen["time_s"][-1] - snapshot.time_s < upper_s
        assert snapshot.time_s + median_s == pytest.approx(unseen["time_s"][-1], rel=0.04)


def test_the_spread_of_capacity_comes_from_the_logs(tmp_path):
    def spread(capacities):
        logs = [simulated(pulses(1, 3, 40), capacity=capacity) for capacity in capacities]
        return fitted(tmp_path, logs, "--cutoff-v", 3)[0].spread.capacity

    assert spread([1, 1, 1, 1]) < 0.05
    assert spread([0.7, 0.85, 1, 1.2]) == pytest.approx(np.log([0.7, 0.85, 1, 1.2]).std(ddof=1), rel=0.15)


def test_partial_logs_and_glitches_do_not_spoil_a_fit(tmp_path):
    whole = simulated(pulses(1, 3, 40))
    whole["voltage_v"][[500, 1500, 2500]] = 0, 65.535, np.nan
    logs = [whole, simulated(pulses(1, 2, 70), soc=0.6), simulated(pulses(1, 3, 25), until_v=3.5)]
    model, result = fitted(tmp_path, logs, "--cutoff-v", 3)
    assert model.capacity_ah == pytest.approx(7650 / 3600, rel=0.05)
    assert model.fit.rms_error_v < 0.02
    assert "no cut-off" in result.stdout


@pytest.mark.parametrize("flaw", ["switched off for an hour", "current spike"])
def test_charge_that_never_flowed_is_not_counted(tmp_path, flaw):
    log = simulated(np.repeat([2.0, 0.0, 2.0], [1500, 3600, 5000]))
    if flaw == "current spike":
        log["current_a"][700] = 655.35
    else:
        log = {name: np.delete(values, np.s_[1500:5100]) for name, values in log.items()}
    model, result = fitted(tmp_path, [log], "--cutoff-v", 3)
    assert model.capacity_ah == pytest.approx(2 * 3802.8 / 3600, rel=0.01)
    assert ("gaps under load" in result.stderr) == (flaw != "current spike")


def test_the_effect_of_temperature_is_fitted(tmp_path):
    logs = [simulated(pulses(0.5, 2, 40), resistance=np.exp(-0.015 * (celsius - 25))) for celsius in (5, 25)]
    logs = [log | {"temperature_c": np.full(len(log["time_s"]), c)} for log, c in zip(logs, (5, 25), strict=True)]
    assert fitted(tmp_path, logs, "--cutoff-v", 3)[0].temperature.resistance_per_k == pytest.approx(0.015, rel=0.1)


def test_one_steady_log_is_fitted_with_cautions(tmp_path):
    _, result = fitted(tmp_path, [simulated(np.full(9000, 2.0))], "--cutoff-v", 3)
    assert "one load only" in result.stderr
    assert "cannot show how capacity varies" in result.stderr


@pytest.mark.parametrize(
    ("logs", "cutoff_v", "cause"),
    [
        ([{"until_v": 3.6}], 3, "no log reaches the cut-off"),
        ([{"until_v": 4.1}], 3, "fewer than 30 rows"),
        ([{}], 12, "not above the cut-off"),
        ([{"series": 6}], 3, "not one cell's"),
        ([{}, {"series": 2}], 3, "one kind of battery"),
    ],
)
def test_logs_that_cannot_support_a_fit_are_told_so(tmp_path, logs, cutoff_v, cause):
    paths = [written(tmp_path / f"{k}.csv", simulated(pulses(1, 3, 40), **log)) for k, log in enumerate(logs)]
    assert cause in run("fit", *paths, "--cutoff-v", cutoff_v, "--output", tmp_path / "m.json", status=1).stderr
    assert not (tmp_path / "m.json").exists()


@pytest.mark.parametrize("kind", [KnownShape, FreeShape])
def test_the_jacobian_is_that_of_the_voltage(kind):
    shape, rng = kind(datasheet_model("li-ion", 2.2, 1)), np.random.default_rng(0)
    record = sketch(Log("log", **simulated(pulses(1, 3, 40))), 3.0, (FAST_S, SLOW_S), 0)
    point = np.append(rng.normal(0, 0.001, shape.change_count), [0.9831, 0.02, 0.1, 0.001])

    def terms(values):
        return shape.terms(Point(values[:-OWN_COUNT], values[None, -OWN_COUNT:]), record)

    differences = [terms(point - step).misses_v - terms(point + step).misses_v for step in 1e-7 * np.eye(len(point))]
    assert shape.jacobian(terms(point), record) == pytest.approx(np.array(differences) / 2e-7, abs=1e-5)


def datasheet_log(truth, current_a):
    """A row a second, down to the cut-off."""
    soc = 1 - np.append(0, current_a[1:].cumsum()) / 3600 / truth.capacity_ah
    lags = [lfilter([1 - kept], [1, -kept], current_a) for kept in np.exp(-1 / np.array([FAST_S, SLOW_S]))]
    tables = truth.ohmic_resistance_ohm, truth.fast_resistance_ohm, truth.slow_resistance_ohm
    drops_v = [np.interp(soc, truth.soc, ohm) * a for ohm, a in zip(tables, [current_a, *lags], strict=True)]
    voltage_v = np.interp(soc, truth.soc, truth.open_circuit_v) - sum(drops_v)
    return Log("log", np.arange(float(len(soc))), voltage_v, current_a).until_cutoff(truth.cutoff_v)


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_the_curves_of_any_chemistry_are_found_with_no_datasheet(chemistry):
    truth = datasheet_model(chemistry, 2.0, 3)
    log = datasheet_log(truth, pulses(0.3, 3, 150))
    model = fit_model([log], truth.cutoff_v).model
    used_ah = np.linspace(0.1, 0.9, 9) * log.current_a.sum() / 3600
    found_v = np.interp(1 - used_ah / model.capacity_ah, model.soc, model.open_circuit_v)
    assert found_v == pytest.approx(np.interp(1 - used_ah / 2, truth.soc, truth.open_circuit_v), rel=0.005)
    ohm = np.interp(0.6, model.soc, model.ohmic_resistance_ohm)
    assert ohm == pytest.approx(truth.ohmic_resistance_ohm[-1], rel=0.1)


@pytest.mark.parametrize("rest_s", [0, 1])
@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_one_steady_log_gives_the_shape_to_the_ocv_and_admits_that_its_level_is_a_guess(chemistry, rest_s):
    truth = datasheet_model(chemistry, 2.0, 3)
    log = datasheet_log(truth, np.repeat([0.0, 2.0], [rest_s, 4000]))
    model = fit_model([log], truth.cutoff_v).model
    used_ah = np.linspace(0.1, 0.7, 7) * log.current_a.sum() / 3600
    found_v, true_v = (np.interp(1 - used_ah / m.capacity_ah, m.soc, m.open_circuit_v) for m in (model, truth))
    # The prior draws a large resistance towards a usual one as the charge drains, which tilts the OCV a little.
    assert np.ptp(found_v - true_v) < 0.02 * true_v.max()
    # At a load 30% from the logged one, 30% of the OCV's error shows in the voltage.
    assert 0.3 * np.abs(found_v - true_v).max() < 2 * model.spread.model_error_v


def test_a_short_log_does_not_sway_the_capacity():
    whole = Log("whole", **simulated(pulses(1, 3, 40)))
    short = Log("short", **simulated(pulses(1, 3, 40), capacity=0.7, resistance=1.5))[1500:1560]
    alone, both = (fit_model(logs, 3.0).model.capacity_ah for logs in ([whole], [whole, short]))
    assert both == pytest.approx(alone, rel=0.05)


def test_a_log_from_midway_to_midway_is_placed_by_its_voltage():
    whole = Log("whole", **simulated(pulses(1, 3, 40)))
    # It opens under a peak, so its first voltage alone would put it near empty.
    part = Log("part", **simulated(pulses(1, 6, 40), soc=0.7))[85:800]
    found = fit_model([part, whole], 3.0)
    assert [log.start_soc for log in found.logs] == pytest.approx([0.7 - 110 / 7777, 1], abs=0.05)
    assert found.model.capacity_ah == pytest.approx(7650 / 3600, rel=0.03)


def test_a_run_cut_anywhere_is_fitted_or_refused():
    currents_a = np.concatenate([np.zeros(40), np.full(40, -1.0), pulses(2, 6, 40)])
    whole = Log("log", **simulated(currents_a, until_v=2.6))
    unread = replace(whole, voltage_v=np.where(whole.current_a > 0, np.nan, whole.voltage_v))
    shape, end, outcomes = KnownShape(datasheet_model("li-ion", 2.2, 1)), len(whole), []

    def in_a_group(log):
        new = sketch(log, 3.0, (FAST_S, SLOW_S), 0)
        return refine(shape, np.zeros(shape.change_count), USUAL_OWN_STDS, new[:0], new).changes

    fitters = in_a_group, lambda log: fit_model([log], 3.0).model.open_circuit_v
    cuts = [whole[:rows] for rows in (0, 1, 39, 41, 81, 95, 102, 130, 900)] + [unread[:200], unread[45:]]
    for log in cuts + [whole[end - rows :] for rows in (1, 12, 31, 60, 100, 150, 400)]:
        for fitter in fitters:
            try:
                assert np.isfinite(fitter(log)).all()
                outcomes.append("fitted")
            except FitError:
                outcomes.append("refused")
    assert set(outcomes) == {"fitted", "refused"}


def test_a_log_is_never_overwritten(tmp_path):
    path = written(tmp_path / "log.csv", simulated(pulses(1, 3, 40)))
    assert "overwrite" in run("fit", path, "--cutoff-v", 3, "--output", path, status=1).stderr


def test_a_model_from_a_datasheet_holds_the_truth(tmp_path):
    model, _ = fitted(tmp_path, [], "--chemistry", "li-ion", "--capacity-ah", 2.2, "--cells", 3)
    log, tracked = simulated(np.full(9000, 1.5), series=3), battery(model=model, prediction={"every_s": 500})
    for snapshot in track(tracked, log)[1]:
        lower_s, _, upper_s = bounds(predict(tracked, snapshot))
        assert lower_s < log["time_s"][-1] - snapshot.time_s < upper_s


def test_a_model_file_of_version_1_opens_whole():
    """It was fitted on simulated rover cells, which last 3802.8 s at 2 A."""
    content = json.loads(RELEASED_MODEL.read_text())
    tracked = battery(model=content)
    assert tracked.config.model.model_dump(include=set(content)) == content
    tracker, _ = track(tracked, discharge(np.arange(1001), 2.0))
    assert predict(tracked, tracker).rul_median_s == pytest.approx(2802.8, rel=0.05)


def test_a_newer_model_file_is_refused(tmp_path):
    (path := tmp_path / "new.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1, "novelty": 1}))
    log = written(tmp_path / "log.csv", simulated(pulses(1, 3, 40)))
    assert "newer prognoser" in run("predict", log, "--model", path, status=1).stderr


@pytest.mark.parametrize(("capacity", "warned"), [(1.0, False), (0.5, True)])
def test_evaluate_says_when_a_models_bounds_do_not_hold(tmp_path, capacity, warned):
    log = written(tmp_path / "log.csv", simulated(np.full(9000, 2.0), capacity=capacity))
    assert ("bounds held in only" in run("evaluate", log, "--model", RELEASED_MODEL).stderr) == warned

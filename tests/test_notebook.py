"""`prognoser.read_log`, `fit`, `predict` and `evaluate`, against the commands and against the data they were given."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import prognoser
from prognoser_fleet.logs import write_logs
from prognoser_fleet.season import CONFIG, simulate
from tests.cli.commands import json_lines, run
from tests.programs import output

CUTOFF_V, DATASHEET = CONFIG["cutoff_v"], CONFIG["model"]


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("season")
    write_logs([simulate(days=1)[0][-3:]], folder)
    return sorted(folder.glob("day-*.csv"))


@pytest.fixture(scope="module")
def model(paths):
    return prognoser.fit([prognoser.read_log(path) for path in paths], cutoff_v=CUTOFF_V)


def test_importing_it_loads_nothing_heavy():
    code = "import sys, prognoser; print('numpy' in sys.modules, 'fit' in dir(prognoser), hasattr(prognoser, 'other'))"
    assert output(sys.executable, "-c", code) == "False True False\n"


def test_each_function_gives_what_its_command_gives(paths, model, tmp_path):
    file = tmp_path / "pack.json"
    run("fit", *paths, "--cutoff-v", CUTOFF_V, "--output", file)
    assert model.to_dict() == json.loads(file.read_text())
    assert prognoser.evaluate(paths, model).to_dict() == json_lines("evaluate", *paths, "--model", file)[0]
    printed = [line["rul_lower_s"] for line in json_lines("predict", paths[0], "--model", file)]
    for given in (model, file, str(file), model.to_dict()):
        assert [prediction.rul_lower_s for prediction in prognoser.predict(paths[0], given)] == printed != []


FORMS = {
    "frame": lambda f: f,
    "dict": lambda f: {name: f[name].to_numpy() for name in f},
    "three arrays": lambda f: tuple(f.to_numpy().T),
    "three lists": lambda f: f.to_numpy().T.tolist(),
    "three series": lambda f: [f[name] for name in f],
    "matrix": lambda f: f.to_numpy(),
    "records": lambda f: f.to_records(index=False),
    "named index": lambda f: f.set_index("time_s"),
    "durations": lambda f: f.set_index(pd.to_timedelta(f.pop("time_s").to_numpy(), unit="s")),
    "moments": lambda f: f.set_index(pd.to_datetime(f.pop("time_s").to_numpy(), unit="s", origin="2024-05-01")),
    "zoned": lambda f: f.assign(time=pd.to_datetime(f.pop("time_s"), unit="s", utc=True).dt.tz_convert("Asia/Tokyo")),
    "other units": lambda f: pd.DataFrame({"t (ms)": f.time_s * 1000, "U": f.voltage_v, "I (mA)": -1000 * f.current_a}),
}


@pytest.mark.parametrize("form", FORMS)
def test_data_in_memory_is_read_like_its_file(paths, form):
    from_file, found = prognoser.read_log(paths[0]), prognoser.read_log(FORMS[form](pd.read_csv(paths[0])))
    pd.testing.assert_frame_equal(found.to_frame(), from_file.to_frame())
    (first,) = prognoser.predict(FORMS[form](pd.read_csv(paths[0])), DATASHEET, every_s=400)
    assert first.time_s == 400


def test_a_missing_value_stays_unknown_and_cells_survive_a_frame(paths):
    frame = pd.read_csv(paths[0]).convert_dtypes()
    frame.loc[50, "voltage_v"] = pd.NA
    assert np.flatnonzero(np.isnan(prognoser.read_log(frame).voltage_v)).tolist() == [50]
    columns = dict(pd.read_csv(paths[0]).items())
    cells_v = np.outer(columns.pop("voltage_v"), [0.249, 0.25, 0.25, 0.251])
    log = prognoser.read_log(columns | {"cell_voltages_v": cells_v})
    assert prognoser.read_log(log.to_frame()).cell_voltages_v == pytest.approx(cells_v)


def test_results_print_and_become_frames(paths, model):
    predictions, scores = prognoser.predict(paths[:2], model, every_s=10), prognoser.evaluate(paths, model)
    assert predictions.to_frame().rul_median_s.tolist() == [prediction.rul_median_s for prediction in predictions]
    assert f"{len(predictions)} predictions in all" in repr(predictions)
    assert scores.to_frame().coverage.mean() == pytest.approx(scores.mean["coverage"])
    assert f"{scores.mean['relative_accuracy']:.3f}" in repr(scores)
    assert model.to_frame().name.tolist() == [path.name for path in paths]
    assert all(path.name in repr(model) for path in paths)


def test_a_bound_past_the_horizon_is_not_a_number_in_a_frame(paths, model):
    idle = prognoser.predict(paths[0], model, load={"kind": "constant", "power_w": 0})
    assert idle.to_frame().rul_upper_s.isna().all()
    assert idle.plot().axes


def test_no_legend_covers_a_panel(paths, model):
    results = prognoser.read_log(paths[0]), model, prognoser.predict(paths[0], model), prognoser.evaluate(paths, model)
    for figure in (result.plot() for result in results):
        assert figure._repr_png_().startswith(b"\x89PNG")
        figure.draw_without_rendering()
        legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
        assert not [1 for legend in legends for axes in figure.axes if legend.get_window_extent().overlaps(axes.bbox)]


def test_a_season_gives_the_model_that_it_learned(paths):
    table = paths[0].with_name("runs.csv")
    scores = prognoser.evaluate(runs=table, model=DATASHEET, cutoff_v=CUTOFF_V, learn=True)
    assert scores.to_dict()["track_record"]["runs"] == 3
    assert "learned" in scores.model.to_dict()


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda path: prognoser.fit(path), ValueError, "give cutoff_v, the voltage"),
        (lambda path: prognoser.fit(chemistry="lipo"), ValueError, "both chemistry and capacity_ah"),
        (lambda path: prognoser.read_log(path, voltage_column="x"), ValueError, "voltage_column x"),
        (lambda path: prognoser.read_log(([0, 1], [4, 4], [1])), ValueError, "current_a has 1"),
        (lambda path: prognoser.read_log(7), ValueError, "give a path, a DataFrame"),
        (lambda path: prognoser.predict(path, DATASHEET, evry_s=1), TypeError, "no argument 'evry_s'"),
        (lambda path: prognoser.predict(path, DATASHEET, send="volts"), ValueError, "power or current"),
        (lambda path: prognoser.evaluate(path, DATASHEET, cutoff_v=12), ValueError, "never reaches the cut-off"),
    ],
)
def test_a_mistake_names_the_argument_and_not_the_flag(paths, call, error, cause):
    with pytest.raises(error, match=cause) as raised:
        call(paths[0])
    assert "--" not in str(raised.value)


def test_what_was_assumed_is_printed_with_the_result(paths):
    unlabelled = pd.read_csv(paths[0]).rename(columns={"time_s": "time"})
    printed = repr(prognoser.predict(unlabelled, DATASHEET))
    assert 'log 1: time: "time" in s (assumed; time_unit changes that)' in printed


def test_only_a_frame_needs_pandas(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "Capacity" in repr(model)
    with pytest.raises(ImportError, match="pip install pandas"):
        model.to_frame()

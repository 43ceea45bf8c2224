"""A model from logs, from a datasheet, or from both."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from prognoser.battery.config import BatteryConfig
from prognoser.learning.fitting.discharge import FitError
from prognoser.learning.fitting.fit import FittedLog, fit_model
from prognoser.learning.health import fitted_logs
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.logs import Log
from prognoser.models.datasheet import datasheet_model
from prognoser.models.specs import Datasheet, ModelFile
from prognoser.offline.listener import Listener, UsageError
from prognoser.offline.reading import LogReader
from prognoser.offline.showing import data_frame, table, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("name", "reaches_cutoff", "start_soc", "capacity_ah", "resistance", "rms_error_v")


@dataclass(frozen=True, repr=False)
class Model:
    """A model of a battery, and what it makes of each log that it was fitted to."""

    content: BaseModel
    logs: Sequence[FittedLog] = ()
    notes: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        """The content of its file, which is what a config's `model` takes."""
        return self.content.model_dump(mode="json", exclude_none=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file."""
        Path(path).write_text(self.content.model_dump_json(indent=1, exclude_none=True) + "\n", encoding="utf-8")

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each fitted log."""
        return data_frame([[getattr(log, name) for name in _COLUMNS] for log in self.logs], _COLUMNS)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The model's curves, and each log beside the model. With a path, the figure is also saved."""
        from prognoser.plots import fit

        if not isinstance(self.content, ModelFile):
            raise UsageError("a preset has equations, and no fitted curves to plot")
        return fit.draw(self.content, self.logs).saved(path)

    def __repr__(self) -> str:
        if not isinstance(self.content, ModelFile):
            return f"The preset {self.to_dict()['preset']}, with what its runs have taught"
        model, spread = self.content, self.content.spread
        lines = [
            f"Capacity: {model.capacity_ah:.4g} Ah ± {spread.capacity:.0%}; resistance ± {spread.resistance:.0%}",
            f"Voltage: {1000 * spread.voltage_noise_v:.1f} mV of noise, "
            f"{1000 * spread.model_error_v:.1f} mV of model error",
        ]
        return with_notes("\n".join([_table(self.logs), *lines] if self.logs else lines), self.notes)


def fit(
    sources: Sequence[Path | Log], reading: LogReader, cutoff_v: float | None, datasheet: Datasheet | None
) -> Model:
    if cutoff_v is not None and not 0 < cutoff_v < math.inf:
        raise UsageError("--cutoff-v must be a number more than 0")
    if datasheet:
        typical = datasheet_model(datasheet.chemistry, datasheet.capacity_ah, datasheet.cells, cutoff_v)
        _check_cutoff(typical)
        if sources:
            return _learn_logs(reading.discharges(*sources), typical, reading.listener)
        reading.listener.note(
            "This is a typical battery of its kind, so the bounds will be wide. Fit a log once you have one."
        )
        return Model(typical)
    if not sources:
        raise UsageError("give logs, or --chemistry and --capacity-ah, or both")
    if cutoff_v is None:
        raise UsageError("give --cutoff-v, the voltage at which the logged battery counts as empty")
    return _fit_logs(reading.discharges(*sources), cutoff_v, reading.listener)


def datasheet_of(chemistry: str | None, capacity_ah: float | None, cells: int) -> Datasheet | None:
    if capacity_ah is not None and not 0 < capacity_ah < math.inf:
        raise UsageError("--capacity-ah must be a number more than 0")
    if chemistry is None and capacity_ah is None:
        return None
    if chemistry is None or capacity_ah is None:
        raise UsageError("a datasheet needs both --chemistry and --capacity-ah")
    return Datasheet.model_validate({"chemistry": chemistry, "capacity_ah": float(capacity_ah), "cells": cells})


def _check_cutoff(model: ModelFile) -> None:
    if model.cutoff_v >= model.open_circuit_v[-1]:
        raise UsageError(f"--cutoff-v must be under the {model.open_circuit_v[-1]:.4g} V of a full battery")


def _fit_logs(logs: list[Log], cutoff_v: float, listener: Listener) -> Model:
    try:
        with listener.progress("Fitting"):
            found = fit_model(logs, cutoff_v)
    except FitError as error:
        raise UsageError(str(error)) from None
    _check_cutoff(found.model)
    for caution in found.cautions:
        listener.note(f"Warning: {caution}")
    return Model(found.model, found.logs)


def _learn_logs(logs: list[Log], typical: ModelFile, listener: Listener) -> Model:
    """As a group learns from uploaded logs of no known battery."""
    config = BatteryConfig(model=typical)
    knowledge, names = Knowledge.of(config), []
    with listener.progress("Fitting", len(logs)) as advance:
        for log in logs:
            whole_pack = replace(log, cell_voltages_v=None)
            knowledge = learn(knowledge, Run(None, config, whole_pack.samples(log.steadier_load())))
            if knowledge.refusal:
                listener.note(f"Warning: {log.name} is left out. {knowledge.refusal}")
            else:
                names.append(log.name)
            advance(1)
    model = knowledge.model()
    if knowledge.curves is None or not isinstance(model, ModelFile):
        raise UsageError("no log could be fitted; check --chemistry, --capacity-ah, --cells and --cutoff-v")
    fitted = fitted_logs(typical, knowledge.curves, names)
    if not any(each.reaches_cutoff for each in fitted):
        listener.note(
            "Warning: No log reaches the cut-off, so the end of discharge is the datasheet's, and the bounds stay wide."
        )
    return Model(model, fitted)


def _table(logs: Sequence[FittedLog]) -> str:
    rows = [
        [
            log.name,
            f"{min(log.start_soc, 1):.0%}",
            f"{log.capacity_ah:.4g} Ah" if log.reaches_cutoff else "no cut-off",
            f"× {log.resistance:.2f}",
            f"{1000 * log.rms_error_v:.1f} mV",
        ]
        for log in logs
    ]
    return table([["Log", "Starts at", "Capacity", "Resistance", "Error, rms"], *rows])

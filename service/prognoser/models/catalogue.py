"""From a model's name or file to a cell. Code comes from installed packages only, never from a config."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from importlib.metadata import EntryPoint, entry_points

import numpy as np

from prognoser.models import circuit, dynamics
from prognoser.models.cell import COULOMBS_PER_AH, Cell, fitted_cell, rested_state
from prognoser.models.datasheet import datasheet_model
from prognoser.models.layout import C_MAX, CIRCUIT, FULL_V, HEADER_SIZE, KIND, LEAK_A, PYTHON, Q_MAX, STATE_COUNT
from prognoser.models.presets import PRESETS
from prognoser.models.protocol import BatteryModel
from prognoser.models.specs import ROOM_TEMPERATURE, Datasheet, ModelFile, ModelSpec, Spread
from prognoser.schema import Array, ConfigError, Schema
from prognoser.uncertainty.distributions import Distribution, Normal, Uniform
from prognoser.uncertainty.marginals import Marginals

ENTRY_POINT_GROUP = "prognoser.models"

_CIRCUIT_PLACES = {"q_max": Q_MAX, "c_max": C_MAX} | {n: HEADER_SIZE + k for k, n in enumerate(circuit.PARAMETERS)}
_SIGNED_PARAMETERS = ("c_b1", "c_b2", "c_b3", "r_sp1", "r_sp2")


class ModelInfo(Schema):
    """A model that can be named in a config."""

    name: str
    description: str
    cutoff_v: float
    capacity_ah: float
    state_names: list[str]
    parameters: dict[str, float]


def list_models() -> list[ModelInfo]:
    """The presets, then the installed models."""
    found = []
    for name in dict.fromkeys([*PRESETS, *_installed()]):
        cell = _named_cell(name)
        factory = None if name in PRESETS else _installed()[name].load()
        found.append(
            ModelInfo(
                name=name,
                description=inspect.getdoc(factory) or "" if factory else PRESETS[name].description,
                cutoff_v=cell.cutoff_v,
                capacity_ah=cell.capacity_c / COULOMBS_PER_AH,
                state_names=list(cell.state_names),
                parameters=_defaults(factory) if factory else PRESETS[name].parameters,
            )
        )
    return found


def resolve(spec: ModelSpec, cutoff_v: float | None = None) -> Cell:
    """A datasheet has no cut-off of its own, and takes the config's if that has one."""
    if isinstance(spec, Datasheet):
        spec = datasheet_model(spec.chemistry, spec.capacity_ah, spec.cells, cutoff_v)
    if isinstance(spec, str):
        return _named_cell(spec)
    cell = fitted_cell(spec) if isinstance(spec, ModelFile) else _build(spec.preset, spec.parameters)
    return replace(cell, learned=spec.learned) if spec.learned else cell


@cache
def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


@cache
def _named_cell(name: str) -> Cell:
    return _build(name, {})


def _build(name: str, changes: Mapping[str, Distribution]) -> Cell:
    if name in PRESETS:
        return _circuit_cell(name, changes)
    if name in _installed():
        return _python_cell(_installed()[name].load(), changes)
    known = ", ".join([*PRESETS, *_installed()])
    raise ConfigError(
        "model", f"no model is named {name[:80]!r}; choose one of {known}, or give a model file's content"
    )


def _medians(defaults: Mapping[str, float], changes: Mapping[str, Distribution]) -> dict[str, float]:
    for name in changes:
        if name not in defaults:
            raise ConfigError(f"model.parameters.{name[:80]}", f"no such parameter; there are {', '.join(defaults)}")
    return {**defaults, **dict(zip(changes, Marginals.of(changes.values()).medians.tolist(), strict=True))}


def _positive(name: str, change: Distribution) -> Distribution:
    """A normal distribution is cut off just above zero, where a resistance or a capacitance stops making sense."""
    if isinstance(change, Normal) and change.mean > 0:
        return change.model_copy(
            update={"min": max(change.min or 0.0, 1e-3 * min(change.mean, change.max or change.mean))}
        )
    if isinstance(change, Uniform) and change.min < 0:
        raise ConfigError(f"model.parameters.{name[:80]}", "min must not be negative")
    return change


def _circuit_cell(name: str, changes: Mapping[str, Distribution]) -> Cell:
    preset = PRESETS[name]
    changes = {
        name: change if name in _SIGNED_PARAMETERS else _positive(name, change) for name, change in changes.items()
    }
    values = _medians(preset.parameters, changes)
    for parameter, value in values.items():
        if value < 1e-9 and parameter not in _SIGNED_PARAMETERS:
            raise ConfigError(f"model.parameters.{parameter}", "must be more than 0")
    if values["r_sp1"] < 0:
        raise ConfigError("model.parameters.r_sp1", "must not be negative")
    if np.polyval([values[f"c_b{power}"] for power in (3, 2, 1, 0)], np.linspace(0, 1.1, 56)).min() <= 0:
        raise ConfigError("model.parameters", "c_b0 to c_b3 must give a positive capacitance from empty to full")
    names = ("q_b", "q_sp", "q_s") if "c_s" in values else ("q_b", "q_sp")
    vector = np.zeros(HEADER_SIZE + len(circuit.PARAMETERS))
    vector[[KIND, STATE_COUNT]] = CIRCUIT, len(names)
    vector[[_CIRCUIT_PLACES[parameter] for parameter in values]] = list(values.values())
    cell = _finish(vector, names, preset.cutoff_v, {_CIRCUIT_PLACES[p]: change for p, change in changes.items()})
    vector[LEAK_A] = cell.full_v / values["r_p"]
    return cell


def _defaults(factory: Callable[..., BatteryModel]) -> dict[str, float]:
    parameters = inspect.signature(factory).parameters.values()
    return {p.name: float(p.default) for p in parameters if type(p.default) in (int, float)}


def _python_cell(factory: Callable[..., BatteryModel], changes: Mapping[str, Distribution]) -> Cell:
    values = _medians(_defaults(factory), changes)
    vector = np.array([0.0] * HEADER_SIZE + list(values.values())).view(dynamics.PythonVector)
    vector.build = lru_cache(maxsize=4)(lambda numbers: factory(**dict(zip(values, numbers, strict=True))))
    try:
        model = vector.python_model()
    except ValueError as error:
        raise ConfigError("model.parameters", str(error)) from error
    if not model.capacity_c > 0:
        raise ConfigError("model.parameters", "the capacity must be more than 0")
    vector[[KIND, STATE_COUNT, Q_MAX, C_MAX]] = PYTHON, len(model.state_names), model.capacity_c, model.capacity_c
    uncertain = {HEADER_SIZE + list(values).index(name): change for name, change in changes.items()}
    return _finish(vector, tuple(model.state_names), model.cutoff_v, uncertain)


def _finish(vector: Array, names: tuple[str, ...], cutoff_v: float, changes: dict[int, Distribution]) -> Cell:
    vector[FULL_V] = full_v = float(dynamics.voltage(vector, rested_state(vector, 1.0), 0.0))
    if not 1e-2 < full_v < 1e5:
        raise ConfigError("model.parameters", f"these give {full_v:.3g} V when full, which is no battery")
    # A named model stands for one product, whose sound cells differ by about this much. The filter notices a worse one.
    spread = Spread(capacity=0.06, resistance=0.25, voltage_noise_v=0.0025 * full_v, model_error_v=0.005 * full_v)
    uncertain = {place: change for place, change in changes.items() if not isinstance(change, float | int)}
    return Cell(vector, names + tuple(dynamics.SHARED_STATES), cutoff_v, spread, ROOM_TEMPERATURE, dict(uncertain))

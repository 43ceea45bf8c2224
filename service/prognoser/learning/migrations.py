"""Bringing stored knowledge up to the present version, from what it holds alone, since its samples may be gone.

Each step takes the JSON content of one version to the next. It names the old layout itself, and must keep doing so.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from prognoser.learning import calibration, depth, traits
from prognoser.learning.columns import Table, blank, decoded
from prognoser.models.catalogue import resolve
from prognoser.models.cell import Cell, rested_state
from prognoser.models.dynamics import open_circuit_v
from prognoser.models.specs import ModelFile, PresetModel
from prognoser.prediction.calibration import farness

Content = dict[str, Any]

# Version 1 had a sixth trait, the surplus under a stated load, which is now the only surplus. These are the places
# there of today's traits, and of today's parts of the Gaussian process.
_TRAITS_IN_1, _PARTS_IN_1 = [0, 1, 2, 3, 5], [0, 1, 3, 4, 5, 7]
# Version 1 kept no slopes, so the curve's own between these states of charge stands in for all of them.
_PLATEAU_SOCS = (0.15, 0.5)


def _from_1(content: Content) -> Content:
    old = decoded(content["measurements"])
    measurements, scales = blank(traits.MEASUREMENTS, len(old)), traits.first_scales()
    for name in old.dtype.names or ():
        measurements[name] = old[name][:, _TRAITS_IN_1] if name in ("values", "stds") else old[name]
    scales["variances"] = decoded(content["scales"])["variances"][np.ix_(_TRAITS_IN_1, _PARTS_IN_1)]
    new = content | {"measurements": measurements, "scales": scales}

    curves = content["curves"]
    model = curves["model"] if curves else content["prior"]
    cell = resolve((PresetModel if "preset" in model else ModelFile).model_validate(model))
    for name in ("under_learned_load", "under_stated_load"):
        new[name] = _hindcasts_from_1(content[name], cell) if content["runs"] else None
    if curves:
        socs = depth.last_socs(decoded(curves["sketches"]), model["capacity_ah"])
    else:
        checks = decoded(content["under_stated_load"]["checks"])
        lefts = np.where(checks["reached_cutoff"], 0.0, checks["left"])
        socs = [float(lefts[checks["number"] == number].min()) for number in np.unique(checks["number"])]
    return new | {"deepest_socs": sorted(socs)[: depth.DEEPEST_RUNS]}


def _hindcasts_from_1(content: Content, cell: Cell) -> Content:
    """Version 1 checked every run against the real cut-off, so only those that reached it have a miss to carry over.

    It gave the dips as the charge that they would leave. Over any one slope, they keep their effect on the fit.
    """
    old: Table = decoded(content["checks"])
    old = old[old["reached_cutoff"]]
    low_v, high_v = (open_circuit_v(cell.vector, rested_state(cell.vector, soc)) for soc in _PLATEAU_SOCS)
    slope = (_PLATEAU_SOCS[1] - _PLATEAU_SOCS[0]) / max(high_v - low_v, 1e-3 * cell.full_v)
    checks = np.zeros(len(old), calibration.CHECKS)
    for name in ("number", "share", "left", "state_std", "load_std", "shortfall"):
        checks[name] = np.nan_to_num(old[name])
    checks["miss"], checks["unknown_std"] = old["miss"] - old["surplus"], np.sqrt(old["unknown"])
    checks["slope"], checks["far"] = slope, [farness(left) for left in old["left"].tolist()]
    checks["terms_v"][:, 0] = 1.0
    for column, name in enumerate(("by_deepest_dip", "by_usual_dip"), 1):
        checks["terms_v"][:, column] = np.nan_to_num(old["settled"] * (old["left"] - old[name]) / slope)
    if not len(checks):
        return {"checks": checks, "calibration": calibration.first_calibration(cell.full_v)}
    ends = float(len(np.unique(checks["number"])))
    return {"checks": checks, "calibration": calibration.fitted(checks, cell.full_v).model_copy(update={"ends": ends})}


STEPS: dict[int, Callable[[Content], Content]] = {1: _from_1}
VERSION = len(STEPS) + 1


def up_to_date(version: int, content: Content) -> Content:
    for older in range(version, VERSION):
        content = STEPS[older](content)
    return content

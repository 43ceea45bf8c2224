"""The usual picture of a prognosis: predicted RUL and its bounds, against the truth where that is known."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes

from prognoser.battery.results import Prediction
from prognoser.learning.evaluation import Evaluation
from prognoser.learning.scores import Trace
from prognoser.plots.picture import BLUE, GREY, Picture, drawable, time_unit

T = TypeVar("T")

MOST_PANELS = 36


def draw(evaluations: Sequence[Evaluation], confidence: float, alpha: float) -> Picture:
    return _panels(evaluations, partial(_against_truth, confidence=confidence, alpha=alpha))


def draw_bounds(runs: Sequence[tuple[str, Sequence[Prediction]]]) -> Picture:
    """For named discharges whose end need not be known."""
    return _panels(runs, _alone)


def _panels(discharges: Sequence[T], draw_one: Callable[[Axes, T], None]) -> Picture:
    """A panel for each discharge; of very many, an even selection from the first to the last."""
    picks = np.linspace(0, len(discharges) - 1, min(len(discharges), MOST_PANELS)).round().astype(int)
    columns = math.ceil(math.sqrt(len(picks)))
    rows = math.ceil(len(picks) / columns)
    figure = Picture(max(4.4 * columns, 7.5), max(3.2 * rows + 0.5, 4.8))
    for place, pick in enumerate(picks, 1):
        axes = figure.add_subplot(rows, columns, place)
        draw_one(axes, discharges[pick])
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    if len(picks) < len(discharges):
        figure.suptitle(f"{len(picks)} of {len(discharges)} discharges")
    return figure


def _against_truth(axes: Axes, evaluation: Evaluation, confidence: float, alpha: float) -> None:
    trace, scores = evaluation.trace, evaluation.scores
    length_s = trace.end_s - trace.start_s
    unit, unit_s = time_unit(length_s)
    length = length_s / unit_s
    axes.plot([0, length], [length, 0], color="black", linewidth=1.2, label="True RUL")
    for sign, label in ((1, f"True ± {100 * alpha:g}%"), (-1, None)):
        axes.plot([0, length], [length * (1 + sign * alpha), 0], color=GREY, linewidth=0.8, linestyle="--", label=label)
    _bounds(axes, trace, confidence, 1.5 * length_s, unit_s)
    axes.set(xlim=(0, length), xlabel=f"Time under load ({unit})", ylabel=f"RUL ({unit})")
    summary = f"accuracy {scores['relative_accuracy']:.3f}, coverage {scores['coverage']:.2f}"
    axes.set_title(f"{drawable(evaluation.name)}\n{summary}", fontsize=10, parse_math=False)


def _alone(axes: Axes, run: tuple[str, Sequence[Prediction]]) -> None:
    name, predictions = run
    trace = Trace.of(predictions, predictions[0].time_s or 0.0, math.inf)
    # The scale follows the usual upper bound, since one wild prediction would flatten all the others.
    known_s = [values_s[np.isfinite(values_s)] for values_s in (trace.upper_s, trace.median_s, trace.lower_s)]
    top_s = 1.25 * max([1.0, *(float(np.quantile(values_s, 0.9)) for values_s in known_s if len(values_s))])
    unit, unit_s = time_unit(top_s)
    _bounds(axes, trace, predictions[0].confidence, top_s, unit_s)
    axes.set(xlabel=f"Time from the first prediction ({unit})", ylabel=f"RUL ({unit})")
    axes.set_title(drawable(name), fontsize=10, parse_math=False)


def _bounds(axes: Axes, trace: Trace, confidence: float, top_s: float, unit_s: float) -> None:
    time = (trace.time_s - trace.start_s) / unit_s
    # A bound past the horizon runs off the top of the panel.
    lower, median, upper = (np.minimum(x, 2 * top_s) / unit_s for x in (trace.lower_s, trace.median_s, trace.upper_s))
    axes.plot(time, median, color=BLUE, marker="o" if len(time) <= 80 else "", markersize=2.5, label="Predicted median")
    axes.fill_between(time, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=f"{100 * confidence:g}% bounds")
    axes.set_ylim(0, top_s / unit_s)

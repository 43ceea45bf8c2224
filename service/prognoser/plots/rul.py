"""The usual picture of a prognosis: predicted RUL and its bounds against the truth."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prognoser.learning.evaluation import Evaluation

MOST_PANELS = 36
BLUE, GREY = "#1f6fb4", "#6b6b6b"


def draw(evaluations: Sequence[Evaluation], confidence: float, alpha: float) -> Figure:
    """A panel for each discharge; of very many, an even selection from the first to the last."""
    picks = np.linspace(0, len(evaluations) - 1, min(len(evaluations), MOST_PANELS)).round().astype(int)
    columns = math.ceil(math.sqrt(len(picks)))
    rows = math.ceil(len(picks) / columns)
    figure = Figure(figsize=(max(4.4 * columns, 7.5), max(3.2 * rows + 0.5, 4.8)), layout="constrained")
    for place, pick in enumerate(picks, 1):
        _panel(figure.add_subplot(rows, columns, place), evaluations[pick], confidence, alpha)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    if len(picks) < len(evaluations):
        figure.suptitle(f"{len(picks)} of {len(evaluations)} discharges")
    return figure


def save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        # A log's name may be in a script that the font lacks; the plot is still right.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=130)


def _panel(axes: Axes, evaluation: Evaluation, confidence: float, alpha: float) -> None:
    trace, scores = evaluation.trace, evaluation.scores
    length_s = trace.end_s - trace.start_s
    unit, unit_s = ("h", 3600) if length_s > 5 * 3600 else ("min", 60) if length_s > 300 else ("s", 1)
    length, time = length_s / unit_s, (trace.time_s - trace.start_s) / unit_s
    top = 1.5 * length
    # A bound past the horizon runs off the top of the panel.
    lower, median, upper = (np.minimum(x / unit_s, 2 * top) for x in (trace.lower_s, trace.median_s, trace.upper_s))
    axes.plot([0, length], [length, 0], color="black", linewidth=1.2, label="True RUL")
    for sign, label in ((1, f"True ± {100 * alpha:g}%"), (-1, None)):
        axes.plot([0, length], [length * (1 + sign * alpha), 0], color=GREY, linewidth=0.8, linestyle="--", label=label)
    axes.plot(time, median, color=BLUE, marker="o" if len(time) <= 80 else "", markersize=2.5, label="Predicted median")
    axes.fill_between(time, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=f"{100 * confidence:g}% bounds")
    axes.set(xlim=(0, length), ylim=(0, top), xlabel=f"Time under load ({unit})", ylabel=f"RUL ({unit})")
    name = "".join(c if c.isprintable() else "?" for c in evaluation.name)
    summary = f"accuracy {scores['relative_accuracy']:.3f}, coverage {scores['coverage']:.2f}"
    axes.set_title(f"{name}\n{summary}", fontsize=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)

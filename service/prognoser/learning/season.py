"""A group's runs in order with no service, through the same three functions that the service calls."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from prognoser.battery.results import Prediction
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.obeying import turning_time_s
from prognoser.learning.playback import Playback
from prognoser.learning.run import Run
from prognoser.learning.summary import RunSummary, summarise
from prognoser.prognosis import Battery


class Played(NamedTuple):
    knowledge: Knowledge
    """With the run learned."""
    predictions: list[Prediction]
    summary: RunSummary


def play(knowledge: Knowledge, run: Run, on_rows: Callable[[float], None] = lambda _: None) -> Played:
    """Predict a run from what was known before it, and then learn from it."""
    run = _as_member(knowledge, run)
    playback = Playback(Battery(run.config), keep_health=False, on_rows=on_rows)
    predictions = list(playback.predictions(run.samples))
    run = replace(run, predictions=predictions)
    return Played(learn(knowledge, run), predictions, summarise(run, playback.tracker))


def play_obeying(knowledge: Knowledge, run: Run, home_s: float) -> tuple[Played, float]:
    """Like `play`, but the log is cut where a vehicle that obeyed would be home. Also gives when that one turned."""
    span, turn_s, predictions = run.span, math.inf, []
    member = _as_member(knowledge, run)
    for prediction in Playback(Battery(member.config), keep_health=False).predictions(run.samples):
        if (prediction.time_s or 0.0) > turn_s + home_s:
            break
        turn_s = turning_time_s(turn_s, prediction, span, home_s) if span else turn_s
        predictions.append(prediction)
    flown = run.kept[: int(run.log.time_s.searchsorted(turn_s + home_s, side="right"))]
    member = replace(member, samples=flown, predictions=predictions)
    return Played(learn(knowledge, member), predictions, summarise(member)), turn_s


def _as_member(knowledge: Knowledge, run: Run) -> Run:
    # A member of any group gets predictions between the scheduled ones. Where the run ends is already settled.
    changes = {"model": knowledge.model(run.battery, run.same_pack), "group": run.config.group or "season"}
    return replace(run, config=run.config.model_copy(update=changes | {"runs": "manual"}))

"""A group's runs in order with no service, through the same three functions that the service calls."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from prognoser.battery.results import Prediction
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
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
    # A member of any group gets predictions between the scheduled ones. Where the run ends is already settled.
    as_member = {"group": run.config.group or "season", "runs": "manual"}
    config = run.config.model_copy(update={"model": knowledge.model(run.battery, run.same_pack), **as_member})
    playback = Playback(Battery(config), keep_health=False, on_rows=on_rows)
    predictions = list(playback.predictions(run.samples))
    run = replace(run, config=config, predictions=predictions)
    return Played(learn(knowledge, run), predictions, summarise(run, playback.tracker))

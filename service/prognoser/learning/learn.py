"""`learn`: one ended run into a group's knowledge."""

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.run import Run
from prognoser.models.specs import FirstHealth
from prognoser.prognosis import Battery, advance, describe, start_run

_MOST_PACKS = 2000


def learn(knowledge: Knowledge, run: Run) -> Knowledge:
    """The next revision. The run is filtered afresh under `knowledge`, whatever model it ran under."""
    revised = knowledge.model_copy(update={"revision": knowledge.revision + 1, "refusal": None})
    battery = Battery(run.config.model_copy(update={"model": knowledge.model(run.battery, run.same_pack)}))
    health = describe(battery, advance(battery, start_run(battery), run.samples)[0]).health
    if run.span is None or health is None:
        return revised.model_copy(update={"refusal": "The battery did not discharge."})
    packs = dict(knowledge.without(run.battery or "").packs)
    if run.battery and run.same_pack:
        packs[run.battery] = FirstHealth(**health.model_dump(exclude={"capacity_ah"}))
    return revised.model_copy(update={"runs": knowledge.runs + 1, "packs": dict(list(packs.items())[-_MOST_PACKS:])})

"""Compares what the service stored, published and learned with what the mathematics makes of the acknowledged samples.

Two things are the outcome of races, and are taken from the service: the order in which a group's runs ended, and the
revision that held at each run's first sample. All else is worked out here.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import orjson

from benchmarks.soak.cluster import Cluster
from benchmarks.soak.traffic import GROUPS, Sample, Service, Subscriber, Vehicle
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prediction.alerts import alert_changes
from prognoser.prediction.countdown import predicted_countdowns
from prognoser.prognosis import Battery, BatteryConfig, Samples, predict, start_run
from prognoser.store.batteries import fleet
from prognoser.store.telemetry import history
from prognoser.tracking.advance import take_samples

Json = dict[str, Any]


@dataclass
class Calm:
    """What one battery would have come to with no kills."""

    stretches: list[list[Sample]]
    """What is still to be replayed."""
    runs: list[tuple[int, str, int]] = field(default_factory=list)
    """Each one's number, ending and count of samples."""
    samples: list[tuple] = field(default_factory=list)
    messages: list[Json] = field(default_factory=list)
    sequence: int = 0
    next_run: int = 1

    def replay_run(self, battery: Battery, revision: int) -> Samples:
        countdowns = partial(predicted_countdowns, battery)
        progress = take_samples(battery, start_run(battery), Samples.from_records(self.stretches[0]), countdowns)
        taken, self.stretches[0] = self.stretches[0][: progress.taken], self.stretches[0][progress.taken :]
        run = self.next_run
        self.next_run += 1
        if not self.stretches[0]:
            del self.stretches[0]
            # If the last sample ended the run, the request that followed ended an empty one.
            self.next_run += progress.ending is not None
        self.runs.append((run, progress.ending or "manual", len(taken)))
        self.samples += [(run, each["time_s"], each["voltage_v"], each["current_a"]) for each in taken]
        active: dict[str, float] = {}
        for snapshot in progress.snapshots:
            self.sequence += 1
            prediction, place = predict(battery, snapshot), {"run": run, "sequence": self.sequence}
            self.messages.append({"type": "prediction", "revision": revision} | place | _as_sent(prediction))
            for change in alert_changes(battery.config, dict(active), prediction):
                self.messages.append({"type": "alert"} | place | _as_sent(change))
                active.pop(change.code, None)
                active |= {change.code: change.threshold} if change.active else {}
        return Samples.from_records(taken)


async def audit(cluster: Cluster, service: Service, vehicles: list[Vehicle], subscriber: Subscriber) -> Counter[str]:
    """How often each promise was broken."""
    faults: Counter[str] = Counter()
    calm = {each.id: Calm([stretch for stretch in each.acknowledged if stretch]) for each in vehicles}
    listed: dict[str, list[tuple]] = defaultdict(list)
    for name in GROUPS:
        runs = await _runs_of(service, name)
        for run in runs:
            listed[run["battery"]].append((run["run"], run["ending"], run["samples"]))
            service.counts[f"runs ended: {run['ending']}"] += 1
        revisions = _replay_group(name, runs, calm)
        service.counts["runs that taught their group"] += revisions[-1].runs
        once_each = [run["learned_in"] for run in runs] == list(range(1, len(runs) + 1))
        group = await service.ask("GET", f"/groups/{name}")
        in_step = (group["revision"], group["runs"]) == (len(runs), revisions[-1].runs)
        faults["groups that missed a run, or learned one twice or out of turn"] += not (once_each and in_step)
        model = revisions[-1].model(None, GROUPS[name].get("same_pack", True))
        is_same = await service.ask("GET", f"/groups/{name}/model") == model.model_dump(mode="json", exclude_none=True)
        faults["groups whose model is not the one learned offline"] += not is_same

    for battery_id, expected in calm.items():
        record = fleet.find(cluster.db, battery_id)
        stored = [
            (run, sample["time_s"], sample["voltage_v"], sample["current_a"])
            for run in range(1, record.run + 1)
            for sample in history.in_order_of_arrival(cluster.db, history.Span(record.key, run))
        ]
        events = cluster.ask(f"SELECT kind, body FROM events WHERE battery = {record.key} ORDER BY position")
        published = [_without_address({"type": kind} | orjson.loads(body)) for kind, body in events]
        seen = [_without_address(each) for each in subscriber.messages if each["battery"] == battery_id]
        posted = [_without_address(each) for each in cluster.receiver.alerts() if each["battery"] == battery_id]
        checks = {
            "alerts did not all reach the webhook in order": posted == [e for e in published if e["type"] == "alert"],
            "stored samples are not those acknowledged": stored == expected.samples and not expected.stretches,
            "runs ended elsewhere than offline": listed[battery_id] == expected.runs,
            "predictions or alerts are missing, repeated or out of order": _places(published)
            == _places(expected.messages),
            "numbers are not those computed offline": published == expected.messages,
            "messages reached the subscriber other than once and in order": seen == published,
        }
        faults.update({f"batteries whose {fault}": int(not holds) for fault, holds in checks.items()})

    for copy_id, state, samples in (copy for each in vehicles for copy in each.copies):
        copy, stored = [await service.ask("GET", f"/batteries/{copy_id}{part}") for part in ("", "/telemetry")]
        service.counts["copies"] += 1
        faults["copies that are not as their battery was"] += (copy["state"], stored["samples"]) != (state, samples)
    return faults


async def _runs_of(service: Service, group: str) -> list[Json]:
    runs, after = [], 0
    while after is not None:
        page = await service.ask("GET", f"/groups/{group}/runs?after={after}")
        runs, after = runs + page["runs"], page["next"]
    return runs


def _replay_group(name: str, runs: list[Json], calm: dict[str, Calm]) -> list[Knowledge]:
    """Every revision."""
    config = BatteryConfig.model_validate(GROUPS[name] | {"group": name})
    revisions = [Knowledge.of(config)]
    for run in runs:
        # Where this does not hold, the checks will say what went wrong.
        if calm[run["battery"]].stretches and run["revision"] < len(revisions):
            model = revisions[run["revision"]].model(run["battery"], config.same_pack)
            battery = Battery(config.model_copy(update={"model": model}))
            samples = calm[run["battery"]].replay_run(battery, run["revision"])
            revisions.append(learn(revisions[-1], Run(run["battery"], battery.config, samples, config.same_pack)))
    return revisions


def _as_sent(result: Any) -> Json:
    return result.model_dump(mode="json")


def _without_address(message: Json) -> Json:
    return {name: value for name, value in message.items() if name not in ("battery", "cursor")}


def _places(messages: list[Json]) -> list[tuple]:
    return [(each["type"], each["run"], each["sequence"], each.get("code")) for each in messages]

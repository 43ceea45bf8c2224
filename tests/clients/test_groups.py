"""Groups as their users meet them: through the client, on a real service with its learner in a real child."""

import gzip
import uuid
from dataclasses import fields

import pytest

import prognoser_client as pc
from prognoser_fleet import season
from tests.api.wire import ok, refused
from tests.live import until
from tests.seasons import GROUP, as_csv, flight


@pytest.fixture
def group(client):
    return client.configure_group(f"g-{uuid.uuid4().hex}", GROUP).name


@pytest.fixture
def member(client, group):
    return client.configure(f"{group}-pack", {"group": group}).id


def fly(client, member, number, **changes):
    predictions = client.send(member, flight(number, **changes), wait=True).predictions
    client.start_run(member)
    return predictions


def test_a_season_of_one_fading_pack(client, group, member):
    capacities = [0.95, 0.93, 0.91, 0.89, 0.87]
    for number, capacity in enumerate(capacities):
        assert client.battery(member).revision == client.what_if(member).revision == number
        assert {each.revision for each in fly(client, member, number, capacity=capacity)} == {number}
        client.wait_for_learning(group)
    found = client.group(group)
    assert (found.revision, found.runs, found.pending_runs, found.batteries) == (5, 5, 0, 1)
    assert found in client.groups() and [row.id for row in client.batteries(group=group)] == [member]
    assert found.track_record == client.track_record(member) and found.track_record.runs_to_cutoff == 5

    runs = client.runs(member)
    assert runs == client.group_runs(group)
    assert [(run.revision, run.learned_in, run.learning) for run in runs] == [(k, k + 1, "learned") for k in range(5)]
    capacity = client.capacity(member, level_ah=1.5)
    assert capacity.runs[0].capacity_ah > capacity.runs[-1].capacity_ah > 1.5
    assert capacity.outlook.runs_left_lower > 0 and client.capacity(member).outlook is None

    # What a run used, and what the group knows now, work as any battery's config.
    client.configure(f"{member}-again", client.ended_run(runs[-1].id).config | {"group": None})
    again = client.send(f"{member}-again", flight(4, capacity=0.87), wait=True).predictions
    scheduled = {each.time_s: each.quantiles for each in client.predictions(member, run=5)}
    assert again and all(each.quantiles == scheduled[each.time_s] for each in again)
    stated = {"initial_soc": 1.0, "load": {"kind": "constant", "current_a": 4.0}}
    for battery in (None, member):
        model = client.group_model(group, battery=battery)
        assert client.predict(GROUP | stated | {"model": model}).rul_median_s == pytest.approx(1480, rel=0.2)

    assert client.exclude_run(runs[3].id).learning == "excluded"
    assert (client.wait_for_learning(group).runs, [each.revision for each in client.revisions(group)]) == (
        4,
        [0, 1, 2, 3, 6],
    )
    assert client.freeze(group).frozen and client.roll_back(group, 2).revision == client.battery(member).revision == 2


def test_a_group_says_how_deep_it_has_seen(client, group, member):
    assert client.group_depth(group) is None
    samples = flight(0)[:25]
    client.send(member, samples, wait=True)
    client.start_run(member)
    record, depth = client.wait_for_learning(group).track_record, client.group_depth(group)
    assert depth.charge_ah == pytest.approx(4.0 * samples[-1]["time_s"] / 3600, rel=0.15)
    assert 0.4 < depth.share_seen < 0.6
    assert depth.supervised_run_gain_s > 0
    assert record.early is None and record.rehearsal.runs == 1


def test_a_member_shows_its_overrides_and_what_waits(client, group, member):
    client.send(member, flight(1)[:5])
    client.update_group(group, {"prediction": {"every_s": 60}})
    found = client.update(member, {"alerts": {"reserve_s": 90}})
    assert found.overrides == {"group": group, "alerts": {"reserve_s": 90}}
    assert (found.group, found.config["model"], found.config["prediction"]["every_s"]) == (group, "rover-cell", 60)
    assert not found.config_waits_for_next_run and client.configure(member, found.config).overrides == found.overrides
    assert client.update(member, {"tolerances": {"capacity": 0.2}}).config_waits_for_next_run
    client.start_run(member)
    assert not client.battery(member).config_waits_for_next_run
    with pytest.raises(pc.ConflictError):
        client.delete_group(group)
    assert client.update(member, {"group": None}).config["cutoff_v"] == GROUP["cutoff_v"]
    client.delete_group(group)
    for absent in (lambda: client.group(group), lambda: client.configure(member, {"group": group})):
        with pytest.raises(pc.NotFoundError, match="no group"):
            absent()


def test_an_uploaded_log_is_learned_once_whatever_it_is_called(server, client, group, member, tmp_path):
    text = as_csv(flight(1)).encode()
    (tmp_path / "flight.csv.gz").write_bytes(gzip.compress(text))
    receipt = client.upload_log(group, tmp_path / "flight.csv.gz", battery=member)
    [run] = receipt.runs
    assert (run.log_name, run.battery, run.ending) == ("flight.csv.gz", member, "log")
    assert "the load is taken as current" in receipt.notes
    as_form = ok(server.http.post(f"/v1/groups/{group}/logs", files={"log": ("other.csv", text)}))
    assert [each["id"] for each in as_form["runs"]] == [run.id]
    assert client.wait_for_learning(group).runs == 1
    assert client.ended_run(run.id).summary.reached_cutoff and client.runs(member) == []
    assert client.group_model(group, battery=member) != client.group_model(group)
    until(lambda: 'prognoser_learned_runs_total{outcome="learned"}' in server.http.get("/metrics").text)


def test_a_packs_logs_are_among_its_runs_with_the_predictions_that_scored_them(client, group, member):
    [log] = client.upload_log(group, as_csv(flight(1)).encode(), battery=member).runs
    client.wait_for_learning(group)
    published = fly(client, member, 2)
    client.wait_for_learning(group)
    log, flown = client.runs(member, logs=True)
    assert (log.run, flown.run) == (None, 1) and client.runs(member) == [flown]
    assert (client.track_record(member, logs=True).runs, client.track_record(member).runs) == (2, 1)
    capacity = client.capacity(member, logs=True)
    assert [each.id for each in (*capacity.logs, *capacity.runs)] == [log.id, flown.id]
    assert [each.runs for each in client.packs() if each.id == member] == [2]
    assert client.run_telemetry(flown.id) == client.telemetry(member, run=1)
    assert client.run_predictions(flown.id) == list(published)

    assert [each["voltage_v"] for each in client.run_telemetry(log.id)] == [each["voltage_v"] for each in flight(1)]
    end_s = log.summary.end_time_s
    held = [
        each.rul_lower_s <= end_s - each.time_s <= each.rul_upper_s
        for each in client.run_predictions(log.id)
        if 0 < each.time_s < end_s
    ]
    assert log.summary.scores.held == pytest.approx(sum(held) / len(held))

    client.start_run(member, keep_health=False)
    assert client.capacity(member, logs=True).logs == ()


@pytest.mark.slow
def test_the_demos_packs_show_no_step_in_capacity_and_only_the_weak_one_stands_out(client):
    group = client.configure_group(f"g-{uuid.uuid4().hex}", season.CONFIG | {"prediction": {"every_s": 300}}).name
    for day in season.simulate(days=5):
        for each in day:
            client.send(client.configure(f"{group}.{each.pack}", {"group": group}).id, each.samples, wait=True)
        for each in day:
            client.start_run(f"{group}.{each.pack}")
        client.wait_for_learning(group)
    packs = {each.id.partition(".")[2]: each for each in client.packs() if each.group == group}
    assert min(packs, key=lambda name: packs[name].capacity_ah) == season.WEAK_PACK
    # The sound packs truly fade by under 8% in these days.
    for pack in (each for name, each in packs.items() if name != season.WEAK_PACK):
        runs = client.capacity(pack.id).runs
        counted_ah = [each.capacity_ah for each in runs if each.comparable]
        assert not runs[0].comparable and len(counted_ah) >= 3 and min(counted_ah) > 0.9 * max(counted_ah)
        assert pack.capacity_ah > 0.9 * pack.first_capacity_ah


def test_an_unreadable_log_says_what_would_help(server, client, group, battery):
    path = f"/v1/groups/{group}/logs"
    nameless = "a,b,c\n" + as_csv(flight(1)).partition("\n")[2]
    assert "_column`" in refused(server.http.post(path, content=nameless), 422, "invalid")["message"]
    refused(server.http.post(path, content=b""), 422, "invalid")
    refused(server.http.post(path, content=nameless, params={"colour": "red"}), 422, "invalid")
    refused(server.http.post(path, content=nameless, params={"battery": battery}), 409, "conflict")
    assert client.group_runs(group) == []
    columns = {"time_column": "a", "voltage_column": "b", "current_column": "c", "time_unit": "s"}
    assert client.upload_log(group, nameless.encode(), **columns).runs[0].samples == len(flight(1))


def test_samples_can_name_their_run(client, member):
    client.start_run(member)
    with pytest.raises(pc.ConflictError):
        client.send(member, flight(1), run=1)
    assert client.send_fleet([{"battery": member, "time_s": 0}], run=2).accepted == 1


def test_replies_name_every_field_of_the_service(server):
    schemas = ok(server.http.get("/openapi.json"))["components"]["schemas"]
    kinds = {name: getattr(pc, name) for name in pc.__all__ if getattr(pc, name).__module__.endswith("group_replies")}
    kinds |= {"BatteryDetail": pc.Battery, "PublishedPrediction": pc.Prediction, "FleetRow": pc.BatterySummary}
    for name, kind in kinds.items():
        assert {field.name for field in fields(kind)} >= schemas[name]["properties"].keys(), name

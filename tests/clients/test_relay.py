"""How a relay sets its battery up and keeps to the right run, with a real service."""

import math
import uuid

import pytest

from prognoser_client import ConflictError
from prognoser_client.relay.config import Setup, config_changes
from prognoser_client.relay.uplink import Uplink
from tests.clients.cell import CONFIG, samples


def uplink_to(client, battery, within_s=math.inf, keep_health=False):
    return Uplink(client, client.battery(battery), print, resume_within_s=within_s, keep_health=keep_health)


def in_boot(boot, start, stop):
    return [(boot, sample) for sample in samples(start, stop)]


@pytest.mark.parametrize(
    ("within_s", "boot", "start_s", "run"),
    [(600, 0, 60, 1), (600, 0, 10, 2), (600, 0, 700, 2), (600, 1, 60, 2), (None, 0, 60, 2)],
    ids=["same boot", "clock behind", "away too long", "restart seen", "a file"],
)
def test_a_restarted_relay_goes_on_only_with_the_same_boot(client, battery, within_s, boot, start_s, run):
    client.send(battery, samples(0, 50))
    uplink = uplink_to(client, battery, within_s)
    uplink.send(in_boot(boot, start_s, start_s + 5))
    assert (client.battery(battery).run, uplink.report.accepted) == (run, 5)


def test_a_run_started_elsewhere_gets_none_of_the_samples_that_waited(client, battery):
    uplink = uplink_to(client, battery)
    uplink.send(in_boot(0, 0, 101))
    assert uplink.newest(0).prediction and uplink.newest(1) is None
    client.start_run(battery)
    uplink.send(in_boot(0, 101, 110))
    assert uplink.newest(0).prediction is None
    uplink.send(in_boot(0, 110, 113))
    assert [sample["time_s"] for sample in client.telemetry(battery, run=2)] == [110, 111, 112]


def test_a_swap_that_only_the_service_sees_withdraws_the_old_packs_bounds(client, battery, monkeypatch):
    monkeypatch.setattr("prognoser_client.relay.uplink.LOOK_EVERY_S", 0)
    client.configure(battery, CONFIG | {"runs": "auto"})
    uplink = uplink_to(client, battery)
    uplink.send(in_boot(0, 0, 2001))
    assert uplink.newest(0).prediction.run == 1
    uplink.send((0, sample | {"time_s": sample["time_s"] + 2060}) for sample in samples(0, 60))
    assert (uplink.newest(0).run, uplink.newest(0).prediction, uplink.report.accepted) == (2, None, 2061)


def test_a_file_is_not_carried_on_into_anothers_run(client, battery):
    uplink = uplink_to(client, battery, within_s=None)
    uplink.send(in_boot(0, 0, 10))
    client.start_run(battery)
    with pytest.raises(ConflictError):
        uplink.send(in_boot(0, 10, 20))


@pytest.fixture
def group(client):
    return client.configure_group(f"g-{uuid.uuid4().hex}", CONFIG | {"prediction": {"every_s": 20}}).name


def set_up(client, battery, same_pack=False, runs="manual", **changes):
    return Setup(changes=changes, same_pack=same_pack, runs=runs, how_to_create="").apply(client, battery)


@pytest.mark.parametrize("same_pack", [False, True])
def test_new_and_old_batteries_join_a_group_and_follow_it(client, battery, group, same_pack):
    for name in (battery, f"{battery}-new"):
        set_up(client, name, same_pack, group=group)
        member = set_up(client, name, same_pack)
        assert (member.group, member.config["same_pack"], member.config["runs"]) == (group, same_pack, "auto")
        assert member.config["prediction"]["every_s"] == 20
        assert not {"model", "prediction"} & member.overrides.keys()


def test_a_members_own_word_on_its_pack_stands(client, battery, group):
    client.configure(battery, {"group": group})
    assert set_up(client, battery, group=group).config["same_pack"]


@pytest.mark.parametrize("same_pack", [False, True])
def test_health_outlasts_a_reboot_only_for_the_same_pack(client, battery, same_pack):
    uplink = uplink_to(client, battery, keep_health=same_pack)
    uplink.send(in_boot(0, 0, 1))
    first = client.battery(battery).health
    uplink.send(in_boot(0, 1, 2000) + in_boot(1, 0, 1))
    assert (client.battery(battery).health.capacity_std < first.capacity_std) == same_pack


def test_a_datasheet_can_be_given_as_json():
    given = dict.fromkeys(("group", "series", "parallel", "cutoff_v", "every_s"))
    changes = config_changes(given | {"model": '{"chemistry": "lipo", "capacity_ah": 2.2, "cells": 3}'})
    assert changes["model"] == {"chemistry": "lipo", "capacity_ah": 2.2, "cells": 3}

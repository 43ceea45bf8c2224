"""Alerts posted to receivers on loopback."""

import threading
import time
from contextlib import closing

import pytest
from pydantic import ValidationError

from prognoser.settings import ProcessSettings
from prognoser.store.batteries import lifecycle
from prognoser.store.batteries.configs import digest_of
from prognoser.store.telemetry import retention
from prognoser.store.webhooks import outbox
from prognoser.worker.webhooks import Poster, posting, signature
from tests.discharges import discharge
from tests.live import Server, until
from tests.receiver import Receiver

STREAM = discharge(21)


def raise_and_clear(store, battery="a"):
    """Returns the two alerts as they are posted."""
    store.put(battery, alerts={"reserve_s": 1e6})
    store.send(STREAM[:11], battery)
    store.put(battery)
    store.send(STREAM[11:], battery)
    alerts = [{"type": "alert"} | alert for alert in store.published(battery, kind="alert")]
    assert [alert["active"] for alert in alerts] == [True, False]
    return alerts


def test_the_signature_is_that_of_the_example_of_standard_webhooks():
    key = ProcessSettings(webhook_secret="whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").signing_key
    signed = signature(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, '{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


@pytest.mark.parametrize("settings", [{"webhook": ["ops.example.org"]}, {"webhook_secret": "whsec_?"}])
def test_a_wrong_address_or_secret_is_refused(settings):
    with pytest.raises(ValidationError):
        ProcessSettings(**settings)


def test_a_refused_alert_holds_back_only_its_own_battery_and_outlives_it(store, caplog):
    with Receiver(lambda alert: 500 if alert["battery"] == "a" else 200) as receiver:
        with closing(Poster(store.db, receiver.url, None)) as poster:
            of_a, of_b = raise_and_clear(store), raise_and_clear(store, "b")
            until(lambda: not poster.post_next() and len(receiver.taken) == 2)
        lifecycle.delete_battery(store.db, "a")
        list(retention.purge_deleted(store.db))
        store.restart()
        receiver.answer = lambda _: 200
        with closing(Poster(store.db, receiver.url, None)) as poster:
            assert [poster.post_next() for _ in range(3)] == [True, True, False]
    assert receiver.alerts() == of_b + of_a
    assert "did not take" in caplog.text and "secret-token" not in str(
        [vars(each) for each in caplog.records if each.name.startswith("prognoser")]
    )


def test_two_replicas_post_each_alert_once_while_another_receiver_hangs(store):
    is_over = threading.Event()
    with Receiver() as quick, Receiver(lambda _: is_over.wait(30) and 200) as slow:
        settings = ProcessSettings(webhook=f"{slow.url} {quick.url}", webhook_secret="s")
        with posting(store.db, settings), posting(store.db, settings):
            alerts = [alert for name in "abc" for alert in raise_and_clear(store, name)]
            until(lambda: len(quick.taken) == 6)
            assert not slow.taken
            is_over.set()
            until(lambda: not store.count("outbox"))
    assert quick.alerts() == slow.alerts() == alerts and len(quick.taken) == 6
    for headers, body in quick.taken:
        assert headers["webhook-signature"] == signature(
            b"s", headers["webhook-id"], headers["webhook-timestamp"], body
        )


def test_an_alert_whose_poster_died_is_posted_by_another(store):
    with Receiver() as receiver, closing(Poster(store.db, receiver.url, None)) as poster:
        alerts = raise_and_clear(store)
        lost = outbox.claim(store.db, digest_of(receiver.url.encode()), lease_s=0.3)
        until(lambda: poster.post_next() and len(receiver.taken) == 2)
        assert time.time() > lost.leased_until and receiver.alerts() == alerts


def test_an_address_that_nobody_names_any_more_is_forgotten(store):
    outbox.name(store.db, "digest")
    raise_and_clear(store)
    for days, left in ((6, 2), (8, 0)):
        outbox.forget_unnamed(store.db, time.time() + days * 86400)
        assert store.count("outbox") == left


@pytest.mark.slow
def test_a_server_posts_what_it_had_not_when_it_was_killed(tmp_path):
    with Receiver(lambda _: 503) as receiver, Server(tmp_path / "a.db", "--webhook", receiver.url) as server:
        server.http.put("/v1/batteries/a", json={"model": "rover-cell", "alerts": {"reserve_s": 1e6}})
        server.http.post("/v1/batteries/a/telemetry?wait=true", json=STREAM)
        server.kill()
        receiver.answer = lambda _: 200
        server.start()
        assert [alert["code"] for alert in until(receiver.alerts)] == ["reserve"]
        assert "unsigned" in server.log and "secret-token" not in server.log

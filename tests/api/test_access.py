import base64
import json
from contextlib import suppress
from dataclasses import replace

import pytest
from websockets.exceptions import ConnectionClosed

from prognoser.api.reference import examples
from prognoser_client import Client
from tests.api.wire import Remote, Stream, ok, refused
from tests.discharges import CONFIG, discharge
from tests.live import Server

KEY, READ_KEY = "write key/+?>>", "only-to-read"
OPS, ELSEWHERE = "https://ops.example.org", "https://elsewhere.example.org"
PATH = "/v1/batteries/a"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def as_browser(key):
    return ["prognoser", "bearer." + base64.urlsafe_b64encode(key.encode()).decode().rstrip("=")]


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    env = {"PROGNOSER_API_KEY": KEY, "PROGNOSER_READ_KEY": READ_KEY, "PROGNOSER_ALLOW_ORIGIN": f"{OPS}:443/"}
    with Server(tmp_path_factory.mktemp("locked") / "a.db", "--log-level", "debug", env=env) as server:
        ok(server.http.put(PATH, json=CONFIG, headers=bearer(KEY)), 201)
        yield server
        assert not any(secret in server.log for secret in (KEY, READ_KEY, as_browser(KEY)[1]))


def routes(server):
    paths = ok(server.http.get("/openapi.json"))["paths"]
    return [
        (method, path.format(id="a", name="g", run_id=1, key_id=1))
        for path in paths
        if path.startswith("/v1")
        for method in paths[path]
    ]


def test_every_route_under_v1_needs_the_key(locked):
    assert len(routes(locked)) >= 17
    for method, path in routes(locked):
        for headers in (
            {},
            bearer("wrong"),
            bearer(KEY[:-1]),
            {"Authorization": KEY},
            {"Authorization": b"Bearer \xe4"},
        ):
            reply = locked.http.request(method, path, headers=headers, params={"key": KEY})
            refused(reply, 401, "unauthorized")
            assert reply.headers["www-authenticate"] == "Bearer"


def test_the_read_key_may_do_all_that_stores_nothing(locked):
    forbidden = {
        (method, path)
        for method, path in routes(locked)
        if locked.http.request(method, path, headers=bearer(READ_KEY)).status_code in (401, 403)
    }
    assert forbidden == {
        # This stores nothing, but reading a log is heavy work that only someone who sets up a group needs.
        ("post", "/v1/logs"),
        ("post", "/v1/batteries/a/alerts/acknowledge"),
        ("put", PATH),
        ("delete", PATH),
        ("put", f"{PATH}/load"),
        *(("post", f"{PATH}/{action}") for action in ("runs", "copies", "reset")),
        ("post", f"{PATH}/telemetry"),
        ("post", "/v1/telemetry"),
        ("post", "/v1/keys"),
        ("delete", "/v1/keys/1"),
        ("patch", PATH),
        ("patch", f"{PATH}/home"),
        ("patch", "/v1/runs/1"),
        *((method, "/v1/groups/g") for method in ("put", "patch", "delete")),
        ("patch", "/v1/groups/g/learning"),
        ("post", "/v1/groups/g/logs"),
        ("put", "/v1/groups/g/export"),
    }


def test_pages_and_probes_need_no_key(locked):
    for path in ("/", "/docs", "/openapi.json", "/static/plotly.min.js", "/healthz", "/readyz", "/metrics"):
        assert locked.http.get(path).status_code == 200


@pytest.mark.parametrize("path", [f"{PATH}/stream", "/v1/batteries/nobody/stream", "/v1/stream"])
def test_a_websocket_with_no_key_learns_nothing(locked, path):
    for options in ({}, {"subprotocols": as_browser("wrong")}, {"subprotocols": ["prognoser", "bearer.a"]}):
        with Stream(locked, path, **options) as stream:
            assert (stream.close_code(), [message["code"] for message in stream.skipped]) == (4401, ["unauthorized"])


def test_a_websocket_takes_its_key_from_a_header_or_a_subprotocol(locked):
    battery, (first, second) = Remote(locked, "a"), discharge(2, step_s=100)
    with (
        battery.stream(additional_headers=bearer(KEY)) as program,
        battery.stream(subprotocols=as_browser(KEY)) as browser,
        battery.stream(subprotocols=as_browser(READ_KEY)) as reader,
    ):
        assert browser.socket.subprotocol == "prognoser"
        assert reader.ask(first)["code"] == "read_only"
        assert program.ask(first)["accepted"] == browser.ask(second)["accepted"] == 1
        assert reader.next("prediction")["time_s"] == 100


@pytest.mark.parametrize("origin", [ELSEWHERE, "null", "http://127.0.0.1:1"])
def test_a_page_from_elsewhere_can_neither_write_nor_subscribe(server, battery, origin):
    headers = {"Origin": origin, "Content-Type": "text/plain"}
    refused(
        server.http.post(f"{battery.path}/telemetry", content='{"time_s": 0}', headers=headers), 403, "forbidden_origin"
    )
    assert battery.get()["samples"] == 0
    for path in (f"{battery.path}/stream", "/v1/stream"):
        with Stream(server, path, origin=origin) as stream:
            assert (stream.close_code(), len(stream.skipped)) == (4403, 1)


@pytest.mark.parametrize(
    ("host", "trusted"),
    [("localhost:8000", True), ("[::1]:8000", True), ("labpc.local", True), ("rebound.example.org:8000", False)],
)
def test_with_no_key_a_public_name_is_not_taken_for_the_services_own(server, locked, host, trusted):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert server.http.get("/v1/models", headers=headers).status_code == (200 if trusted else 403)
    assert locked.http.get("/v1/models", headers=headers | bearer(KEY)).status_code == 200


def test_an_allowed_origin_gets_through_and_still_needs_the_key(locked):
    asking = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization,content-type"}
    for origin, allowed in ((OPS, OPS), (ELSEWHERE, None)):
        reply = locked.http.options(PATH, headers={"Origin": origin} | asking)
        assert reply.headers.get("access-control-allow-origin") == allowed
    for headers, status in ((bearer(KEY), 200), ({}, 401)):
        reply = locked.http.get(PATH, headers={"Origin": OPS} | headers)
        assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (status, OPS)
    refused(locked.http.get(PATH, headers={"Origin": ELSEWHERE} | bearer(KEY)), 403, "forbidden_origin")
    with Stream(locked, "/v1/stream", origin=OPS, subprotocols=as_browser(READ_KEY)) as stream:
        assert stream.next()["type"] == "hello"


def test_pages_have_a_content_security_policy_and_stay_in_their_folder(server):
    for path in ("/", "/docs"):
        assert server.http.get(path).headers["content-security-policy"].startswith("default-src 'self';")
    script = server.http.get("/static/plotly.min.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert (
        server.http.get("/static/plotly.min.js", headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    )
    for path in ("/static/%2e%2e/__init__.py", "/static/%00", "/static/"):
        assert server.http.get(path).status_code == 404


def test_a_battery_key_reaches_only_its_own_batteries_and_only_to_send_and_read(locked):
    with Client(locked.url, api_key=KEY) as operator:
        own, other = (operator.create_key(name).key for name in ("a", "a.b"))

    def allowed(key):
        replies = {route: locked.http.request(*route, headers=bearer(key)) for route in routes(locked)}
        return {route for route, reply in replies.items() if reply.status_code != 403}

    anyones = {("get", "/v1/access"), ("get", "/v1/models"), ("post", "/v1/telemetry")}
    reads = {(method, path) for method, path in routes(locked) if method == "get" and path.startswith(PATH)}
    sends = {("put", f"{PATH}/load"), *(("post", f"{PATH}/{each}") for each in ("telemetry", "predictions", "runs"))}
    sends |= {("patch", f"{PATH}/home")}
    assert allowed(other) == anyones and allowed(own) == anyones | reads | sends
    samples = [discharge(1)[0] | {"battery": name} for name in ("a.b", "a")]
    refused(locked.http.post("/v1/telemetry", json=samples, headers=bearer(other)), 403, "forbidden")
    refused(locked.http.get(PATH, headers=bearer(own[:-1])), 401, "unauthorized")
    for path in (f"{PATH}/stream", "/v1/stream"):
        with Stream(locked, path, subprotocols=as_browser(other)) as stream:
            assert stream.close_code() == 4403
    assert own not in locked.log


def test_a_revoked_key_loses_its_open_sockets(locked):
    first, second = discharge(2)
    with Client(locked.url, api_key=KEY) as operator:
        operator.configure("rover-1", CONFIG)
        key = operator.create_key(**examples.NEW_KEY)
        assert ok(locked.http.get("/v1/access", headers=bearer(key.key)))["batteries"] == ["rover-1"]
        assert operator.list_keys()[-1] == replace(key, key=None)
        with Remote(locked, "rover-1").stream(additional_headers=bearer(key.key)) as stream:
            assert stream.ask(first)["accepted"] == 1
            operator.revoke_key(key.id)
            refused(locked.http.get("/v1/access", headers=bearer(key.key)), 401, "unauthorized")
            with suppress(ConnectionClosed):
                stream.socket.send(json.dumps(second))
            assert stream.close_code() == 4401
        assert operator.battery("rover-1").samples == 1


def test_a_service_that_needs_no_key_makes_none(server):
    refused(server.http.post("/v1/keys", json=examples.NEW_KEY), 409, "conflict")

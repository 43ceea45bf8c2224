"""The service as any program sees it: plain HTTP and WebSockets, with no client library in between."""

import json

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.live import until


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} in a reply")

    return json.loads(text, parse_constant=refuse)


def ok(reply, status=200):
    assert reply.status_code == status, reply.text
    return strict_json(reply.text) if reply.text else None


def refused(reply, status, code):
    error = ok(reply, status)["error"]
    assert (error["code"], set(error)) == (code, {"code", "message", "details"})
    return error


def codes(described):
    return [warning["code"] for warning in described["warnings"]]


class Stream:
    """A WebSocket that keeps the messages it is not asked for."""

    def __init__(self, server, path, **options):
        self._connecting = connect(server.ws_url + path, proxy=None, max_size=None, close_timeout=1, **options)
        self.skipped = []

    def __enter__(self):
        self.socket = self._connecting.__enter__()
        return self

    def __exit__(self, *error):
        self._connecting.__exit__(*error)

    def next(self, *types, **fields):
        """The oldest message of one of these types, or of any, that has these fields."""

        def wanted(message):
            return (not types or message["type"] in types) and fields.items() <= message.items()

        while not any(map(wanted, self.skipped)):
            self.skipped.append(strict_json(self.socket.recv(30)))
        return self.skipped.pop(next(index for index, message in enumerate(self.skipped) if wanted(message)))

    def take(self, count, *types, **fields):
        return [self.next(*types, **fields) for _ in range(count)]

    def ask(self, message):
        self.socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
        return self.next("ack", "error")

    def close_code(self):
        """Reads on until the service closes."""
        try:
            while True:
                self.skipped.append(strict_json(self.socket.recv(30)))
        except ConnectionClosed as closed:
            return closed.rcvd and closed.rcvd.code


class Remote:
    """One battery on one server."""

    def __init__(self, server, battery_id):
        self.server, self.id, self.path = server, battery_id, f"/v1/batteries/{battery_id}"

    def request(self, method, path="", body=None, **params):
        """Text and bytes go as they are. Anything else goes as Python writes JSON, with bare NaN."""
        content = body if body is None or isinstance(body, str | bytes) else json.dumps(body)
        return self.server.http.request(method, self.path + path, content=content, params=params)

    def create(self, config):
        ok(self.request("PUT", body=config), 201)
        return self

    def get(self, path="", **params):
        return ok(self.request("GET", path, **params))

    def send(self, samples, **params):
        return ok(self.request("POST", "/telemetry", samples, **params))

    def predictions(self):
        """Once none is pending."""
        until(lambda: not self.get()["pending_predictions"])
        return self.get("/predictions")["predictions"]

    def stream(self, query="", **options):
        return Stream(self.server, f"{self.path}/stream{query}", **options)

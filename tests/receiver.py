"""A receiver of webhooks, on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver:
    """`answer` gets each alert and gives the status. `taken` has the headers and the body of those that got 200."""

    def __init__(self, answer=lambda alert: 200):
        self.answer, self.taken = answer, []
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"])).decode()
                if (status := receiver.answer(json.loads(body))) == 200:
                    receiver.taken.append((self.headers, body))
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        # A sender that is killed halfway is part of the tests.
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_port}/alerts/secret-token"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def alerts(self):
        """Each once, in the order in which they first came."""
        return list({headers["webhook-id"]: json.loads(body) for headers, body in self.taken}.values())

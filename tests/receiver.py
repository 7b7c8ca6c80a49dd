"""A receiver of webhooks on loopback, which verifies each request with the standard's own library."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.status, self.paths = 204, []
        self.events = {}
        """The events that were accepted, by `webhook-id`."""

    def subscribe(self, http, events):
        request = {"url": f"http://127.0.0.1:{self.server_port}/hook", "events": events}
        created = http.post("/v1/webhooks", json=request).raise_for_status().json()
        self.id, self.path, self.secret = created["id"], f"/v1/webhooks/{created['id']}", created["secret"]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, body = self.server, self.rfile.read(int(self.headers["content-length"]))
        event, status = Webhook(receiver.secret).verify(body, dict(self.headers)), receiver.status
        receiver.paths.append(self.path)
        if status < 300:
            receiver.events[self.headers["webhook-id"]] = event
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()

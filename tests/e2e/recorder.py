"""A server that records what it is sent, and can pass it on. It counts deliveries, which a real server would merge."""

import contextlib
import json
import select
import threading
import time
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from rulefiles import epoch
from world.process import DIRECT

PACKET = 8192


class Recorder(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstream, bytes_per_second):
        super().__init__(("127.0.0.1", 0), Handler)
        self.upstream = upstream
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        # When each body first came.
        self.arrivals = {}
        # While this is set, requests are recorded and answered with 503.
        self.down = False
        # What it answers, unless it passes requests on.
        self.answer = b""
        self.bytes_per_second = bytes_per_second
        self.link = threading.Lock()
        self.busy_until = 0

    def handle_error(self, request, client_address):
        """Tests kill clients in the middle of a request."""

    def carry(self, size):
        """Waits for the packets ahead on the link, and then for this one."""
        with self.link:
            now = time.monotonic()
            arrival = self.busy_until = max(self.busy_until, now) + size / self.bytes_per_second
        time.sleep(arrival - now)

    def bodies(self, path):
        return [json.loads(body) for seen, _, body in list(self.requests) if seen == path]

    def alerts(self):
        return [alert for batch in self.bodies("/api/v2/alerts") for alert in batch]

    def resolves(self):
        """The alerts that came with an end in the past. A firing one has an end some minutes after its slot."""
        posts = [(body, self.arrivals[body]) for path, _, body in list(self.requests) if path == "/api/v2/alerts"]
        return [alert for body, arrival in posts for alert in json.loads(body) if epoch(alert["endsAt"]) <= arrival]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length or not self.crosses_link(length):
            return
        self.server.arrivals.setdefault(body, time.time())
        self.server.requests.append((self.path, self.headers, body))
        if self.server.down:
            status, answer = 503, b"down"
        else:
            status, answer = self.pass_on(body) if self.server.upstream else (200, self.server.answer)
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_PUT = do_POST

    def crosses_link(self, size):
        """Connections share a slow link, a packet at a time. A request is lost if its client hangs up meanwhile."""
        for sent in range(0, size if self.server.bytes_per_second else 0, PACKET):
            self.server.carry(min(PACKET, size - sent))
            if select.select([self.connection], [], [], 0)[0]:
                return False
        return True

    def pass_on(self, body):
        request = urllib.request.Request(
            self.server.upstream + self.path, body, dict(self.headers), method=self.command
        )
        try:
            answer = DIRECT.open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.read()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def recorder(upstream=None, bytes_per_second=None):
    with Recorder(upstream, bytes_per_second) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()

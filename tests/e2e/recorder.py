"""A server that records what it is sent, and can pass it on. It counts deliveries, which a real server would merge."""

import contextlib
import json
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from world.process import DIRECT


class Recorder(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), Handler)
        self.upstream = upstream
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []

    def handle_error(self, request, client_address):
        """Tests kill clients in the middle of a request."""

    def bodies(self, path):
        return [json.loads(body) for seen, _, body in list(self.requests) if seen == path]

    def alerts(self):
        return [alert for batch in self.bodies("/api/v2/alerts") for alert in batch]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:
            return
        self.server.requests.append((self.path, self.headers, body))
        status, answer = self.pass_on(body) if self.server.upstream else (200, b"")
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_PUT = do_POST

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
def recorder(upstream=None):
    with Recorder(upstream) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()

"""librdkafka's mock cluster, as kcat runs it, and a door to it that adds what it lacks: TLS, SASL and faults."""

import base64
import contextlib
import hashlib
import hmac
import io
import json
import re
import socket
import socketserver
import struct
import subprocess
import threading

from world.process import eventually

TOPIC = "alerts"
PRODUCE, METADATA, SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 0, 3, 17, 18, 36
NOT_LEADER, MESSAGE_TOO_LARGE, NOT_ENOUGH_REPLICAS, UNSUPPORTED_MECHANISM, WRONG_PASSWORD = 6, 10, 19, 33, 58


def kcat(*arguments, stdin=None):
    return subprocess.run(
        ["kcat", *arguments], input=stdin, capture_output=True, text=True, timeout=60, check=True
    ).stdout


class Cluster:
    def __init__(self, brokers):
        self.brokers = brokers

    def records(self, topic=TOPIC):
        """What kcat reads back, with checksums verified, in the order of each partition."""
        lines = kcat("-C", "-b", self.brokers[0], "-t", topic, "-e", "-J", "-X", "check.crcs=true").splitlines()
        return sorted(map(json.loads, lines), key=lambda record: (record["partition"], record["offset"]))

    def alerts(self):
        return [json.loads(record["payload"]) for record in self.records()]


@contextlib.contextmanager
def cluster(folder, brokers=1):
    """It listens on loopback, and gives a topic four partitions."""
    log = folder / "kcat.log"
    command = ["kcat", "-C", "-b", "127.0.0.1:1", "-t", TOPIC, "-X", f"test.mock.num.brokers={brokers}"]
    with log.open("w") as errors, subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors) as process:
        try:
            found = eventually(lambda: re.search(r"replaced with (\S+)\s", log.read_text()), "the mock cluster")
            yield Cluster(found[1].split(","))
        finally:
            process.kill()


def text(value):
    return struct.pack(">h", len(value)) + value


def blob(value):
    return struct.pack(">i", len(value)) + value


def take(stream, form):
    return struct.unpack(form, stream.read(struct.calcsize(form)))


def take_sized(stream, form):
    return stream.read(max(take(stream, form)[0], 0))


class Visit(socketserver.StreamRequestHandler):
    def handle(self):
        door = self.server.door
        door.visits.append(self.request)
        self.logged_in = door.sasl is None
        with contextlib.suppress(OSError, struct.error), contextlib.ExitStack() as stack:
            client = self.request.dup()
            client = stack.enter_context(door.tls.wrap_socket(client, server_side=True) if door.tls else client)
            self.broker = stack.enter_context(socket.create_connection(("127.0.0.1", door.broker_port)))
            self.answers = stack.enter_context(self.broker.makefile("rb"))
            requests = stack.enter_context(client.makefile("rb"))
            while (answer := self.answer(door, take_sized(requests, ">i"))) is not None:
                if not door.mute:
                    client.sendall(blob(answer))

    def forward(self, request):
        self.broker.sendall(blob(request))
        return take_sized(self.answers, ">i")

    def answer(self, door, request):
        body = io.BytesIO(request)
        key, version, number = take(body, ">hh4s")
        take_sized(body, ">h")
        if key == API_VERSIONS:
            answer = self.forward(request)
            if version > 2:
                return answer
            error, count = struct.unpack(">hi", answer[4:10])
            sasl = struct.pack(">6h", SASL_HANDSHAKE, 0, 1, SASL_AUTHENTICATE, 0, 1)
            return number + struct.pack(">hi", error, count + 2) + sasl + answer[10:]
        if key == SASL_HANDSHAKE:
            mechanism = door.sasl[0].encode()
            error = 0 if take_sized(body, ">h") == mechanism else UNSUPPORTED_MECHANISM
            self.login = (plain if mechanism == b"PLAIN" else scram)(*door.sasl)
            next(self.login)
            return number + struct.pack(">hi", error, 1) + text(mechanism)
        if key == SASL_AUTHENTICATE:
            reply, self.logged_in = self.login.send(take_sized(body, ">i").decode())
            error = WRONG_PASSWORD if reply is None else 0
            return number + struct.pack(">hh", error, -1) + blob((reply or "").encode()) + bytes(8 * version)
        if not self.logged_in:
            return None
        if key == PRODUCE:
            return number + self.produce(door, request, body)
        answer = self.forward(request)
        host = text(b"127.0.0.1")
        ports = [host + struct.pack(">i", port) for port in (door.broker_port, door.leader.port)]
        return answer.replace(*ports) if key == METADATA else answer

    def produce(self, door, request, body):
        """Passes on each partition's records that the door has nothing against."""
        take_sized(body, ">h")
        acks, _, _ = take(body, ">hii")
        door.acks.add(acks)
        topic = take_sized(body, ">h")
        head, [count], results = request[: body.tell()], take(body, ">i"), b""
        for _ in range(count):
            [partition], records = take(body, ">i"), take_sized(body, ">i")
            if error := NOT_LEADER if door.leader is not door else door.objection(partition, records):
                results += struct.pack(">ihqqq", partition, error, -1, -1, -1)
            else:
                answer = self.forward(head + struct.pack(">ii", 1, partition) + blob(records))
                results += answer[4 + 4 + len(text(topic)) + 4 : -4]
        return struct.pack(">i", 1) + text(topic) + struct.pack(">i", count) + results + bytes(4)


def plain(_, username, password):
    """Like `scram`, yields each reply, None for a refusal, and whether the client is now logged in."""
    given = yield
    yield ("", True) if given.split("\0")[1:] == [username, password] else (None, False)


def scram(mechanism, username, password):
    name, salt, rounds = "sha" + mechanism[-3:], b"sea salt", 4096
    opening = (yield).removeprefix("n,,")
    fields = dict(field.split("=", 1) for field in opening.split(","))
    challenge = f"r={fields['r']}door,s={base64.b64encode(salt).decode()},i={rounds}"
    reply, _, proof = (yield challenge, False).partition(",p=")
    transcript = f"{opening},{challenge},{reply}".encode()
    salted = hashlib.pbkdf2_hmac(name, password.encode(), salt, rounds)
    client_key, server_key = (hmac.digest(salted, role, name) for role in (b"Client Key", b"Server Key"))
    signature = hmac.digest(hashlib.new(name, client_key).digest(), transcript, name)
    if fields["n"] != username or base64.b64decode(proof) != bytes(a ^ b for a, b in zip(client_key, signature)):
        yield None, False
    yield "v=" + base64.b64encode(hmac.digest(server_key, transcript, name)).decode(), True


class Listener(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


class Door:
    """Stands before a cluster of one broker, and keeps its port when it is closed and opened again.

    `tls` is a server's SSLContext, and `sasl` a mechanism, a user name and a password.
    """

    def __init__(self, behind, tls=None, sasl=None):
        self.broker_port = int(behind.brokers[0].rpartition(":")[2])
        self.tls, self.sasl = tls, sasl
        self.port, self.visits, self.acks = 0, [], set()
        self.leader, self.mute = self, False
        self.objection = lambda partition, records: 0

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def __enter__(self):
        self.listener = Listener(("127.0.0.1", self.port), Visit)
        self.listener.door, self.port = self, self.listener.server_address[1]
        threading.Thread(target=self.listener.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.listener.shutdown()
        self.listener.server_close()
        for visit in self.visits:
            with contextlib.suppress(OSError):
                visit.shutdown(socket.SHUT_RDWR)

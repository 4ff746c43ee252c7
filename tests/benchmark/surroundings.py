"""A querier, a remote-write receiver and an Alertmanager that cost next to nothing while a ruler is measured.

They only keep what they are sent. It is decoded and checked afterwards.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import re
import threading
import time
import urllib.parse
from collections.abc import Callable, Iterator

from benchmark.loopback import Answer, Request, serving
from benchmark.workload import Workload

_RESULT = b'{"status":"success","data":{"resultType":"vector","result":[%s]}}'


class Surroundings:
    def __init__(self, workload: Workload, query_delay: float) -> None:
        self.url = ""
        self.alert_requests: list[bytes] = []
        self.write_requests: list[bytes] = []
        self.alerts_received = 0
        # Called with its number as the last alert of a round arrives. A round is one evaluation of every group.
        self.on_round: Callable[[int], None] = lambda _: None
        self._alerts_in_a_round = workload.alerts
        self._query_delay = query_delay
        self._results = [(_result_in_pieces(workload, group), itertools.count(1)) for group in range(workload.groups)]
        self._counting = threading.Lock()

    def ruler_flags(self) -> list[str]:
        return [f"--querier={self.url}", f"--remote-write={self.url}/api/v1/write", f"--alertmanager={self.url}"]

    def respond(self, request: Request) -> Answer:
        path, _, parameters = request.path.partition("?")
        if path == "/api/v1/query":
            return self._query(urllib.parse.parse_qs(f"{parameters}&{request.body.decode()}")["query"][0])
        if path == "/api/v2/alerts":
            self._take_alerts(request.body)
            return Answer()
        if path != "/api/v1/write":
            return Answer(status=404)
        if request.headers["Content-Encoding"] != "snappy":
            return Answer(status=415)
        self.write_requests.append(request.body)
        return Answer(status=204)

    def _query(self, expr: str) -> Answer:
        time.sleep(self._query_delay)
        job = re.match(r'load\{job="job-(\d+)"\}', expr)
        if not job:
            return Answer(_RESULT % b"")
        pieces, asked = self._results[int(job[1])]
        return Answer((b'%.3f,"%d' % (time.time(), 100 + next(asked) % 500)).join(pieces))

    def _take_alerts(self, body: bytes) -> None:
        with self._counting:
            self.alert_requests.append(body)
            before = self.alerts_received // self._alerts_in_a_round
            self.alerts_received += body.count(b'"annotations"')
            for number in range(before, self.alerts_received // self._alerts_in_a_round):
                self.on_round(number + 1)


def _result_in_pieces(workload: Workload, group: int) -> list[bytes]:
    """A group's answer, cut where each sample's time and the whole part of its value go."""
    rows = (
        f'{{"metric":{json.dumps(labels, separators=(",", ":"))},"value":[@{str(fraction)[1:]}"]}}'
        for labels, fraction in workload.series(group)
    )
    return (_RESULT % ",".join(rows).encode()).split(b"@")


@contextlib.contextmanager
def surroundings(workload: Workload, query_delay: float = 0) -> Iterator[Surroundings]:
    servers = Surroundings(workload, query_delay)
    with serving(servers.respond) as servers.url:
        yield servers

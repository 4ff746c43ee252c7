"""Starts each ruler on a workload. Settings are the defaults, but for limits that would make it drop work."""

from __future__ import annotations

import contextlib
import itertools
import json
import signal
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from world.process import DIRECT, binary, eventually, free_port, get_json, running
from world.servers import Prometheus

from benchmark import wire
from benchmark.surroundings import Surroundings
from benchmark.workload import Workload

# Below every interval, so that each evaluation sends each alert.
RESEND_DELAY = "100ms"


@dataclass(frozen=True)
class Job:
    workload: Workload
    interval: int
    servers: Surroundings
    folder: Path

    def write_rules(self) -> Path:
        return self.workload.write_rules(self.folder / "rules.yml", self.interval)


@dataclass(frozen=True)
class Ruler:
    process: subprocess.Popen[bytes]
    url: str
    log: Path


@contextlib.contextmanager
def _started(job: Job, program: str | Path, listen_flag: str, *arguments: str, ready: str) -> Iterator[Ruler]:
    address, log = f"127.0.0.1:{free_port()}", job.folder / "ruler.log"
    command = [program, *arguments, f"{listen_flag}={address}"]
    with running(command, log, f"http://{address}{ready}", folder=job.folder) as process:
        yield Ruler(process, f"http://{address}", log)


def nightbell(job: Job, *flags: str) -> contextlib.AbstractContextManager[Ruler]:
    arguments = ["serve", job.write_rules().name, *job.servers.ruler_flags(), f"--resend-delay={RESEND_DELAY}", *flags]
    return _started(job, binary("nightbell"), "--listen", *arguments, ready="/-/ready")


def vmalert(job: Job) -> contextlib.AbstractContextManager[Ruler]:
    arguments = [
        f"-rule={job.write_rules()}",
        f"-datasource.url={job.servers.url}",
        f"-remoteWrite.url={job.servers.url}",
        f"-remoteWrite.maxQueueSize={max(100_000, 4 * job.workload.alerts)}",
        f"-notifier.url={job.servers.url}",
        "-notifier.sendTimeout=2m",
        f"-rule.resendDelay={RESEND_DELAY}",
        # Only to save waiting. Many groups are left to spread themselves over the interval.
        *(["-group.maxStartDelay=100ms"] if job.workload.groups == 1 else []),
    ]
    return _started(job, "vmalert", "-httpListenAddr", *arguments, ready="/health")


@contextlib.contextmanager
def prometheus(job: Job) -> Iterator[Ruler]:
    alertmanager = {"timeout": "2m", "static_configs": [{"targets": [job.servers.url.removeprefix("http://")]}]}
    config = {"rule_files": ["rules*.yml"], "alerting": {"alertmanagers": [alertmanager]}}
    (job.folder / "prometheus.yml").write_text(json.dumps(config))
    arguments = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--web.enable-remote-write-receiver",
        "--query.lookback-delta=1h",
        f"--rules.alert.resend-delay={RESEND_DELAY}",
        f"--alertmanager.notification-queue-capacity={max(10_000, 4 * job.workload.alerts)}",
    ]
    with _started(job, "prometheus", "--web.listen-address", *arguments, ready="/-/ready") as ruler:
        _fill(Prometheus(ruler.url), job.workload)
        # The rules come last, so that their first evaluation finds every series and somewhere to send.
        eventually(lambda: get_json(f"{ruler.url}/api/v1/alertmanagers")["data"]["activeAlertmanagers"], "discovery")
        job.write_rules()
        ruler.process.send_signal(signal.SIGHUP)
        yield ruler


def _fill(server: Prometheus, workload: Workload) -> None:
    series = (
        ({"__name__": "load", **labels}, fraction)
        for group in range(workload.groups)
        for labels, fraction in workload.series(group)
    )
    headers = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
    a_minute_ago = int(time.time() - 60) * 1000
    while batch := list(itertools.islice(series, 1000)):
        request = urllib.request.Request(server.write_url, wire.request_of(batch, a_minute_ago), headers)
        DIRECT.open(request, timeout=60).close()


RULERS: dict[str, Callable[[Job], contextlib.AbstractContextManager[Ruler]]] = {
    "nightbell": nightbell,
    "vmalert": vmalert,
    "prometheus": prometheus,
}

"""CPU for one steady evaluation, and peak memory, of each ruler on the same work.

CPU is read each time the last alert of a round arrives. Two readings are therefore a whole cycle apart, with the query,
the commit, the writes, garbage collection and idling all between them, however long the ruler takes.
"""

from __future__ import annotations

import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from world.process import WorldError, binary, eventually
from world.servers import Prometheus

from benchmark import audit, usage
from benchmark.rulers import RULERS, Job
from benchmark.surroundings import surroundings
from benchmark.workload import Workload

# The first round makes the alerts, and a ruler may still be recording that when its last alert arrives.
WARM_UP = 2


@dataclass(frozen=True)
class Pace:
    interval: int
    rounds: int


@dataclass(frozen=True)
class Case:
    """Each ruler runs about as often as it can keep up with, to keep the benchmark short."""

    title: str
    workload: Workload
    nightbell: Pace
    peers: Pace


CASES = {
    "100": Case("100 alerts", Workload(1, 100), Pace(1, 6), Pace(1, 6)),
    "1000": Case("1,000 alerts", Workload(1, 1000), Pace(1, 6), Pace(1, 6)),
    "10000": Case("10,000 alerts", Workload(1, 10_000), Pace(1, 6), Pace(4, 6)),
    "100000": Case("100,000 alerts", Workload(1, 100_000), Pace(3, 4), Pace(25, 2)),
    "groups": Case("1,000 groups of 10", Workload(1000, 10), Pace(5, 3), Pace(12, 2)),
}


@dataclass(frozen=True)
class Measurement:
    pace: Pace
    cpu_of_rounds: list[float]
    peak_mebibytes: float

    @property
    def cpu_seconds(self) -> float:
        """The mean: a median would leave out collections and checkpoints."""
        return sum(self.cpu_of_rounds) / len(self.cpu_of_rounds)


def measure(name: str, workload: Workload, pace: Pace, folder: Path) -> Measurement:
    readings: dict[int, float] = {}
    with surroundings(workload) as servers:
        with RULERS[name](Job(workload, pace.interval, servers, folder)) as ruler:

            def read_cpu(number: int) -> None:
                if number >= WARM_UP and len(readings) <= pace.rounds:
                    readings[number] = usage.cpu_seconds(ruler.process.pid)

            def finished() -> bool:
                if ruler.process.poll() is not None:
                    raise WorldError(f"{name} exited:\n{ruler.log.read_text()[-2000:]}")
                return len(readings) > pace.rounds

            servers.on_round = read_cpu
            patience = 60 + 4 * (WARM_UP + pace.rounds) * pace.interval
            eventually(finished, f"{name} to send its alerts", patience, every=0.05)
            peak, rounds = usage.peak_mebibytes(ruler.process.pid), max(readings)
            if workload.groups > 1:
                # The last groups of a round can be overtaken by the first of the next.
                time.sleep(pace.interval / 2)
            if name == "prometheus":
                audit.check_stored(Prometheus(ruler.url), workload.alerts, rounds)
        # Stopping has flushed what the ruler had queued.
        audit.check_alerts(servers.alert_requests, workload.alerts, rounds)
        if name != "prometheus":
            audit.check_written(servers.write_requests, workload.alerts, rounds)
    steady = list(readings.values())
    return Measurement(pace, [after - before for before, after in zip(steady, steady[1:])], peak)


def floor(alerts: int) -> float:
    """CPU seconds only to parse the querier's answer and encode what is sent and written."""
    printed = subprocess.run([binary("examples/floor"), str(alerts)], stdout=subprocess.PIPE, check=True).stdout
    return float(json.loads(printed)["cpu_seconds"])

"""How quickly `nightbell serve` ticks and answers, and whether it keeps its schedule."""

from __future__ import annotations

import contextlib
import json
import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from world.process import DIRECT, WorldError, eventually

from benchmark import usage
from benchmark.report import Figure
from benchmark.rulers import Job, Ruler, nightbell
from benchmark.surroundings import surroundings
from benchmark.workload import Workload


@dataclass(frozen=True)
class Tick:
    group: str
    slot: float
    ended: float
    took: float


@contextlib.contextmanager
def _after(rounds: int, workload: Workload, interval: int, folder: Path, query_delay: float = 0) -> Iterator[Ruler]:
    """A `serve` that logs every tick, once it has sent every alert that many times."""
    with (
        surroundings(workload, query_delay) as servers,
        nightbell(Job(workload, interval, servers, folder), "--log-level=debug", "--log-format=json") as ruler,
    ):
        eventually(lambda: servers.alerts_received >= rounds * workload.alerts, "nightbell to send its alerts", 180)
        yield ruler


def _ticks(ruler: Ruler, alerts: int) -> list[Tick]:
    """The ticks that evaluated a slot and sent all of their group's alerts, with no error."""
    lines = map(json.loads, ruler.log.read_text().splitlines())
    return [
        Tick(line["group"], _seconds(line["slot"]), _seconds(line["timestamp"]), line["took"])
        for line in lines
        if {"slot", "took"} <= line.keys() and line["alerts_sent"] == alerts
    ]


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def slow_querier(folder: Path) -> Iterator[Figure]:
    workload, rounds = Workload(1, 1, rules_in_a_group=10), 8
    with _after(rounds, workload, 1, folder, query_delay=0.05) as ruler:
        pass
    # The first tick also asks for ALERTS_FOR_STATE.
    took = [tick.took * 1000 for tick in _ticks(ruler, workload.alerts)[1:]]
    if len(took) < rounds - 1:
        raise WorldError(f"only {len(took)} of {rounds - 1} ticks succeeded")
    yield Figure("Ten rules, a querier that takes 50 ms: median tick", statistics.median(took), "ms", at_most=120)
    yield Figure("Ten rules, a querier that takes 50 ms: slowest tick", max(took), "ms")


def rules_api(folder: Path) -> Iterator[Figure]:
    workload = Workload(1000, 10)
    with _after(1, workload, 60, folder) as ruler:
        # Lets the first ticks record that their alerts were taken.
        time.sleep(2)
        for query, alerts in (("", workload.alerts), ("?exclude_alerts=true", 0)):
            took = [_time_rules(f"{ruler.url}/api/v1/rules{query}", workload.groups, alerts) for _ in range(11)]
            name = f"/api/v1/rules, 1,000 groups, {alerts:,} alerts listed"
            yield Figure(f"{name}: median", statistics.median(took), "ms", at_most=200)
            yield Figure(f"{name}: slowest", max(took), "ms")


def _time_rules(url: str, groups: int, alerts: int) -> float:
    start = time.perf_counter()
    with DIRECT.open(url, timeout=60) as answer:
        body = answer.read()
    took = time.perf_counter() - start
    rules = [rule for group in json.loads(body)["data"]["groups"] for rule in group["rules"]]
    listed = (sum(rule["state"] == "firing" for rule in rules), sum(len(rule.get("alerts") or []) for rule in rules))
    if listed != (groups, alerts):
        raise WorldError(f"{url} lists {listed[0]} firing rules and {listed[1]} alerts, not {groups} and {alerts}")
    return took * 1000


def schedule(folder: Path) -> Iterator[Figure]:
    """Watches the minute after every group has run once. Each has exactly one slot in it."""
    workload, minute, stragglers = Workload(10_000, 1), 60, 5
    name = "10,000 groups at one minute"
    launched = time.time()
    with _after(1, workload, minute, folder) as ruler:
        start, cpu_before = time.time(), usage.cpu_seconds(ruler.process.pid)
        time.sleep(minute)
        cpu = usage.cpu_seconds(ruler.process.pid) - cpu_before
        time.sleep(stragglers)
        peak = usage.peak_mebibytes(ruler.process.pid)
    delays = {tick.group: tick.ended - tick.slot for tick in _ticks(ruler, 1) if start <= tick.slot < start + minute}
    yield Figure(f"{name}: missed slots", workload.groups - len(delays), at_most=0)
    yield Figure(f"{name}: median from slot to end of tick", statistics.median(delays.values()) * 1000, "ms")
    yield Figure(f"{name}: longest from slot to end of tick", max(delays.values()) * 1000, "ms")
    yield Figure(f"{name}: CPU for a minute", cpu, "s")
    yield Figure(f"{name}: peak memory", peak, "MiB")
    yield Figure(f"{name}: from launch to as many ticks", start - launched, "s")

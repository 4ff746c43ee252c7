"""Proof that a ruler did all of the work, so that none looks cheap by dropping some of it."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable

from world.process import WorldError
from world.servers import Prometheus

from benchmark import wire
from benchmark.workload import is_rendered

SERIES = ("ALERTS", "ALERTS_FOR_STATE")
_NAME = re.compile(rb"ALERTS(?:_FOR_STATE)?")
_INSTANCE = re.compile(rb"host-\d+")


def _require(what: str, complete: int, alerts: int, rounds: int) -> None:
    if complete != alerts:
        raise WorldError(f"only {complete} of {alerts} {what} in all {rounds} rounds: it dropped work or fell behind")


def _reaching(counts: Counter[str] | Counter[bytes], rounds: int) -> int:
    return sum(count >= rounds for count in counts.values())


def check_alerts(requests: Iterable[bytes], alerts: int, rounds: int) -> None:
    """Every alert was sent in every round, rendered, and with a new value."""
    sent = set()
    for request in requests:
        for alert in json.loads(request):
            if not is_rendered(alert):
                raise WorldError(f"an alert is not what its rule says: {alert}")
            sent.add((alert["labels"]["instance"], alert["annotations"]["description"]))
    _require("alerts were sent", _reaching(Counter(instance for instance, _ in sent), rounds), alerts, rounds)


def check_written(requests: Iterable[bytes], alerts: int, rounds: int) -> None:
    """Both series of every alert got a new sample in every round."""
    counts: dict[str, Counter[bytes]] = {name: Counter() for name in SERIES}
    for series in {series for request in requests for series in wire.series_in(request)}:
        name, instance = _NAME.search(series), _INSTANCE.search(series)
        if name and instance:
            counts[name[0].decode()][instance[0]] += 1
    for metric in SERIES:
        _require(f"{metric} series were written", _reaching(counts[metric], rounds), alerts, rounds)


def check_stored(prometheus: Prometheus, alerts: int, rounds: int) -> None:
    """The same for Prometheus, which writes to its own storage."""
    for metric in SERIES:
        result = prometheus.query(f"count(count_over_time({metric}[1h]) >= {rounds}) or vector(0)")
        _require(f"{metric} series were stored", int(result[0]["value"][1]), alerts, rounds)

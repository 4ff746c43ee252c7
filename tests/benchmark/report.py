"""What the benchmark prints: a table of rulers, and figures beside their targets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from benchmark.comparison import CASES, Measurement

_ROW = "{:<20}{:<12}{:>12}{:>22}{:>10}{:>12}"
HEADING = _ROW.format("Work", "Ruler", "CPU, ms", "Least to most", "Peak MiB", "Rounds")


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None

    def __str__(self) -> str:
        digits = 0 if isinstance(self.value, int) else 1
        line = f"{self.name:<68}{self.value:>10,.{digits}f} {self.unit:<6}"
        if self.at_most is not None:
            line += f"{'met' if self.value <= self.at_most else 'MISSED'}: at most {self.at_most:g}"
        if self.at_least is not None:
            line += f"{'met' if self.value >= self.at_least else 'MISSED'}: at least {self.at_least:g}"
        return line.rstrip()


def row(case: str, ruler: str, found: Measurement) -> str:
    spread = f"{min(found.cpu_of_rounds) * 1000:,.1f} to {max(found.cpu_of_rounds) * 1000:,.1f}"
    rounds = f"{found.pace.rounds} of {found.pace.interval} s"
    cpu, peak = f"{found.cpu_seconds * 1000:,.1f}", f"{found.peak_mebibytes:,.0f}"
    return _ROW.format(CASES[case].title, ruler, cpu, spread, peak, rounds)


def floor_row(case: str, seconds: float) -> str:
    return _ROW.format(CASES[case].title, "the floor", f"{seconds * 1000:,.1f}", "", "", "").rstrip()


def ratios(results: Mapping[str, Mapping[str, Measurement]], floors: Mapping[str, float]) -> Iterator[Figure]:
    """Those that the measurements, by case and ruler, allow."""
    ours = {case: rulers["nightbell"] for case, rulers in results.items() if "nightbell" in rulers}
    for case, found in ours.items():
        title = CASES[case].title
        if peers := [(peer.cpu_seconds, name) for name, peer in results[case].items() if name != "nightbell"]:
            cpu, name = min(peers)
            target = 20 if case == "10000" else None
            yield Figure(f"{title}: CPU of the better peer, {name}", cpu / found.cpu_seconds, "times", at_least=target)
        if case in floors:
            yield Figure(f"{title}: CPU over the floor", found.cpu_seconds / floors[case], "times")
        # A 512 MB function has 512 MiB.
        if limit := {"10000": 60, "100000": 512}.get(case):
            yield Figure(f"{title}: peak memory", found.peak_mebibytes, "MiB", at_most=limit)
    if {"10000", "100000"} <= ours.keys():
        growth = ours["100000"].cpu_seconds / ours["10000"].cpu_seconds
        yield Figure("100,000 alerts: CPU over that of 10,000", growth, "times", at_most=12)

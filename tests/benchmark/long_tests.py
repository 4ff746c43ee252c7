"""Long unit-test files of several shapes. Each passes, with one expectation about its whole span."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

Fields = Mapping[str, object]
HOUR = 60


@dataclass(frozen=True)
class LongTest:
    title: str
    groups: Sequence[Sequence[Fields]]
    input_series: Mapping[str, str]
    minutes: int
    # An expression, and its value at the end.
    expected: tuple[str, float]

    def write(self, folder: Path) -> None:
        """As `rules.yml` and `test.yml`."""
        groups = [{"name": f"g{n}", "rules": rules} for n, rules in enumerate(self.groups)]
        expr, value = self.expected
        test = {
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in self.input_series.items()],
            "promql_expr_test": [{"expr": expr, "eval_time": f"{self.minutes}m", "exp_samples": [{"value": value}]}],
        }
        file = {"rule_files": ["rules.yml"], "group_eval_order": [group["name"] for group in groups], "tests": [test]}
        (folder / "rules.yml").write_text(json.dumps({"groups": groups}))
        (folder / "test.yml").write_text(json.dumps(file))


def _chain(links: int) -> list[Fields]:
    return [{"record": f"link{n + 1}", "expr": f"link{n} + 1"} for n in range(links)]


def _alert(name: str, expr: str) -> Fields:
    return {"alert": name, "expr": expr, "for": "10m", "annotations": {"summary": "{{ $labels.n }} is {{ $value }}"}}


def _counters(series: int, minutes: int) -> dict[str, str]:
    return {f'link0{{n="{n}"}}': f"0+1x{minutes}" for n in range(series)}


def _firing(minutes: int) -> str:
    return f'sum(count_over_time(ALERTS{{alertstate="firing"}}[{minutes + 1}m]))'


def _shapes() -> dict[str, LongTest]:
    day, two_days, week = 24 * HOUR, 48 * HOUR, 168 * HOUR
    return {
        "chain": LongTest(
            "10 chained recording rules, 48 h",
            [_chain(10)],
            _counters(1, two_days),
            two_days,
            ("sum(count_over_time(link10[3d]))", two_days + 1),
        ),
        "alert": LongTest(
            "The same, then an alert",
            [[*_chain(10), _alert("High", f"link10 >= {day + 10}")]],
            _counters(1, two_days),
            two_days,
            (_firing(two_days), day - 9),
        ),
        "series": LongTest(
            "3 chained rules of 100 series, 24 h",
            [_chain(3)],
            _counters(100, day),
            day,
            ("sum(count_over_time(link3[2d]))", 100 * (day + 1)),
        ),
        "groups": LongTest(
            "20 groups of a rule and an alert, 24 h",
            [[link, _alert(f"High{n}", f"link{n + 1} > {day - HOUR + n}")] for n, link in enumerate(_chain(20))],
            _counters(1, day),
            day,
            (_firing(day), 20 * (HOUR - 9)),
        ),
        "week": LongTest(
            "5 alerts that fire half the time, 7 d",
            [[_alert(f"High{n}", f"link0 % {day} >= {day // 2}") for n in range(5)]],
            _counters(1, week),
            week,
            (_firing(week), 5 * 7 * (day // 2 - 10)),
        ),
        "quiet": LongTest(
            "1 quiet alert, 7 d",
            [[_alert("Low", "link0 < 0")]],
            _counters(1, week),
            week,
            (f"absent({_firing(week)})", 1),
        ),
        "sum": LongTest(
            "A sum of products, 48 h",
            [[{"record": "total", "expr": "sum(link0 * link0)"}]],
            _counters(3, two_days),
            two_days,
            ("sum(count_over_time(total[3d]))", two_days + 1),
        ),
        "loop": LongTest(
            "A rule that reads itself, 48 h",
            [[{"record": "total", "expr": "(total + link0) or link0"}]],
            _counters(1, two_days),
            two_days,
            ("sum(total)", two_days * (two_days + 1) // 2),
        ),
    }


LONG_TESTS = _shapes()

"""The work that every ruler is given: its rules, its series, and the alerts that must come of them."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RUNBOOK = "https://runbooks.example.com/overloaded"


@dataclass(frozen=True)
class Workload:
    """Each group has one job, and each of its rules fires for every series of that job."""

    groups: int
    series_in_a_group: int
    rules_in_a_group: int = 1

    @property
    def alerts(self) -> int:
        return self.groups * self.series_in_a_group * self.rules_in_a_group

    def series(self, group: int) -> list[tuple[dict[str, str], float]]:
        """The labels of a group's series, each with the fraction that its value always has."""
        numbers = range(group * self.series_in_a_group, (group + 1) * self.series_in_a_group)
        return [(_labels(group, number), (number % 999 + 1) / 1000) for number in numbers]

    def write_rules(self, path: Path, interval: int) -> Path:
        groups = [
            {
                "name": f"group-{group}",
                "interval": f"{interval}s",
                "rules": [_rule(group, number) for number in range(self.rules_in_a_group)],
            }
            for group in range(self.groups)
        ]
        path.write_text(json.dumps({"groups": groups}, indent=1))
        return path


def _labels(group: int, number: int) -> dict[str, str]:
    return {
        "cluster": f"production-{number % 4}",
        "instance": f"host-{number:06}.example.com:9100",
        "job": f"job-{group}",
        "namespace": f"team-{number % 50}",
        "pod": f"worker-{number * 2654435761 % 2**32:08x}",
        "zone": f"eu-west-1{'abc'[number % 3]}",
    }


def _rule(group: int, number: int) -> dict[str, Any]:
    return {
        "alert": f"Overloaded{number}",
        # time() changes every value at every evaluation, and Prometheus is not charged for ingesting new samples.
        "expr": f'load{{job="job-{group}"}} + time() % 600 > {-number}',
        "labels": {"owner": "{{ $labels.namespace }}-on-call"},
        "annotations": {
            "summary": "{{ $labels.instance }} is overloaded",
            "description": "The load of {{ $labels.pod }} in {{ $labels.zone }} is {{ $value | humanize }}",
            "runbook_url": RUNBOOK,
        },
    }


def is_rendered(alert: Any) -> bool:
    """Whether an alert, as Alertmanager gets it, has what the rule's templates give."""
    labels, annotations = alert["labels"], alert["annotations"]
    start, _, value = annotations["description"].rpartition(" ")
    return bool(
        labels["owner"] == f"{labels['namespace']}-on-call"
        and annotations["summary"] == f"{labels['instance']} is overloaded"
        and annotations["runbook_url"] == RUNBOOK
        and start == f"The load of {labels['pod']} in {labels['zone']} is"
        and value[:1].isdigit()
    )

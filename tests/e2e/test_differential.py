"""Generated rules and timelines must give the same alerts and series in Nightbell as in Prometheus.

Nightbell evaluates each minute against a real Prometheus. What it produced becomes the expectations of a
`promtool test rules` file. Both start at the epoch, as promtool always does, so that times compare too.

NIGHTBELL_TEST_SEEDS=100-299 tries other seeds.
"""

import json
import os
import random
import struct
import subprocess
import urllib.parse

import pytest
from world import servers
from world.process import get_json

MINUTES = range(30)
SEEDS_AT_ONCE = 10
STALE = struct.unpack("<d", struct.pack("<Q", 0x7FF0000000000002))[0]

# Quarters, so that a sum does not depend on the order of its terms.
VALUES = [-2.5, 0, 0.25, 3, 7.75, 10, 10.25, 12, 40, 1536, 2_500_000]
HOSTS = ["a:9100", "b.example.com:80", "zürich", 'say "hi"', "back\\slash", "{{ .Value }}"]
DURATIONS = ["0s", "1ms", "59s", "1m", "61s", "2m", "150s", "3m", "6m"]
# None renders empty: Prometheus then puts the template's own text into ALERTS, and Nightbell does not.
LABELS = {
    "severity": ["page", "{{ if gt $value 11.0 }}critical{{ else }}warning{{ end }}"],
    "zone": ["everywhere", "in-{{ $labels.zone | toUpper }}"],
    "origin": ["from {{ $labels.__name__ }}{{ $labels.alertname }}", '{{ printf "%.0f" $value }}'],
}
ANNOTATIONS = [
    "{{ $labels.host | stripPort }} is at {{ $value }}",
    "{{ $value | humanize }}, {{ $value | humanize1024 }} or {{ $value | humanizeDuration }}",
    "{{ $labels }}",
    "{{ $labels.absent }}",
    "{{ range query \"{__name__='level',seed='SEED'}\" | sortByLabel \"host\" }}{{ .Value }} {{ end }}",
    "{{ with query \"count(ALERTS{seed='SEED'})\" }}{{ . | first | value }} alerts{{ else }}quiet{{ end }}",
]


def selector(name, **labels):
    return name + "{" + ",".join(f"{key}={json.dumps(text, ensure_ascii=False)}" for key, text in labels.items()) + "}"


class Scenario:
    """One group and its input. Every series in and out has the label `seed`, so that scenarios can share a server."""

    def __init__(self, seed):
        self.seed = str(seed)
        self.random = random.Random(seed)
        hosts = self.random.sample(HOSTS, self.random.randint(2, 4))
        self.inputs = [
            ({"seed": self.seed, "host": host, "zone": self.random.choice("xy")}, self.timeline()) for host in hosts
        ]
        self.alert_names = [f"Alert{seed}x{number}" for number in range(5)]
        self.rules = [
            {"record": "zone:level", "expr": f"sum by (seed, zone) ({self.over_input()})"},
            {"record": "host:level", "expr": self.over_input(), "labels": {"recorded": "yes"}},
            *(self.alert(number) for number in range(len(self.alert_names))),
        ]
        # A rule that reads a later one sees the evaluation before.
        if self.random.random() < 0.5:
            self.random.shuffle(self.rules)

    def timeline(self):
        """Runs of a value, of missed scrapes, some longer than the lookback, and of absence after a stale marker."""
        points = []
        while len(points) < len(MINUTES):
            kind = self.random.choices(["value", "gap", "stale"], [7, 1, 1])[0] if points else "value"
            if kind == "value":
                points += [self.random.choice(VALUES)] * self.random.choice([1, 1, 2, 3, 4, 8])
            else:
                points += ["stale"] * (kind == "stale") + ["_"] * self.random.choice([0, 1, 2, 4, 5, 7])
        return points[: len(MINUTES)]

    def select(self, name, **labels):
        return selector(name, seed=self.seed, **labels)

    def over_input(self):
        forms = ["{}", "{}", "{} > 5", "{} offset 2m", "max_over_time({}[150s])", "changes({}[4m]) * 6"]
        return self.random.choice(forms).format(self.select("level"))

    def condition(self, number):
        threshold = self.random.choice([0, 5, 10, 20])
        if number < 2:
            return f"({self.over_input()}) {self.random.choice(['>', '>=', '<'])} {threshold}"
        if number == 2:
            recorded = self.select(self.random.choice(["zone:level", "host:level"]))
            return self.random.choice([f"{recorded} > {threshold}"] * 3 + [f"absent({recorded})"])
        return self.over_alerts(number)

    def over_alerts(self, number):
        other, level = self.random.choice(self.alert_names[:3]), self.select("level")
        itself = self.select("ALERTS", alertname=self.alert_names[number])
        return self.random.choice(
            [
                self.select("ALERTS", alertname=other),
                self.select("ALERTS", alertname=other, alertstate="firing"),
                f"count by (seed, alertstate) ({self.select('ALERTS')}) > 2",
                f"time() - {self.select('ALERTS_FOR_STATE', alertname=other)} >= 120",
                f"absent({self.select('ALERTS', alertname=other, alertstate='firing')})",
                f"{level} > 5 unless on (host) {self.select('ALERTS', alertname=other)}",
                f"{level} > 20 or ({level} > 5 and on (host) {itself})",
            ]
        )

    def alert(self, number):
        rule = {"alert": self.alert_names[number], "expr": self.condition(number)}
        for field, chance in (("for", 0.7), ("keep_firing_for", 0.5)):
            if self.random.random() < chance:
                rule[field] = self.random.choice(DURATIONS)
        # Replacing a label could make two alerts one, which is an error.
        names = [name for name in LABELS if name != "zone" or number < 2] if number < 3 else []
        rule["labels"] = {name: self.random.choice(LABELS[name]) for name in names if self.random.random() < 0.4}
        if number >= 3 and self.random.random() < 0.5:
            rule["labels"]["about"] = "the {{ $labels.alertstate }} {{ $labels.alertname }}"
        texts = self.random.sample(ANNOTATIONS, 2)
        rule["annotations"] = {f"note{n}": text.replace("SEED", self.seed) for n, text in enumerate(texts)}
        return rule

    def install(self, prometheus, folder):
        for labels, points in self.inputs:
            samples = [(60 * n, STALE if point == "stale" else point) for n, point in enumerate(points) if point != "_"]
            prometheus.write({"__name__": "level", **labels}, samples)
        group = {"name": self.seed, "interval": "1m", "rules": self.rules}
        (folder / f"{self.seed}.yml").write_text(json.dumps({"groups": [group]}, indent=1))

    def alert_expectations(self, evaluations):
        return [
            {
                "eval_time": f"{minute}m",
                "alertname": rule["name"],
                "exp_alerts": [
                    {"exp_labels": alert["labels"], "exp_annotations": alert["annotations"]}
                    for alert in rule["alerts"]
                    if alert["state"] == "firing"
                ],
            }
            for minute in MINUTES
            for rule in evaluations[minute][self.seed]
            if rule["type"] == "alerting"
        ]

    def series_expectations(self, prometheus):
        """Everything that Nightbell wrote, as a query sees it at each minute, so a lost stale marker shows."""
        expr = f'{{seed="{self.seed}",__name__!="level"}}'
        query = urllib.parse.urlencode({"query": expr, "start": 0, "end": 60 * MINUTES[-1], "step": 60})
        samples = [[] for _ in MINUTES]
        for series in get_json(f"{prometheus.url}/api/v1/query_range?{query}")["data"]["result"]:
            for at, value in series["values"]:
                samples[at // 60].append({"labels": selector("", **series["metric"]), "value": float(value)})
        return [{"expr": expr, "eval_time": f"{minute}m", "exp_samples": samples[minute]} for minute in MINUTES]

    def promtool_test(self, evaluations, prometheus):
        inputs = [
            {"series": selector("level", **labels), "values": " ".join(map(str, points))}
            for labels, points in self.inputs
        ]
        return {
            "interval": "1m",
            "input_series": inputs,
            "alert_rule_test": self.alert_expectations(evaluations),
            "promql_expr_test": self.series_expectations(prometheus),
        }


def batches():
    first, _, last = os.environ.get("NIGHTBELL_TEST_SEEDS", "0-9").partition("-")
    seeds = range(int(first), int(last or first) + 1)
    assert seeds, "write NIGHTBELL_TEST_SEEDS as FIRST-LAST"
    return [seeds[start : start + SEEDS_AT_ONCE] for start in range(0, len(seeds), SEEDS_AT_ONCE)]


def evaluate(nightbell, prometheus, minute):
    """Each group's rules, by the group's name."""
    urls = (f"--querier={prometheus.url}", f"--remote-write={prometheus.write_url}")
    done = nightbell.run("eval", "rules", *urls, f"--at=1970-01-01T00:{minute:02}:00Z")
    assert done.returncode == 0, done.stderr
    return {group["name"]: group["rules"] for group in json.loads(done.stdout)["data"]["groups"]}


@pytest.mark.parametrize("seeds", batches(), ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_promtool_agrees_with_every_evaluation(seeds, nightbell, tmp_path):
    scenarios = [Scenario(seed) for seed in seeds]
    (tmp_path / "rules").mkdir()
    # A Prometheus that has seen the present refuses samples from 1970.
    with servers.prometheus(tmp_path) as prometheus:
        for scenario in scenarios:
            scenario.install(prometheus, tmp_path / "rules")
        evaluations = [evaluate(nightbell, prometheus, minute) for minute in MINUTES]
        tests = {scenario.seed: scenario.promtool_test(evaluations, prometheus) for scenario in scenarios}

    cases = [case for test in tests.values() for case in test["alert_rule_test"]]
    assert len(cases) == len(MINUTES) * sum(len(scenario.alert_names) for scenario in scenarios)
    assert any(case["exp_alerts"] for case in cases), "these seeds fire nothing, so they show nothing"
    differences = []
    for seed, test in tests.items():
        path = tmp_path / f"test-{seed}.yml"
        path.write_text(json.dumps({"rule_files": [f"rules/{seed}.yml"], "tests": [test]}, indent=1))
        done = subprocess.run(["promtool", "test", "rules", path], capture_output=True, text=True, check=False)
        if done.returncode != 0:
            differences.append(f"{path} (exp is Nightbell, got is Prometheus):\n{(done.stdout + done.stderr)[:3000]}")
    assert not differences, "\n\n".join(differences)

"""Long unit tests, for which `nightbell test` does work out of order. promtool says what must come out."""

import json
import re
import shutil
import subprocess

import pytest

MINUTES = 300
# Version 2 may lack histograms in a test's input and `query_offset`, and its server orders series otherwise.
IS_CURRENT = "version 2." not in subprocess.getoutput("promtool --version")
INPUT = {
    'x{n="1"}': "0+3x40 stale _x20 5+2x100 _x30 1+1x110",
    'x{n="2"}': "_x10 7+1x200 stale",
    "y": "1x99 0x50 1x150",
}
if IS_CURRENT:
    INPUT["h"] = "{{count:2 sum:3 buckets:[2]}}+{{count:1 sum:2 buckets:[1]}}x50 stale _x9 4+1x50"


def record(name, expr, **labels):
    return {"record": name, "expr": expr, "labels": labels}


def alert(name, expr, **fields):
    return {"alert": name, "expr": expr, "for": "5m", **fields}


def group(*rules, **settings):
    return {"rules": rules, **settings}


CHAIN = group(
    record("a", "x > 20"),
    record("b", "rate(a[5m])"),
    record("c", "sum(b)"),
    record("d", "absent(a)"),
    alert("High", "c > 0.04", keep_firing_for="3m"),
)
SHAPES = {
    "a chain with gaps": [CHAIN],
    "a rule that reads itself": [group(record("a", "x"), record("b", "(b + a) or a"), record("c", "b * 2"))],
    "a rule that reads a later one": [group(record("a", "b"), record("b", "x"), record("c", "a - b"))],
    "groups with their own intervals": [
        group(record("a", "c"), interval="5m"),
        group(record("b", "x"), interval="10s"),
        group(record("c", "b offset 2m"), record("d", "max_over_time(b[10m:3m])")),
    ],
    "query offsets": [
        group(record("a", "x"), query_offset="3m"),
        group(record("b", "a"), record("c", "x")),
        group(record("d", "c"), query_offset="90s"),
    ],
    "readers of ALERTS": [
        group(record("a", "count(ALERTS)"), record("b", "x"), alert("High", "b > 50"), record("c", "count(ALERTS)"))
    ],
    "rules that look ahead": [
        group(record("a", "x"), record("b", "a offset -2m"), record("c", "y @ 9000"), record("d", "x @ end()"))
    ],
    "a selector with no name": [group(record("a", "x"), record("b", 'count({n="1"})'), record("c", "x"))],
    "rules of one name": [
        group(record("a", "x", kind="x"), record("b", "y"), record("a", "b", kind="y"), record("c", "sum(a)"))
    ],
    "a series that passes between groups": [
        group(record("a", "y == 0")),
        group(record("a", "y == 1 and on () vector(time()) < 600")),
        group(record("a", "y == 0 and on () vector(time()) < 7000")),
    ],
    "a sum of computed series": [group(record("a", "x"), record("b", "sum(a * x)"), record("c", "b + 1"))],
    "native histograms": [group(record("e", "h"), record("a", "histogram_sum(e)"), record("b", "e > 0"))],
    "a label that looks up a later rule": [
        group(
            alert("High", "y", labels={"seen": '{{ query "a" | len }}'}, **{"for": "0s"}),
            record("a", "x"),
            record("b", 'count(ALERTS{seen="2"})'),
        )
    ],
}


def write(folder, groups, **checks):
    groups = [{"name": f"g{n}", **one} for n, one in enumerate(groups)]
    series = [{"series": name, "values": values} for name, values in INPUT.items()]
    test = {"interval": "1m", "input_series": series, **checks}
    file = {"rule_files": ["rules.yml"], "group_eval_order": [one["name"] for one in groups], "tests": [test]}
    (folder / "rules.yml").write_text(json.dumps({"groups": groups}))
    (folder / "test.yml").write_text(json.dumps(file))


def promtool(folder):
    command = ["promtool", "test", "rules", "test.yml"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def digests(values):
    """For each metric, a number that changes with any sample's value or time, and with any stale marker."""
    exprs = (
        f"round(sum(sum_over_time((({metric} + 1) * time())[1d:1m]))) or vector(0)"
        for metric in ("a", "b", "c", "d", 'ALERTS{alertstate="firing"}', "ALERTS_FOR_STATE")
    )
    return [
        {"expr": expr, "eval_time": f"{MINUTES}m", "exp_samples": [{"value": value}]}
        for expr, value in zip(exprs, values, strict=True)
    ]


@pytest.mark.parametrize(
    "shape", [shape for shape in SHAPES if IS_CURRENT or shape not in ("query offsets", "native histograms")]
)
def test_rules_write_what_they_write_in_promtool(nightbell, shape):
    write(nightbell.folder, SHAPES[shape], promql_expr_test=digests([-1] * 6))
    told = promtool(nightbell.folder)
    values = [float(value) for value in re.findall(r"got: \{\} (\S+)", told.stdout + told.stderr)]
    assert any(values), told.stderr
    write(nightbell.folder, SHAPES[shape], promql_expr_test=digests(values))
    result = nightbell.run("test", "test.yml")
    assert result.returncode == promtool(nightbell.folder).returncode == 0, result.stdout


@pytest.mark.parametrize(("minute", "status"), [(14, 1), (15, 0)])
def test_an_alert_at_the_end_of_a_chain_fires_at_its_minute(nightbell, minute, status):
    groups = [
        group(record("a", "x * 2"), record("b", "a + 1"), alert("High", "b > 60", annotations={"v": "{{$value}}"}))
    ]
    firing = {"exp_labels": {"n": "1"}, "exp_annotations": {"v": str(minute * 6 + 1)}}
    checks = [
        {"alertname": "High", "eval_time": f"{minute}m", "exp_alerts": [firing]},
        {"alertname": "High", "eval_time": "220m"},
    ]
    write(nightbell.folder, groups, alert_rule_test=checks)
    result = nightbell.run("test", "test.yml")
    assert result.returncode == promtool(nightbell.folder).returncode == status, result.stdout


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([group(record("a", "x"), limit=1)], "the rule a failed at 10m"),
        # The first stage would fail too, but later.
        ([group(record("a", "y * on () (x > 100)"), alert("Join", "y * on () x"))], "the rule Join failed at 10m"),
        ([group(record("a", "y")), group(record("a", "vector(1)"))], "the rule a failed at 1h40m"),
    ],
)
def test_the_first_rule_to_fail_ends_the_test(nightbell, groups, message):
    write(nightbell.folder, groups, promql_expr_test=[{"expr": "none", "eval_time": f"{MINUTES}m"}])
    result = nightbell.run("test", "test.yml")
    assert result.returncode == promtool(nightbell.folder).returncode == 1
    assert message in result.stdout


def test_a_chain_takes_two_queries_for_each_rule(nightbell):
    wrapper = nightbell.folder / "wrapper"
    wrapper.write_text(
        "#!/bin/sh\n"
        'for word; do case $word in */config) echo "global: {query_log_file: $PWD/queries}" >"$word";; esac; done\n'
        f'exec "{shutil.which("prometheus")}" "$@"\n'
    )
    wrapper.chmod(0o755)
    write(nightbell.folder, [CHAIN], alert_rule_test=[{"alertname": "High", "eval_time": f"{MINUTES}m"}])
    result = nightbell.run("test", "test.yml", "--prometheus", "./wrapper")
    assert result.returncode == 0, result.stdout
    assert len((nightbell.folder / "queries").read_text().splitlines()) == 2 * len(CHAIN["rules"])


def first_of(query):
    return {"first": f'{{{{ query "{query}" | first | label "i" }}}}'}


ORDERS = {
    "a looked-up ranking": ([alert("A", "topk(2, y)", annotations=first_of("topk(2, y)"))], ["1x60", "9x60"], "ab")
}
if IS_CURRENT:
    LATE = ["_x3 1x60", "1x60"]
    ORDERS["a series that starts late"] = ([alert("A", "y", annotations=first_of("y"))], LATE, "ab")
    ORDERS["a tie"] = ([alert("A", "topk(1, y)", annotations={"first": "{{ $labels.i }}"})], LATE, "b")


@pytest.mark.parametrize("minute", [10, 40])
@pytest.mark.parametrize(("rules", "values", "firing"), ORDERS.values(), ids=ORDERS)
def test_series_come_in_the_order_that_promtool_gives(nightbell, rules, values, firing, minute):
    series = [{"series": f'y{{i="{name}"}}', "values": one} for name, one in zip("ab", values, strict=True)]
    alerts = [{"exp_labels": {"i": name}, "exp_annotations": {"first": "b"}} for name in firing]
    check = {"alertname": "A", "eval_time": f"{minute}m", "exp_alerts": alerts}
    write(nightbell.folder, [group(*rules)], input_series=series, alert_rule_test=[check])
    result = nightbell.run("test", "test.yml")
    assert result.returncode == promtool(nightbell.folder).returncode == 0, result.stdout

"""`nightbell test`, with promtool as the judge wherever it can read the file."""

import os
import shutil
import signal
import subprocess
from xml.etree import ElementTree

import pytest
from world.process import clean_environment, eventually

RULES = """
groups:
  - name: alerts
    interval: 1h
    rules:
      - alert: Down
        expr: job:up:sum == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: '{{ $labels.job }} is down in {{ $externalLabels.region }}, see {{ $externalURL }}'
  - name: records
    rules:
      - {record: 'job:up:sum', expr: sum by (job) (up)}
      - {record: ahead, expr: level offset -1m}
"""

PASSING = """
rule_files: ['rule?/*.y[a-m]l']
evaluation_interval: 30s
group_eval_order: [records, alerts]
tests:
  - name: down
    interval: 1m
    external_labels: {region: north}
    external_url: http://example.test
    input_series:
      - {series: 'up{job="api", instance="a"}', values: 1 0x3 1}
    alert_rule_test:
      - {alertname: Down, eval_time: 2m59s}
      - alertname: Down
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: api, severity: page}
            exp_annotations: {summary: 'api is down in north, see http://example.test'}
      - {alertname: Down, eval_time: 5m, exp_alerts: []}
    promql_expr_test:
      - expr: count by (alertstate) (ALERTS)
        eval_time: 2m
        exp_samples: [{labels: '{alertstate="pending"}', value: 1}]
  - name: notation
    interval: 30s
    input_series:
      - {series: level, values: 1+2x2 _x2 stale 9-1x2}
    promql_expr_test:
      - {expr: level, eval_time: 2m, exp_samples: [{labels: level, value: 5}]}
      - {expr: level, eval_time: 2m30s}
      - {expr: level, eval_time: 4m, exp_samples: [{labels: level, value: 7}]}
      # The next sample is not there yet when the rule looks for it.
      - {expr: ahead, eval_time: 0, exp_samples: [{labels: ahead, value: 1}]}
      - {expr: 'count_over_time(vector(1)[100s:])', eval_time: 2m, exp_samples: [{value: 4}]}
      - {expr: time(), eval_time: 45s, exp_samples: [{value: 45}]}
      # Nothing is left of the other test.
      - {expr: up, eval_time: 1m}
  - name: a recorded series that is also input
    interval: 30s
    input_series:
      - {series: 'up{job="api"}', values: 1 1 stale}
      - {series: 'job:up:sum{job="api"}', values: _ _ 7}
    promql_expr_test:
      - {expr: 'sum(job:up:sum)', eval_time: 30s, exp_samples: [{value: 1}]}
      - {expr: 'sum(job:up:sum)', eval_time: 1m, exp_samples: [{value: 7}]}
"""

FAILING = """
rule_files: [rules/main.yml]
group_eval_order: [records, alerts]
tests:
  - name: wrong <text>
    interval: 1m
    input_series:
      - {series: 'up{job="api"}', values: 0x5}
    alert_rule_test:
      - alertname: Down
        eval_time: 2m
        exp_alerts:
          - {exp_labels: {job: api, severity: page}, exp_annotations: {summary: fine}}
    promql_expr_test:
      - {expr: up, eval_time: 0, exp_samples: [{labels: 'up{job="api"}', value: 1}]}
  - name: right
    promql_expr_test: [{expr: '1', exp_samples: [{value: 1}]}]
"""


@pytest.fixture
def run(nightbell):
    """Runs a test file beside the rules, and checks that no server's folder is left behind."""
    scratch = nightbell.folder / "scratch"
    scratch.mkdir()
    (nightbell.folder / "rules").mkdir()

    def run(text, *arguments, rules=RULES):
        (nightbell.folder / "rules/main.yml").write_text(rules)
        (nightbell.folder / "test.yml").write_text(text)
        result = nightbell.run("test", "test.yml", *arguments, env={"TMPDIR": str(scratch)})
        assert not list(scratch.iterdir())
        return result

    return run


def promtool(nightbell, *arguments):
    command = ["promtool", "test", "rules", "test.yml", *arguments]
    return subprocess.run(command, cwd=nightbell.folder, capture_output=True, text=True, check=False)


def test_a_file_that_promtool_passes_passes(nightbell, run):
    result = run(PASSING)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "3 tests: 3 passed, 0 failed"), result.stdout
    assert promtool(nightbell).returncode == 0, promtool(nightbell).stderr


def test_a_folder_stands_for_the_test_files_in_it(nightbell):
    folder = nightbell.folder / "mixed/team"
    folder.mkdir(parents=True)
    (folder / "main.yml").write_text(RULES)
    (folder / "service.yml").write_text("apiVersion: v1\nkind: Service")
    (folder.parent / "template.yml").write_text("{{- if .Values.on }}\na: b: c")
    result = nightbell.run("test", "mixed")
    assert (result.returncode, "holds no unit-test file" in result.stdout) == (1, True)

    (folder / "main_test.yml").write_text(PASSING.replace("rule?/*.y[a-m]l", "*.yml"))
    result = nightbell.run("test", "mixed", "--run=down")
    assert (result.returncode, result.stdout) == (
        0,
        "ok    mixed/team/main_test.yml: down\n1 test: 1 passed, 0 failed\n",
    )


@pytest.mark.parametrize(
    "broken", ["rule_files: []\ntests: [", "rule_files: []\ntset: []", "rule_files: []\ngroups: []"]
)
def test_a_broken_test_file_in_a_folder_fails_the_run(nightbell, broken):
    (nightbell.folder / "broken.yml").write_text(broken)
    result = nightbell.run("test", ".")
    assert (result.returncode, result.stdout.splitlines()[0]) == (1, "FAIL  ./broken.yml")


def test_a_failure_shows_the_difference_and_is_in_the_report(nightbell, run):
    result = run(FAILING, "--junit", "report.xml")
    assert result.returncode == promtool(nightbell).returncode == 1
    assert [line.removeprefix("      ") for line in result.stdout.splitlines() if line] == [
        "FAIL  test.yml: wrong <text>",
        "test.yml:10: Down at 2m: expected 1 firing alert (-), got 1 (+)",
        "  labels:",
        '    alertname: "Down"',
        '    job: "api"',
        '    severity: "page"',
        "  annotations:",
        '-   summary: "fine"',
        '+   summary: "api is down in , see "',
        "test.yml:15: `up` at 0s: expected 1 sample (-), got 1 (+)",
        '- {__name__="up", job="api"} 1',
        '+ {__name__="up", job="api"} 0',
        "ok    test.yml: right",
        "2 tests: 1 passed, 1 failed",
    ]
    suite = ElementTree.parse(nightbell.folder / "report.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert [(case.get("name"), len(case)) for case in suite] == [("wrong <text>", 1), ("right", 0)]
    assert 'summary: "fine"' in suite.find("testcase/failure").text


def test_run_picks_tests_by_name(run):
    result = run(FAILING, "--run", "^ri")
    assert (result.returncode, result.stdout) == (0, "ok    test.yml: right\n1 test: 1 passed, 0 failed\n")


def test_a_pattern_that_matches_no_test_is_a_warning(nightbell, run):
    result = run(FAILING, "--run", "rigth")
    assert result.returncode == 0
    assert result.stdout == "0 tests: 0 passed, 0 failed\n"
    assert result.stderr == "warning: --run `rigth` matches no test; the nearest is `right`\n"

    (nightbell.folder / "other.yml").write_text("tests: [{name: other}]")
    result = run(FAILING, "other.yml", "--run", "right", "--run", "other", "--run", "others")
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "2 tests: 2 passed, 0 failed")
    assert result.stderr == "warning: --run `others` matches no test; the nearest is `other`\n"


def test_an_alertname_that_no_rule_has_is_a_warning(nightbell, run):
    rules = "groups: [{name: g, rules: [{alert: Busy, expr: a}, {alert: Down, expr: a}, {record: dwn, expr: a}]}]"
    text = """
    rule_files: [rules/main.yml]
    tests:
      - alert_rule_test:
          - {alertname: Down}
          - {alertname: dwn}
          - {alertname: dwn, eval_time: 1m}
    """
    result = run(text, rules=rules)
    assert result.returncode == promtool(nightbell).returncode == 0
    assert result.stderr == "warning: test.yml:6: no alerting rule is named `dwn`; the nearest is `Down`\n"


def test_start_timestamp_fuzzy_compare_and_histograms(run):
    text = """
    fuzzy_compare: true
    tests:
      - start_timestamp: 2024-01-01T00:00:00Z
        input_series:
          - {series: h, values: '{{count:3 sum:4 buckets:[1 2]}}+{{schema:1 count:2 sum:1 buckets:[1 1] offset:1}}x2'}
        promql_expr_test:
          - {expr: 0.1 + 0.2, exp_samples: [{value: 0.3}]}
          - {expr: time(), eval_time: 1m, exp_samples: [{value: 1704067260}]}
          - {expr: h, eval_time: 2m, exp_samples: [{labels: h, histogram: '{{count:7 sum:6 buckets:[1 6]}}'}]}
    """
    result = run(text)
    assert result.returncode == 0, result.stdout
    result = run(text.replace("true", "false").replace("[1 6]", "[2 5]"))
    assert "+ {} 0.30000000000000004" in result.stdout
    assert '+ {__name__="h"} count 7, sum 6, 1 from 0.5 to 1, 6 from 1 to 2' in result.stdout


def test_the_extensions_can_be_tested(run):
    rules = """
    groups:
      - name: extended
        rules:
          - {alert: Hot, expr: heat > 80, keep_firing_while: heat > 75, notify: {channels: [ops]}}
          - alert: Rising
            queries:
              now: {expr: heat}
              before: {expr: heat, offset: 1m, datasource: archive}
            condition: $now > $before
            on_no_data: no_data
    """
    text = """
    rule_files: [rules/main.yml]
    tests:
      - input_series: [{series: heat, values: 78 81 78 70 70 70}]
        alert_rule_test:
          - {alertname: Hot, eval_time: 0}
          - {alertname: Hot, eval_time: 2m, exp_alerts: [{}]}
          - {alertname: Hot, eval_time: 5m}
          - {alertname: DatasourceNoData, eval_time: 0, exp_alerts: [{exp_labels: {rulename: Rising}}]}
          - {alertname: Rising, eval_time: 1m, exp_alerts: [{}]}
          - {alertname: Rising, eval_time: 2m}
    """
    result = run(text, rules=rules)
    assert (result.returncode, result.stderr) == (0, ""), result.stdout


def test_a_rule_that_fails_fails_the_test(nightbell, run):
    rules = "groups: [{name: g, rules: [{alert: Join, expr: a * on() b}]}]"
    text = """
    rule_files: [rules/main.yml]
    tests:
      - interval: 1m
        input_series: [{series: a, values: 1x9}, {series: 'b{n="1"}', values: 1x9}, {series: 'b{n="2"}', values: _x6 1}]
        alert_rule_test: [{alertname: Other, eval_time: 9m}]
    """
    result = run(text, rules=rules)
    assert result.returncode == promtool(nightbell).returncode == 1
    assert "the rule Join failed at 6m" in result.stdout


def test_a_recorded_value_that_contradicts_the_input_fails_the_test(nightbell, run):
    result = run(PASSING.replace("values: _ _ 7", "values: _ 7 7"), "--run", "also input")
    assert result.returncode == promtool(nightbell).returncode == 1
    assert "the rule job:up:sum failed at 30s" in result.stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tests:\n  - input_seires: []", "test.yml:2:5: error: unknown field `input_seires`"),
        ("tests: [{input_series: [{series: a, values: 1+1}]}]", "`1+1` is not a value"),
        ("tests: [{alert_rule_test: [{eval_time: 1m}]}]", "`alertname` is missing"),
        ("tests: [{interval: 1ms, promql_expr_test: [{expr: a, eval_time: 99y}]}]", "over 10000000 samples"),
        ("rule_files: [test.yml]", "a rule file has no field `rule_files`"),
    ],
)
def test_a_broken_file_says_where(run, text, message):
    result = run(text)
    assert result.returncode == 1
    assert message in result.stdout


@pytest.mark.parametrize(("program", "message"), [("./missing", "--prometheus FILE"), ("false", "did not start")])
def test_it_says_when_there_is_no_prometheus(run, program, message):
    result = run(FAILING, "--prometheus", program)
    assert result.returncode == 1
    assert message in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_server(nightbell, number):
    folder = nightbell.folder
    (folder / "scratch").mkdir()
    (folder / "wrapper").write_text(f'#!/bin/sh\necho $$ >pid\nexec "{shutil.which("prometheus")}" "$@"\n')
    (folder / "wrapper").chmod(0o755)
    (folder / "rules.yml").write_text(RULES)
    (folder / "test.yml").write_text("{rule_files: [rules.yml], tests: [{promql_expr_test: [{eval_time: 1y}]}]}")
    command = [nightbell.path, "test", "test.yml", "--prometheus", "./wrapper"]
    with subprocess.Popen(command, cwd=folder, env={**clean_environment(), "TMPDIR": str(folder / "scratch")}) as test:
        try:
            eventually(lambda: list(folder.glob("scratch/*/data/wal")), "Prometheus to start", every=0.05)
        finally:
            test.send_signal(number)
        assert test.wait(30) == 1
    with pytest.raises(ProcessLookupError):
        os.kill(int((folder / "pid").read_text()), 0)
    assert not list((folder / "scratch").iterdir())


def test_a_recorded_native_histogram_feeds_an_alert_and_ends(run):
    rules = """
    groups:
      - name: latency
        rules:
          - {record: 'job:latency', expr: sum by (job) (latency)}
          - {alert: Slow, expr: 'histogram_quantile(1, job:latency) >= 4'}
    """
    text = """
    rule_files: [rules/main.yml]
    tests:
      - input_series:
          - {series: 'latency{job="a", i="1"}', values: '{{schema:1 count:3 sum:9 buckets:[1 0 2] offset:2}}x1 stale'}
        alert_rule_test:
          - {alertname: Slow, eval_time: 1m, exp_alerts: [{exp_labels: {job: a}}]}
          - {alertname: Slow, eval_time: 2m, exp_alerts: []}
        promql_expr_test:
          - expr: job:latency
            eval_time: 1m
            exp_samples:
              - {labels: 'job:latency{job="a"}', histogram: '{{schema:1 count:3 sum:9 buckets:[1 0 2] offset:2}}'}
    """
    result = run(text, rules=rules)
    assert result.returncode == 0, result.stdout

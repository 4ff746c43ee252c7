"""`check` and `render`, and what holds for every command: help, completions and wrong usage."""

import json
import re
import subprocess

import pytest
from world.process import ROOT

DOUBTFUL = """
groups:
  - name: doubtful
    rules:
      - {alert: Churns, expr: up == 0, labels: {level: '{{ $value }}'}}
      - {alert: Fails, expr: up == 0, annotations: {text: '{{ if gt $value 10 }}high{{ end }}'}}
      - {alert: Blank, expr: sum(up) == 0, annotations: {text: '{{ $labels.job }}'}}
      - {alert: Early, expr: 'job:up > 0'}
      - {record: 'job:up', expr: sum by (job) (up)}
      - {record: 'job:up', expr: sum by (job) (up)}
"""

TEMPLATED = """
templates:
  heat:
    sources: {probe: room_heat}
    expr: $source > ${max}
    params:
      max: {type: integer, threshold: true}
groups:
  - name: rooms
    rules:
      - template: heat
        name: office
        thresholds: {warning: {max: 25}, critical: {max: 30}}
"""


def run_on(nightbell, text, command, *arguments):
    (nightbell.folder / "rules.yml").write_text(text)
    return nightbell.run(command, "rules.yml", *arguments)


def test_warnings_have_names_and_fail_only_when_strict(nightbell):
    result = run_on(nightbell, DOUBTFUL, "check", "--format=json")
    report = json.loads(result.stdout)
    found = {(problem["line"], problem["name"]) for problem in report["problems"]}
    names = ["value-in-label", "failing-template", "aggregated-label", "reads-later-rule", None, "duplicate-rule"]
    assert found == {(line, name) for line, name in enumerate(names, 5) if name}
    assert (result.returncode, report["errors"], report["rules"]) == (0, 0, 6)
    manual = (ROOT / "docs/cli.md").read_text()
    assert all(f"`{name}`" in manual for _, name in found)
    strict = nightbell.run("check", "rules.yml", "--strict")
    assert strict.returncode == 1
    assert re.search(r"^rules.yml:5:\d+: warning", strict.stdout, re.MULTILINE)


def test_an_error_gives_its_place_and_fails(nightbell):
    result = run_on(nightbell, "groups:\n- name: g\n  rules:\n  - {alert: A, expr: up, for: 5M}\n", "check")
    assert result.returncode == 1
    assert result.stdout.startswith("rules.yml:4:31: error: `5M` is not a duration")
    assert nightbell.run("check", "missing.yml").returncode == 1


def test_the_querier_says_which_selectors_match_nothing(nightbell, prometheus):
    prometheus.set("checked_up", 1, job="api")
    rules = [
        {"record": "checked:new", "expr": 'checked_up{job="api"}'},
        {"alert": "Typo", "expr": 'checked:new + checked_up{job="apo"}'},
    ]
    text = json.dumps({"groups": [{"name": "g", "rules": rules}]})
    result = run_on(nightbell, text, "check", "--format=json", "--querier", prometheus.url)
    (problem,) = json.loads(result.stdout)["problems"]
    assert (result.returncode, problem["name"]) == (0, "selector-matches-nothing")
    assert 'checked_up{job="apo"}' in problem["message"]


@pytest.mark.parametrize(
    ("url", "status"), [("metrics.test", 1), ("http://metrics.test/a b", 1), ("http://metrics.test", 0)]
)
def test_an_external_url_that_alertmanager_would_refuse_is_an_error(nightbell, url, status):
    (nightbell.folder / "config.yml").write_text(json.dumps({"external_url": url}))
    result = run_on(nightbell, TEMPLATED, "check", "--config=config.yml")
    assert result.returncode == status
    assert ("error: configuration: external_url" in result.stdout) == bool(status)


def test_an_unset_variable_in_the_configuration_is_a_warning(nightbell):
    querier = {"url": "http://127.0.0.1:9090", "bearer_token": {"env": "CHECKED_TOKEN"}}
    (nightbell.folder / "config.yml").write_text(json.dumps({"querier": querier}))
    result = run_on(nightbell, TEMPLATED, "check", "--config=config.yml")
    assert result.returncode == 0
    assert re.search(r"^warning: configuration: querier: .*CHECKED_TOKEN", result.stdout, re.MULTILINE)
    strict = ["check", "rules.yml", "--config=config.yml", "--strict"]
    assert nightbell.run(*strict).returncode == 1
    assert nightbell.run(*strict, env={"CHECKED_TOKEN": "set"}).returncode == 0


def test_a_certificate_file_that_holds_none_is_a_warning(nightbell):
    (nightbell.folder / "ca.pem").write_text("not a certificate")
    querier = {"url": "https://127.0.0.1:9090", "tls_config": {"ca_file": "ca.pem"}}
    (nightbell.folder / "config.yml").write_text(json.dumps({"querier": querier}))
    result = run_on(nightbell, TEMPLATED, "check", "--config=config.yml")
    assert re.search(r"^warning: configuration: querier: .*certificate", result.stdout, re.MULTILINE)


def test_promtool_accepts_what_render_prints(nightbell):
    result = run_on(nightbell, TEMPLATED, "render")
    assert result.returncode == 0, result.stderr
    (nightbell.folder / "expanded.yml").write_text(result.stdout)
    command = ["promtool", "check", "rules", nightbell.folder / "expanded.yml"]
    assert "2 rules found" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "heat-office-critical" in result.stdout


def commands(nightbell):
    listed = re.findall(r"^  ([a-z]+)  ", nightbell.run("--help").stdout.split("Options:")[0], re.MULTILINE)
    assert {"check", "test", "backtest", "alerts"} <= set(listed)
    return [command for command in listed if command != "help"]


def test_every_help_has_an_example_whose_flags_exist(nightbell):
    assert "Example:\n  nightbell " in nightbell.run("--help").stdout
    manual = (ROOT / "docs/cli.md").read_text()
    for command in commands(nightbell):
        usage, example = nightbell.run(command, "--help").stdout.split("Example:\n")
        assert example.startswith(f"  nightbell {command} ")
        assert set(re.findall(r"--[\w-]+", example)) <= set(re.findall(r"--[\w-]+", usage))
        assert f"`{command}`" in manual


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completions_know_every_command(nightbell, shell):
    script = nightbell.run("completions", shell).stdout
    assert all(command in script for command in commands(nightbell))


def test_bash_completes_a_flag(nightbell):
    ask = 'COMP_WORDS=(nightbell test --ju); COMP_CWORD=2; _nightbell nightbell --ju test; echo "${COMPREPLY[@]}"'
    script = nightbell.run("completions", "bash").stdout + ask
    assert subprocess.run(["bash"], input=script, capture_output=True, text=True, check=True).stdout == "--junit\n"


@pytest.mark.parametrize(
    "line",
    [
        "",
        "frobnicate",
        "check",
        "check rules.yml --format xml",
        "eval rules.yml",
        "eval rules.yml --querier not-a-url",
        "test",
        "test test.yml --run (",
        "backtest rules.yml",
        "backtest rules.yml --from yesterday",
        "backtest rules.yml --from 1h",
        "backtest rules.yml --from 1h --to 2h",
        "alerts --url not-a-url",
        "alerts --sigv4 --username ann",
        "completions nonesuch",
    ],
)
def test_wrong_usage_exits_2(nightbell, line):
    result = nightbell.run(*line.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr
    assert not list(nightbell.folder.iterdir())

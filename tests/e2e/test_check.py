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


@pytest.fixture
def mixed(nightbell):
    """A folder with two rules among other things."""
    files = {
        "a.alerts": "groups: [{name: a, rules: [{alert: A, expr: up == 0}]}]",
        "team/b.yml": "kind: VMRule\nspec: {groups: [{name: b, rules: [{alert: B, expr: up == 0}]}]}",
        "team/b_test.yml": "rule_files: [b.yml]\ntests: []",
        **{f"setup/{kind}.yaml": f"apiVersion: v1\nkind: {kind}" for kind in ["Pod", "Role", "Secret", "Service"]},
    }
    for name, text in files.items():
        (nightbell.folder / "rules" / name).parent.mkdir(parents=True, exist_ok=True)
        (nightbell.folder / "rules" / name).write_text(text)
    return nightbell


def test_what_is_skipped_is_named_with_its_reason(mixed):
    result = mixed.run("check", "rules", "--strict")
    assert result.returncode == 0
    assert result.stdout.splitlines() == [
        "skipped 4 files holding other Kubernetes kinds: "
        "rules/setup/Pod.yaml, rules/setup/Role.yaml, rules/setup/Secret.yaml and 1 more",
        "  = kinds: Pod, Role, Secret, Service",
        "skipped 1 file holding unit tests: rules/team/b_test.yml",
        "",
        "2 files, 2 groups, 2 rules: 0 errors, 0 warnings",
    ]
    skipped = json.loads(mixed.run("check", "rules", "--format=json").stdout)["skipped"]
    assert [(file["file"], file["reason"], file.get("kinds")) for file in skipped[3:]] == [
        ("rules/setup/Service.yaml", "other-kind", ["Service"]),
        ("rules/team/b_test.yml", "unit-tests", None),
    ]
    assert re.findall(r"alert: (\w+)", mixed.run("render", "rules").stdout) == ["A", "B"]


@pytest.mark.parametrize("named", ["rules/setup/Pod.yaml", "rules/team/b_test.yml"])
def test_a_file_that_is_named_is_never_skipped(mixed, named):
    for paths in [[named], ["rules", named], [named, "rules"]]:
        result = mixed.run("check", *paths)
        assert (result.returncode, result.stdout.startswith(f"{named}:")) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "excluded"),
    [
        ("rules --exclude team", ["b.yml", "b_test.yml"]),
        ("rules --exclude *.alerts --exclude P?d.*", ["a.alerts", "Pod.yaml"]),
        ("rules --exclude team/b.*", ["b.yml"]),
        ("rules --exclude ./rules/setup/S*", ["Secret.yaml", "Service.yaml"]),
        ("rules --exclude **/b.yml", ["b.yml"]),
        ("rules --exclude rules --exclude tea", []),
        ("rules/a.alerts rules/team/b_test.yml --exclude *_test.yml", ["b_test.yml"]),
    ],
)
def test_files_and_folders_can_be_excluded(mixed, arguments, excluded):
    result = mixed.run("check", "--format=json", *arguments.split())
    skipped = json.loads(result.stdout)["skipped"]
    assert [file["file"].split("/")[-1] for file in skipped if file["reason"] == "excluded"] == excluded
    assert result.returncode == 0


def test_finding_no_rules_is_a_warning(mixed):
    result = mixed.run("check", "rules/setup")
    assert (result.returncode, result.stdout.splitlines()[0]) == (
        0,
        "warning: found no rules in rules/setup [no-rules]",
    )
    strict = mixed.run("check", "rules/setup", "--strict", "--format=json")
    assert (strict.returncode, json.loads(strict.stdout)["path_warnings"][0]["name"]) == (1, "no-rules")
    assert mixed.run("check", "rules/setup", "--strict", "--ignore=no-rules").returncode == 0


def test_a_flag_turns_off_one_warning(nightbell):
    flags = ["--format=json", "--ignore=duplicate-rule", "--ignore=value-in-label,failing-template"]
    report = json.loads(run_on(nightbell, DOUBTFUL, "check", *flags).stdout)
    assert [problem["name"] for problem in report["problems"]] == ["aggregated-label", "reads-later-rule"]
    refused = nightbell.run("check", "rules.yml", "--ignore=duplicate-rules")
    assert refused.returncode == 2
    names = re.search(r"possible values: (.*)]", refused.stderr)[1].split(", ")
    assert all(f"`{name}`" in (ROOT / "docs/cli.md").read_text() for name in names)


def test_the_querier_says_which_selectors_match_nothing(nightbell, prometheus):
    prometheus.set("checked_up", 1, job="api")
    rules = [
        {"record": "checked:new", "expr": 'checked_up{job="api"}'},
        {"alert": "Typo", "expr": 'checked:new + checked_up{job="apo"} > 1'},
    ]
    text = json.dumps({"groups": [{"name": "g", "rules": rules}]})
    result = run_on(nightbell, text, "check", "--format=json", "--querier", prometheus.url)
    (problem,) = json.loads(result.stdout)["problems"]
    assert (result.returncode, problem["name"]) == (0, "selector-matches-nothing")
    assert 'checked_up{job="apo"}' in problem["message"]
    strict = ["check", "--strict", "--querier", prometheus.url]
    assert run_on(nightbell, text, *strict, "--ignore=selector-matches-nothing").returncode == 0
    assert run_on(nightbell, f"# nightbell ignore: selector-matches-nothing\n{text}", *strict).returncode == 0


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
        "check rules.yml --exclude [",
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

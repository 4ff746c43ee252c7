"""`cost`."""

import json

import pytest
from rulefiles import write_rules

MINUTES = 730 * 60


def estimate(nightbell, *flags):
    done = nightbell.run("cost", "rules", "--format=json", *flags)
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert answer["dollars"] == pytest.approx(sum(item["dollars"] for item in answer["items"]))
    return {item["name"]: item for item in answer["items"]}


def test_each_group_adds_a_firing_and_a_write_for_each_slot(nightbell):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "A", "expr": "up"})
    one = estimate(nightbell)
    write_rules(nightbell.folder / "rules/b.yml", {"alert": "B", "expr": "up"}, interval="30s")
    two = estimate(nightbell)
    added = {name: (two[name]["quantity"] - one[name]["quantity"]) / MINUTES for name in one}
    assert (added["Scheduler firings"], added["Lambda requests"], added["DynamoDB write units"]) == (1, 3, 2)
    assert one["DynamoDB write units"]["dollars"] == pytest.approx(MINUTES * 0.625 / 1e6)


def test_memory_and_architecture_change_only_the_functions_time(nightbell):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "A", "expr": "up"})
    usual, lean = estimate(nightbell), estimate(nightbell, "--memory=128", "--architecture=arm64")
    assert lean.pop("Lambda GB-seconds")["dollars"] == pytest.approx(
        usual.pop("Lambda GB-seconds")["dollars"] / 5, 1e-4
    )
    assert lean == usual


def test_a_broken_file_gives_its_error_and_no_estimate(nightbell):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "A", "expr": "up >"})
    done = nightbell.run("cost", "rules")
    assert done.returncode == 1
    assert "a.yml:1:" in done.stdout + done.stderr
    assert "Total" not in done.stdout

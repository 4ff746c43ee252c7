"""Changes on disk that look like less, or more, than they are."""

import json
import os
import time

import pytest
from recorder import recorder
from rulefiles import epoch, evaluate, rfc3339, rules_of, write_rules
from world.process import eventually, get_json


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(nightbell, prometheus):
    path = nightbell.folder / "rules/a.yml"
    write_rules(path, {"alert": "Edited", "expr": "vector(1) > 2"}, interval="1s")
    os.utime(path, (1, 1))
    with nightbell.serve("rules", "--querier", prometheus.url) as (url, _):

        def shown():
            return rules_of(get_json(f"{url}/api/v1/rules"))["Edited"]

        eventually(lambda: shown()["health"] == "ok", "the first evaluation")
        with path.open("r+b") as file:
            edited = file.read().replace(b"> 2", b"> 0")
            file.seek(0)
            file.write(edited)
        os.utime(path, (1, 1))
        eventually(lambda: shown()["state"] == "firing", "the edit to be seen", seconds=30)


@pytest.mark.parametrize("link", ["rules", "rules/team"])
def test_a_link_that_dangles_removes_no_rule(nightbell, prometheus, link):
    start, release, link = int(time.time()) - 600, nightbell.folder / "release", nightbell.folder / link
    write_rules(release / "a.yml", {"alert": "Linked", "expr": "vector(1)"})
    link.parent.mkdir(exist_ok=True)
    link.symlink_to(release)
    with recorder() as sink:

        def tick(minute, status=0):
            """Each alert's start, and how long the last one sent is still to fire."""
            at = start + 60 * minute
            flags = ["--querier", prometheus.url, "--alertmanager", sink.url, "--at", rfc3339(at)]
            rules = evaluate(nightbell, *flags, status=status)
            starts = [epoch(alert["activeAt"]) for rule in rules.values() for alert in rule["alerts"]]
            return starts, epoch(sink.alerts()[-1]["endsAt"]) - at

        assert tick(0) == ([start], 240)
        release.rename(nightbell.folder / "away")
        assert tick(2, status=1) == ([start], 240)
        (nightbell.folder / "away").rename(release)
        assert tick(4) == ([start], 240)
        (release / "a.yml").unlink()
        assert tick(6) == ([], 0)


def test_a_bucket_s_other_files_are_skipped(nightbell, prometheus, aws):
    s3 = aws.client("s3")
    s3.create_bucket(Bucket="mixed-rules")
    for key, text in {
        "all/a.alerts": "groups: [{name: g, rules: [{alert: Kept, expr: vector(1)}]}]",
        "all/a_test.yml": "rule_files: [a.alerts]\ntests: []",
        "all/service.yaml": "apiVersion: v1\nkind: Service",
    }.items():
        s3.put_object(Bucket="mixed-rules", Key=key, Body=text.encode())
    done = nightbell.run("eval", "s3://mixed-rules/all", "--querier", prometheus.url, env=aws.environment)
    assert (done.returncode, list(rules_of(json.loads(done.stdout)))) == (0, ["Kept"]), done.stderr
    assert nightbell.run("check", "s3://mixed-rules/all/service.yaml", env=aws.environment).returncode == 1

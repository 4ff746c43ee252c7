"""Managing rules through the API, and reading back what they did."""

import json
from datetime import datetime, timedelta

import pytest

PATH = "/prometheus/config/v1/rules/storage"


def disk_group(expr):
    rules = [
        {"alert": "DiskFull", "expr": f"{expr} > {above}", "labels": {"severity": severity}, "object": ["disk"]}
        for severity, above in [("warning", 80), ("critical", 90)]
    ]
    return json.dumps({"name": "disks", "interval": "10s", "rules": rules}).encode()


def test_a_group_set_through_the_api_goes_from_warning_to_critical_to_ok(world):
    stack = world.configured

    def reaches(status):
        def statuses():
            return [found["status"] for found in stack.get("/api/v1/objects", **{"match[]": '{disk="sda"}'})["objects"]]

        world.wait(lambda: statuses() == [status], f"the disk to be {status}")

    def history():
        transitions = stack.get("/api/v1/history", **{"rule_name[]": "DiskFull"})["transitions"]
        return len(transitions) >= 4 and sorted(transitions, key=lambda one: (one["at"], one["labels"]["severity"]))

    assert stack.call("POST", PATH, disk_group("sum("))[0] == 400
    assert stack.call("POST", PATH, disk_group(world.gauge("disk_used", 85, disk="sda")))[0] == 202
    assert b"DiskFull" in stack.call("GET", f"{PATH}/disks")[1]
    reaches("warning")
    world.prometheus.set("disk_used", 95, disk="sda")
    reaches("critical")
    world.prometheus.set("disk_used", 10, disk="sda")
    reaches("ok")

    transitions = world.wait(history, "four transitions")
    assert [(one["labels"]["severity"], one["from"], one["to"]) for one in transitions] == [
        ("warning", "inactive", "firing"),
        ("critical", "inactive", "firing"),
        ("critical", "firing", "inactive"),
        ("warning", "firing", "inactive"),
    ]
    assert [float(one["value"]) for one in transitions[:2]] == [85, 95]

    warned, worsened, _, recovered = (datetime.fromisoformat(one["at"]) for one in transitions)
    start, end = warned - timedelta(seconds=30), recovered + timedelta(milliseconds=1)
    [disk] = stack.get("/api/v1/objects", start=start.isoformat(), end=end.isoformat())["objects"]
    assert [change["to"] for change in disk["changes"]] == ["warning", "critical", "ok"]
    warning, critical = (worsened - warned) / (end - start), (recovered - worsened) / (end - start)
    shares = {"ok": 1 - warning - critical, "minor": 0, "warning": warning, "major": 0, "critical": critical}
    disk["shares"]["ok"] += disk["shares"].pop("unknown", 0)
    assert disk["shares"] == pytest.approx(shares, abs=1e-4)

    assert stack.call("DELETE", f"{PATH}/disks")[0] == 202
    world.wait(lambda: not stack.groups("disks"), "the group to go")


def test_rules_cannot_be_set_unless_the_stack_allows_it(world):
    assert world.plain.call("POST", PATH, disk_group("up"))[0] in (403, 404)
    assert world.configured.call("POST", PATH + "-open", disk_group("up"), headers={})[0] == 401
    assert world.plain.s3.list_objects_v2(Bucket=world.plain.bucket, Prefix="storage")["KeyCount"] == 0

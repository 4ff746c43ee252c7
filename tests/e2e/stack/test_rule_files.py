"""Uploading, editing, breaking, moving and deleting rule files."""

import json
import secrets
import time

import pytest
from recorder import recorder
from world.process import eventually

# A removed rule's alerts are held this long, in case it has only moved.
GRACE = 120


def always(name, **fields):
    return {"alert": name, "expr": "vector(1)", **fields}


def group_id(world, group):
    return world.wait(lambda: world.plain.logged("Evaluator", group=group), f"a tick of {group}")[0]["id"]


def test_the_schedule_takes_an_alert_from_pending_to_firing_to_resolved(world):
    rule = {"alert": "Hot", "expr": world.gauge("heat", 91, room="attic") + " > 80", "for": "1m"}
    rule["annotations"] = {"summary": "{{ $labels.room }} is at {{ $value }}"}
    world.plain.upload("heat.yml", "heat", rule, interval="1m")

    # Sync wakes a whole-minute group once. Every later tick is the schedule's.
    assert world.firing("Hot", seconds=200)["annotations"] == {"summary": "attic is at 91"}
    world.prometheus.set("heat", 20, room="attic")
    [alert] = world.plain.alerts("heat", "firing")
    assert (alert["labels"], alert["value"]) == ({"alertname": "Hot", "room": "attic"}, "9.1e+01")
    assert alert["activeAt"][17:19] == "00"
    series = world.wait(lambda: world.prometheus.query('ALERTS{alertname="Hot",alertstate="firing"}'), "ALERTS")
    assert series[0]["metric"]["room"] == "attic"
    assert world.prometheus.query('last_over_time(ALERTS{alertname="Hot",alertstate="pending"}[1h])')

    world.resolved("Hot", seconds=140)
    assert world.plain.alerts("heat") == []
    world.wait(lambda: not world.prometheus.query('ALERTS{alertname="Hot"}'), "the stale marker")


@pytest.mark.parametrize(("seconds", "slots"), [(15, 13), (90, 3)])
def test_an_interval_between_minutes_hits_every_slot(world, seconds, slots):
    # That many slots outlast what sync enqueues, so the schedule has to take over without a gap.
    name = f"every_{seconds}"
    world.plain.upload(f"{name}.yml", name, {"record": name, "expr": "vector(1)"}, interval=f"{seconds}s")

    def enough():
        times = [at for series in world.prometheus.query(f"{name}[1h]") for at, _ in series["values"]]
        return len(times) >= slots and times

    times = world.wait(enough, f"{slots} slots", seconds=300)
    first, *others = (round(later - earlier, 3) for earlier, later in zip(times, times[1:]))
    # A new group is evaluated at once, and on its slots from then on.
    assert first <= seconds
    assert set(others) == {seconds}


def test_an_edit_keeps_the_alert_and_replaces_the_schedule(world):
    world.plain.upload("edited.yml", "edited", always("Edited", annotations={"draft": "1"}), interval="1h")
    started = world.firing("Edited")["startsAt"]
    id = group_id(world, "edited")
    [before] = world.wait(lambda: world.plain.schedules(id), "a schedule")

    world.plain.upload("edited.yml", "edited", always("Edited", expr="vector(2)", annotations={"draft": "2"}))
    world.wait(lambda: world.firing("Edited")["annotations"] == {"draft": "2"}, "the new annotation")
    assert world.firing("Edited")["startsAt"] == started
    world.wait(lambda: before not in world.plain.schedules(id), "the old schedule to go")
    assert len(world.plain.schedules(id)) == 1


def test_a_bad_upload_leaves_the_last_good_version_running(world):
    def rejections():
        return [
            found for found in world.plain.get("/api/v1/rules").get("rejectedFiles", []) if "fragile" in found["file"]
        ]

    world.plain.upload("fragile.yml", "fragile", always("Survivor"))
    world.firing("Survivor")
    world.plain.put("fragile.yml", "groups:\n- name: fragile\n  rules:\n  - alert: Survivor\n    expr: sum(\n")
    assert "fragile.yml:5:" in json.dumps(world.wait(rejections, "the rejection in the API"))
    line = world.wait(lambda: world.plain.logged("Sync", RejectedFiles=1), "the metric")[0]
    assert line["Stack"] == "plain" and line["_aws"]["CloudWatchMetrics"][0]["Metrics"] == [{"Name": "RejectedFiles"}]
    assert any("fragile.yml:5:" in line.get("problem", "") for line in world.plain.logged("Sync", level="WARN"))

    evaluated = world.plain.groups("fragile")[0]["lastEvaluation"]
    world.wait(lambda: world.plain.groups("fragile")[0]["lastEvaluation"] > evaluated, "another evaluation")
    assert len(world.plain.alerts("fragile", "firing")) == 1
    world.plain.upload("fragile.yml", "fragile", always("Survivor"))
    world.wait(lambda: not rejections(), "the rejection to clear")


def test_deleting_a_file_resolves_its_alerts_and_then_removes_its_schedule(world):
    world.plain.upload("doomed.yml", "doomed", always("Doomed"))
    world.firing("Doomed")
    id = group_id(world, "doomed")
    deleted = time.time()
    world.plain.delete("doomed.yml")

    world.resolved("Doomed", seconds=GRACE + 120)
    assert time.time() - deleted >= GRACE
    world.wait(lambda: not world.prometheus.query('ALERTS{alertname="Doomed"}'), "the stale marker")
    world.wait(lambda: world.plain.sync() or not world.plain.schedules(id), "the schedule to go")
    assert world.plain.groups("doomed") == []


@pytest.mark.parametrize("order", ["deleted_first", "added_first"])
def test_a_moved_rule_neither_resolves_nor_restarts(world, order):
    old, new, rule = f"{order}_old", f"{order}_new", always(order)
    world.plain.upload(f"{old}.yml", old, rule)
    started = world.firing(order)["startsAt"]
    [before] = world.plain.alerts(old)

    steps = [lambda: world.plain.delete(f"{old}.yml"), lambda: world.plain.upload(f"{new}.yml", new, rule)]
    for step in steps if order == "deleted_first" else reversed(steps):
        step()
        world.plain.sync()
        time.sleep(12)
    until = time.time() + GRACE + 5
    while time.time() < until:
        assert [alert["startsAt"] for alert in world.alertmanager.alerts(alertname=order)] == [started]
        time.sleep(1)
    assert [alert["activeAt"] for alert in world.plain.alerts(new, "firing")] == [before["activeAt"]]
    assert world.plain.alerts(old) == []


def test_keys_may_hold_spaces_and_accents(world):
    key = "équipe de nuit/règles + 100%.yml"
    world.plain.upload(key, "équipe", always("Accented"), interval="1h")
    world.firing("Accented")
    assert world.plain.groups("équipe")[0]["file"] == f"s3://{world.plain.bucket}/{key}"


def test_upkeep_runs_the_watchdog_with_the_sync_function_s_own_role(world):
    topic = world.aws.client("sns").create_topic(Name="watchdog")["TopicArn"]
    sqs = world.aws.client("sqs")
    queue = sqs.create_queue(QueueName="watchdog")["QueueUrl"]
    arn = sqs.get_queue_attributes(QueueUrl=queue, AttributeNames=["QueueArn"])["Attributes"]["QueueArn"]
    allow = {"Effect": "Allow", "Principal": {"Service": "sns.amazonaws.com"}, "Action": "sqs:*", "Resource": arn}
    sqs.set_queue_attributes(QueueUrl=queue, Attributes={"Policy": json.dumps({"Statement": [allow]})})
    world.aws.client("sns").subscribe(TopicArn=topic, Protocol="sqs", Endpoint=arn)
    with recorder() as switch:
        channels = {"ops": {"sns": {"topic_arn": topic}}}
        watchdog = {"channels": ["ops"], "heartbeat": f"{switch.url}/beat"}
        config = json.dumps({"querier": world.prometheus.url, "channels": channels, "watchdog": watchdog})
        secret = world.aws.client("secretsmanager").create_secret(Name="watched", SecretString=config)["ARN"]
        stack = world.deploy("watched", ConfigSecretArn=secret, NotificationTopicArns=topic)
        stack.sync(upkeep=True)
        assert switch.bodies("/beat")[0] == {"status": "ok"}

        stack.put("broken.yml", "groups: [")
        stack.sync(upkeep=True)
        beats = len(switch.requests)

        def told():
            stack.sync(upkeep=True)
            return sqs.receive_message(QueueUrl=queue).get("Messages")

        # Five minutes, less the minute by which a schedule can vary.
        [message] = eventually(told, "the watchdog's message", 330, every=10)
        assert "files_rejected" in message["Body"]
        assert len(switch.requests) == beats


def test_a_large_state_goes_through_the_state_bucket(world):
    noise = secrets.token_hex(30_000)
    rule = {"alert": "Large", "expr": world.gauge("large", 1, noise=noise), "for": "1h"}
    world.configured.upload("large.yml", "large", rule, interval="2m")
    assert world.wait(lambda: world.configured.alerts("large"), "the alert")[0]["labels"]["noise"] == noise
    assert world.configured.s3.list_objects_v2(Bucket=world.configured.stack.outputs["StateBucket"])["KeyCount"] > 0

    world.configured.sync(upkeep=True)
    assert world.wait(lambda: world.configured.logged("Sync", message="upkeep"), "upkeep")[0]["OverdueGroups"] == 0
    assert len(world.configured.alerts("large")) == 1

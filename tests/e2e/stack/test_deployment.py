"""The stack itself: who may call it, what it may call, and what deleting it leaves."""

import base64
import gzip
import json


def test_iam_refuses_an_unsigned_call(world):
    assert world.plain.call("GET", "/api/v1/alerts", headers={})[0] == 403
    assert world.plain.call("GET", "/api/v1/alerts")[0] == 200


def test_the_secret_opens_the_api_as_a_token_or_a_password(world):
    def status(authorization):
        return world.configured.call("GET", "/api/v1/alerts", headers={"Authorization": authorization})[0]

    def basic(password):
        return "Basic " + base64.b64encode(f"nightbell:{password}".encode()).decode()

    secret = world.configured.secret
    assert world.configured.call("GET", "/api/v1/alerts", headers={})[0] == 401
    assert [status("Bearer wrong"), status(basic("wrong"))] == [401, 401]
    assert [status(f"Bearer {secret}"), status(basic(secret))] == [200, 200]


def test_the_page_comes_compressed_through_the_function_url(world):
    status, body = world.configured.call("GET", "/", headers={"Accept-Encoding": "gzip"})
    assert status == 200 and b"<title>" in gzip.decompress(body)


def test_a_rule_notifies_sns_with_no_alertmanager(world):
    sqs, sns = world.aws.client("sqs"), world.aws.client("sns")
    queue = sqs.create_queue(QueueName="pager")["QueueUrl"]
    arn = sqs.get_queue_attributes(QueueUrl=queue, AttributeNames=["QueueArn"])["Attributes"]["QueueArn"]
    allow = {"Effect": "Allow", "Principal": {"Service": "sns.amazonaws.com"}, "Action": "sqs:*", "Resource": arn}
    sqs.set_queue_attributes(QueueUrl=queue, Attributes={"Policy": json.dumps({"Statement": [allow]})})
    sns.subscribe(TopicArn=world.topic, Protocol="sqs", Endpoint=arn, Attributes={"RawMessageDelivery": "true"})

    def next_message():
        [message] = world.wait(lambda: sqs.receive_message(QueueUrl=queue).get("Messages"), "a message")
        sqs.delete_message(QueueUrl=queue, ReceiptHandle=message["ReceiptHandle"])
        return [(alert["status"], alert["labels"]) for alert in json.loads(message["Body"])["alerts"]]

    rule = {"alert": "Flooded", "expr": world.gauge("water", 3) + " > 1", "notify": {"channels": ["ops"]}}
    world.configured.upload("water.yml", "water", rule)
    assert next_message() == [("firing", {"alertname": "Flooded"})]
    # It has to stay quiet for these ticks, or the next message would be a repeat.
    world.wait(lambda: len(world.configured.logged("Evaluator", group="water", firing=1)) >= 4, "more ticks")
    world.prometheus.set("water", 0)
    assert next_message() == [("resolved", {"alertname": "Flooded"})]
    assert world.alertmanager.alerts(alertname="Flooded") == []


def test_sync_mends_a_lost_schedule_and_deleting_the_stack_keeps_rules_and_state(world):
    config = json.dumps({"querier": {"url": world.prometheus.url}})
    world.aws.client("ssm").put_parameter(Name="/nightbell/config", Value=config, Type="SecureString")
    brief = world.deploy("brief", ConfigParameterName="/nightbell/config")
    brief.upload("kept.yml", "kept", {"alert": "Kept", "expr": "vector(1)"}, interval="1m")
    id = world.wait(lambda: brief.logged("Evaluator", firing=1), "a tick")[0]["id"]
    [name] = world.wait(lambda: brief.schedules(id), "a schedule")

    # Nothing is uploaded to this stack again, so only sync's own schedule can bring this one back.
    world.aws.client("scheduler").delete_schedule(GroupName=brief.resources["ScheduleGroup"], Name=name)
    world.wait(lambda: brief.schedules(id) == [name], "the schedule to return", seconds=200)

    cloudformation = world.aws.client("cloudformation")
    cloudformation.delete_stack(StackName="brief")
    cloudformation.get_waiter("stack_delete_complete").wait(StackName="brief", WaiterConfig={"Delay": 1})
    assert brief.schedules() == []
    assert brief.s3.head_object(Bucket=brief.bucket, Key="kept.yml")["ContentLength"] > 0
    assert world.aws.client("dynamodb").scan(TableName=brief.stack.outputs["Table"])["Count"] > 0

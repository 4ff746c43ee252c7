"""Silences through the deployed API, and what its role may write."""

import json

from ministack.core.iam_evaluator import EvalContext, evaluate, parse_policy_document
from world.amtool import Amtool
from world.emulator import REGION


def test_amtool_adds_changes_and_expires_a_silence(world):
    stack = world.configured
    amtool = Amtool(stack.stack.api_url, stack.secret)
    first = amtool.silence("add", "Leaking", "roof=~north|east", "--author=ada", "--comment=Roofers are in")
    [found] = amtool.query("alertname=Leaking")
    assert (found["id"], found["createdBy"], found["status"]) == (first, "ada", {"state": "active"})

    # Other matchers take a transaction, which the role must be allowed too.
    moved = {**found, "matchers": found["matchers"][:1]}
    headers = {"Authorization": f"Bearer {stack.secret}", "Content-Type": "application/json"}
    status, body = stack.call("POST", "/api/v2/silences", json.dumps(moved).encode(), headers)
    assert status == 200, body
    second = json.loads(body)["silenceID"]
    assert [one["id"] for one in amtool.query("alertname=Leaking")] == [second]

    amtool.silence("expire", second)
    assert amtool.query("alertname=Leaking") == []
    assert {one["id"] for one in amtool.query("--expired", "alertname=Leaking")} == {first, second}


def test_silences_need_the_parameter_and_credentials(world):
    assert world.plain.call("GET", "/api/v2/silences")[0] == 404
    assert world.configured.call("GET", "/api/v2/silences", headers={})[0] == 401


def may(world, stack, function, action, resource, partition=None):
    """The emulator's verdict on a deployed role. Its requests lack `dynamodb:LeadingKeys`, so that is given here."""
    policy = world.aws.client("iam").get_role_policy(
        RoleName=stack.resources[f"{function}Role"], PolicyName="nightbell"
    )
    keys = {"dynamodb:leadingkeys": [partition]} if partition else {}
    request = EvalContext("", "AssumedRole", "", action, resource, REGION, service_context=keys)
    return evaluate(request, [parse_policy_document(json.dumps(policy["PolicyDocument"]))]).decision == "Allow"


def test_the_api_may_write_silences_and_nothing_else(world):
    def writes(stack):
        outputs = stack.stack.outputs
        table = world.aws.client("dynamodb").describe_table(TableName=outputs["Table"])["Table"]["TableArn"]
        assert not may(world, stack, "Api", "s3:PutObject", f"arn:aws:s3:::{outputs['StateBucket']}/silences/a")
        return {
            (action, partition)
            for action in ("PutItem", "DeleteItem", "UpdateItem", "BatchWriteItem")
            for partition in ("silences", "catalog", "state/0", "rules/0")
            if may(world, stack, "Api", f"dynamodb:{action}", table, partition)
        }

    assert writes(world.configured) == {("PutItem", "silences"), ("DeleteItem", "silences")}
    assert writes(world.plain) == set()


def test_sync_may_publish_to_the_channels_topics(world):
    assert may(world, world.configured, "Sync", "sns:Publish", world.topic)
    assert not may(world, world.plain, "Sync", "sns:Publish", world.topic)

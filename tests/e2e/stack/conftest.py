"""The deployed stacks. The tests here mostly wait for schedules, so they all run at once, each in a thread."""

import contextlib
import json
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import pytest
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from world import servers
from world.emulator import REGION, Emulator
from world.process import DIRECT, eventually
from world.stack import Stack, deploy

outcomes = {}


def pytest_pyfunc_call(pyfuncitem):
    """The first test here starts all that are selected. Each takes only `world`, and its parameters if it has any."""

    def run(item):
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        try:
            outcomes[item].set_result(item.obj(pyfuncitem.funcargs["world"], **parameters))
        except BaseException as error:
            outcomes[item].set_exception(error)

    if not outcomes:
        outcomes.update(
            (item, Future()) for item in pyfuncitem.session.items if item.path.parent == Path(__file__).parent
        )
        for item in outcomes:
            threading.Thread(target=run, args=[item], daemon=True).start()
    outcomes[pyfuncitem].result()
    return True


class Deployment:
    """A stack, as its users reach it."""

    def __init__(self, stack: Stack):
        self.stack = stack
        self.bucket = stack.outputs["RulesBucket"]
        self.s3 = stack.aws.client("s3")
        self.secret = stack.api_secret() if "ApiSecretArn" in stack.outputs else None
        resources = stack.aws.client("cloudformation").describe_stack_resources(StackName=stack.name)["StackResources"]
        self.resources = {resource["LogicalResourceId"]: resource["PhysicalResourceId"] for resource in resources}

    def upload(self, key, group, *rules, interval="10s"):
        self.put(key, json.dumps({"groups": [{"name": group, "interval": interval, "rules": rules}]}))

    def put(self, key, text):
        self.s3.put_object(Bucket=self.bucket, Key=key, Body=text.encode())

    def delete(self, key):
        self.s3.delete_object(Bucket=self.bucket, Key=key)

    def call(self, method, path, body=None, headers=None):
        """Returns the status and the body. It authenticates, unless it is given headers."""
        request = AWSRequest(method, self.stack.api_url + path, headers or {}, body)
        if headers is None and self.secret:
            request.headers["Authorization"] = f"Bearer {self.secret}"
        elif headers is None:
            SigV4Auth(Credentials("test", "test"), "lambda", REGION).add_auth(request)
        headers = {"Content-Type": "application/yaml", **request.headers}
        try:
            answer = DIRECT.open(urllib.request.Request(request.url, body, headers, method=method), timeout=60)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.read()

    def get(self, path, **query):
        status, body = self.call("GET", f"{path}?{urllib.parse.urlencode(query, quote_via=urllib.parse.quote)}")
        assert status == 200, body
        return json.loads(body)["data"]

    def groups(self, name):
        return self.get("/api/v1/rules", **{"rule_group[]": name})["groups"]

    def alerts(self, group, state=None):
        alerts = [alert for found in self.groups(group) for rule in found["rules"] for alert in rule.get("alerts", [])]
        return [alert for alert in alerts if state in (None, alert["state"])]

    def logged(self, function, **fields):
        """The function's JSON log lines that have these fields."""
        logs, lines = self.stack.aws.client("logs"), []
        for group in (self.resources[f"{function}Logs"], f"/aws/lambda/{self.resources[function]}"):
            with contextlib.suppress(logs.exceptions.ResourceNotFoundException):
                pages = logs.get_paginator("filter_log_events").paginate(logGroupName=group, filterPattern="message")
                lines += [event["message"] for page in pages for event in page["events"]]
        parsed = [json.loads(line) for line in lines if line.startswith("{")]
        return [line for line in parsed if fields.items() <= line.items()]

    def schedules(self, prefix=""):
        scheduler = self.stack.aws.client("scheduler")
        listed = scheduler.list_schedules(GroupName=self.resources["ScheduleGroup"])["Schedules"]
        return [schedule["Name"] for schedule in listed if schedule["Name"].startswith(prefix)]

    def sync(self, upkeep=False):
        """Runs sync now, as its schedule would within minutes."""
        event = json.dumps({"Records": [{"body": json.dumps({"upkeep": upkeep})}]})
        answer = self.stack.aws.client("lambda").invoke(FunctionName=self.resources["Sync"], Payload=event)
        assert "FunctionError" not in answer, answer["Payload"].read()


@dataclass
class World:
    aws: Emulator
    prometheus: servers.Prometheus
    alertmanager: servers.Alertmanager
    # Plain parameters, an Alertmanager, and IAM on the API.
    plain: Deployment
    # A configuration secret, an SNS channel and no Alertmanager, a secret on the API, rules and silences.
    configured: Deployment
    topic: str

    def deploy(self, name, **parameters):
        return Deployment(deploy(self.aws, name, parameters))

    def gauge(self, name, value, **labels):
        """Starts a series, early enough for a new group's first slot to see it, and returns a query for it."""
        self.prometheus.write({"__name__": name, **labels}, [(time.time() - 300, value)])
        return f"last_over_time({name}[1h])"

    def firing(self, name, seconds=90):
        return self.wait(lambda: self.alertmanager.alerts(alertname=name), f"{name} in Alertmanager", seconds)[0]

    def resolved(self, name, seconds=90):
        self.wait(lambda: not self.alertmanager.alerts(alertname=name), f"{name} to resolve", seconds)

    @staticmethod
    def wait(check, what, seconds=90):
        return eventually(check, what, seconds, every=2)


@pytest.fixture(scope="session")
def world(aws, prometheus, alertmanager):
    urls = {"QuerierUrl": prometheus.url, "RemoteWriteUrl": prometheus.write_url, "AlertmanagerUrls": alertmanager.url}
    plain = Deployment(deploy(aws, "plain", urls))
    topic = aws.client("sns").create_topic(Name="pages")["TopicArn"]
    config = {"querier": {"url": prometheus.url}, "channels": {"ops": {"sns": {"topic_arn": topic, "format": "json"}}}}
    secret = aws.client("secretsmanager").create_secret(Name="config", SecretString=json.dumps(config))["ARN"]
    parameters = {
        "ConfigSecretArn": secret,
        "NotificationTopicArns": topic,
        "ApiAuthentication": "secret",
        "ManageRules": "true",
        "ManageSilences": "true",
    }
    configured = Deployment(deploy(aws, "configured", parameters))
    yield World(aws, prometheus, alertmanager, plain, configured, topic)

    for deployment in (plain, configured):
        for function in ("Evaluator", "Sync", "Api"):
            assert deployment.logged(function, level="ERROR") == []
        dead = aws.client("sqs").receive_message(QueueUrl=deployment.stack.outputs["DeadLetterQueueUrl"])
        assert not dead.get("Messages")

"""template.yaml, deployed to an emulator with binaries that are already built."""

from __future__ import annotations

import hashlib
import io
import urllib.parse
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from world.emulator import Emulator
from world.process import ROOT, WorldError, binary, eventually

ARTIFACTS = "nightbell-artifacts"
FUNCTIONS = {"evaluator": "nightbell-evaluator", "sync": "nightbell-sync", "api": "nightbell-api-function"}


@dataclass(frozen=True)
class Stack:
    aws: Emulator
    name: str
    outputs: Mapping[str, str]

    @property
    def api_url(self) -> str:
        """MiniStack's function URLs have AWS's host names, but it also serves them under a path of its own."""
        address = urllib.parse.urlsplit(self.outputs["ApiUrl"])
        if not address.netloc.endswith(".on.aws"):
            return address.geturl().rstrip("/")
        return f"{self.aws.url}/_aws/lambda-url/{address.netloc.split('.')[0]}"

    def api_secret(self) -> str:
        answer = self.aws.client("secretsmanager").get_secret_value(SecretId=self.outputs["ApiSecretArn"])
        return str(answer["SecretString"])


@cache
def _package(aws: Emulator) -> str:
    """Does what `sam package` does: uploads each function and returns the template with their addresses."""
    s3 = aws.client("s3")
    s3.create_bucket(Bucket=ARTIFACTS)
    template = (ROOT / "template.yaml").read_text()
    for folder, program in FUNCTIONS.items():
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as members:
            members.write(binary(program), "bootstrap")
        key = f"{hashlib.sha256(archive.getvalue()).hexdigest()}.zip"
        s3.put_object(Bucket=ARTIFACTS, Key=key, Body=archive.getvalue())
        template = template.replace(f"CodeUri: functions/{folder}\n", f"CodeUri: s3://{ARTIFACTS}/{key}\n")
    return template


def deploy(aws: Emulator, name: str, parameters: Mapping[str, str]) -> Stack:
    """Creates the stack, or updates one that exists, and waits for it."""
    # MiniStack ignores a misspelt parameter, where AWS would refuse it.
    declared = (ROOT / "template.yaml").read_text().split("\nParameters:")[1].split("\nRules:")[0]
    if unknown := [key for key in parameters if f"\n  {key}:" not in declared]:
        raise WorldError(f"template.yaml has no parameter {unknown[0]}")
    cloudformation = aws.client("cloudformation")
    exists = any(stack["StackName"] == name for stack in cloudformation.describe_stacks()["Stacks"])
    try:
        (cloudformation.update_stack if exists else cloudformation.create_stack)(
            StackName=name,
            TemplateBody=_package(aws),
            Parameters=[{"ParameterKey": key, "ParameterValue": value} for key, value in parameters.items()],
            Capabilities=["CAPABILITY_IAM", "CAPABILITY_AUTO_EXPAND"],
        )
    except cloudformation.exceptions.ClientError as error:
        if "No updates are to be performed" not in str(error):
            raise WorldError(f"cannot deploy {name}: {error}") from None

    def settled() -> Stack | None:
        stack = cloudformation.describe_stacks(StackName=name)["Stacks"][0]
        if stack["StackStatus"].endswith("IN_PROGRESS"):
            return None
        if stack["StackStatus"] not in ("CREATE_COMPLETE", "UPDATE_COMPLETE"):
            events = cloudformation.describe_stack_events(StackName=name)["StackEvents"]
            failed = [event for event in events if event["ResourceStatus"].endswith("FAILED")]
            reasons = [f"{event['LogicalResourceId']}: {event.get('ResourceStatusReason')}" for event in failed]
            raise WorldError(f"cannot deploy {name}: {stack['StackStatus']}: {'; '.join(reasons)}")
        return Stack(aws, name, {output["OutputKey"]: output["OutputValue"] for output in stack["Outputs"]})

    return eventually(settled, f"the stack {name}", seconds=300)

"""Deploys template.yaml to a local AWS emulator, beside a Prometheus and an Alertmanager.

It deploys the binaries in $NIGHTBELL_BIN_DIR if that is set, and a debug build if not.
"""

from __future__ import annotations

import argparse
import contextlib
import signal
import tempfile
from pathlib import Path

from botocore.exceptions import EndpointConnectionError

from world import servers
from world.emulator import Emulator, emulator
from world.process import WorldError, free_port, run_script
from world.stack import Stack, deploy

# As the functions' containers see the services of compose.yaml.
COMPOSE_URLS = {
    "QuerierUrl": "http://prometheus:9090",
    "RemoteWriteUrl": "http://prometheus:9090/api/v1/write",
    "AlertmanagerUrls": "http://alertmanager:9093",
}


def parameter(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="localstack/up", description=__doc__, epilog="example: localstack/up ManageRules=true"
    )
    parser.add_argument("parameters", nargs="*", type=parameter, metavar="NAME=VALUE", help="a stack parameter")
    parser.add_argument("--endpoint", metavar="URL", help="deploy to this running emulator, start nothing, and exit")
    parser.add_argument("--port", type=int, default=4566, help="the emulator's port, or 0 for any (default 4566)")
    return parser.parse_args()


def describe(stack: Stack) -> None:
    bucket = stack.outputs["RulesBucket"]
    print(f"Rules bucket  s3://{bucket}")
    print(f"API           {stack.api_url}/")
    if "ApiSecretArn" in stack.outputs:
        print(f"API secret    {stack.api_secret()}")
    print("\nTo upload rules, in another shell:\n")
    print("  export", *(f"{name}={value}" for name, value in stack.aws.environment.items()))
    print(f"  aws s3 sync examples/ s3://{bucket}/", flush=True)


def main() -> None:
    given = arguments()
    parameters = {"ApiAuthentication": "secret", **dict(given.parameters)}
    if given.endpoint:
        try:
            describe(deploy(Emulator(given.endpoint), "nightbell", {**COMPOSE_URLS, **parameters}))
        except EndpointConnectionError:
            raise WorldError(f"no emulator answers at {given.endpoint}") from None
        return
    with contextlib.ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory(prefix="nightbell-")))
        aws = started.enter_context(emulator(folder, given.port, enforce_iam=True))
        port = free_port()
        prometheus = started.enter_context(servers.prometheus(folder, port, servers.demo_scrapes(port)))
        alertmanager = started.enter_context(servers.alertmanager(folder))
        urls = dict(zip(COMPOSE_URLS, (prometheus.url, prometheus.write_url, alertmanager.url)))
        stack = deploy(aws, "nightbell", {**urls, **parameters})
        print(f"Emulator      {aws.url}\nPrometheus    {prometheus.url}\nAlertmanager  {alertmanager.url}")
        print(f"Logs          {folder}")
        describe(stack)
        print("\nCtrl-C stops everything and discards the state.", flush=True)
        signal.pause()


if __name__ == "__main__":
    run_script(main)

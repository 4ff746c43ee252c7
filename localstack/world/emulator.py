"""MiniStack, the AWS emulator. `python -m world.emulator COMMAND...` runs a command against a new one."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3
from botocore.config import Config

from world.process import free_port, run_script, running

REGION = "us-east-1"

# Making a client is not thread-safe; using one is.
_making_a_client = threading.Lock()


@dataclass(frozen=True)
class Emulator:
    url: str

    @property
    def environment(self) -> dict[str, str]:
        """What points an AWS client at the emulator and nowhere else."""
        return {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_REGION": REGION,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def client(self, service: str) -> Any:
        """A boto3 client that may do anything."""
        with _making_a_client:
            return boto3.client(
                service,
                endpoint_url=self.url,
                region_name=REGION,
                aws_access_key_id="test",
                aws_secret_access_key="test",
                config=Config(s3={"addressing_style": "path"}, proxies={}, max_pool_connections=32),
            )


@contextlib.contextmanager
def emulator(folder: Path, port: int = 0, *, enforce_iam: bool = False) -> Iterator[Emulator]:
    port = free_port(port)
    aws = Emulator(f"http://127.0.0.1:{port}")
    settings = {
        **aws.environment,
        "BIND_HOST": "127.0.0.1",
        "MINISTACK_HOST": "127.0.0.1",
        "GATEWAY_PORT": str(port),
        "AUTH": str(enforce_iam).lower(),
        "SFTP_ENABLED": "0",
        "IOT_MTLS_ENABLED": "0",
        "TMPDIR": str(folder),
        # Given a Docker daemon, it would remove the containers of any other MiniStack as it starts.
        "DOCKER_HOST": f"unix://{folder}/no-docker",
    }
    command = [sys.executable, "-m", "ministack"]
    with running(command, folder / "emulator.log", f"{aws.url}/_ministack/health", settings):
        yield aws


def main() -> None:
    status = 1
    try:
        with tempfile.TemporaryDirectory() as folder, emulator(Path(folder)) as aws:
            others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
            settings = {**others, **aws.environment, "NIGHTBELL_TEST_AWS_ENDPOINT": aws.url}
            status = subprocess.call(sys.argv[1:], env=settings)
    except KeyboardInterrupt:
        status = 130
    sys.exit(status)


if __name__ == "__main__":
    run_script(main)

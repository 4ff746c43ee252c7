"""The evaluator function's cold start and size. It runs as a plain process, on the emulator's DynamoDB, without TLS."""

from __future__ import annotations

import contextlib
import json
import queue
import re
import statistics
import subprocess
import time
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from world.emulator import emulator
from world.process import WorldError, binary, clean_environment

from benchmark import usage
from benchmark.loopback import Answer, Request, serving
from benchmark.report import Figure
from benchmark.surroundings import surroundings
from benchmark.workload import Workload

WORKLOAD = Workload(1, 1, rules_in_a_group=10)
STARTS = 5


class _Runtime:
    """Lambda's runtime API, for one process."""

    def __init__(self) -> None:
        self.events: queue.Queue[bytes] = queue.Queue()
        self.answers: queue.Queue[bytes] = queue.Queue()

    def respond(self, request: Request) -> Answer:
        if not request.path.endswith("/next"):
            self.answers.put(request.body)
            return Answer(b"{}", 202)
        event = self.events.get()
        headers = {
            "Lambda-Runtime-Aws-Request-Id": "benchmark",
            "Lambda-Runtime-Deadline-Ms": str(int(time.time() + 60) * 1000),
            "Lambda-Runtime-Invoked-Function-Arn": "arn:aws:lambda:us-east-1:000000000000:function:evaluator",
        }
        return Answer(event, headers=headers)

    def tick(self, group: str) -> None:
        self.events.put(json.dumps({"group": group}).encode())
        try:
            answer = json.loads(self.answers.get(timeout=60))
        except queue.Empty:
            raise WorldError("the evaluator did not answer") from None
        if not answer.get("slot") or answer["errors"] or answer["alerts_sent"] != WORKLOAD.alerts:
            raise WorldError(f"the evaluator did not do a whole tick: {answer}")


def _start_once(group: str, environment: Mapping[str, str]) -> tuple[float, float, float]:
    """CPU seconds to the first answer and for the second, and peak memory."""
    runtime = _Runtime()
    with serving(runtime.respond) as url, contextlib.ExitStack() as started:
        settings = {
            **environment,
            "AWS_LAMBDA_RUNTIME_API": url.removeprefix("http://"),
            "AWS_LAMBDA_FUNCTION_NAME": "evaluator",
            "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": "512",
            "AWS_LAMBDA_FUNCTION_VERSION": "$LATEST",
        }
        command = [binary("nightbell-evaluator")]
        process = started.enter_context(subprocess.Popen(command, env=settings, stdout=subprocess.DEVNULL))
        started.callback(process.kill)
        readings = []
        for _ in range(2):
            # The group runs every second, so a new slot is then due.
            time.sleep(1)
            runtime.tick(group)
            readings.append(usage.cpu_seconds(process.pid))
        return readings[0], readings[1] - readings[0], usage.peak_mebibytes(process.pid)


def cold_start(folder: Path) -> Iterator[Figure]:
    with emulator(folder) as aws, surroundings(WORKLOAD) as servers:
        environment = {
            **clean_environment(),
            **aws.environment,
            "NIGHTBELL_STACK": "benchmark",
            "NIGHTBELL_STATE": "dynamodb://benchmark",
            "NIGHTBELL_TICK_QUEUE": aws.client("sqs").create_queue(QueueName="ticks")["QueueUrl"],
            "NIGHTBELL_QUERIER": servers.url,
            "NIGHTBELL_REMOTE_WRITE": f"{servers.url}/api/v1/write",
            "NIGHTBELL_ALERTMANAGER": servers.url,
            "NIGHTBELL_RESEND_DELAY": "100ms",
        }
        for arguments in (["init"], ["eval", str(WORKLOAD.write_rules(folder / "rules.yml", 1))]):
            done = subprocess.run([binary("nightbell"), *arguments], env=environment, capture_output=True, check=False)
            if done.returncode:
                raise WorldError(f"nightbell {arguments[0]} failed:\n{done.stderr.decode()}")
        # The group's state is the one item whose name is a bare id.
        items = aws.client("dynamodb").scan(TableName="benchmark")["Items"]
        texts = (value.get("S", "") for item in items for value in item.values())
        group = next(text for text in texts if re.fullmatch("[0-9a-f]{32}", text))
        cold, warm, peaks = zip(*(_start_once(group, environment) for _ in range(STARTS)))
    name = "Evaluator, ten rules"
    yield Figure(f"{name}: median CPU from start to first answer", statistics.median(cold) * 1000, "ms", at_most=50)
    yield Figure(f"{name}: median CPU for its second tick", statistics.median(warm) * 1000, "ms")
    yield Figure(f"{name}: peak memory", max(peaks), "MiB")
    with zipfile.ZipFile(folder / "evaluator.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(binary("nightbell-evaluator"), "bootstrap")
    yield Figure("Evaluator: zip", (folder / "evaluator.zip").stat().st_size / 1e6, "MB", at_most=8)

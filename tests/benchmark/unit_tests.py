"""`nightbell test` beside promtool, on the long tests."""

from __future__ import annotations

import resource
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from world.process import WorldError, binary, clean_environment

from benchmark.long_tests import LONG_TESTS
from benchmark.report import Figure

RUNS = 3


def _children_cpu() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _seconds(command: Sequence[str], folder: Path) -> tuple[float, float]:
    """By the clock and of CPU. The CPU includes the Prometheus that Nightbell starts."""
    started, cpu = time.monotonic(), _children_cpu()
    result = subprocess.run(command, cwd=folder, env=clean_environment(), capture_output=True, text=True, check=False)
    if result.returncode:
        raise WorldError(f"{command[0]} did not pass the test:\n{result.stdout}{result.stderr}")
    return time.monotonic() - started, _children_cpu() - cpu


def beside_promtool(folder: Path) -> Iterator[Figure]:
    for program in ("promtool", "prometheus"):
        if not shutil.which(program):
            raise WorldError(f"{program} is not on PATH: give --peers FOLDER")
    commands = {
        "Nightbell": [str(binary("nightbell")), "test", "test.yml"],
        "promtool": ["promtool", "test", "rules", "test.yml"],
    }
    for test in LONG_TESTS.values():
        test.write(folder)
        # They take turns, so that other load on the machine falls on both.
        runs = [{name: _seconds(command, folder) for name, command in commands.items()} for _ in range(RUNS)]
        clock = {name: statistics.median(run[name][0] for run in runs) for name in commands}
        for name in commands:
            yield Figure(f"{test.title}: {name}", clock[name], "s")
            yield Figure(f"{test.title}: CPU of {name}", statistics.median(run[name][1] for run in runs), "s")
        yield Figure(f"{test.title}: time over promtool's", clock["Nightbell"] / clock["promtool"], "times", at_most=3)

"""Measures Nightbell beside vmalert and Prometheus, one after another, and prints the figures beside their targets.

It exits 1 if a part fails or a ruler drops work. A missed target is only printed. Use an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from world.process import ROOT, WorldError, binary, run_script

from benchmark import comparison, function, report, serve, unit_tests
from benchmark.comparison import CASES, Measurement
from benchmark.rulers import RULERS

PARTS = {
    "querier": serve.slow_querier,
    "api": serve.rules_api,
    "schedule": serve.schedule,
    "function": function.cold_start,
    "test": unit_tests.beside_promtool,
}


def _some_of(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if unknown := set(text.split(",")) - set(choices):
            raise argparse.ArgumentTypeError(f"{min(unknown)!r} is not one of {', '.join(choices)}")
        return text.split(",")

    return parse


def _arguments() -> argparse.Namespace:
    example = "example: tests/benchmark/run --only 10000 --rulers nightbell"
    parser = argparse.ArgumentParser(prog="tests/benchmark/run", description=__doc__, epilog=example)
    for flag, choices in (("--only", [*CASES, *PARTS]), ("--rulers", [*RULERS, "floor"])):
        text = f"some of {', '.join(choices)}, with commas (default: all)"
        parser.add_argument(flag, type=_some_of(choices), default=choices, metavar="LIST", help=text)
    peers = "where prometheus, promtool and vmalert are, if not on PATH"
    parser.add_argument("--peers", type=Path, metavar="FOLDER", help=peers)
    parser.add_argument("--bin", type=Path, default=ROOT / "target/release", metavar="FOLDER", help="the release build")
    parser.add_argument("--build", action="store_true", help="make the release build first")
    parser.add_argument("--rounds", type=int, metavar="N", help="how many evaluations of each ruler to measure")
    given = parser.parse_args()
    if given.rounds is not None and not 1 <= given.rounds <= 100:
        parser.error("--rounds must be from 1 to 100")
    return given


def _describe(given: argparse.Namespace) -> None:
    """Prints the machine and the versions, and fails now if a program is missing."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} cores, {model[1] if model else os.uname().machine}, load {os.getloadavg()[0]:.1f}")
    if not (given.bin / "nightbell").exists():
        raise WorldError(f"there is no nightbell in {given.bin}: give --build or --bin")
    compares = any(part in CASES for part in given.only)
    for peer in (name for name in ("vmalert", "prometheus") if compares and name in given.rulers):
        if not shutil.which(peer):
            raise WorldError(f"{peer} is not on PATH: give --peers FOLDER, or leave it out with --rulers")
        print(subprocess.check_output([peer, "--version"], stderr=subprocess.STDOUT, text=True).splitlines()[0])
    print(subprocess.check_output([binary("nightbell"), "--version"], text=True))


class _Run:
    def __init__(self) -> None:
        self.failed = False
        self.results: dict[str, dict[str, Measurement]] = {}
        self.floors: dict[str, float] = {}

    @contextlib.contextmanager
    def step(self, name: str) -> Iterator[Path]:
        """Yields a folder. One step's failure does not cost the figures of the others."""
        # Not under /tmp, where a commit may never reach a disk.
        with tempfile.TemporaryDirectory(prefix="benchmark-", dir=ROOT / ".cache") as folder:
            try:
                yield Path(folder)
            except (WorldError, OSError, subprocess.CalledProcessError) as error:
                print(f"FAILED: {name}: {error}", flush=True)
                self.failed = True

    def compare(self, key: str, ruler: str, rounds: int | None) -> None:
        case = CASES[key]
        with self.step(f"{case.title}, {ruler}") as folder:
            if ruler != "floor":
                pace = case.nightbell if ruler == "nightbell" else case.peers
                pace = dataclasses.replace(pace, rounds=rounds or pace.rounds)
                found = comparison.measure(ruler, case.workload, pace, folder)
                self.results.setdefault(key, {})[ruler] = found
                print(report.row(key, ruler, found), flush=True)
            elif case.workload.groups == 1:
                self.floors[key] = comparison.floor(case.workload.alerts)
                print(report.floor_row(key, self.floors[key]), flush=True)


def main() -> None:
    given = _arguments()
    os.environ["NIGHTBELL_BIN_DIR"] = str(given.bin)
    if given.peers:
        os.environ["PATH"] = f"{given.peers.resolve()}:{os.environ['PATH']}"
    if given.build:
        command = ["cargo", "build", "--locked", "--release", "--workspace", "--bins", "--examples"]
        if subprocess.call(command, cwd=ROOT):
            raise WorldError("the build failed")
    _describe(given)
    run = _Run()
    if cases := [part for part in given.only if part in CASES]:
        print(report.HEADING, flush=True)
        for case in cases:
            for ruler in given.rulers:
                run.compare(case, ruler, given.rounds)
        print("", *report.ratios(run.results, run.floors), sep="\n", flush=True)
    for part in (part for part in given.only if part in PARTS):
        with run.step(part) as folder:
            print(*PARTS[part](folder), sep="\n", flush=True)
    sys.exit(run.failed)


run_script(main)

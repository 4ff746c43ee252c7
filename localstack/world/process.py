"""Child processes that listen on loopback and end with their `with` block."""

from __future__ import annotations

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]

T = TypeVar("T")

# A proxy named in the environment could not reach this machine's loopback.
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class WorldError(Exception):
    """Something would not start, or never happened. The text says what."""


def binary(name: str) -> Path:
    """A built program, as cargo or cargo-lambda lays it out in $NIGHTBELL_BIN_DIR."""
    path = Path(os.environ.get("NIGHTBELL_BIN_DIR", ROOT / "target/debug")).resolve() / name
    if not path.exists():
        raise WorldError(f"{path} does not exist: run `cargo build --workspace`, or set NIGHTBELL_BIN_DIR")
    return path / "bootstrap" if path.is_dir() else path


def free_port(wanted: int = 0) -> int:
    """The wanted port if nothing holds it, or any free one for 0."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError as error:
            raise WorldError(f"cannot listen on 127.0.0.1:{wanted}: {error.strerror}") from None
        return int(probe.getsockname()[1])


def clean_environment() -> dict[str, str]:
    """This process's environment, less whatever could point a child at the user's own servers or AWS account."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("NIGHTBELL_", "AWS_"))}
    return {**kept, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1", "AWS_EC2_METADATA_DISABLED": "true"}


def get_json(url: str) -> Any:
    with DIRECT.open(url, timeout=30) as answer:
        return json.load(answer)


def eventually(check: Callable[[], T | None], what: str, seconds: float = 60, every: float = 0.2) -> T:
    """Polls until `check` returns something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        if time.monotonic() > deadline:
            raise WorldError(f"waited {seconds:g}s in vain for {what}")
        time.sleep(every)
    return found


@contextlib.contextmanager
def running(
    command: Sequence[str | Path],
    log: Path,
    ready_url: str,
    environment: Mapping[str, str] | None = None,
    folder: Path | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Starts a server in a process group of its own, and waits until `ready_url` answers."""
    name = Path(command[0]).name
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("ab") as output:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**clean_environment(), **(environment or {})},
                cwd=folder,
                start_new_session=True,
            )
        except FileNotFoundError:
            raise WorldError(f"{name} is not on PATH; tests/run fetches it") from None

    def ready() -> bool:
        if process.poll() is not None:
            raise WorldError(f"{name} exited with status {process.returncode}:\n{log.read_text()[-2000:]}")
        try:
            DIRECT.open(ready_url, timeout=5).close()
        except urllib.error.HTTPError as answer:
            return answer.code == http.client.UNAUTHORIZED
        except (OSError, http.client.HTTPException):
            return False
        return True

    try:
        eventually(ready, f"{name} to start", seconds=120, every=0.05)
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        # The emulator's functions are its children, and can outlive it.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def run_script(main: Callable[[], None]) -> None:
    """Runs `main` so that every usual way of stopping it unwinds its `with` blocks."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        main()
    except KeyboardInterrupt:
        print("\nStopped.")
    except WorldError as error:
        sys.exit(f"error: {error}")

"""Real servers, a browser and the built binary, for every end-to-end test. The servers last for the session."""

import contextlib
import itertools
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from world import emulator, servers
from world.process import binary, clean_environment, free_port, running


def pytest_configure():
    # Being terminated must stop the servers too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def prometheus(tmp_path_factory):
    """Shared, so give each test's series names of their own."""
    with servers.prometheus(tmp_path_factory.mktemp("prometheus")) as server:
        yield server


@pytest.fixture(scope="session")
def alertmanager(tmp_path_factory):
    with servers.alertmanager(tmp_path_factory.mktemp("alertmanager")) as server:
        yield server


@pytest.fixture(scope="session")
def aws(tmp_path_factory):
    """The emulator, with IAM roles enforced."""
    with emulator.emulator(tmp_path_factory.mktemp("aws"), enforce_iam=True) as server:
        yield server


class Nightbell:
    """The binary, run in a folder of its own and with none of the user's settings."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.path = binary("nightbell")
        self.serial = itertools.count()

    def run(self, *arguments, env=None, timeout=120):
        """Runs a command to its end, and returns its `returncode`, `stdout` and `stderr`."""
        environment = {**clean_environment(), **(env or {})}
        command = [self.path, *map(str, arguments)]
        return subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True, timeout=timeout, check=False
        )

    @contextlib.contextmanager
    def serve(self, *arguments, env=None):
        """Runs `nightbell serve` on a free port, and yields its URL and its process."""
        address = f"127.0.0.1:{free_port()}"
        command = [self.path, "serve", f"--listen={address}", *map(str, arguments)]
        log = self.folder / f"serve-{next(self.serial)}.log"
        with running(command, log, f"http://{address}/api/v1/status/buildinfo", env, self.folder) as process:
            yield f"http://{address}", process


@pytest.fixture
def nightbell(tmp_path):
    return Nightbell(tmp_path)


@pytest.fixture(scope="session")
def browser():
    """The system's Chromium under Playwright, kept off the network."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on PATH; tests/run fetches it"
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)

"""The real amtool, as a client of a silence API."""

from __future__ import annotations

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from world.process import clean_environment


@dataclass(frozen=True)
class Amtool:
    url: str
    token: str

    def run(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Runs `amtool silence` with none of the user's settings."""
        with tempfile.TemporaryDirectory() as home:
            settings = Path(home) / "http.yml"
            settings.write_text(json.dumps({"authorization": {"credentials": self.token}}))
            command = ["amtool", f"--alertmanager.url={self.url}", f"--http.config.file={settings}", "silence"]
            environment = {**clean_environment(), "HOME": home}
            return subprocess.run(
                [*command, *arguments], env=environment, capture_output=True, text=True, timeout=120, check=False
            )

    def silence(self, *arguments: str) -> str:
        """What a command prints. It must succeed, and warn of nothing."""
        done = self.run(*arguments)
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        return done.stdout.strip()

    def query(self, *arguments: str) -> list[Any]:
        return json.loads(self.silence("query", "--output=json", *arguments)) or []

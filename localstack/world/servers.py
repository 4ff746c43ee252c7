"""A real Prometheus and a real Alertmanager."""

from __future__ import annotations

import contextlib
import json
import struct
import time
import urllib.parse
import urllib.request
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from world.process import DIRECT, free_port, get_json, running

# The value that ends a series.
STALE: float = struct.unpack("<d", struct.pack("<Q", 0x7FF0000000000002))[0]


@dataclass(frozen=True)
class Prometheus:
    url: str

    @property
    def write_url(self) -> str:
        return f"{self.url}/api/v1/write"

    def query(self, expr: str, at: float | None = None) -> Any:
        """The `result` list of an instant query."""
        parameters = {"query": expr} if at is None else {"query": expr, "time": str(at)}
        return get_json(f"{self.url}/api/v1/query?{urllib.parse.urlencode(parameters)}")["data"]["result"]

    def set(self, name: str, value: float, **labels: str) -> None:
        """Gives a series a value from now on."""
        self.write({"__name__": name, **labels}, [(time.time(), value)])

    def write(self, labels: Mapping[str, str], samples: Iterable[tuple[float, float]]) -> None:
        """Writes one series' (seconds, value) samples, oldest first."""
        self.write_many([(labels, samples)])

    def write_many(self, series: Iterable[tuple[Mapping[str, str], Iterable[tuple[float, float]]]]) -> None:
        """Writes several series in one request."""
        message = b"".join(_series(labels, samples) for labels, samples in series)
        # Snappy, as one uncompressed literal.
        body = _varint(len(message)) + struct.pack("<BI", 63 << 2, len(message) - 1) + message
        headers = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
        DIRECT.open(urllib.request.Request(self.write_url, body, headers), timeout=30).close()


def _series(labels: Mapping[str, str], samples: Iterable[tuple[float, float]]) -> bytes:
    pairs = (_field(1, _field(1, name.encode()) + _field(2, labels[name].encode())) for name in sorted(labels))
    points = (_field(2, struct.pack("<BdB", 9, value, 16) + _varint(round(at * 1000))) for at, value in samples)
    return _field(1, b"".join([*pairs, *points]))


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


@dataclass(frozen=True)
class Alertmanager:
    url: str

    def alerts(self, **labels: str) -> list[Any]:
        """The unresolved alerts that have these labels."""
        return [alert for alert in get_json(f"{self.url}/api/v2/alerts") if labels.items() <= alert["labels"].items()]


def _write_config(path: Path, config: Mapping[str, Any]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(config))
    return path


@contextlib.contextmanager
def prometheus(folder: Path, port: int = 0, config: Mapping[str, Any] | None = None) -> Iterator[Prometheus]:
    """A Prometheus that takes remote writes. `config` is its configuration file."""
    address = f"127.0.0.1:{free_port(port)}"
    command = [
        "prometheus",
        f"--config.file={_write_config(folder / 'prometheus.yml', config or {})}",
        f"--storage.tsdb.path={folder / 'prometheus'}",
        f"--web.listen-address={address}",
        "--web.enable-remote-write-receiver",
    ]
    with running(command, folder / "prometheus.log", f"http://{address}/-/ready"):
        yield Prometheus(f"http://{address}")


@contextlib.contextmanager
def alertmanager(folder: Path, port: int = 0) -> Iterator[Alertmanager]:
    """An Alertmanager that holds alerts and notifies nobody."""
    address = f"127.0.0.1:{free_port(port)}"
    config = {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
    command = [
        "prometheus-alertmanager",
        f"--config.file={_write_config(folder / 'alertmanager.yml', config)}",
        f"--storage.path={folder / 'alertmanager'}",
        f"--web.listen-address={address}",
        "--cluster.listen-address=",
    ]
    with running(command, folder / "alertmanager.log", f"http://{address}/-/ready"):
        yield Alertmanager(f"http://{address}")


def demo_scrapes(port: int) -> dict[str, Any]:
    """What the rules in examples/ watch: Prometheus itself, and a `checkout` job that is down as its path is a 404."""
    itself = [{"targets": [f"127.0.0.1:{port}"]}]
    return {
        "global": {"scrape_interval": "2s"},
        "scrape_configs": [
            {"job_name": "prometheus", "static_configs": itself},
            {"job_name": "checkout", "metrics_path": "/checkout/metrics", "static_configs": itself},
        ],
    }

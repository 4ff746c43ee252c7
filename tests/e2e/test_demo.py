"""The README's first command."""

import re
import socket

import pytest
from world.process import ROOT, binary, eventually, free_port, get_json, running


def test_the_demo_follows_an_alert_to_alertmanager_and_stops_everything(tmp_path):
    port, log = free_port(), tmp_path / "demo.log"
    page = f"http://127.0.0.1:{port}"
    built = {"NIGHTBELL_BIN_DIR": str(binary("nightbell").parent)}
    with running([ROOT / "localstack/demo", f"--port={port}"], log, f"{page}/-/ready", built):
        said = eventually(lambda: f"Open {page}/" in log.read_text() and log.read_text(), "the demo's end", seconds=120)
        assert re.search("is pending.*is firing.*Alertmanager has it: checkout", said, re.DOTALL), said
        examples = get_json(f"{page}/api/v1/rules")["data"]
        assert len({group["file"] for group in examples["groups"]}) == len(list((ROOT / "examples").iterdir()))
        assert [rule for group in examples["groups"] for rule in group["rules"] if rule["health"] == "err"] == []

    ports = set(re.findall(r"http://127\.0\.0\.1:(\d+)", said))
    assert len(ports) == 3
    for started in ports:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", int(started)))

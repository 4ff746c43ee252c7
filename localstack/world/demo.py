"""Runs `nightbell serve examples/` against a throwaway Prometheus and Alertmanager, and follows one alert."""

from __future__ import annotations

import argparse
import contextlib
import tempfile
import time
from pathlib import Path

from world import servers
from world.process import ROOT, WorldError, binary, eventually, free_port, get_json, run_script, running

ALERT = "TargetDown"


def follow(page: str, alertmanager: servers.Alertmanager) -> None:
    def states() -> list[str]:
        alerts = get_json(f"{page}/api/v1/alerts")["data"]["alerts"]
        return [alert["state"] for alert in alerts if alert["labels"]["alertname"] == ALERT]

    def say(news: str) -> None:
        print(time.strftime("%H:%M:%S"), news, flush=True)

    say("The checkout job is down. Waiting for the rule to notice.")
    say(f"{ALERT} is {eventually(states, f'{ALERT} to go pending')[0]}.")
    eventually(lambda: "firing" in states(), f"{ALERT} to fire")
    say(f"{ALERT} is firing.")
    arrived = eventually(lambda: alertmanager.alerts(alertname=ALERT), f"{ALERT} to reach Alertmanager")
    say(f"Alertmanager has it: {arrived[0]['annotations']['summary']}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="localstack/demo", description=__doc__)
    parser.add_argument("--port", type=int, default=9880, help="the web page's port (default 9880)")
    address = f"127.0.0.1:{free_port(parser.parse_args().port)}"
    page = f"http://{address}"
    with contextlib.ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory(prefix="nightbell-")))
        port = free_port()
        prometheus = started.enter_context(servers.prometheus(folder, port, servers.demo_scrapes(port)))
        alertmanager = started.enter_context(servers.alertmanager(folder))
        command = [
            str(binary("nightbell")),
            "serve",
            str(ROOT / "examples"),
            f"--listen={address}",
            f"--external-url={page}",
            f"--querier={prometheus.url}",
            f"--remote-write={prometheus.write_url}",
            f"--alertmanager={alertmanager.url}",
            f"--state={folder / 'state.db'}",
        ]
        log = folder / "nightbell.log"
        nightbell = started.enter_context(running(command, log, f"{page}/api/v1/rules"))
        print(f"Web page      {page}/\nAlertmanager  {alertmanager.url}/api/v2/alerts")
        print(f"Prometheus    {prometheus.url}/api/v1/query?query=ALERTS\nLogs          {folder}\n")
        follow(page, alertmanager)
        print(f"\nOpen {page}/ to see it. Edits to examples/ apply as you save. Ctrl-C stops everything.", flush=True)
        raise WorldError(f"nightbell exited with status {nightbell.wait()}:\n{log.read_text()[-2000:]}")


if __name__ == "__main__":
    run_script(main)

"""What keeps `eval` from harming a state that is in use."""

import contextlib
import sqlite3
import time

from recorder import recorder
from rulefiles import epoch, evaluate, rfc3339, write_rules


def stored(nightbell):
    with contextlib.closing(sqlite3.connect(nightbell.folder / "nightbell.db")) as database:
        return list(database.iterdump())


def test_a_dry_run_shows_the_outcome_and_stores_and_sends_nothing(nightbell, prometheus):
    start = int(time.time()) - 600
    write_rules(
        nightbell.folder / "rules/a.yml",
        {"alert": "Begins", "expr": "vector(1)", "for": "1m", "notify": {"channels": ["ops"]}},
        {"alert": "Ends", "expr": f"vector(time()) < {start + 60}"},
        {"record": "dry:value", "expr": "vector(1)"},
    )
    with recorder() as sink:
        (nightbell.folder / "config.yml").write_text(f"channels: {{ops: {{webhook: {{url: '{sink.url}/hook'}}}}}}")
        flags = ["--config=config.yml", "--querier", prometheus.url]
        flags += ["--alertmanager", sink.url, "--remote-write", f"{sink.url}/write"]

        def outcome(at, *more):
            sink.requests.clear()
            rules = evaluate(nightbell, *flags, "--at", rfc3339(at), *more)
            [alert] = rules["Begins"]["alerts"]
            return alert["state"], epoch(alert["activeAt"]), rules["Ends"]["state"]

        assert outcome(start, "--dry-run") == ("pending", start, "firing")
        assert (sink.requests, list(nightbell.folder.glob("nightbell.db*"))) == ([], [])

        outcome(start)
        before = stored(nightbell)
        assert outcome(start + 60, "--dry-run") == ("firing", start, "inactive")
        assert (sink.requests, stored(nightbell)) == ([], before)

        assert outcome(start + 60) == ("firing", start, "inactive")
        assert {path for path, _, _ in sink.requests} == {"/api/v2/alerts", "/hook", "/write"}
        assert outcome(start + 30, "--dry-run") == ("pending", start, "firing")


def test_a_dry_run_of_the_past_shows_no_alert_that_began_later(nightbell, prometheus):
    start = int(time.time()) - 600
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Later", "expr": f"vector(time()) > {start}"})
    flags = ["--querier", prometheus.url]
    assert evaluate(nightbell, *flags)["Later"]["state"] == "firing"
    assert evaluate(nightbell, *flags, "--dry-run", "--at", rfc3339(start - 3600))["Later"]["state"] == "inactive"


def test_a_future_time_is_refused_on_a_live_state(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Live", "expr": "live_now"})
    prometheus.write({"__name__": "live_now"}, [(time.time() - 120, 1)])
    with recorder() as sink:
        flags = ["--querier", prometheus.url, "--alertmanager", sink.url]
        assert evaluate(nightbell, *flags)["Live"]["state"] == "firing"
        before = stored(nightbell)
        sink.requests.clear()

        flags += ["--at", rfc3339(int(time.time()) + 3600)]
        refused = nightbell.run("eval", "rules", *flags)
        assert (refused.returncode, refused.stdout) == (2, "")
        assert "in the future" in refused.stderr and "--dry-run" in refused.stderr
        assert "Live" in evaluate(nightbell, *flags, "--dry-run")
        assert "Live" in evaluate(nightbell, *flags, "--state=other.db")
        assert (sink.requests, stored(nightbell)) == ([], before)

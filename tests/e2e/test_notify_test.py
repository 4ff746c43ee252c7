"""`nightbell notify-test`, against a webhook."""

import json

import pytest
from recorder import recorder


@pytest.fixture
def hook(nightbell):
    with recorder() as server:
        channels = {"ops": {"webhook": {"url": f"{server.url}/secret-path"}}}
        config = {"channels": channels, "external_labels": {"site": "north"}}
        (nightbell.folder / "config.yaml").write_text(json.dumps(config))
        yield server


def test_it_sends_a_sample_and_its_resolve_with_no_querier(nightbell, hook):
    done = nightbell.run("notify-test", "ops", "--config", "config.yaml", "--label", "severity=critical")
    assert done.returncode == 0, done.stderr
    assert "ops took the sample alert" in done.stdout and "ops took its resolve" in done.stdout
    [[page], [resolve]] = [body["alerts"] for body in hook.bodies("/secret-path")]
    assert (page["status"], resolve["status"]) == ("firing", "resolved")
    assert (
        page["labels"] == resolve["labels"] == {"alertname": "NightbellTest", "severity": "critical", "site": "north"}
    )
    assert page["annotations"]["summary"].startswith("TEST")

    assert nightbell.run("notify-test", "ops", "--config", "config.yaml", "--no-resolve").returncode == 0
    assert [body["status"] for body in hook.bodies("/secret-path")] == ["firing", "resolved", "firing"]
    assert len({headers["Idempotency-Key"] for _, headers, _ in hook.requests}) == 3


def test_it_fails_with_the_answer(nightbell, hook):
    hook.down = True
    done = nightbell.run("notify-test", "ops", "--config", "config.yaml")
    assert (done.returncode, done.stdout) == (1, "")
    assert "ops did not take the sample alert" in done.stderr and "503 Service Unavailable: down" in done.stderr
    assert "secret-path" not in done.stderr

    done = nightbell.run("notify-test", "pager", "--config", "config.yaml")
    assert done.returncode == 2 and 'there is no channel "pager": the configuration has ops' in done.stderr

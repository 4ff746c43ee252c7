"""Routes and the watchdog, with channels and no Alertmanager."""

import json
import subprocess
import time

import pytest
from recorder import recorder
from rulefiles import evaluate, rfc3339, write_rules
from world import servers
from world.process import eventually, get_json


def configure(nightbell, hook, **settings):
    channels = {name: {"webhook": {"url": f"{hook.url}/{name}"}} for name in ("ops", "chat")}
    (nightbell.folder / "config.yml").write_text(json.dumps({"channels": channels, **settings}))
    return "--config=config.yml"


def heard(hook, channel, label):
    return [(one["status"], one["labels"][label]) for body in hook.bodies(f"/{channel}") for one in body["alerts"]]


def always(name, **fields):
    return {"alert": name, "expr": "vector(1)", **fields}


def test_imported_rules_are_routed_and_the_api_says_what_waits(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/a.yml", always("Down", labels={"severity": "critical"}), always("Slow"))
    routes = [
        {"matchers": ['severity="critical"'], "channels": ["ops"]},
        {"channels": ["chat"], "mute_time_intervals": ["always"]},
    ]
    with recorder() as hook:
        intervals = [{"name": "always", "time_intervals": [{"years": ["2000:9999"]}]}]
        config = configure(nightbell, hook, querier=prometheus.url, routes=routes, time_intervals=intervals)
        [delivery] = evaluate(nightbell, config)["Slow"]["alerts"][0]["deliveries"]
        assert (delivery["to"], delivery["state"], delivery["reason"]) == ("chat", "silenced", "time_interval")
        assert (heard(hook, "ops", "alertname"), hook.bodies("/chat")) == ([("firing", "Down")], [])


@pytest.mark.parametrize(
    "period",
    [
        {"weekdays": ["Monday:Friday", "sunday"], "months": ["1:3", "july"], "years": ["2030:2032"]},
        {"days_of_month": ["1:5", "-3:-1", "2:-2"], "location": "Australia/Sydney"},
        {"times": [{"start_time": "00:00", "end_time": "24:00"}]},
        {"times": [{"start_time": "22:00", "end_time": "06:00"}]},
        {"times": [{"start_time": "09:00", "end_time": "24:01"}]},
        {"times": [{"start_time": "09:00"}]},
        {"weekdays": ["saturday:sunday"]},
        {"weekdays": ["1"]},
        {"days_of_month": ["0"]},
        {"days_of_month": ["-1:5"]},
        {"months": ["december:january"]},
        {"years": ["2032:2030"]},
        {"location": "Mars/Olympus"},
    ],
    ids=json.dumps,
)
def test_a_time_interval_is_valid_where_alertmanager_says_so(nightbell, period):
    intervals = {"time_intervals": [{"name": "hours", "time_intervals": [period]}]}
    (nightbell.folder / "config.yml").write_text(json.dumps(intervals))
    theirs = nightbell.folder / "alertmanager.yml"
    theirs.write_text(json.dumps({"route": {"receiver": "r"}, "receivers": [{"name": "r"}], **intervals}))
    write_rules(nightbell.folder / "rules/a.yml", always("Any"))
    expected = subprocess.run(["amtool", "check-config", theirs], capture_output=True, check=False).returncode == 0
    done = nightbell.run("check", "rules", "--config=config.yml")
    assert (done.returncode == 0) == expected, done.stderr
    assert expected or "time_intervals[0].time_intervals[0]" in done.stderr


def test_check_and_serve_name_the_rules_that_can_reach_nobody(nightbell, prometheus):
    write_rules(
        nightbell.folder / "rules/a.yml",
        always("Unheard", labels={"severity": "info"}),
        always("Routed", labels={"severity": "critical"}),
        {"alert": "Templated", "expr": "errors > 0", "labels": {"severity": "{{ $labels.level }}"}},
        always("Meant", labels={"severity": "info"}, notify={"channels": []}),
        {"record": "recorded", "expr": "vector(1)", "labels": {"severity": "info"}},
    )
    with recorder() as hook:
        routes = [{"matchers": ["severity=critical"], "channels": ["ops"]}]
        config = configure(nightbell, hook, querier=prometheus.url, routes=routes)
        problems = json.loads(nightbell.run("check", "rules", config, "--format=json").stdout)["problems"]
        assert [(problem["name"], problem["rule"]) for problem in problems] == [("reaches-nobody", "Unheard")]
        with nightbell.serve("rules", config):
            assert "nobody can hear of Unheard in " in (nightbell.folder / "serve-0.log").read_text()
        config = configure(nightbell, hook, routes=routes, alertmanagers=[hook.url])
        assert nightbell.run("check", "rules", config, "--strict").returncode == 0


def test_the_watchdog_tells_of_a_querier_that_is_down_and_stops_its_heartbeat(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Quiet", "expr": "vector(1) > 2"})
    start, beats = int(time.time()) - 3600, []
    with recorder() as hook, recorder(prometheus.url) as querier:
        watchdog = {"channels": ["ops"], "heartbeat": f"{hook.url}/beat"}
        config = configure(nightbell, hook, querier=querier.url, watchdog=watchdog)
        for minute in range(10):
            querier.down = 1 <= minute <= 7
            evaluate(nightbell, config, "--at", rfc3339(start + 60 * minute), status=int(querier.down))
            beats.append((len(hook.bodies("/beat")), len(hook.bodies("/ops"))))
        assert beats == [(1, 0)] * 6 + [(1, 1)] * 2 + [(2, 2), (3, 2)]
        assert heard(hook, "ops", "trouble") == [("firing", "rules_failing"), ("resolved", "rules_failing")]
        assert "Quiet" in hook.bodies("/ops")[0]["commonAnnotations"]["description"]

        evaluate(nightbell, config, "--dry-run")
        assert len(hook.bodies("/beat")) == 3
        with nightbell.serve("rules", config, "--state=served.db"):
            eventually(lambda: len(hook.bodies("/beat")) > 3, "a heartbeat")


def test_a_channel_and_the_history_get_the_value_that_ended_an_alert(nightbell, prometheus):
    now = int(time.time())
    for queue, last in [("drained", 946), ("gone", servers.STALE)]:
        prometheus.write({"__name__": "ended_depth", "queue": queue}, [(now - 100, 2000), (now - 40, last)])
    write_rules(
        nightbell.folder / "rules/a.yml",
        {"alert": "Deep", "expr": "ended_depth > (10 * 10^2)"},
        {"alert": "Any", "expr": "count(ended_depth > 1000) > 0"},
    )
    with recorder() as hook:
        config = configure(nightbell, hook, querier=prometheus.url, routes=[{"channels": ["ops"]}])
        for ago in (90, 30):
            evaluate(nightbell, config, "--at", rfc3339(now - ago))
        ends = [one for body in hook.bodies("/ops") for one in body["alerts"] if one["status"] == "resolved"]
        with nightbell.serve("rules", config) as (url, _):
            history = get_json(f"{url}/api/v1/history")["data"]["transitions"]
    expected = {"drained": (946, True, None), "gone": (2000, None, "missing_series"), None: (2, None, None)}
    for found in (ends, [one for one in history if one["to"] == "inactive"]):
        gist = {it["labels"].get("queue"): (float(it["value"]), it.get("recovered"), it.get("reason")) for it in found}
        assert gist == expected


def test_check_warns_of_a_body_that_a_quote_would_break(nightbell):
    write_rules(nightbell.folder / "rules/a.yml", {"record": "any", "expr": "up"})
    for text, status in [('"{{ .CommonAnnotations.summary }}"', 1), ("{{ toJson .CommonAnnotations.summary }}", 0)]:
        channels = {"teams": {"webhook": {"url": "http://127.0.0.1:1", "body": f'{{"text": {text} }}'}}}
        (nightbell.folder / "config.yml").write_text(json.dumps({"channels": channels}))
        done = nightbell.run("check", "rules", "--strict", "--config=config.yml")
        assert (done.returncode, "toJson" in done.stdout) == (status, bool(status))


def test_no_data_is_not_passed_off_as_the_rule_s_own_alert(nightbell, prometheus):
    queries = {"used": {"expr": "nobody_exports_this"}}
    rule = {"alert": "Full", "queries": queries, "condition": "$used > 1", "on_no_data": "no_data"}
    write_rules(nightbell.folder / "rules/a.yml", {**rule, "annotations": {"summary": "The disk is full"}})
    with recorder() as slack:
        slack.answer = b"ok"
        channels = {"chat": {"slack": {"url": f"{slack.url}/chat"}}}
        settings = {"querier": prometheus.url, "channels": channels, "routes": [{"channels": ["chat"]}]}
        (nightbell.folder / "config.yml").write_text(json.dumps(settings))
        evaluate(nightbell, "--config=config.yml")
        assert slack.bodies("/chat")[0]["text"].startswith("No data for Full")

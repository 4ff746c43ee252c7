"""What `nightbell explain` says, set against what evaluations and deliveries really did."""

import json
import time
import urllib.parse

import pytest
from recorder import Handler, recorder
from rulefiles import rfc3339, rules_of, write_rules
from test_explain import explained, findings, second


class Timeline:
    """Minute 0 is a quarter of an hour ago."""

    def __init__(self, nightbell, prometheus):
        self.nightbell, self.prometheus = nightbell, prometheus
        self.start = int(time.time()) // 60 * 60 - 900
        self.configure()

    def configure(self, **config):
        config = {"querier": {"url": self.prometheus.url}, **config}
        (self.nightbell.folder / "config.yml").write_text(json.dumps(config))

    def at(self, minute):
        return self.start + 60 * minute

    def series(self, name, values, **labels):
        samples = [(self.at(minute), value) for minute, value in enumerate(values) if value is not None]
        self.prometheus.write({"__name__": name, **labels}, samples)

    def rules(self, *rules, interval="1m"):
        write_rules(self.nightbell.folder / "rules/r.yml", *rules, interval=interval)

    def evaluate(self, *minutes):
        for minute in minutes:
            done = self.nightbell.run("eval", "rules", "--config=config.yml", "--at", rfc3339(self.at(minute)))
            assert done.stdout, done.stderr
        return rules_of(json.loads(done.stdout))

    def explain(self, name, minute, state="nightbell.db", which=0):
        arguments = ["--config=config.yml", "--state", state, "--at", rfc3339(self.at(minute))]
        return explained(self.nightbell, name, *arguments)[which]


@pytest.fixture
def line(nightbell, prometheus):
    return Timeline(nightbell, prometheus)


def alert(name, expr, **more):
    return {"alert": name, "expr": expr, **more}


def conditional(name, expr, condition, **more):
    return {"alert": name, "queries": {"a": {"expr": expr}}, "condition": condition, **more}


def test_a_verdict_without_a_state_is_that_of_real_evaluations(line):
    line.series("agree_flap", [9, 9, 9, 9, 0, 9, 0, 9])
    line.series("agree_between", [90, 90] + [75] * 6)
    line.series("agree_grow", range(100, 108))
    for severity in "xy":
        line.series("agree_twin", [5] * 8, severity=severity)
    line.rules(
        alert("Flap", "agree_flap > 5", keep_firing_for="5m", **{"for": "3m"}),
        alert("Plain", "agree_between > 80", keep_firing_while="agree_between > 70"),
        conditional("While", "agree_between", "$a > 80", keep_firing_while="$a > 70"),
        conditional("NoData", "agree_none", "$a > 1", on_no_data="alerting"),
        alert("Value", "agree_grow > 1", labels={"v": "{{ $value }}"}, **{"for": "2m"}),
        alert("Twin", "agree_twin > 1", labels={"severity": "page"}),
    )
    real = {name: rule["state"] for name, rule in line.evaluate(*range(8)).items()}
    said = {name: line.explain(name, 7, "none.db") for name in real}
    expected = dict.fromkeys(["Flap", "Plain", "While", "NoData"], "firing") | {"Value": "pending"}
    assert real == expected | {"Twin": "inactive"}
    assert {name: one["verdict"] for name, one in said.items()} == expected | {"Twin": "unknown"}
    assert said["Twin"]["summary"] == "Twin would fail."
    assert "same labelset" in findings(said["Twin"])["failing"]
    assert f"come and gone since {second(line.at(0))}" in findings(line.explain("Flap", 7))["held"]
    value = line.explain("Value", 7)
    assert "The label `v` has the value in it" in findings(value)["too_short"]
    assert value["unknown"] == []


def test_the_edge_of_the_look_back_is_not_taken_for_a_start(line):
    line.series("agree_long", [90] * 2 + [75] * 14)
    kept = conditional("Kept", "agree_long", "$a > 80", keep_firing_while="$a > 70")
    # 360 evaluations are then twelve minutes.
    line.rules(alert("Ended", "agree_long > 80", **{"for": "90s"}), kept, interval="2s")
    assert findings(line.explain("Ended", 13))["earlier"] == (
        f"The condition held until {second(line.at(2) - 2)}, and had since at least {second(line.at(1))}."
    )
    assert line.explain("Kept", 13)["verdict"] == "firing"
    late = line.explain("Kept", 15)
    assert (late["verdict"], late["summary"]) == ("unknown", "Kept may or may not be firing.")
    assert any(f"fired before {second(line.at(3))}" in text for text in late["unknown"])


def test_a_store_that_realigns_its_steps_gives_the_same_verdict(line, monkeypatch):
    def realigned(handler, body, pass_on=Handler.pass_on):
        form = dict(urllib.parse.parse_qsl(body.decode()))
        for bound in {"start", "end"} & set(form):
            form[bound] = float(form[bound]) // float(form["step"]) * float(form["step"])
        del handler.headers["Content-Length"]
        return pass_on(handler, urllib.parse.urlencode(form).encode())

    monkeypatch.setattr(Handler, "pass_on", realigned)
    line.series("agree_steady", [9] * 12)
    line.rules(alert("A", "agree_steady > 5", **{"for": "5m"}))
    with recorder(line.prometheus.url) as store:
        line.configure(querier={"url": store.url})
        assert [line.explain("A", minute)["verdict"] for minute in (2.8, 10.2, 10.8)] == ["pending", "firing", "firing"]


def test_a_metric_with_series_is_never_called_missing(line):
    line.series("agree_young", [1] * 15)
    line.series("agree_slow_total", [1, None] * 5)
    queries = {"a": {"expr": "agree_young", "offset": "1d"}}
    line.rules(
        alert("Offset", "agree_young offset 1d > 0"),
        alert("Rate", "rate(agree_slow_total[1m]) > 0"),
        {"alert": "Query", "queries": queries, "condition": "$a > 0"},
        alert("Early", "agree_young > 0"),
    )
    assert findings(line.explain("Offset", 5)) == {
        "empty": "`agree_young` has series, but `agree_young offset 1d` finds no sample."
    }
    assert findings(line.explain("Rate", 5.5)) == {
        "empty": "`agree_slow_total` has series, but `agree_slow_total[1m]` finds no sample."
    }
    assert line.explain("Query", 5)["findings"][0]["text"].endswith(f"no sample at {second(line.at(5) - 86400)}.")
    assert findings(line.explain("Early", -5)) == {
        "empty": "`agree_young` has no series for that time, though it has now."
    }


def test_past_alerts_outlive_an_edit_of_labels(line):
    line.series("agree_edited", [0, 9, 9, 0, 0, 0])

    def rules(severity):
        lone = alert("Lone", "agree_edited > 5", labels={"severity": severity})
        narrow = alert("Pair", "agree_edited > 5", labels={"severity": severity, "team": "x"})
        line.rules(lone, narrow, alert("Pair", "agree_edited > 50", labels={"severity": severity}))

    rules("warning")
    line.evaluate(0, 1, 2, 3)
    rules("page")
    line.evaluate(4, 5)
    past = line.explain("Lone", 2)
    assert (past["summary"], past["alerts"][0]["labels"]["severity"]) == ("Lone was firing, with 1 alert.", "warning")
    assert [line.explain("Pair", 2, which=which)["verdict"] for which in (0, 1)] == ["firing", "quiet"]


def test_a_past_hold_is_named_as_what_the_history_lacks(line):
    line.series("agree_held", [9, 0, 0, 0])
    line.rules(alert("A", "agree_held > 5"))
    line.evaluate(0)
    line.configure(querier={"url": f"{line.prometheus.url}/wrong"})
    line.evaluate(1, 2)
    line.configure()
    line.evaluate(3)
    past = line.explain("A", 1)
    assert past["verdict"] == "firing"
    assert "Either the alert was held" in findings(past)["held"]
    assert any("stores no holds" in text for text in past["unknown"])


def test_a_failing_recording_rule_is_named_to_its_readers(line, nightbell):
    twins = '(label_replace(vector(1), "a", "1", "", "") or vector(2)) + on () vector(1)'
    write_rules(nightbell.folder / "rules/in.yml", {"record": "agree:x", "expr": twins}, name="inputs", interval="1m")
    line.rules(alert("Reader", "agree:x > 0"), alert("Other", "vector(0) > 1"))
    with recorder() as receiver:
        line.configure(remote_write={"url": receiver.url})
        line.evaluate(15)
    found = findings(line.explain("Reader", 15))
    assert list(found) == ["input", "empty"]
    assert '`agree:x`, whose rule in group "inputs" at present is failing' in found["input"]
    assert "many-to-one matching" in found["input"]
    reader, other = (nightbell.run("alerts", "--rule", name) for name in ("Reader", "Other"))
    assert reader.stdout == "Cannot tell whether any alert should be firing: 1 rule is failing.\n"
    assert "agree:x" in reader.stderr
    assert (other.stdout, other.stderr) == ("No alert is firing.\n", "")


def test_an_end_that_is_still_owed_is_undelivered(line):
    line.series("agree_owed", [9, 0, 0, 0, 0, 0, 0, 0])
    line.rules(alert("A", "agree_owed > 5", notify={"channels": ["ops"]}))
    with recorder() as hook:
        line.configure(channels={"ops": {"webhook": {"url": hook.url}}})
        line.evaluate(0)
        hook.down = True
        line.evaluate(1)
        owed = findings(line.explain("A", 1))["undelivered"]
        hook.down = False
        line.evaluate(*range(2, 8))
    assert owed.startswith(f"1 alert: ended, with its end not delivered to channel `ops` since {second(line.at(1))}")
    assert "503" in owed
    assert "undelivered" not in findings(line.explain("A", 7))


def test_muted_outranked_and_refused_pages(line, nightbell, monkeypatch):
    monkeypatch.setattr(Handler, "pass_on", lambda *_: (400, b"no"))
    line.series("agree_size", [9], pod="a")
    size = {
        "sources": {"main": "agree_size"},
        "expr": "$source > $max",
        "object": ["pod"],
        "params": {"max": {"type": "integer", "threshold": True}},
    }
    rules = [
        {"template": "size", "name": "a", "thresholds": {"warning": {"max": 1}, "critical": {"max": 5}}},
        alert("Muted", "vector(1)"),
        alert("Refused", "vector(1)", notify={"channels": ["picky"]}),
    ]
    line.rules()
    file = {"templates": {"size": size}, "groups": [{"name": "g", "rules": rules}]}
    (nightbell.folder / "rules/r.yml").write_text(json.dumps(file))
    with recorder() as hook, recorder("refuses") as picky:
        muted = {"matchers": ['alertname="Muted"'], "channels": ["ops"], "mute_time_intervals": ["always"]}
        line.configure(
            channels={"ops": {"webhook": {"url": hook.url}}, "picky": {"webhook": {"url": picky.url}}},
            routes=[muted, {"channels": ["ops"]}],
            time_intervals=[{"name": "always", "time_intervals": [{"weekdays": ["sunday:saturday"]}]}],
        )
        line.evaluate(0)
    kept = "1 alert: kept from channel `ops` by "
    assert findings(line.explain("Muted", 0))["silenced"] == kept + "its route's hours."
    assert findings(line.explain("size-a-warning", 0))["silenced"] == kept + "an alert of a higher severity."
    assert "silenced" not in findings(line.explain("size-a-critical", 0))
    refused = findings(line.explain("Refused", 0))["undelivered"]
    assert refused.startswith("1 alert: refused by channel `picky`")
    assert "400" in refused

"""`nightbell backtest`, over history in a real Prometheus."""

import contextlib
import datetime
import json
import os
import pty
import re
import subprocess

import pytest
from world import servers
from world.process import DIRECT, clean_environment, free_port

START = 1_700_006_400
MINUTES = 700


def at(minute):
    return datetime.datetime.fromtimestamp(START + minute * 60, datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """`heat` is high in minutes 10 to 19, 30 to 31, and from 50 to 299. It is high again for the last ten."""
    hot = {*range(10, 20), 30, 31, *range(50, 300), *range(MINUTES - 10, MINUTES)}
    config = {"storage": {"tsdb": {"out_of_order_time_window": "30d"}}}
    with servers.prometheus(tmp_path_factory.mktemp("history"), config=config) as server:

        def write(name, minutes, value, **labels):
            server.write({"__name__": name, **labels}, [(START + minute * 60, value(minute)) for minute in minutes])

        write("twin", range(40), lambda _: 1, n="1")
        write("twin", [20], lambda _: 1, n="2")
        write("ALERTS_FOR_STATE", range(40), lambda _: START - 3600, alertname="Hot", room="a")
        write("room:late", range(30, 50), lambda _: 1)
        write("heat", range(MINUTES), lambda minute: 90 if minute in hot else 20, room="a")
        yield server


@pytest.fixture
def backtest(nightbell, history):
    def run(rules, *arguments, minutes=(0, 60)):
        (nightbell.folder / "rules.yml").write_text(json.dumps({"groups": [{"name": "g", "rules": rules}]}))
        span = ["--from", at(minutes[0]), "--to", at(minutes[1])]
        return nightbell.run("backtest", "rules.yml", "--querier", history.url, *span, *arguments)

    return run


HOT = {"alert": "Hot", "expr": "heat > 80", "for": "5m"}


def requests(server, path):
    page = DIRECT.open(f"{server.url}/metrics").read().decode()
    counts = re.findall(rf'^prometheus_http_requests_total{{.*handler="/api/v1/{path}"}} (\d+)', page, re.MULTILINE)
    return sum(map(int, counts))


def test_it_honours_for_adopts_nothing_and_writes_nothing(nightbell, history, backtest):
    config = {"remote_write": {"url": history.write_url}}
    (nightbell.folder / "config.yml").write_text(json.dumps(config))
    writes = requests(history, "write")
    result = backtest([HOT, {"record": "copy", "expr": "heat"}], "--format=json", "--config=config.yml")
    assert result.returncode == 0, result.stderr
    (rule,) = json.loads(result.stdout)["rules"]
    assert (rule["firings"], rule["firing_seconds"], rule["only_pending"]) == (2, 600, 1)
    assert rule["alerts"] == [
        {
            "labels": {"alertname": "Hot", "room": "a"},
            "firings": [
                {"active_at": at(10), "fired_at": at(15), "resolved_at": at(20)},
                {"active_at": at(50), "fired_at": at(55), "resolved_at": None},
            ],
        }
    ]
    assert requests(history, "write") == writes
    assert sorted(path.name for path in nightbell.folder.iterdir()) == ["config.yml", "rules.yml"]


def test_the_text_has_a_timeline_and_a_summary(backtest):
    result = backtest([HOT], minutes=(0, 72))
    assert (result.stdout.splitlines(), result.stderr) == (
        [
            'Hot{room="a"}',
            f"  |{'.' * 15}#####{'.' * 35}{'#' * 17}|",
            "  2023-11-15T00:15:00Z to 2023-11-15T00:20:00Z  5m",
            "  2023-11-15T00:55:00Z to the end               17m",
            "",
            "RULE  FIRINGS  ALERTS  TOTAL  LONGEST  ONLY PENDING  GROUP",
            "Hot   2        1       22m    17m      1             g",
            "",
            "2023-11-15T00:00:00Z to 2023-11-15T01:12:00Z: 2 firings, from 1 of 1 rule",
        ],
        "",
    )


def test_range_queries_give_what_instant_queries_give(backtest):
    queries = {
        "now": {"expr": "heat", "range": "3m", "step": "45s", "reduce": "mean"},
        "before": {"expr": "heat", "offset": "90s"},
    }
    rules = [
        {**HOT, "keep_firing_for": "3m"},
        {"alert": "Held", "expr": "heat > 80", "keep_firing_while": "max_over_time(heat[150s]) > 80"},
        {"alert": "Anchored", "expr": "heat @ start() > 80"},
        {"alert": "Scalar", "expr": "time()", "labels": {"heat": '{{ query "heat" | first | value }}'}},
        {"alert": "Cooling", "queries": queries, "condition": "$now < $before"},
        {"alert": "Join", "expr": "heat * on() twin"},
    ]
    ranged, instant = (backtest(rules, "--format=json", *flags, minutes=(0, 40)) for flags in ([], ["--instant"]))
    assert (ranged.returncode, ranged.stdout.count("fired_at")) == (1, instant.stdout.count("fired_at"))
    ranged, instant = json.loads(ranged.stdout)["rules"], json.loads(instant.stdout)["rules"]
    for rules in ranged, instant:
        # Prometheus names the two series in either order.
        assert "many-to-many" in rules[-1]["first_failure"].pop("error")
    assert ranged == instant
    assert all(rule["firings"] for rule in ranged)
    assert ranged[-1]["first_failure"] == {"at": at(20)}


def test_a_span_beyond_the_point_limit_takes_few_queries(history, backtest):
    before = requests(history, "query") + requests(history, "query_range")
    # At a point every two seconds, the span has 21,000.
    query = {"expr": "heat", "range": "10s", "step": "2s", "reduce": "last"}
    dense = {"alert": "Dense", "queries": {"heat": query}, "condition": "$heat > 80", "for": "5m"}
    plain, dense = json.loads(backtest([HOT, dense], "--format=json", minutes=(0, MINUTES - 1)).stdout)["rules"]
    for rule in plain, dense:
        firings = [(firing["fired_at"], firing["resolved_at"]) for firing in rule["alerts"][0]["firings"]]
        assert firings == [(at(15), at(20)), (at(55), at(300)), (at(MINUTES - 5), None)]
    assert 0 < requests(history, "query") + requests(history, "query_range") - before < 10


def test_it_says_which_inputs_were_never_stored(backtest):
    rules = [
        {"record": "fresh", "expr": "heat"},
        {"alert": "ReadsFresh", "expr": "fresh > 80"},
        {"alert": "ReadsLate", "expr": "room:late > 80"},
        {"alert": "ReadsAlert", "expr": 'ALERTS{alertname="Hot"}'},
        HOT,
    ]
    result = backtest(rules, "--format=json")
    assert [(warning["rule"], warning["name"]) for warning in json.loads(result.stdout)["warnings"]] == [
        ("ReadsFresh", "input-never-stored"),
        ("ReadsLate", "input-partly-stored"),
        ("ReadsAlert", "input-never-stored"),
    ]
    assert "`ReadsFresh` reads `fresh`, whose results were never stored" in backtest(rules).stdout


def test_relative_times_and_a_progress_bar_on_a_terminal(nightbell, history):
    (nightbell.folder / "rules.yml").write_text("groups: [{name: g, rules: [{alert: Always, expr: vector(1)}]}]")
    command = [nightbell.path, "backtest", "rules.yml", "--querier", history.url, "--from=3h", "--to=1h"]
    screen, terminal = pty.openpty()
    environment = {**clean_environment(), "TERM": "xterm"}
    with subprocess.Popen(
        [*command, "--format=json"], cwd=nightbell.folder, env=environment, stdout=subprocess.PIPE, stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        report = json.load(process.stdout)
    assert b"evaluations" in shown
    assert 7140 <= report["rules"][0]["firing_seconds"] <= 7200


def test_a_querier_that_is_down_is_an_error_and_not_a_quiet_week(nightbell):
    (nightbell.folder / "rules.yml").write_text(json.dumps({"groups": [{"name": "g", "rules": [HOT]}]}))
    result = nightbell.run("backtest", "rules.yml", "--querier", f"http://127.0.0.1:{free_port()}", "--from", "7d")
    assert (result.returncode, result.stdout) == (1, "")
    assert "127.0.0.1" in result.stderr

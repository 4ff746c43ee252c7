"""What `check --querier` learns from a real Prometheus."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest
from world import servers
from world.process import free_port

EXPORTED = """\
# TYPE shop_queue gauge
shop_queue{queue="a"} 3
shop_queue{queue="b"} 4
# TYPE shop_owner gauge
shop_owner{team="web"} 1
# TYPE shop_orders counter
shop_orders 7
# TYPE shop_visits_total gauge
shop_visits_total 7
# HELP shop_sent Cumulative messages.
# TYPE shop_sent gauge
shop_sent 7
# HELP shop_boot Boot time, in unixtime.
# TYPE shop_boot gauge
shop_boot 7
shop_untyped 7
# TYPE careless_requests_total gauge
careless_requests_total 7
# TYPE careless_hits gauge
careless_hits 7
"""


class Exporter(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(EXPORTED.encode())

    def log_message(self, *_):
        pass


class Gateway(Exporter):
    """Passes queries on to Prometheus, and has no other API."""

    def do_GET(self):
        self.server.asked.append((urlsplit(self.path).path, self.headers["X-Team"], urlsplit(self.path).query))
        self.send_error(404)

    def do_POST(self):
        form = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.asked.append((parse_qs(form.decode())["query"][0], self.headers["X-Team"], form.decode()))
        with servers.DIRECT.open(self.server.behind + self.path, form, timeout=30) as answer:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(answer.read())


def listening(handler):
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """A Prometheus that has scraped EXPORTED, since only a scrape gives it types."""
    with listening(Exporter) as exporter:
        job = {"job_name": "shop", "static_configs": [{"targets": [f"127.0.0.1:{exporter.server_port}"]}]}
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        with servers.prometheus(tmp_path_factory.mktemp("shop"), config=config) as server:
            deadline = time.monotonic() + 60
            while not server.query("count_over_time(shop_queue[1m]) > 1"):
                assert time.monotonic() < deadline, "Prometheus did not scrape"
                time.sleep(0.2)
            yield server
        exporter.shutdown()


def check(nightbell, url, rules, *flags, comment="", **group):
    text = json.dumps({"groups": [{"name": "g", "rules": rules, **group}]}, indent=1)
    (nightbell.folder / "rules.yml").write_text(f"{comment}\n{text}")
    return json.loads(nightbell.run("check", "rules.yml", "--format=json", "--querier", url, *flags).stdout)


def marks(report):
    """Each warning's name, and the text under its caret."""
    assert report["errors"] == 0, report
    return [(found["name"], found["source"][found["caret"] :][: found["width"]]) for found in report["problems"]]


def alert(expr, label=None):
    return {"alert": "A", "expr": expr, "annotations": {"text": f"{{{{ $labels.{label} }}}}" if label else ""}}


BAD_JOIN = "shop_owner * on (job) shop_queue > 99"


def test_a_failing_query_gets_the_queriers_error_and_the_check_goes_on(nightbell, shop):
    report = check(nightbell, shop.url, [alert(BAD_JOIN), {"record": "r", "expr": "shop_qeue"}])
    assert marks(report) == [("failing-query", BAD_JOIN), ("selector-matches-nothing", "shop_qeue")]
    assert "found duplicate series" in report["problems"][0]["message"]
    assert report["problems"][0]["rule"] == "A"


def test_every_query_of_a_rule_is_run_as_the_rule_would_run_it(nightbell, shop):
    def condition(**query):
        return [{"alert": "A", "queries": {"q": {"expr": BAD_JOIN, **query}}, "condition": "$q > 0"}]

    for rules in [
        condition(),
        condition(range="1m", reduce="max"),
        [{**alert("up == 0"), "keep_firing_while": BAD_JOIN}],
    ]:
        assert marks(check(nightbell, shop.url, rules)) == [("failing-query", BAD_JOIN)]
    for rules in [condition(offset="1h"), [{**alert(BAD_JOIN), "paused": True}]]:
        assert marks(check(nightbell, shop.url, rules)) == []


def test_a_querier_that_is_down_is_one_error_and_blames_no_rule(nightbell):
    report = check(nightbell, f"http://127.0.0.1:{free_port()}", [alert("up == 0"), {"record": "r", "expr": "x"}])
    assert (report["problems"], len(report["failures"])) == ([], 1)


@pytest.mark.parametrize(("function", "better"), [("rate", "deriv"), ("irate", "deriv"), ("increase", "delta")])
def test_a_counters_function_of_a_gauge_is_named(nightbell, shop, function, better):
    report = check(nightbell, shop.url, [alert(f"sum({function}(shop_queue[5m])) > 1")])
    assert marks(report) == [("rate-of-gauge", "shop_queue")]
    assert report["problems"][0]["hint"] == f"use `{better}`"


@pytest.mark.parametrize(
    "metric", ["shop_orders", "shop_visits_total", "shop_sent", "shop_boot", "shop_untyped", "careless_hits"]
)
def test_what_may_be_a_counter_gets_no_warning(nightbell, shop, metric):
    assert marks(check(nightbell, shop.url, [alert(f"rate({metric}[5m]) > 1 and deriv(shop_queue[5m]) > 1")])) == []


@pytest.mark.parametrize(
    ("expr", "label", "is_missing"),
    [
        ("shop_queue > 99", "queue", False),
        ("shop_queue > 99", "team", True),
        ("sum by (team) (shop_queue{queue='a'}) > 99", "team", True),
        ("shop_queue > 99 or shop_owner > 99", "team", False),
        ("shop_queue > 99 and on (job) shop_owner", "team", True),
        ("shop_queue * on (job) group_left (team) shop_owner > 99", "team", False),
        ("shop_queue * on (job) group_left () shop_owner > 99", "team", True),
        ("label_replace(shop_queue, 'team', 'a', '', '') > 99", "team", False),
        ("absent(shop_queue{job='shop'})", "job", False),
        ("absent(shop_queue{job='shop'})", "instance", True),
        ("shop_queue > 99 or shop_not_yet > 99", "team", False),
    ],
)
def test_a_label_is_looked_for_in_the_series_of_a_quiet_rule(nightbell, shop, expr, label, is_missing):
    report = check(nightbell, shop.url, [alert(expr, label)], "--ignore=selector-matches-nothing")
    assert marks(report) == [("missing-label", label)] * is_missing


def test_a_label_that_the_expression_drops_is_named_once(nightbell, shop):
    assert marks(check(nightbell, shop.url, [alert("sum(shop_queue) > 99", "team")])) == [("aggregated-label", "team")]


def test_what_is_tested_for_absence_may_match_nothing(nightbell, shop):
    for expr in ["absent(gone)", "absent_over_time(gone[5m])", "absent(sum(gone) > 0)", "gone == 0 or absent(gone)"]:
        assert marks(check(nightbell, shop.url, [alert(expr)])) == []
    report = check(nightbell, shop.url, [alert("absent(gone) and on () typo")])
    assert marks(report) == [("selector-matches-nothing", "typo")]


def test_each_warning_can_be_turned_off(nightbell, shop):
    rules = [alert("rate(shop_queue[5m]) > 1", "team"), {"record": "r", "expr": BAD_JOIN}]
    names = {"failing-query", "rate-of-gauge", "missing-label"}
    for name in names:
        by_flag = check(nightbell, shop.url, rules, f"--ignore={name}")
        by_comment = check(nightbell, shop.url, rules, comment=f"# nightbell ignore: {name}")
        assert {found for found, _ in marks(by_flag)} == {found for found, _ in marks(by_comment)} == names - {name}


def test_a_group_asks_its_own_source_which_needs_no_metadata(nightbell, shop, prometheus):
    with listening(Gateway) as gateway:
        gateway.behind, gateway.asked = shop.url, []
        allowed = {"headers": ["X-Team"], "params": ["team"]}
        source = {"url": f"http://127.0.0.1:{gateway.server_port}", "allow_from_rules": allowed}
        (nightbell.folder / "config.yml").write_text(json.dumps({"datasources": {"shop": source}}))
        rule = alert("rate(shop_queue[5m]) > 1", "team")
        group = {"datasource": "shop", "headers": ["X-Team: web"], "params": {"team": ["web"]}}
        report = check(nightbell, prometheus.url, [rule, {**rule, "alert": "B"}], "--config=config.yml", **group)
        gateway.shutdown()
    assert marks(report) == [("missing-label", "team")] * 2
    questions = [question for question, _, _ in gateway.asked]
    assert {"/api/v1/metadata", rule["expr"]} <= set(questions)
    assert len(questions) == len(set(questions))
    assert all(team == "web" and "team=web" in parameters for _, team, parameters in gateway.asked)


def test_a_templates_query_is_left_alone_where_expressions_are(nightbell):
    rule = {"alert": "A", "expr": "up == 0", "annotations": {"text": "{{ query `lag(up)` }}"}}
    (nightbell.folder / "rules.yml").write_text(json.dumps({"groups": [{"name": "g", "rules": [rule]}]}))
    (nightbell.folder / "config.yml").write_text("check_expressions: false")
    assert "[invalid-template-query]" in nightbell.run("check", "rules.yml").stdout
    assert nightbell.run("check", "rules.yml", "--strict", "--config=config.yml").returncode == 0

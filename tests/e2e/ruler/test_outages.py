"""`serve` while a real Prometheus, or the way to it, goes down and comes back."""

import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

from recorder import recorder
from rulefiles import epoch, rules_of, write_rules
from world import servers
from world.process import eventually, free_port, get_json

RANGE = 5


class Exporter(BaseHTTPRequestHandler):
    """Exports a counter that each scrape raises by the server's `step`."""

    def do_GET(self):
        self.server.errors += self.server.step
        body = f"errors_total {self.server.errors}\n".encode()
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def exporter():
    with ThreadingHTTPServer(("127.0.0.1", 0), Exporter) as server:
        server.errors, server.step = 0, 1
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def shown(url, name):
    return rules_of(get_json(f"{url}/api/v1/rules"))[name]


def test_a_prometheus_that_answers_before_it_has_scraped_resolves_nothing(nightbell, alertmanager, tmp_path):
    expr = f"rate(errors_total[{RANGE}s]) > 0"
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Scraped", "expr": expr}, interval="1s")
    # Prometheus answers some seven seconds before it has scraped twice.
    (nightbell.folder / "config.yml").write_text("recovery_grace: 15s")
    port = free_port()

    with exporter() as target, recorder(alertmanager.url) as wire, contextlib.ExitStack() as first_run:
        job = {"job_name": "app", "static_configs": [{"targets": [f"127.0.0.1:{target.server_port}"]}]}
        scraping = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        prometheus = first_run.enter_context(servers.prometheus(tmp_path / "scraping", port, scraping))
        flags = ["rules", "--config=config.yml", "--querier", prometheus.url, "--alertmanager", wire.url]
        with nightbell.serve(*flags) as (url, _):
            [sent] = eventually(lambda: alertmanager.alerts(alertname="Scraped"), "the alert to arrive")
            [before] = shown(url, "Scraped")["alerts"]

            first_run.close()
            time.sleep(RANGE + 1)
            eventually(lambda: shown(url, "Scraped")["health"] == "err", "the outage to be seen")

            with servers.prometheus(tmp_path / "scraping", port, scraping):
                assert prometheus.query(expr) == []
                eventually(lambda: prometheus.query(expr), "two scrapes")
                scraped = time.time()
                eventually(lambda: epoch(shown(url, "Scraped")["lastEvaluation"]) > scraped, "a slot with samples")
                assert wire.resolves() == []
                rule = shown(url, "Scraped")
                assert (rule["health"], rule["state"]) == ("ok", "firing")
                assert [alert["activeAt"] for alert in rule["alerts"]] == [before["activeAt"]]
                assert [alert["startsAt"] for alert in alertmanager.alerts(alertname="Scraped")] == [sent["startsAt"]]

                target.step = 0
                eventually(lambda: not alertmanager.alerts(alertname="Scraped"), "the alert to resolve")
                assert wire.resolves()
                assert len({alert["startsAt"] for alert in wire.alerts()}) == 1


def test_recorded_series_have_no_gap_after_a_receiver_outage(nightbell, prometheus):
    chain = [{"record": "outage:time", "expr": "vector(time())"}, {"record": "outage:copy", "expr": "outage:time"}]
    write_rules(nightbell.folder / "rules/a.yml", *chain, interval="1s")

    def samples(name):
        return [(at, float(value)) for series in prometheus.query(f"{name}[10m]") for at, value in series["values"]]

    with recorder(prometheus.url) as receiver:
        flags = ["rules", "--querier", prometheus.url, "--remote-write", f"{receiver.url}/api/v1/write"]
        with nightbell.serve(*flags) as (url, _):
            # The first evaluation may lie between two slots.
            eventually(lambda: len(samples("outage:copy")) >= 2, "two slots")
            receiver.down, began = True, time.time()
            eventually(lambda: epoch(shown(url, "outage:time")["lastEvaluation"]) > began + 4, "slots to be missed")
            eventually(lambda: shown(url, "outage:time")["health"] == "err", "the error to show")
            assert samples("outage:time")[-1][0] < began + 1
            receiver.down, ended = False, time.time()
            eventually(lambda: samples("outage:copy")[-1][0] > ended, "a slot after the outage")
            eventually(lambda: shown(url, "outage:copy")["health"] == "ok", "the error to clear")

    for name in ("outage:time", "outage:copy"):
        written = samples(name)[1:]
        assert {round(later - earlier, 3) for (earlier, _), (later, _) in pairwise(written)} == {1}, name
        assert [value for _, value in written] == [at for at, _ in written], name

"""Links from outside, which must open a rule's page: `generatorURL`, and those in messages."""

import contextlib
import http.client
import re
import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from api_client import Api, write_rules
from playwright.sync_api import expect
from recorder import recorder
from web_page import MARKUP, opened, picture, sign_in
from world.process import eventually

PREFIX = "/ops/nightbell"
AWKWARD = 'label_replace(vector(1 + 2), "note", "50% & é #1", "", "")\n  > 2\n'


class Forward(BaseHTTPRequestHandler):
    """A reverse proxy that takes off PREFIX, and serves nothing outside it."""

    def do_GET(self):
        if not self.path.startswith(f"{PREFIX}/"):
            self.send_error(404)
            return
        with contextlib.closing(http.client.HTTPConnection(self.server.upstream)) as upstream:
            upstream.request("GET", self.path.removeprefix(PREFIX), headers=dict(self.headers))
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                if name.lower() != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.read())

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def prefixing_proxy():
    with ThreadingHTTPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server, f"http://127.0.0.1:{server.server_port}{PREFIX}"
        server.shutdown()


def test_generator_urls_open_the_rule_behind_a_token_and_a_prefix(nightbell, prometheus, browser):
    queries = {"z": {"expr": "vector(7)"}, "a": {"expr": "vector(3)"}}
    rules = [
        {"alert": "Plain", "expr": AWKWARD},
        {"record": "links:plain", "expr": AWKWARD},
        {"alert": "Named", "queries": queries, "condition": "$z > $a"},
        {"alert": "Twin", "expr": "vector(5) > 1", "for": "1h"},
        {"alert": "OtherTwin", "expr": "vector(5) > 1"},
    ]
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "interval": "1s", "rules": rules})
    (nightbell.folder / "config.yaml").write_text("api: {bearer_token: sesame}")
    with prefixing_proxy() as (proxy, outside), recorder() as alertmanager:
        flags = ["--querier", prometheus.url, "--alertmanager", alertmanager.url, "--external-url", outside]
        with nightbell.serve("rules", *flags, "--config", "config.yaml") as (url, _):
            proxy.upstream = url.removeprefix("http://")

            def sent():
                links = {alert["labels"]["alertname"]: alert["generatorURL"] for alert in alertmanager.alerts()}
                return len(links) == 3 and links

            links = eventually(sent, "three alerts")
            assert links["OtherTwin"] == f"{outside}/graph?g0.expr=vector%285%29+%3E+1&g0.tab=1"
            with opened(browser, f"{outside}/", expected="401") as page:
                page.goto(links["Plain"])
                sign_in(page, "sesame")
                expect(page.locator("#view h1")).to_have_text("Plain")
                expect(page).to_have_url(re.compile(f"^{re.escape(outside)}/#/rule[?]file="))

                page.goto(links["Named"])
                expect(page.locator("#view h1")).to_have_text("Named")
                expect(page.locator(".legend b")).to_have_text(["7 (> 3)"])
                page.get_by_text("Each query").click()
                expect(page.locator("figure")).to_have_count(3)
                picture(page, "rule-queries")

                page.goto(links["OtherTwin"])
                expect(page.locator(".row a")).to_have_text(["OtherTwin", "Twin"])
                picture(page, "rule-choice")
                page.get_by_role("link", name="Twin", exact=True).click()
                expect(page.locator("#view h1")).to_have_text("Twin")

                page.goto(f"{outside}/graph?{urllib.parse.urlencode({'g0.expr': MARKUP})}")
                expect(page.locator(".empty strong")).to_have_text("No rule has this expression")
                expect(page.locator("#view pre")).to_have_text(MARKUP)
                page.goto(f"{outside}/graph")
                expect(page).to_have_title("Rules · Nightbell")


def test_a_messages_link_finds_its_rule_by_id_or_else_by_name(nightbell, prometheus, browser):
    same = {"alert": "Same & more", "expr": "vector(1) > 2"}
    write_rules(
        nightbell.folder / "rules/a.yaml",
        {"name": "first", "rules": [same]},
        {"name": "second", "rules": [same, {"alert": "Moved", "expr": "vector(1) > 3"}]},
    )
    with nightbell.serve("rules", "--querier", prometheus.url) as (url, _), opened(browser, url) as page:

        def follow(rule, rule_id):
            page.goto(f"{url}/#/rule?{urllib.parse.urlencode({'rule': rule, 'id': rule_id})}")

        groups = Api(url).data("rules")["groups"]
        assert len(groups) == 2
        for group in groups:
            follow("Same & more", group["rules"][0]["id"])
            expect(page.locator(".heading + .note")).to_contain_text(f"{group['name']} in ")
        follow("Moved", 999)
        expect(page.locator("#view h1")).to_have_text("Moved")
        follow("Same & more", 999)
        expect(page.locator("#view h1")).to_have_text("Several rules have this name")
        follow("Deleted", 999)
        expect(page.locator(".empty strong")).to_have_text("No rule has this name")

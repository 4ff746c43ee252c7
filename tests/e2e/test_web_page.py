"""The web page in headless Chromium."""

import json
import math
import re
import urllib.parse

import pytest
from api_client import Api, replay, write_rules
from playwright.sync_api import expect
from web_page import MARKUP, PHONE, alert, opened, picture, unfold
from world.process import eventually

RUNBOOK = "https://example.com/runbook?a=1"
SHOP = [
    alert(
        "HighErrorRate",
        "shop_error_ratio > 0.05",
        "critical",
        "{{ $value | humanizePercentage }} of {{ $labels.service }} requests fail",
        object=["service"],
        **{"for": "1m"},
    ),
    alert(
        "SlowResponses",
        "shop_latency_seconds > 0.5",
        "warning",
        "{{ $labels.service }} takes {{ $value | humanizeDuration }} to answer",
        object=["service"],
    ),
    alert(
        "DiskFilling",
        "shop_disk_used_ratio > 0.8",
        "major",
        "{{ $labels.host }} is {{ $value | humanizePercentage }} full",
        object=["host"],
    ),
    alert(
        "QueueGrowing",
        "shop_queue_length > 1000",
        "minor",
        "{{ $labels.queue }} holds {{ $value }} jobs",
        **{"for": "1h"},
    ),
]


def wave(middle, swing, phase=0):
    return [round(middle + swing * math.sin(minute / 2 + phase), 3) for minute in range(14)]


SERIES = [
    ({"__name__": "shop_error_ratio", "service": "checkout", "region": "eu-west"}, wave(0.12, 0.04)),
    ({"__name__": "shop_error_ratio", "service": "search", "region": "eu-west"}, wave(0.04, 0.035, -1)),
    ({"__name__": "shop_latency_seconds", "service": "checkout", "region": "eu-west"}, wave(1.4, 0.3)),
    ({"__name__": "shop_latency_seconds", "service": "images", "region": "us-east"}, wave(0.5, 0.3, 1)),
    ({"__name__": "shop_disk_used_ratio", "host": "db-2"}, [0.74 + minute / 100 for minute in range(14)]),
    ({"__name__": "shop_queue_length", "queue": "invoices"}, [4210] * 14),
]


def test_from_an_alert_to_its_rule_and_its_object(nightbell, prometheus, browser):
    write_rules(nightbell.folder / "rules/shop.yaml", {"name": "shop", "rules": SHOP})
    _, arguments = replay(nightbell, prometheus, SERIES)
    backgrounds = set()
    with nightbell.serve(*arguments) as (url, _):
        for name, options in [("light", {}), ("dark", {"color_scheme": "dark"}), ("phone", {"viewport": PHONE})]:
            with opened(browser, url, **options) as page:
                tallies = ["1 critical", "1 major", "2 warning", "1 pending", "1 resolved"]
                expect(page.locator(".tally")).to_have_text(tallies)
                expect(page).to_have_title("4 firing · Nightbell")
                backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
                expect(page.get_by_role("link", name="Silence")).to_have_count(0)
                picture(page, f"alerts-{name}")

                unfold(page, "HighErrorRate").get_by_role("link", name="service=checkout").click()
                expect(page.get_by_role("searchbox")).to_have_value("service=checkout")
                expect(page.locator(".name")).to_have_text(["HighErrorRate", "SlowResponses"])
                page.get_by_role("link", name="HighErrorRate").click()
                expect(page.locator("path.series")).to_have_count(2)
                expect(page.locator("path.threshold")).to_have_count(1)
                expect(page.locator(".key li")).to_have_text(["threshold > 0.05", "pending", "firing"])
                expect(page.locator("rect.band")).to_have_class(["band pending", "band firing"])
                # It is below the threshold by now, where the rule's own result has nothing.
                expect(page.locator(".legend li", has_text="search").locator("b")).to_have_text(
                    re.compile(r"^0\.0[0-4]")
                )
                expect(page.locator(".life", has_text="search").locator("i.firing")).to_have_count(1)
                expect(page.locator(".row", has_text="resolved")).to_contain_text("service=search")
                picture(page, f"rule-{name}")

                page.get_by_role("link", name="Objects").click()
                expect(page.locator("summary .badge")).to_have_text(["critical", "major", "warning", "ok"])
                page.locator("summary .badge").last.click()
                expect(page.locator(".details")).to_contain_text(
                    re.compile(r"HighErrorRate.*critical 0\.\d+% · ok 0\.\d+% · unknown 99\.\d+%")
                )
                expect(page.locator("summary .figures b").first).to_have_text(re.compile(r"^\d(\.\d+)?%"))
                expect(page.locator(".strip i.unknown")).to_have_count(4)
                picture(page, f"objects-{name}")
    assert len(backgrounds) == 2


def test_text_stays_text_and_faults_show(nightbell, prometheus, browser):
    links = f"see {RUNBOOK}. javascript:alert(1) data:text/html,x ftp://example.com"
    hostile = alert(MARKUP, "page_markup", "critical", f"{{{{ $labels.text }}}} {links}")
    hostile["annotations"]["runbook_url"] = "{{ if eq $value 1.0 }}javascript:alert(1)//{{ end }}" + RUNBOOK
    failing = {"alert": "Clash", "expr": "page_markup + on() group_left page_markup"}
    write_rules(nightbell.folder / "rules/a&b #1.yaml", {"name": MARKUP, "interval": "1s", "rules": [hostile, failing]})
    (nightbell.folder / "rules/bad.yaml").write_text(f"groups:\n  - name: a\n    {MARKUP}: 1\n")
    prometheus.set("page_markup", 1, text=MARKUP)
    prometheus.set("page_markup", float("inf"), text="long" * 100)
    with nightbell.serve("rules", "--querier", prometheus.url) as (url, _):
        eventually(lambda: Api(url).rules()["Clash"]["health"] == "err", "the first evaluation")
        with opened(browser, url, viewport=PHONE) as page:

            def is_plain(name):
                assert page.locator("#view img, #view b:text-is('bold')").count() == 0
                outside = page.eval_on_selector_all("a:not([href^='#/'])", "links => links.map(link => link.href)")
                assert set(outside) <= {RUNBOOK}
                picture(page, name)

            unfold(page, MARKUP)
            expect(page.locator(".headline").first).to_contain_text(MARKUP)
            expect(page.get_by_role("link", name=RUNBOOK, exact=True)).to_have_count(2)
            expect(page.get_by_role("link", name="Runbook", exact=True)).to_have_count(1)
            is_plain("markup-alerts")
            page.locator(".chip", has_text=MARKUP).click()
            expect(page.locator(".named details")).to_have_count(1)
            page.locator(".sources a").click()
            expect(page.locator("#view h1")).to_have_text(MARKUP)
            expect(page.locator(".legend")).to_contain_text(MARKUP)
            is_plain("markup-rule")

            page.get_by_role("link", name="Alerts", exact=True).click()
            page.get_by_role("link", name="1 failing rule, 1 rejected file").click()
            expect(page.locator("article", has_text="rejected")).to_contain_text("bad.yaml:3:5")
            expect(page.locator(".row")).to_have_text(re.compile("Clash.*duplicate series.*failing"))
            is_plain("markup-rules")
            assert "default-src 'none'" in page.request.get(url).headers["content-security-policy"]


@pytest.mark.parametrize("setting", ["bearer_token: sésame", "basic_auth: {username: ops, password: sésame}"])
def test_it_asks_for_credentials_and_says_when_it_is_stale(nightbell, prometheus, browser, setting):
    write_rules(nightbell.folder / "rules/none.yaml")
    (nightbell.folder / "config.yaml").write_text(f"api: {{{setting}}}")
    with (
        nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml") as (url, process),
        opened(browser, url, expected="Failed to load resource") as page,
    ):
        if "basic" in setting:
            page.get_by_label("User name").fill("ops")
        for secret, outcome in [("wrong", "Those credentials were refused."), ("sésame", "Nothing is firing")]:
            page.locator("[name=secret]").fill(secret)
            picture(page, "sign-in")
            page.get_by_role("button", name="Sign in").click()
            expect(page.get_by_text(outcome)).to_be_visible()

        process.terminate()
        process.wait()
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.get_by_role("alert")).to_contain_text("What you see is from")


def test_silences_are_made_from_a_link_or_a_button_and_expired(nightbell, prometheus, browser):
    write_rules(nightbell.folder / "rules/shop.yaml", {"name": "shop", "rules": [{**SHOP[0], "expr": "page_quiet"}]})
    quoted = 'a "b", c+d\\'
    series = [
        ({"__name__": "page_quiet", "service": service, "region": "quiet"}, [0.2] * 2) for service in (quoted, "cart")
    ]
    (nightbell.folder / "config.yaml").write_text(
        "external_labels: {site: north}\napi: {manage_silences: true, bearer_token: sesame}"
    )
    _, arguments = replay(nightbell, prometheus, series)
    with (
        nightbell.serve(*arguments, "--config", "config.yaml") as (url, _),
        opened(browser, url, expected="Failed to load resource") as page,
    ):

        def stored():
            silences = Api(url, Authorization="Bearer sesame").call("GET", "/api/v2/silences")[1]
            return [(one["status"]["state"], {m["name"]: m["value"] for m in one["matchers"]}) for one in silences]

        linked = {"alertname": "HighErrorRate", "service": quoted, "site": "north"}
        matchers = "{" + ",".join(f"{name}={json.dumps(value)}" for name, value in linked.items()) + "}"
        page.goto("about:blank")
        page.goto(f"{url}/#/silences/new?filter={urllib.parse.quote_plus(matchers)}")
        page.locator("[name=secret]").fill("sesame")
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_label("Matchers")).to_have_value(matchers)
        expect(page.locator("h2")).to_have_text("It matches 1 alert")
        page.get_by_label("Author").fill(MARKUP)
        page.get_by_label("Comment").fill(MARKUP)
        with page.expect_response(re.compile("v1/alerts")):
            page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        for duration, problem in [("soon", "write the duration as"), ("0m", "the end is in the past")]:
            page.get_by_label("Duration").fill(duration)
            page.get_by_role("button", name="Silence").click()
            expect(page.locator("output")).to_contain_text(problem)
        picture(page, "silence-form")
        page.get_by_label("Duration").fill("1d12h")
        page.get_by_role("button", name="Silence").click()
        expect(page.locator("article .headline")).to_have_text(MARKUP)
        expect(page.locator("article .badge")).to_have_text(re.compile("ends in 1d 1[12]h"))
        assert page.locator("#view img, #view b").count() == 0
        assert stored() == [("active", linked)]

        page.set_viewport_size(PHONE)
        page.get_by_role("link", name="Alerts", exact=True).click()
        page.get_by_role("searchbox").fill("region=quiet")
        expect(unfold(page, "HighErrorRate").locator("details")).to_have_count(2)
        picture(page, "silence-buttons")
        page.locator(".named details", has_text="c+d").get_by_role("link", name="Silence").click()
        expect(page.get_by_label("Author")).to_have_value(MARKUP)
        page.get_by_label("Comment").fill("Deploying")
        page.get_by_role("button", name="Silence").click()
        page.locator("article", has_text=MARKUP).filter(has_text="site=").get_by_role("button", name="Expire").click()
        expect(page.locator("h2")).to_have_text(["active1", "expired1"])
        picture(page, "silences")
        labels = {"alertname": "HighErrorRate", "region": "quiet", "service": quoted, "severity": "critical"}
        assert stored() == [("active", labels), ("expired", linked)]

        page.get_by_role("link", name="Alerts", exact=True).click()
        unfold(page, "HighErrorRate").get_by_role("link", name="Rule HighErrorRate").click()
        page.get_by_role("link", name="Silence this rule").click()
        expect(page.get_by_label("Matchers")).to_have_value('{alertname="HighErrorRate"}')
        page.get_by_label("Matchers").fill("alertname=~High.*\nregion=nowhere")
        expect(page.locator("#view .banner")).to_contain_text("It matches no alert")

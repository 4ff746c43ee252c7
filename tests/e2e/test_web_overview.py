"""The alerts view: many alerts at a glance, who was told, and what has resolved."""

import json
import re
import time
import urllib.parse

from api_client import Api, replay, rfc3339, write_rules
from playwright.sync_api import expect
from recorder import recorder
from web_page import DESKTOP, MARKUP, PHONE, alert, named, opened, picture, unfold
from world.process import eventually

# Each group's alert names, with their severity labels and numbers of alerts.
STORM = {
    "nodes": [
        ("NodeDown", "P1", 12),
        ("NodeDiskFilling", "sev2", 9),
        ("NodeClockSkew", "warning", 31),
        ("NodeMemoryPressure", "warning", 18),
        ("NodeRebooted", "P4", 14),
    ],
    "kubernetes": [
        ("KubeApiErrorBudgetBurn", "critical", 1),
        ("KubePodCrashLooping", "high", 46),
        ("KubePodNotReady", "warning", 58),
        ("KubeDeploymentReplicasMismatch", "warning", 21),
        ("KubeJobFailed", "warning", 7),
        ("CpuThrottlingHigh", "info", 40),
    ],
    "databases": [
        ("PostgresDown", "sev1", 2),
        ("ReplicationLag", "major", 4),
        ("TooManyConnections", "warning", 6),
        ("BackupTooOld", "warning", 1),
    ],
    "shop": [
        ("CheckoutErrors", "critical", 3),
        ("PaymentTimeouts", "page", 4),
        ("SlowResponses", "warning", 15),
        ("QueueGrowing", "P3", 5),
        ("CertificateExpiring", "low", 3),
    ],
}


def test_three_hundred_alerts_fit_on_one_screen(nightbell, prometheus, browser):
    series = [({"__name__": "storm_cache_misses", "env": "prod", "cache": "sessions"}, [90, 90, 12])]
    for group, names in STORM.items():
        rules = []
        for name, severity, count in names:
            rules.append(alert(name, f"storm_{name} > 50", severity, "{{ $labels.instance }} is at {{ $value }}"))
            shared = {"__name__": f"storm_{name}", "env": "prod", "job": group}
            series += [({**shared, "instance": f"host-{n}"}, [60 + n] * 3) for n in range(count)]
        write_rules(nightbell.folder / f"rules/team-{group[0]}.yaml", {"name": group, "rules": rules})
    cold = alert("CacheCold", "storm_cache_misses > 50", "warning", "The cache is cold")
    write_rules(nightbell.folder / "rules/cache.yaml", {"name": "cache", "rules": [cold]})
    _, arguments = replay(nightbell, prometheus, series)

    with nightbell.serve(*arguments) as (url, _):
        for name, options in [
            ("desktop", {"viewport": DESKTOP}),
            ("dark", {"viewport": {"width": 1000, "height": 760}, "color_scheme": "dark"}),
            ("phone", {"viewport": {"width": 390, "height": 900}}),
        ]:
            with opened(browser, url, **options) as page:
                expect(page).to_have_title("300 firing · Nightbell")
                expect(page.locator(".tile b")).to_have_text(["22", "59", "162", "57", "0", "1"])
                expect(page.locator("#active .named")).to_have_count(20)
                expect(page.locator("#active .named").last).to_be_in_viewport(ratio=1)
                expect(page.locator("#active .chip", has_text="env=")).to_have_count(0)
                expect(page.locator(".everywhere .chip")).to_have_text(["env=prod"])
                expect(page.locator("#resolved .name")).to_have_text(["CacheCold"])
                expect(named(page, "CacheCold", "resolved")).to_contain_text("recovered to 12")
                picture(page, f"storm-{name}")

                row = unfold(page, "NodeDown")
                expect(row.locator(".chip", has_text="job=nodes")).to_have_count(1)
                expect(row.locator("details")).to_have_count(10)
                picture(page, f"storm-opened-{name}")
                for query, names in [("databases", 4), ("team-k.yaml", 6), ("instance=host-45", 2)]:
                    page.get_by_role("searchbox").fill(query)
                    expect(page.locator(".named")).to_have_count(names)


def test_ten_thousand_alerts_can_be_searched(nightbell, prometheus, browser):
    copies = " or ".join(f'label_replace(page_slot, "rack", "r{index}", "", "")' for index in range(100))
    rule = alert("Many", f"({copies}) > 0", "warning", "{{ $labels.slot }} of {{ $labels.rack }} is down")
    write_rules(nightbell.folder / "rules/many.yaml", {"name": "many", "rules": [rule]})
    _, arguments = replay(
        nightbell, prometheus, [({"__name__": "page_slot", "slot": f"s{n}"}, [1]) for n in range(100)]
    )
    with nightbell.serve(*arguments) as (url, _), opened(browser, url, expected="422") as page:
        # As on Lambda, where the first page size can be too large.
        refusal = {"status": "error", "error": "too large: page it with a smaller limit"}
        page.route(re.compile("alerts.*limit=20000"), lambda route: route.fulfill(status=422, json=refusal))
        page.reload()
        expect(page.locator(".tile.warning b")).to_have_text("10,000")
        expect(page.locator("#resolved")).to_contain_text("Only the newest 5,000 changes were read")
        expect(page.locator(".gist")).to_have_text("rack ×100, slot ×100")
        row = unfold(page, "Many")
        assert page.locator("#view *").count() < 300
        page.get_by_role("button", name="Show 100 more of 9,990").click()
        expect(row.locator("details")).to_have_count(110)
        for query, count in [
            ("rack=r7", "100"),
            ('{rack=~"r1.", slot!="s0"}', "990"),
            ('"S42 of r9 "', "1"),
            ("rack=", "10,000"),
        ]:
            page.get_by_role("searchbox").fill(query)
            expect(page.locator(".tally")).to_have_text(f"{count} warning")
        page.get_by_role("searchbox").fill("rack=~(")
        expect(page.locator(".empty")).to_contain_text("This search cannot be used")

        page.get_by_role("searchbox").fill("")
        page.get_by_role("link", name="Rule Many").click()
        expect(page.locator("figure")).to_contain_text("20 of 10,000 series")
        expect(page.locator("rect.band")).to_have_count(1)


def test_failing_and_overdue_rules_do_not_look_calm(nightbell, prometheus, browser):
    rules = [alert("Stuck", "vector(1)", "warning", "Stuck")]
    write_rules(nightbell.folder / "old/a.yaml", {"name": "a", "interval": "1m", "rules": rules})
    write_rules(nightbell.folder / "rules/b.yaml", {"name": "b", "interval": "1s", "rules": rules})
    with recorder() as querier:
        querier.down = True
        with nightbell.serve("rules", "--querier", querier.url) as (url, _):
            eventually(lambda: Api(url).rules()["Stuck"]["health"] == "err", "the rule to fail")
            with opened(browser, url) as page:
                expect(page.locator("#view .banner.critical")).to_contain_text("1 failing rule")
                expect(page.locator(".empty strong")).to_have_text("What is firing is not known")
                expect(page).to_have_title("1 failing rule · Nightbell")
                picture(page, "failing")

    def an_hour_late(route):
        answer = route.fetch().json()
        answer["data"]["groups"][0]["lastEvaluation"] = rfc3339(time.time() - 3600)
        route.fulfill(json=answer)

    with nightbell.serve("old", "--querier", prometheus.url) as (url, _):
        eventually(lambda: Api(url).data("alerts")["alerts"], "the alert")
        with opened(browser, url) as page:
            page.route(re.compile("v1/rules"), an_hour_late)
            page.reload()
            expect(page).to_have_title("1 firing, 1 overdue group · Nightbell")
            expect(named(page, "Stuck").locator(".figures .badge")).to_have_text(["overdue", "sent to nobody"])


def test_an_alert_shows_who_was_told(nightbell, prometheus, alertmanager, browser):
    awkward = 'a "b" & c+d#'
    prometheus.set("page_told", 1, queue=awkward)
    rule = alert("Told", "page_told", "critical", "The queue is stuck")
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "interval": "1s", "rules": [rule]})
    with recorder() as chat, recorder() as tickets:
        tickets.down = True
        config = {
            "alertmanagers": [alertmanager.url.replace("//", "//ops:hush@") + "?key=hush"],
            "channels": {name: {"webhook": {"url": to.url}} for name, to in [("chat", chat), ("tickets", tickets)]},
            "routes": [{"channels": ["chat", "tickets"]}],
        }
        (nightbell.folder / "config.yaml").write_text(json.dumps(config))
        with nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml") as (url, _):

            def settled():
                deliveries = [one for found in Api(url).data("alerts")["alerts"] for one in found["deliveries"]]
                return sum(one["state"] == "delivered" or "error" in one for one in deliveries) == 3

            eventually(settled, "every destination to be tried")
            assert Api(url).data("status/buildinfo")["alertmanager"] == {"url": alertmanager.url, "relabelled": False}
            with opened(browser, url) as page:
                expect(named(page, "Told").locator("summary").first).to_contain_text("undelivered")
                row = unfold(page, "Told")
                accounts = [r"alertmanager: told \d\d:\d\d", r"chat: told \d\d:\d\d", r"tickets: waiting since \d"]
                expect(row.locator(".deliveries span")).to_have_text([re.compile(text) for text in accounts])
                row.locator(".headline").click()
                expect(row.locator("dd .error")).to_contain_text("503")
                picture(page, "deliveries")

                base, query = row.get_by_role("link", name="Open in Alertmanager").get_attribute("href").split("?")
                assert base == f"{alertmanager.url}/#/alerts"
                chosen = urllib.parse.parse_qs(query)["filter"]
                assert chosen == [f'{{alertname="Told", queue={json.dumps(awkward)}, severity="critical"}}']


def test_what_holds_a_delivery_back_and_how_an_alert_ended(nightbell, prometheus, browser):
    rule = alert("On", "page_on > 5", "major", "On")
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "rules": [rule]})
    values = {"stays": [9, 9, 9], "again": [9, 1, 9], "better": [9, 1, 1], "gone": [9, 9, 1], "plain": [9, 9, 1]}
    _, arguments = replay(nightbell, prometheus, [({"__name__": "page_on", "n": n}, v) for n, v in values.items()])

    def with_deliveries(route):
        answer = route.fetch().json()
        for found in answer["data"]["alerts"]:
            found["deliveries"] = [
                {"to": "pager", "state": "silenced", "reason": "silence", "until": "2100-01-02T12:00:00.000Z"},
                {"to": "night", "state": "silenced", "reason": "time_interval", "at": found["firedAt"]},
                {"to": "chat", "state": "refused", "error": MARKUP},
            ]
        route.fulfill(json=answer)

    def with_endings(route):
        answer = route.fetch().json()
        endings = {"better": {"value": "1e+00", "recovered": True}, "gone": {"reason": "missing_series"}}
        for transition in answer["data"]["transitions"]:
            if transition["from"] == "firing":
                transition.pop("recovered", None)
                transition.update({"value": "9e+00", **endings.get(transition["labels"]["n"], {})})
        route.fulfill(json=answer)

    with nightbell.serve(*arguments) as (url, _), opened(browser, url, viewport=PHONE, timezone_id="UTC") as page:
        expect(unfold(page, "On").locator(".deliveries")).to_have_text(["sent to nobody"] * 2)
        page.route(re.compile("v1/alerts"), with_deliveries)
        page.route(re.compile("v1/history"), with_endings)
        page.reload()
        expect(named(page, "On").locator(".figures .badge")).to_have_text(["undelivered", "silenced"])
        unfold(page, "On").locator(".headline").first.click()
        held = ["silenced until Jan 2, 12:00", "held by its route's hours since", f"refused{MARKUP}"]
        expect(page.locator("dd")).to_contain_text(held)

        def shows_endings(rows):
            for name, ending in [("better", "recovered to 1"), ("gone", "series gone"), ("plain", "last value 9")]:
                expect(rows.filter(has_text=f"n={name}")).to_contain_text(ending)

        ended = unfold(page, "On", "resolved").locator(".line")
        expect(ended).to_have_count(3)
        shows_endings(ended)
        picture(page, "endings")
        page.get_by_role("link", name="Rule On").first.click()
        shows_endings(page.locator(".line", has_text="resolved"))

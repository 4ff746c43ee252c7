"""The page must not look calmer, or more alarming, than things are."""

import json
import re
import time

from api_client import Api, replay, rfc3339, write_rules
from playwright.sync_api import expect
from recorder import recorder
from web_page import alert, named, opened, picture, sign_in, unfold
from world.process import eventually


def test_rows_say_who_has_not_heard(nightbell, prometheus, browser):
    prometheus.set("candour_lost", 9)
    rules = [
        alert("Lost", "candour_lost > 5", "critical", "Lost", notify={"channels": ["broken"]}),
        alert("Hushed", "vector(1)", "critical", "Hushed"),
        alert("Loud", "vector(1)", "critical", "Loud"),
        alert("Nobody", "vector(1)", "critical", "Nobody", notify={"channels": []}),
    ]
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "interval": "1s", "rules": rules})
    with recorder() as chat, recorder() as broken:
        broken.down = True
        config = {
            "external_labels": {"cluster": "prod"},
            "api": {"bearer_token": "secret", "manage_silences": True},
            "channels": {name: {"webhook": {"url": to.url}} for name, to in [("chat", chat), ("broken", broken)]},
            "routes": [{"channels": ["chat"]}],
        }
        (nightbell.folder / "config.yaml").write_text(json.dumps(config))
        with nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml") as (url, _):
            api = Api(url, Authorization="Bearer secret")
            eventually(lambda: broken.requests and any(b"Hushed" in body for *_, body in chat.requests), "the pages")
            assert "endedUndelivered" not in api.rules()["Lost"]
            for name, cluster in [("Hushed", "prod"), ("Loud", "test")]:
                labels = {"alertname": name, "cluster": cluster}
                silence = {
                    "matchers": [{"name": label, "value": value, "isRegex": False} for label, value in labels.items()],
                    "startsAt": rfc3339(time.time()),
                    "endsAt": rfc3339(time.time() + 3600),
                    "createdBy": "me",
                    "comment": "known",
                }
                headers = {"Content-Type": "application/json"}
                assert api.status("POST", "/api/v2/silences", body=json.dumps(silence), headers=headers) == 200
            prometheus.set("candour_lost", 1)
            eventually(lambda: api.rules()["Lost"].get("endedUndelivered") == 1, "the alert to end untold")

            with opened(browser, url, expected="401") as page:
                sign_in(page, "secret")
                for name, badges in [("Hushed", ["silenced"]), ("Nobody", ["sent to nobody"]), ("Loud", [])]:
                    expect(named(page, name).locator(".figures .badge")).to_have_text(badges)
                expect(unfold(page, "Hushed").locator(".deliveries")).to_contain_text("silenced until")
                expect(named(page, "Lost", "resolved").locator(".figures .badge")).to_have_text(["undelivered"])
                expect(page.locator("#resolved .tally.ok")).to_have_count(0)
                picture(page, "unheard")


def test_a_row_counts_the_series_that_have_gone(nightbell, prometheus, browser):
    rules = [alert(name, "candour_ends > 5", "major", name) for name in ["All", "Some", "Well"]]
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "rules": rules})
    _, arguments = replay(nightbell, prometheus, [({"__name__": "candour_ends", "n": n}, [9, 1]) for n in "abc"])

    def with_series_gone(route):
        answer = route.fetch().json()
        for one in answer["data"]["transitions"]:
            if one["labels"]["n"] in {"All": "abc", "Some": "ab", "Well": ""}[one["rule"]] and one.pop("recovered", 0):
                one["reason"] = "missing_series"
        route.fulfill(json=answer)

    with nightbell.serve(*arguments) as (url, _), opened(browser, url) as page:
        page.route(re.compile("v1/history"), with_series_gone)
        page.reload()
        for name, badges in [("All", ["series gone"]), ("Some", ["2 series gone"]), ("Well", [])]:
            row = named(page, name, "resolved")
            expect(row.locator(".figures .badge")).to_have_text(badges)
            expect(row.locator(".tally.ok")).to_have_count(0 if badges else 1)


def test_objects_warn_of_a_failing_rule(nightbell, browser):
    rule = alert("Down", "up == 0", "major", "Down", object=["host"])
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "interval": "1s", "rules": [rule]})
    with recorder() as querier:
        querier.down = True
        with nightbell.serve("rules", "--querier", querier.url) as (url, _):
            eventually(lambda: Api(url).rules()["Down"]["health"] == "err", "the rule to fail")
            with opened(browser, url) as page:
                page.get_by_role("link", name="Objects").click()
                warning = "Statuses may be wrong or out of date: 1 failing rule"
                expect(page.locator("#view .banner.critical")).to_have_text(warning)


def test_what_is_pasted_from_a_message_is_found(nightbell, prometheus, browser):
    rules = [
        alert("Disk", "vector(1)", "major", "It isn't well: see http://wiki/x?id=7&a=b"),
        alert("Edge", 'label_replace(vector(1), "cluster", "edge", "", "")', "major", "See http://wiki/x?id=8"),
    ]
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "rules": rules})
    (nightbell.folder / "config.yaml").write_text("external_labels: {cluster: prod}")
    with nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml") as (url, _):
        eventually(lambda: len(Api(url).data("alerts")["alerts"]) == 2, "the alerts")
        with opened(browser, url) as page:
            expect(page.locator(".named")).to_have_count(2)
            for query, names in [
                ("cluster=prod", ["Disk"]),
                ("cluster!=prod", ["Edge"]),
                ("prod disk", ["Disk"]),
                ("pro", []),
                ("{alertname='Disk', severity=`major`}", ["Disk"]),
                ("alertname=~'E.*", ["Edge"]),
                ("isn't", ["Disk"]),
                (r"'It isn\'t well'", ["Disk"]),
                ("http://wiki/x?id=7&a=b", ["Disk"]),
                ("wiki/x?id=8", ["Edge"]),
                ("id=8", []),
            ]:
                page.get_by_role("searchbox").fill(query)
                expect(page.locator(".named .name")).to_have_text(names)


def test_a_chart_has_its_own_alerts_and_every_digit_that_matters(nightbell, prometheus, browser):
    limits = [("warning", "0.9999999"), ("critical", "0.999999")]
    rules = [alert("Ratio", f"candour_ratio < {limit}", severity, "Low") for severity, limit in limits]
    write_rules(nightbell.folder / "rules/a.yaml", {"name": "a", "rules": rules})
    _, arguments = replay(nightbell, prometheus, [({"__name__": "candour_ratio"}, [0.9999995] * 3)])
    with nightbell.serve(*arguments) as (url, _), opened(browser, url) as page:
        expect(unfold(page, "Ratio").get_by_title("Value")).to_have_text("0.9999995")
        page.get_by_role("link", name="Rule Ratio").click()
        fired, quiet = page.locator("figure").first, page.locator("figure").last
        expect(fired.locator(".dashed")).to_have_text("threshold < 0.9999999")
        expect(quiet.locator(".dashed")).to_have_text("threshold < 0.999999")
        expect(fired.locator("rect.band.firing")).to_have_count(1)
        expect(quiet.locator("rect.band")).to_have_count(0)
        marks = [float(text) for text in fired.locator(".values span").all_inner_texts()]
        assert marks == sorted(set(marks), reverse=True)
        assert marks[0] >= 0.9999999 > 0.9999995 >= marks[-1]
        picture(page, "digits")

"""The panel of a rule's page that explains it, in headless Chromium."""

from api_client import replay, rfc3339, write_rules
from playwright.sync_api import expect
from test_web_page import MARKUP, PHONE, opened, picture


def test_a_quiet_rule_is_explained_once_and_then_for_a_chosen_time(nightbell, prometheus, browser):
    rule = {"alert": "QueueDeep", "expr": "panel_queue_depth > 1000 or panel_queue_dpeth > 5000"}
    write_rules(nightbell.folder / "rules/queues.yaml", {"name": "queues", "rules": [rule]})
    series = [
        ({"__name__": "panel_queue_depth", "queue": "mail"}, [800, 1200, 990, 946]),
        ({"__name__": "panel_queue_depth", "queue": MARKUP}, [12] * 4),
    ]
    start, arguments = replay(nightbell, prometheus, series)
    with nightbell.serve(*arguments) as (url, _):
        for name, options in [("light", {}), ("phone", {"viewport": PHONE, "color_scheme": "dark"})]:
            with opened(browser, url, timezone_id="UTC", **options) as page:
                asked = []
                page.on("request", lambda request, asked=asked: "/explain?" in request.url and asked.append(request))
                page.goto(f"{url}/#/rule?rule=QueueDeep")
                panel = page.locator(".explain")
                expect(panel).to_contain_text("QueueDeep is not firing.")
                expect(panel).to_contain_text("Did you mean panel_queue_depth?")
                expect(panel.locator(".reading b")).to_have_text(["946", "12"])
                expect(panel).to_contain_text(MARKUP)
                picture(page, f"explain-{name}")

                with page.expect_response(lambda response: "/chart?" in response.url):
                    page.evaluate("dispatchEvent(new Event('stale'))")
                panel.get_by_label("Time").fill(rfc3339(start + 70)[:19])
                panel.get_by_role("button", name="Explain").click()
                expect(panel).to_contain_text("QueueDeep was firing, with 1 alert.")
                assert len(asked) == 2
                picture(page, f"explain-past-{name}")

"""What the browser tests share. Set NIGHTBELL_SCREENSHOTS to a folder to keep pictures of the page."""

import contextlib
import os

from playwright.sync_api import expect

expect.set_options(timeout=60_000)

DESKTOP = {"width": 1440, "height": 1000}
PHONE = {"width": 375, "height": 740}
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'


def alert(name, expr, severity, summary, **rest):
    return {"alert": name, "expr": expr, "labels": {"severity": severity}, "annotations": {"summary": summary}, **rest}


@contextlib.contextmanager
def opened(browser, url, expected=None, **options):
    """A page that fails the test on any error or broken policy, and on any request to another server."""
    faults = []
    with browser.new_context(**{"viewport": {"width": 1000, "height": 760}, **options}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield page
    assert [fault for fault in faults if not (expected and expected in str(fault))] == []


def picture(page, name):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} scrolls sideways"
    if folder := os.environ.get("NIGHTBELL_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def named(page, name, section="active"):
    """The overview's row for an alert name."""
    return page.locator(f"#{section} .named").filter(has=page.locator(".name").get_by_text(name, exact=True))


def unfold(page, name, section="active"):
    row = named(page, name, section)
    row.locator(".name").click()
    expect(row.locator(".sources")).to_be_visible()
    return row


def sign_in(page, token):
    page.locator("[name=secret]").fill(token)
    page.get_by_role("button", name="Sign in").click()

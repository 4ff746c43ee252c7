"""The pictures behind signed links, drawn from a real Prometheus. Each is left in its test's folder to be looked at."""

import base64
import hmac
import json
import math
import struct
import time
import urllib.error
import urllib.request
import zlib

import pytest
from rulefiles import rules_of, write_rules
from world.process import DIRECT, eventually, get_json

SECRET = "a secret for charts"
BLUE, ORANGE, RED = (bytes.fromhex(colour) for colour in ["0b6bcb", "e69100", "d11a2a"])


def digest(text):
    value = 0xCBF29CE484222325
    for byte in text.encode():
        value = (value ^ byte) * 0x100000001B3 % 2**64
    return (value ^ value >> 24 ^ value >> 48).to_bytes(8, "little")[:3]


def link(url, rule_id, at, alerts):
    """Made apart from the product's own, since links that have been sent must work after an upgrade."""
    content = struct.pack(">QqI", int(rule_id), round(at * 1000), len(alerts))
    for labels in alerts[:6]:
        content += bytes([len(labels)]) + b"".join(digest(name) + digest(value) for name, value in labels.items())
    signature = hmac.digest(SECRET.encode(), b"nightbell chart 1\n" + content, "sha256")
    return f"{url}/chart.png?token={base64.urlsafe_b64encode(content + signature).decode().rstrip('=')}"


class Picture:
    """The top of a PNG of 8-bit RGBA, down to the foot of the plot."""

    def __init__(self, png):
        assert png[:8] == b"\x89PNG\r\n\x1a\n"
        self.width, self.height = struct.unpack(">II", png[16:24])
        data, at = b"", 8
        while at < len(png):
            size, kind = struct.unpack(">I4s", png[at : at + 8])
            data += png[at + 8 : at + 8 + size] if kind == b"IDAT" else b""
            at += size + 12
        data, stride = zlib.decompress(data), self.width * 4 + 1
        self.rows = [bytes(stride - 1)]
        for start in range(0, min(self.height, 424) * stride, stride):
            self.rows.append(unfiltered(data[start], bytearray(data[start + 1 : start + stride]), self.rows[-1]))

    def spots(self, colour):
        """Where the colour is, as (x, y)."""
        rows = [(y, row) for y, row in enumerate(self.rows) if colour in row]
        return [(x, y) for y, row in rows for x in range(self.width) if row[4 * x : 4 * x + 3] == colour]

    def level(self, colour):
        heights = sorted(y for _, y in self.spots(colour))
        return heights[len(heights) // 2]

    def ends(self, colour):
        """The height of a line at its left and at its right."""
        spots = self.spots(colour)
        return min(spots)[1], max(spots)[1]


def unfiltered(kind, row, above):
    if kind == 2 and not any(row):
        return above
    for at in range(len(row) if kind else 0):
        left, up, corner = row[at - 4] if at >= 4 else 0, above[at], above[at - 4] if at >= 4 else 0
        if kind == 4:
            guess = left + up - corner
            row[at] = row[at] + min((left, up, corner), key=lambda one, guess=guess: abs(guess - one)) & 255
        else:
            row[at] = row[at] + (left, up, (left + up) // 2)[kind - 1] & 255
    return bytes(row)


@pytest.fixture
def draw(nightbell, prometheus):
    """Writes series that are functions of the minute, from 0 to 55, and draws a rule for some alerts."""

    def draw(rule, series, alerts):
        now = time.time()
        times = [(now - (55 - step / 4) * 60, step / 4) for step in range(221)]
        samples = ((labels, [(at, value(m)) for at, m in times if value(m) is not None]) for labels, value in series)
        prometheus.write_many(samples)
        config = {"querier": prometheus.url, "api": {"bearer_token": "token", "chart_secret": SECRET}}
        (nightbell.folder / "config.yml").write_text(json.dumps(config))
        write_rules(nightbell.folder / "rules/a.yml", rule)
        with nightbell.serve("rules", "--config=config.yml") as (url, _):
            request = urllib.request.Request(f"{url}/api/v1/rules", headers={"Authorization": "Bearer token"})
            shown = eventually(lambda: rules_of(get_json(request)).get(rule["alert"]), "the rule")
            alerts = [{"alertname": rule["alert"], **labels} for labels in alerts]
            with pytest.raises(urllib.error.HTTPError, match="410"):
                DIRECT.open(link(url, shown["id"], now - 8 * 86400, alerts))
            with DIRECT.open(link(url, shown["id"], now, alerts)) as answer:
                assert answer.headers["Content-Type"] == "image/png"
                png = answer.read()
        (nightbell.folder / "chart.png").write_bytes(png)
        return Picture(png)

    return draw


def test_the_messages_series_is_drawn_from_before_it_crossed_the_threshold(draw):
    rule = {"alert": "DiskFull", "expr": "chart_disk_used_ratio > 0.9", "labels": {"severity": "page"}}
    disk = {"__name__": "chart_disk_used_ratio", "severity": "overwritten"}
    series = [({**disk, "instance": "db-1"}, lambda m: 0.6 + m * m / 8200 + math.sin(m) / 150)]
    series += [({**disk, "instance": "db-2"}, lambda m: 0.95)]
    picture = draw(rule, series, [{"instance": "db-1", "severity": "page"}])
    first, last = picture.ends(BLUE)
    assert first > picture.level(RED) > last
    assert picture.spots(ORANGE) == []


def test_a_flood_shows_six_series(draw):
    pods = [{"namespace": "shop", "pod": f"checkout-7d9f8b-{n:02}"} for n in range(40)]
    series = [
        (
            {"__name__": "chart_memory_bytes", **pod},
            lambda m, n=n: 2e9 + (n + 2) * m * 1.3e7 + math.sin(m / 2 + n) * 1e8,
        )
        for n, pod in enumerate(pods)
    ]
    picture = draw({"alert": "MemoryHigh", "expr": "chart_memory_bytes > 3 * 1024^3"}, series, pods)
    assert picture.height == 488 + 34 * (6 + 1)
    assert picture.ends(BLUE)[1] < picture.level(RED) < picture.ends(BLUE)[0]


def test_a_gap_is_not_bridged(draw):
    series = [
        ({"__name__": "chart_gaps"}, lambda m: None if 15 < m < 35 else math.nan if 44 < m < 47 else 3e-7 + m * 1e-8)
    ]
    picture = draw({"alert": "Tiny", "expr": "1e-6 > chart_gaps"}, series, [{}])
    columns = sorted({x for x, _ in picture.spots(BLUE)})
    assert sum(after - before > 10 for before, after in zip(columns, columns[1:])) == 2
    assert picture.level(RED) < min(y for _, y in picture.spots(BLUE))


def test_a_constant_on_its_threshold_is_seen(draw):
    series = [({"__name__": "chart_up", "job": "café Ж 支付"}, lambda m: 0)]
    picture = draw({"alert": "Down", "expr": "chart_up == 0"}, series, [{"job": "café Ж 支付"}])
    assert abs(picture.level(BLUE) - picture.level(RED)) < 10


def test_each_series_has_its_own_threshold_from_another_metric(draw):
    series = []
    for queue, limit in [("mail", 100), ("sms", 400)]:
        series += [({"__name__": "chart_depth", "queue": queue, "job": "a"}, lambda m, top=limit: top * m / 45)]
        series += [({"__name__": "chart_limit", "queue": queue, "job": "b"}, lambda m, top=limit: top)]
    rule = {"alert": "Backlog", "expr": "chart_depth > on (queue) chart_limit"}
    picture = draw(rule, series, [{"queue": "mail"}, {"queue": "sms"}])
    for colour in [BLUE, ORANGE]:
        heights = [y for x, y in picture.spots(colour) if x < 250]
        assert max(heights) - min(heights) > 40
    assert picture.spots(RED) == []


def test_a_condition_is_drawn_as_the_rule_computes_it(draw):
    queries = {
        "now": {"expr": "chart_errors", "range": "5m", "reduce": "mean"},
        "before": {"expr": "sum(chart_errors)", "offset": "20m"},
    }
    rule = {"alert": "ErrorsRising", "queries": queries, "condition": "change($now, $before) > 50% && $now > 1"}
    picture = draw(
        rule, [({"__name__": "chart_errors", "job": "api"}, lambda m: 20 if m > 45 else 10)], [{"job": "api"}]
    )
    first, last = picture.ends(BLUE)
    assert abs((first + last) / 2 - picture.level(RED)) < 5 < first - last


def test_no_data_is_said_in_words(draw):
    picture = draw({"alert": "Nothing", "expr": "chart_absent > 1"}, [({"__name__": "chart_other"}, lambda m: 1)], [{}])
    assert (picture.height, picture.spots(BLUE)) == (206, [])


def test_a_far_threshold_and_huge_values_share_a_picture_with_long_names(draw):
    labels = {"path": "/var/lib/" + "deep/" * 400 + "end"}
    series = [({"__name__": "chart_huge", **labels}, lambda m: math.inf if m > 50 else 4e21 + m * 1e19)]
    rule = {"alert": "AVeryLongName" * 5, "expr": "chart_huge > 9e21 or chart_huge < -5"}
    picture = draw(rule, series, [labels])
    first, last = picture.ends(BLUE)
    heights = [y for _, y in picture.spots(RED)]
    assert last < min(heights) + 10 < first < max(heights)

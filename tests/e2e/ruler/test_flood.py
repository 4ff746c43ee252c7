"""More alerts than one tick can deliver, on their way to a real Alertmanager."""

import os
import time

from recorder import recorder
from rulefiles import write_rules
from world import servers
from world.process import eventually

# NIGHTBELL_TEST_FLOOD=30000 is the full size.
FLOOD = int(os.environ.get("NIGHTBELL_TEST_FLOOD", "6000"))
# A debug build needs this long to evaluate the flood on a busy machine.
TICK_SECONDS = max(4, FLOOD // 1500)
ALERT_BYTES = 200


def test_a_flood_crosses_a_slow_link_whole_and_behind_the_urgent_alert(nightbell, tmp_path):
    rules = [{"alert": "Flood", "expr": "flood"}, {"alert": "Urgent", "expr": "vector(1)"}]
    write_rules(nightbell.folder / "rules/a.yml", *rules, interval=f"{TICK_SECONDS}s")
    (nightbell.folder / "config.yml").write_text(f"tick_timeout: {TICK_SECONDS}s")
    speed = FLOOD * ALERT_BYTES / (2 * TICK_SECONDS)

    with (
        servers.prometheus(tmp_path / "flooded") as prometheus,
        servers.alertmanager(tmp_path / "flooded") as alertmanager,
        recorder(alertmanager.url, bytes_per_second=speed) as link,
    ):
        prometheus.write_many(({"__name__": "flood", "n": str(n)}, [(time.time() - 60, 1)]) for n in range(FLOOD))
        flags = ["rules", "--config=config.yml", "--querier", prometheus.url, "--alertmanager", link.url]
        expected = {None, *map(str, range(FLOOD))}

        def numbers(alerts):
            return {alert["labels"].get("n") for alert in alerts}

        with nightbell.serve(*flags):
            eventually(lambda: numbers(link.alerts()) == expected, "every alert to cross", seconds=200, every=1)
            eventually(lambda: numbers(alertmanager.alerts()) == expected, "Alertmanager to hold them", every=1)
        crossed = [alert["labels"]["alertname"] for alert in link.alerts()]
        size = sum(len(body) for _, _, body in link.requests)

        assert size / len(crossed) * FLOOD / speed > TICK_SECONDS, "the link must be too slow for one tick"
        # The first few batches cross together, and arrive in any order.
        assert crossed.index("Urgent") < FLOOD / 2
        assert link.resolves() == []

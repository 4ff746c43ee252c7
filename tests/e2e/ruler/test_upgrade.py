"""State that the release before stored format 2 wrote carries on whole, on both stores.

The fixtures are dumps of what commit 7146db0 stored after `Upgrade.tick` had run it for these minutes. Never edit them.

    minute  a.yml                           b.yml
    0       Firing Pending Moving Copied
    1       Firing Pending Moving Copied    Copied    the copy stands by
    2       Firing Pending Copied           Copied    with an unreadable path, so that `eval` holds Moving

The rules are in a bucket because a file is known by its whole path, which has to be the same on every machine.
"""

import base64
import contextlib
import json
import sqlite3
from pathlib import Path

import pytest
from recorder import recorder
from rulefiles import epoch, new_state, rfc3339
from world.process import get_json

FIXTURES = Path(__file__).with_name("fixtures")
BUCKET = "upgrade-rules"
START = epoch("2026-01-05T00:00:00+00:00")
END = START + 60 * 8
STAYING = ["Firing", "Pending"]


def rule(name):
    hold = "6m" if name == "Pending" else "0s"
    return {"alert": name, "expr": f"vector(time()) < {END:.0f}", "for": hold, "notify": {"channels": ["ops"]}}


class Upgrade:
    def __init__(self, nightbell, prometheus, aws, sink, state):
        self.nightbell, self.aws, self.sink = nightbell, aws, sink
        self.flags = ["--config=config.yml", "--querier", prometheus.url, "--alertmanager", sink.url, *state]
        config = {"channels": {"ops": {"webhook": {"url": f"{sink.url}/hook"}}}, "history_retention": "36500d"}
        (nightbell.folder / "config.yml").write_text(json.dumps(config))
        aws.client("s3").create_bucket(Bucket=BUCKET)

    def tick(self, minute, *, blind=False, **files):
        """Uploads the files and evaluates them. Returns each alert's state and start, by its file and name."""
        for name, alerts in files.items():
            text = json.dumps({"groups": [{"name": name, "rules": [*map(rule, alerts)]}]})
            self.aws.client("s3").put_object(Bucket=BUCKET, Key=f"{name}.yml", Body=text.encode())
        paths = [f"s3://{BUCKET}", *[f"s3://{BUCKET}-missing"] * blind]
        at = rfc3339(START + 60 * minute)
        done = self.nightbell.run("eval", *paths, *self.flags, "--at", at, env=self.aws.environment)
        assert done.returncode == int(blind), done.stderr
        return {
            (group["name"], rule["name"]): (alert["state"], epoch(alert["activeAt"]))
            for group in json.loads(done.stdout)["data"]["groups"]
            for rule in group["rules"]
            for alert in rule["alerts"]
        }

    def pages(self):
        alerts = (alert for message in self.sink.bodies("/hook") for alert in message["alerts"])
        return sorted((alert["labels"]["alertname"], alert["status"]) for alert in alerts)


def old_state(store, nightbell, aws):
    flags = new_state(store, nightbell, aws, "upgrade")
    if store == "sqlite":
        with contextlib.closing(sqlite3.connect(nightbell.folder / "upgrade.db")) as database:
            database.executescript((FIXTURES / "format-1.sql").read_text())
    else:
        for item in map(json.loads, (FIXTURES / "format-1.jsonl").read_text().splitlines()):
            item["b"]["B"] = base64.b64decode(item["b"]["B"])
            aws.client("dynamodb").put_item(TableName="upgrade", Item=item)
    return flags


def active(a, b, pending="pending"):
    names = [("a", name) for name in a] + [("b", name) for name in b]
    return {(file, name): (pending if name == "Pending" else "firing", START) for file, name in names}


@pytest.mark.parametrize("store", ["sqlite", "dynamodb"])
def test_old_state_carries_on_in_the_middle_of_two_moves(nightbell, prometheus, aws, store):
    with recorder() as sink:
        upgrade = Upgrade(nightbell, prometheus, aws, sink, old_state(store, nightbell, aws))

        def sent():
            """When each alert began and ends, as Alertmanager was told since the last look."""
            alerts = [(a["labels"]["alertname"], epoch(a["startsAt"]), epoch(a["endsAt"])) for a in sink.alerts()]
            sink.requests[:] = [request for request in sink.requests if request[0] == "/hook"]
            return set(alerts)

        steps = [
            (3, [*STAYING, "Copied"], ["Copied"]),
            (4, [*STAYING, "Copied"], ["Copied", "Moving"]),
            (5, STAYING, ["Copied", "Moving"]),
        ]
        for minute, a, b in steps:
            assert upgrade.tick(minute, blind="Moving" not in b, a=a, b=b) == active(a, b)
            told = sent()
            assert all(began == START and ends > START + 60 * minute for _, began, ends in told), told
            assert upgrade.pages() == []

        assert upgrade.tick(6) == active(a, b, pending="firing")
        assert upgrade.pages() == [("Pending", "firing")]
        upgrade.tick(7)
        sent()

        # A channel hears the end only of what it is known to have been told.
        assert upgrade.tick(8) == {}
        began = {"Copied": START, "Firing": START, "Moving": START, "Pending": START + 360}
        assert sent() == {(name, at, END) for name, at in began.items()}
        assert upgrade.pages() == sorted([("Pending", "firing"), *((name, "resolved") for name in began)])

        with nightbell.serve(f"s3://{BUCKET}", *upgrade.flags, env=aws.environment) as (url, _):
            history = get_json(f"{url}/api/v1/history?start={START - 1}&end={START + 1}")["data"]["transitions"]
        assert sorted((entry["labels"]["alertname"], entry["to"]) for entry in history) == [
            (name, "pending" if name == "Pending" else "firing") for name in began
        ]

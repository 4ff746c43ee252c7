"""Killed, racing and paired processes on both stores lose nothing and send nothing twice."""

import base64
import json
import os
import random
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from recorder import recorder
from rulefiles import epoch, evaluate, new_state, rfc3339, write_rules
from world import servers
from world.process import clean_environment, eventually, get_json

STORES = ["sqlite", "dynamodb"]
# NIGHTBELL_TEST_ALERTS=100000 is the full size, which wants a release build.
BIG = int(os.environ.get("NIGHTBELL_TEST_ALERTS", "10000"))
KILLS = int(os.environ.get("NIGHTBELL_TEST_KILLS", "15"))


@pytest.mark.parametrize("store", STORES)
def test_sixteen_racing_evaluators_send_each_change_once(nightbell, prometheus, aws, store):
    start = int(time.time()) - 600
    write_rules(
        nightbell.folder / "rules/a.yml", {"alert": "Race", "expr": f"vector(time()) < {start + 120}", "for": "1m"}
    )
    with recorder() as sink, ThreadPoolExecutor(16) as pool:
        flags = ["--querier", prometheus.url, "--alertmanager", sink.url, *new_state(store, nightbell, aws, "race")]
        for at in (start, start + 60, start + 120):
            runs = [
                pool.submit(evaluate, nightbell, *flags, "--at", rfc3339(at), env=aws.environment) for _ in range(16)
            ]
            assert all(run.result() for run in runs)
        sent = [(epoch(alert["startsAt"]) - start, epoch(alert["endsAt"]) - start) for alert in sink.alerts()]
    assert sent == [(60, 300), (60, 120)]


@pytest.mark.parametrize("store", STORES)
def test_kill_9_at_random_moments_loses_nothing(nightbell, prometheus, aws, store):
    """`Flap` has a new label each minute, so every evaluation fires one alert and resolves another."""
    start = int(time.time()) - 60 * (KILLS + 2)
    flap = {"alert": "Flap", "expr": 'count_values("at", vector(time()))'}
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Steady", "expr": "vector(1)", "for": "1m"}, flap)
    # A few kills in a row leave a gap, after which the alerts that are no longer given would be held for a while.
    (nightbell.folder / "config.yml").write_text("recovery_grace: 0s")
    with recorder() as sink:
        flags = ["--querier", prometheus.url, "--alertmanager", sink.url, *new_state(store, nightbell, aws, "kill")]
        flags += ["--config=config.yml"]
        began = time.monotonic()
        evaluate(nightbell, *flags, "--at", rfc3339(start), env=aws.environment)
        lifetime, killed = time.monotonic() - began, 0
        for minute in range(1, KILLS + 1):
            command = [nightbell.path, "eval", "rules", *flags, "--at", rfc3339(start + 60 * minute)]
            environment = {**clean_environment(), **aws.environment}
            with subprocess.Popen(command, cwd=nightbell.folder, env=environment, stdout=subprocess.DEVNULL) as process:
                time.sleep(random.uniform(0, lifetime))
                process.kill()
            killed += process.returncode != 0
            # Keeps about half of the kills inside the run, however fast the machine is.
            lifetime *= 1.1 if process.returncode else 0.8
        last = start + 60 * (KILLS + 1)
        rules = evaluate(nightbell, *flags, "--at", rfc3339(last), env=aws.environment)
        final = {alert["labels"].get("at"): epoch(alert["endsAt"]) for alert in sink.alerts()}
        with nightbell.serve("rules", *flags[:2], *flags[4:], env=aws.environment) as (url, _):
            history = get_json(f"{url}/api/v1/history?start={start}&end={last}&limit=1000")["data"]["transitions"]

    assert killed > 0
    assert [(alert["state"], epoch(alert["activeAt"])) for alert in rules["Steady"]["alerts"]] == [("firing", start)]
    changes = Counter((entry["labels"]["at"], entry["to"]) for entry in history if "at" in entry["labels"])
    fired = sorted({at for at, _ in changes}, key=int)
    assert changes == Counter([(at, "firing") for at in fired] + [(at, "inactive") for at in fired[:-1]])
    assert final == {None: last + 240, **dict(zip(fired, [*map(int, fired[1:]), last + 240]))}


@pytest.mark.parametrize("store", STORES)
def test_a_pair_of_servers_notifies_once_and_outlives_one_of_them(nightbell, prometheus, aws, store):
    rule = {"alert": "Pair", "expr": f"pair_{store} > 0", "notify": {"channels": ["ops"]}}
    write_rules(nightbell.folder / "rules/a.yml", rule, interval="2s")
    with recorder() as sink:
        config = {"channels": {"ops": {"webhook": {"url": f"{sink.url}/hook"}}}, "resend_delay": "1h"}
        (nightbell.folder / "config.yml").write_text(json.dumps(config))
        flags = ["rules", "--config=config.yml", "--querier", prometheus.url, "--alertmanager", sink.url]
        flags += new_state(store, nightbell, aws, "pair")

        def reaches(count, url):
            eventually(lambda: len(sink.bodies("/hook")) >= count, f"message {count}")
            seen = get_json(f"{url}/api/v1/rules")["data"]["groups"][0]["lastEvaluation"]
            eventually(lambda: get_json(f"{url}/api/v1/rules")["data"]["groups"][0]["lastEvaluation"] > seen, "a slot")

        with nightbell.serve(*flags, env=aws.environment) as (url, _):
            with nightbell.serve(*flags, env=aws.environment) as (_, other):
                for count, value in enumerate([1, 0, 1], 1):
                    prometheus.set(f"pair_{store}", value)
                    reaches(count, url)
                other.terminate()
                other.wait()
            prometheus.set(f"pair_{store}", 0)
            reaches(4, url)
        assert [message["status"] for message in sink.bodies("/hook")] == ["firing", "resolved"] * 2
        assert len(sink.alerts()) == 4


def test_a_big_group_goes_through_the_overflow_bucket(nightbell, aws, tmp_path):
    start = int(time.time()) - 600
    with servers.prometheus(tmp_path / "big") as prometheus, recorder() as sink:
        for digit in range(10):
            prometheus.write({"__name__": "digit", "d": str(digit)}, [(start - 1, digit)])
        expr, places = "digit", len(str(BIG)) - 1
        for place in range(1, places):
            copies = (f'label_replace(EXPR, "p{place}", "{n}", "", "")' for n in range(10))
            name = f"digits{place}"
            write_rules(
                nightbell.folder / f"seed/{place}.yml",
                {"record": name, "expr": " or ".join(copies).replace("EXPR", expr)},
            )
            seeding = ["eval", f"seed/{place}.yml", "--querier", prometheus.url, "--remote-write", prometheus.write_url]
            assert nightbell.run(*seeding, "--at", rfc3339(start - 1), "--state=seed.db").returncode == 0
            expr = name
        expr += f" and on() vector(time()) < {start + 120}"
        alert = {"alert": "Big", "expr": "big:copy", "annotations": {"noise": "{{ $labels | printf `%x` }}"}}
        write_rules(nightbell.folder / "rules/a.yml", {"record": "big:copy", "expr": expr}, alert)
        (nightbell.folder / "config.yml").write_text("tick_timeout: 5m\nwait_until_readable: 1m")
        flags = ["--querier", prometheus.url, "--remote-write", prometheus.write_url, "--alertmanager", sink.url]
        flags += ["--config=config.yml", *new_state("dynamodb", nightbell, aws, "big")]
        for at, expected in ((start, BIG), (start + 60, BIG), (start + 120, 0)):
            sink.requests.clear()
            alerts = evaluate(nightbell, *flags, "--at", rfc3339(at), env=aws.environment)["Big"]["alerts"]
            assert (len(alerts), {epoch(alert["activeAt"]) for alert in alerts} - {start}) == (expected, set())
            assert len(sink.alerts()) == BIG
            for metric in ("ALERTS", "big:copy"):
                assert int(prometheus.query(f"count({metric}) or vector(0)", at)[0]["value"][1]) == expected
    assert aws.client("s3").list_objects_v2(Bucket="big")["KeyCount"] > 0


def test_a_warm_quiet_tick_makes_one_read_and_one_small_write(nightbell, prometheus, aws):
    rules = ({"alert": f"QuietRuleNumber{n}", "expr": f"quiet_{n} > 0", "for": "5m"} for n in range(10))
    write_rules(nightbell.folder / "rules/a.yml", *rules, interval="1s")
    flags = ["rules", "--querier", prometheus.url, "--remote-write", prometheus.write_url]
    flags += new_state("dynamodb", nightbell, aws, "quiet")
    with recorder(aws.url) as proxy, nightbell.serve(*flags, env={**aws.environment, "AWS_ENDPOINT_URL": proxy.url}):

        def calls():
            # `serve` also looks at the catalog now and then, which is no part of a tick.
            return [
                (headers.get("X-Amz-Target"), body) for _, headers, body in proxy.requests if b"catalog" not in body
            ]

        def five_plain_ticks():
            # On a busy machine some ticks overlap, and then one has to read what the other wrote.
            latest = calls()[-10:]
            return [str(target).rpartition(".")[2] for target, _ in latest] == ["GetItem", "PutItem"] * 5 and latest

        steady = eventually(five_plain_ticks, "five ticks in a row with one read and one write each")
    for item in (json.loads(body)["Item"] for target, body in steady if target.endswith("PutItem")):
        values = (base64.b64decode(v["B"]) if "B" in v else next(iter(v.values())).encode() for v in item.values())
        assert sum(map(len, item)) + sum(map(len, values)) <= 1024

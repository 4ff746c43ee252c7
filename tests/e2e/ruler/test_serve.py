"""`serve` and `eval` against a real Prometheus and Alertmanager."""

import json
import subprocess
import time

from recorder import recorder
from rulefiles import evaluate, rfc3339, rules_of, write_rules
from world.process import DIRECT, eventually, free_port, get_json, running


def flags(prometheus, alertmanager):
    return ["--querier", prometheus.url, "--remote-write", prometheus.write_url, "--alertmanager", alertmanager.url]


def test_an_alert_survives_edits_a_move_and_a_restart_and_then_resolves(nightbell, prometheus, alertmanager):
    rule = {"alert": "Served", "expr": "served > 1", "for": "2s", "annotations": {"text": "{{ $value }}"}}
    folder = nightbell.folder / "rules"
    write_rules(folder / "a.yml", rule, interval="1s")
    prometheus.set("served", 5)
    arguments = ["rules", *flags(prometheus, alertmanager), "--external-label=site=eu", "--external-url=http://ui.test"]

    def shown(url):
        return rules_of(get_json(f"{url}/api/v1/rules")).get("Served", {})

    with nightbell.serve(*arguments) as (url, process):
        [sent] = eventually(lambda: alertmanager.alerts(alertname="Served", site="eu"), "the alert to arrive")
        assert sent["generatorURL"] == "http://ui.test/graph?g0.expr=served+%3E+1&g0.tab=1"
        eventually(lambda: prometheus.query('ALERTS{alertname="Served", alertstate="firing", site=""}'), "ALERTS")
        [alert] = shown(url)["alerts"]

        (folder / "a.yml").write_text("groups: [oops")
        eventually(lambda: "a.yml:1:" in json.dumps(get_json(f"{url}/api/v1/rules")), "the rejection to show")
        assert shown(url)["state"] == "firing"
        (folder / "a.yml").unlink()
        eventually(lambda: not shown(url), "the deletion to be seen")
        write_rules(folder / "b.yml", {**rule, "expr": "served > 2"}, interval="1s")
        eventually(lambda: shown(url).get("query") == "served > 2", "the move to be seen")
        # Until its next slot, the alert still shows the reason that it was held for.
        eventually(lambda: shown(url)["alerts"] == [alert], "the moved rule to be evaluated")

        metrics = DIRECT.open(f"{url}/metrics").read()
        assert b"prometheus_rule_evaluations_total{rule_group=" in metrics
        subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)
        process.terminate()
        assert process.wait(30) == 0

    with nightbell.serve(*arguments) as (url, _):
        assert shown(url)["alerts"] == [alert]
        assert alertmanager.alerts(alertname="Served")[0]["startsAt"] == sent["startsAt"]
        prometheus.set("served", 0)
        eventually(lambda: not alertmanager.alerts(alertname="Served"), "the alert to resolve")
        eventually(lambda: not prometheus.query('ALERTS{alertname="Served"}'), "the stale marker")


def test_a_new_group_gets_one_first_tick(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "First", "expr": "vector(17)"}, interval="1d")
    # The link is slow, so that a second tick would ask before the first has committed.
    with (
        recorder(prometheus.url, bytes_per_second=100) as link,
        nightbell.serve("rules", "--querier", link.url) as (url, _),
    ):
        eventually(lambda: get_json(f"{url}/api/v1/alerts")["data"]["alerts"], "the alert to fire")
        assert sum(b"vector%2817%29" in body for _, _, body in link.requests) == 1


def test_an_unreachable_server_is_named_in_the_rule_s_health(nightbell, prometheus, alertmanager):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Unreachable", "expr": "vector(1)"})
    working = flags(prometheus, alertmanager)
    for position in (1, 3, 5):
        dead = f"127.0.0.1:{free_port()}"
        arguments = [*working[:position], f"http://user:hunter2@{dead}", *working[position + 1 :]]
        rule = evaluate(nightbell, *arguments, f"--state={position}.db", status=1)["Unreachable"]
        assert rule["health"] == "err"
        assert dead in rule["lastError"] and "refused" in rule["lastError"] and "hunter2" not in rule["lastError"]


def test_eval_evaluates_only_what_is_due_and_a_missing_path_deletes_nothing(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Cron", "expr": "vector(1)"}, interval="1h")
    first = evaluate(nightbell, "--querier", prometheus.url)["Cron"]
    assert first["state"] == "firing"
    assert evaluate(nightbell, "--querier", prometheus.url)["Cron"] == first
    (nightbell.folder / "rules").rename(nightbell.folder / "elsewhere")
    assert evaluate(nightbell, "--querier", prometheus.url, status=1)["Cron"] == first


def test_rules_load_from_a_bucket(nightbell, prometheus, aws):
    s3 = aws.client("s3")
    s3.create_bucket(Bucket="eval-rules")
    for key in ("team/café au lait.yml", "team-b/other.yml", "team/README.md"):
        s3.put_object(Bucket="eval-rules", Key=key, Body=b"groups: [{name: g, rules: [{alert: A, expr: vector(1)}]}]")
    done = nightbell.run("eval", "s3://eval-rules/team", "--querier", prometheus.url, env=aws.environment)
    assert [group["file"] for group in json.loads(done.stdout)["data"]["groups"]] == [
        "s3://eval-rules/team/café au lait.yml"
    ]


def test_a_mistake_in_the_configuration_is_placed_and_never_quoted(nightbell):
    (nightbell.folder / "config.yml").write_text("querier:\n  basic_auth: {username: u, password: hunter2, oops: 1}\n")
    done = nightbell.run("eval", ".", "--config", "config.yml")
    assert done.returncode == 2
    assert all(part in done.stderr for part in ("config.yml", "line 2", "oops")) and "hunter2" not in done.stderr


def test_later_rules_see_earlier_ones_on_a_store_that_shows_writes_late(nightbell, prometheus):
    address = f"127.0.0.1:{free_port()}"
    command = ["victoria-metrics", f"-httpListenAddr={address}", f"-storageDataPath={nightbell.folder / 'vm'}"]
    now = int(time.time())
    write_rules(
        nightbell.folder / "rules/a.yml",
        {"record": "late:value", "expr": f"vector(time()) < {now}"},
        {"alert": "First", "expr": "late:value"},
        {"alert": "Second", "expr": 'count(ALERTS{alertname="First"})'},
    )

    def states(at, receiver, status=0, **settings):
        config = {"querier": {"url": f"http://{address}", "flavor": "victoriametrics"}, **settings}
        config["query_offset"] = "0s"
        (nightbell.folder / "config.yml").write_text(json.dumps(config))
        arguments = ["--config=config.yml", "--remote-write", receiver, "--at", rfc3339(at)]
        return evaluate(nightbell, *arguments, status=status)

    with running(command, nightbell.folder / "vm.log", f"http://{address}/health"):
        rules = states(now - 1, f"http://{address}/api/v1/write", wait_until_readable="15s")
        assert (rules["First"]["state"], rules["Second"]["state"]) == ("firing", "firing")
        rules = states(now, f"http://{address}/api/v1/write", wait_until_readable="15s")
        assert (rules["First"]["state"], rules["Second"]["state"]) == ("inactive", "inactive")

        write_rules(
            nightbell.folder / "rules/a.yml",
            {"record": "lost:value", "expr": "1"},
            {"alert": "A", "expr": "lost:value"},
        )
        rules = states(now + 1, prometheus.write_url, status=1, wait_until_readable="1s")
        assert "not readable in time" in rules["lost:value"]["lastError"]

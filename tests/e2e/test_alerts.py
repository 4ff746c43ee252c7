"""`nightbell alerts`, from a store and from the API."""

import contextlib
import http.server
import json
import threading
import time

import pytest
from recorder import recorder
from world.process import eventually

RULES = [
    {"alert": "Loud", "expr": "vector(12.5)", "labels": {"severity": "page\x1b[2J", "note": "a\nb\u202e"}},
    {"alert": "Waiting", "expr": "vector(1)", "for": "1h"},
]


def write_rules(nightbell, rules):
    text = json.dumps({"groups": [{"name": "g", "interval": "1s", "rules": rules}]})
    (nightbell.folder / "rules.yml").write_text(text)


def test_it_lists_a_state_file_with_control_characters_spelt_out(nightbell, prometheus):
    write_rules(nightbell, RULES)
    assert nightbell.run("eval", "rules.yml", "--querier", prometheus.url).returncode == 0
    header, row = (line.split() for line in nightbell.run("alerts").stdout.splitlines())
    assert header == ["ALERT", "STATE", "SEVERITY", "ACTIVE", "VALUE", "LABELS"]
    assert row[:3] + row[4:] == ["Loud", "firing", r"page\u{1b}[2J", "12.5", r'{note="a\nb\u{202e}"}']
    alerts = json.loads(nightbell.run("alerts", "--all", "--format=json").stdout)
    assert [alert["state"] for alert in alerts] == ["firing", "pending"]
    assert alerts[0]["labels"] == {"alertname": "Loud", **RULES[0]["labels"]}


def test_a_state_that_nobody_keeps_up_is_called_out_of_date(nightbell, prometheus):
    write_rules(nightbell, RULES[1:])
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url, "--at", "2024-01-01T00:00:00Z")
    result = nightbell.run("alerts")
    assert (result.returncode, result.stdout) == (
        0,
        "Cannot tell whether any alert should be firing: 1 group is overdue.\n",
    )
    assert "out of date" in result.stderr


def test_only_healthy_rules_give_the_all_clear(nightbell, prometheus):
    def said(*arguments):
        result = nightbell.run("alerts", *arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout.removeprefix("Cannot tell whether any alert should be firing: "), result.stderr

    write_rules(nightbell, [])
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url)
    assert said()[0] == "no rule is loaded.\n"

    write_rules(nightbell, [{"alert": name, "expr": "vector(0) > 1"} for name in "AB"])
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url)
    assert said() == ("No alert is firing.\n", "")
    assert said("--group", "typo")[0] == "no rule matches the filters.\n"

    time.sleep(1)
    nightbell.run("eval", "rules.yml", "--querier", f"{prometheus.url}/wrong")
    stdout, stderr = said()
    assert stdout == "2 rules are failing.\n"
    assert "404" in stderr
    assert said("--format=json") == ("[]\n", stderr)

    (nightbell.folder / "rules.yml").write_text("groups: [")
    time.sleep(1)
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url)
    assert said()[0] == "1 file is rejected.\n"


def test_a_failing_rule_is_named_beside_the_alerts_of_an_api(nightbell, prometheus):
    twins = 'label_replace(vector(1), "a", "1", "", "") or vector(2)'
    write_rules(nightbell, [RULES[0], {"alert": "Broken", "expr": f"({twins}) + on () vector(1)"}])
    with nightbell.serve("rules.yml", "--querier", prometheus.url) as (url, _):
        eventually(lambda: "1 rule is failing" in nightbell.run("alerts", "--url", url).stderr, "the failure")
        result = nightbell.run("alerts", "--url", url)
    assert result.returncode == 0
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["ALERT", "Loud"]
    assert "Broken in " in result.stderr


def test_filters_choose_alerts_and_values_are_short(nightbell, prometheus):
    rules = [
        {"alert": "Big", "expr": "vector(52345678901)", "labels": {"severity": "page", "host": "db-1"}},
        {"alert": "Third", "expr": "vector(1 / 3)", "labels": {"severity": "info", "host": "web-1"}},
        RULES[1],
    ]
    write_rules(nightbell, rules)
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url)

    def names(*arguments):
        alerts = json.loads(nightbell.run("alerts", "--format=json", *arguments).stdout)
        assert all(not {"file", "group", "rule", "severity"} & alert.keys() for alert in alerts)
        return [alert["labels"]["alertname"] for alert in alerts]

    assert [line.split()[4] for line in nightbell.run("alerts").stdout.splitlines()] == [
        "VALUE",
        "52.3457G",
        "0.333333",
    ]
    assert names("host=~db-.*") == names("Big") == names("--severity=critical") == names("--severity=page") == ["Big"]
    assert names("--pending") == names("--all", "--rule=Waiting") == ["Waiting"]
    assert names("--group=g", "--file=rules.yml") == ["Big", "Third"]
    assert names("--file=ules.yml") == []
    assert nightbell.run("alerts", "host=x").stdout == "No matching alert is firing. The filters leave out 2 alerts.\n"
    assert nightbell.run("alerts", "host=~(").returncode == 2


def test_it_notes_who_has_not_been_told(nightbell, prometheus):
    write_rules(nightbell, [RULES[1]])
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url)
    nightbell.run("silence", "add", "Hushed", "--comment=known", "--author=ann")
    write_rules(nightbell, [{"alert": name, "expr": "vector(1)"} for name in ("Hushed", "Lost")])
    with recorder() as hook:
        hook.down = True
        config = {"channels": {"ops": {"webhook": {"url": hook.url}}}, "routes": [{"channels": ["ops"]}]}
        (nightbell.folder / "config.yml").write_text(json.dumps(config))
        time.sleep(1)
        nightbell.run("eval", "rules.yml", "--querier", prometheus.url, "--config", "config.yml")
    rows = [line.split() for line in nightbell.run("alerts").stdout.splitlines()]
    assert {row[0]: row[5] for row in rows} == {"ALERT": "NOTE", "Hushed": "silenced:ops", "Lost": "undelivered:ops"}


def test_a_boolean_variable_takes_one_and_zero(nightbell, prometheus):
    write_rules(nightbell, RULES)
    arguments = ["eval", "rules.yml", "--querier", prometheus.url]
    for value, is_stored in [("1", False), ("0", True)]:
        assert nightbell.run(*arguments, env={"NIGHTBELL_DRY_RUN": value}).returncode == 0
        assert (nightbell.folder / "nightbell.db").exists() == is_stored
    for value, count in [("1", 2), ("true", 2), ("0", 1), ("false", 1), ("", 1)]:
        assert len(json.loads(nightbell.run("alerts", "--format=json", env={"NIGHTBELL_ALL": value}).stdout)) == count
    wrong = nightbell.run("alerts", env={"NIGHTBELL_ALL": "2"})
    assert (wrong.returncode, "set NIGHTBELL_ALL to 1 or 0" in wrong.stderr) == (2, True)
    with answering({"data": {"alerts": []}}) as (url, _):
        for value, status in [("0", 0), ("1", 2)]:
            env = {"NIGHTBELL_SIGV4": value, "NIGHTBELL_API_PASSWORD": "word"}
            assert nightbell.run("alerts", "--url", url, "--username=ann", env=env).returncode == status


def test_it_reads_a_table(nightbell, prometheus, aws):
    write_rules(nightbell, RULES)
    state = ["--state", "dynamodb://alerts-command"]
    assert nightbell.run("alerts", *state, env=aws.environment).returncode == 1
    assert nightbell.run("init", *state, env=aws.environment).returncode == 0
    nightbell.run("eval", "rules.yml", "--querier", prometheus.url, *state, env=aws.environment)
    alerts = json.loads(nightbell.run("alerts", *state, "--format=json", env=aws.environment).stdout)
    assert [alert["labels"]["alertname"] for alert in alerts] == ["Loud"]


def test_a_missing_state_is_an_error_and_stays_missing(nightbell):
    result = nightbell.run("alerts", "--state", "typo.db")
    assert (result.returncode, result.stdout) == (1, "")
    assert "typo.db" in result.stderr
    assert not list(nightbell.folder.iterdir())


def test_it_follows_the_pages_of_an_api_with_either_credential(nightbell, prometheus):
    for number in range(33):
        prometheus.write({"__name__": "listed_side", "n": str(number)}, [(time.time() - 5, 1)])
    rule = {"alert": "Many", "expr": "listed_side"}
    write_rules(nightbell, [{**rule, "labels": {"copy": str(copy)}} for copy in range(31)])
    api = {"bearer_token": "the-token", "basic_auth": {"username": "ann", "password": "the-password"}}
    (nightbell.folder / "config.yml").write_text(json.dumps({"api": api}))
    (nightbell.folder / "password").write_text("the-password\n")
    with nightbell.serve("rules.yml", "--querier", prometheus.url, "--config", "config.yml") as (url, _):

        def listed(*arguments, env=None):
            result = nightbell.run("alerts", "--url", url, "--format=json", *arguments, env=env)
            assert result.returncode == 0, result.stderr
            return [(alert["labels"]["copy"], alert["labels"]["n"]) for alert in json.loads(result.stdout)]

        eventually(lambda: len(listed(env={"NIGHTBELL_API_TOKEN": "the-token"})) == 33 * 31, "every alert", seconds=30)
        assert len(set(listed("--username", "ann", "--password-file", "password"))) == 33 * 31
        refused = nightbell.run("alerts", "--url", url, env={"NIGHTBELL_API_TOKEN": "a-wrong-token"})
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "401" in refused.stderr
    assert "a-wrong-token" not in refused.stderr


@contextlib.contextmanager
def answering(body):
    """A server that gives one answer to everything. It yields its URL and the headers that it got."""
    seen = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            server.shutdown()


def test_it_signs_for_lambda(nightbell):
    credentials = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_REGION": "eu-west-1"}
    with answering({"data": {"alerts": []}}) as (url, seen):
        result = nightbell.run("alerts", "--url", url, "--sigv4", env={**credentials, "AWS_ENDPOINT_URL": url})
    assert result.returncode == 0, result.stderr
    assert "/eu-west-1/lambda/aws4_request" in seen[0]["Authorization"]


@pytest.mark.parametrize(
    ("body", "message"),
    [({"data": {"alerts": [], "nextToken": "again"}}, "same page twice"), ({"data": {}}, "not a list of alerts")],
)
def test_an_answer_that_makes_no_sense_is_an_error(nightbell, body, message):
    with answering(body) as (url, _):
        result = nightbell.run("alerts", "--url", url)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr

"""`nightbell explain` and `/api/v1/explain`, against a real Prometheus."""

import json
import time
import urllib.parse

import pytest
from api_client import Api, replay, rfc3339
from recorder import recorder
from rulefiles import write_rules
from world.servers import STALE

MINUTES = 12


@pytest.fixture(scope="module")
def end(prometheus):
    """Writes a sample a minute for each series, and gives the time of the last."""
    last = int(time.time()) // 60 * 60
    steady = [
        ("why_queue_depth", {"queue": "mail", "env": "prod"}, 946),
        ("why_queue_depth", {"queue": "jobs", "env": "staging"}, 12),
        ("why_queue_limit", {"queue": "mail", "env": "prod"}, 2000),
        ("why_queue_limit", {"queue": "jobs", "env": "staging"}, 20),
        ("why_workers", {"queue": "mail", "host": "a"}, 4),
        ("why_owner", {"queue": "MAIL"}, 1),
        ("why_requests_total", {"code": "200"}, 5),
    ]
    series = [(name, labels, [value] * MINUTES) for name, labels, value in steady]
    series += [("why_spike", {}, [0] * 5 + [9] * 3 + [0] * 4), ("why_gone", {}, [1] * 6 + [STALE])]
    times = range(last - 60 * (MINUTES - 1), last + 1, 60)
    prometheus.write_many(({"__name__": name, **labels}, zip(times, values)) for name, labels, values in series)
    return last


@pytest.fixture
def explain(nightbell, prometheus, end):
    """Explains a rule that is given as its expression or its fields."""

    def run(rule, *arguments, at=end, status=0, **group):
        fields = {"expr": rule} if isinstance(rule, str) else rule
        write_rules(
            nightbell.folder / "rules/r.yml", fields if "record" in fields else {"alert": "A", **fields}, **group
        )
        arguments = arguments or ["--querier", prometheus.url]
        return explained(nightbell, "A", "--at", rfc3339(at), *arguments, status=status)[0]

    return run


def explained(nightbell, name, *arguments, status=0):
    done = nightbell.run("explain", "rules", "--rule", name, "--format=json", *arguments)
    assert done.returncode == status, done.stdout + done.stderr
    return json.loads(done.stdout)


def findings(explanation):
    return {finding["kind"]: finding["text"] for finding in explanation["findings"]}


def second(seconds):
    return rfc3339(seconds).replace(".000", "")


def test_a_near_miss_reads_answer_first_and_leaves_no_state(nightbell, prometheus, end):
    write_rules(nightbell.folder / "rules/r.yml", {"alert": "Deep", "expr": "why_queue_depth > 1000"})
    done = nightbell.run("explain", "rules", "--rule=Deep", "--querier", prometheus.url, "--at", rfc3339(end))
    assert done.stdout.splitlines() == [
        "Deep would not be firing.",
        '  Nothing passes `why_queue_depth > 1000`. The nearest is 946 for `{env="prod", queue="mail"}`, against 1000.',
        "",
        f'Group "g" in rules/r.yml, at {second(end)}',
        "SERIES  PART",
        "     0  why_queue_depth > 1000",
        '          | 946 against 1000: no  {env="prod", queue="mail"}',
        '          | 12 against 1000: no  {env="staging", queue="jobs"}',
        "     2    why_queue_depth",
        "",
        "Not known",
        "  Whether it ran, fired or was delivered: there is no state in nightbell.db. Give --state.",
    ]
    assert [path.name for path in nightbell.folder.iterdir()] == ["rules"]


@pytest.mark.parametrize(
    ("expr", "kind", "words"),
    [
        ("why_queue_dpeth > 1000", "unknown_metric", "named `why_queue_dpeth`. Did you mean `why_queue_depth`?"),
        ("sum(rate(why_requests[5m])) > 1", "unknown_metric", "Did you mean `why_requests_total`?"),
        ("absent(why_wrokers)", "unknown_metric", "Did you mean `why_workers`?"),
        ("why_queue_depth > 1 unless why_wrokers", "unknown_metric", "Did you mean `why_workers`?"),
        ('why_queue_depth{qeueu="mail"} > 1', "unknown_label", "has no label `qeueu`. Did you mean `queue`?"),
        ("sum by (queu) (why_queue_depth) > 1", "unknown_label", "has no label `queu`. Did you mean `queue`?"),
        ('why_queue_depth{env="prd"}', "matcher", '`env` is "prod", "staging". Did you mean `prod`?'),
        (
            'why_queue_depth{env="prod", queue="jobs"}',
            "matcher",
            'in `why_queue_depth{env="prod"}`, `queue` is "mail".',
        ),
        ('rate(why_requests_total{code=~"5.."}[5m])', "matcher", '`code=~"5.."` leaves nothing'),
        ("why_queue_depth / why_workers > 1", "join", "Only the left side has `env`. Only the right side has `host`."),
        ("why_workers and on (queue) why_owner", "join", '`queue` is "mail" in the left side, but "MAIL" in the right'),
        ("why_queue_depth > why_queue_limit", "threshold", 'is 12 for `{env="staging", queue="jobs"}`, against 20.'),
        ("5 * 200 < why_queue_depth # a > b", "threshold", "is 946 for"),
        ("why_queue_depth > 900 and on (queue) why_workers < 2", "threshold", "`why_workers < 2`. The nearest is 4"),
        ("why_queue_depth unless why_queue_limit", "excluded", "removes every series of `why_queue_depth`"),
        ("absent(why_queue_depth)", "excluded", "it has 2 series"),
        ("rate(why_requests_total[30s]) > 0", "empty", "`rate` needs two samples"),
        ("why_queue_depth > 2 * scalar(why_wrokers)", "unknown_metric", "Did you mean `why_workers`?"),
        ("absent(why_gone)", "vanished", "`why_gone` has no series."),
        ("why_gone > 0", "vanished", "`why_gone` has no series. It was last seen at about"),
    ],
)
def test_it_names_the_cause(explain, expr, kind, words):
    found = findings(explain(expr))
    assert words in found.get(kind, ""), found


def test_every_part_has_its_count(explain):
    def counts(part):
        return [part["series"], *map(counts, part["parts"])]

    whole = explain("why_queue_depth > 900 and why_queue_limit > 1 or why_workers > 4")["parts"][0]
    assert counts(whole) == [1, [1, [1, [2]], [2, [2]]], [0, [1]]]
    assert whole["values"] == [{"labels": {"env": "prod", "queue": "mail"}, "value": "946"}]


def test_for_is_measured_from_the_querier_at_any_time(explain, end):
    rule = {"expr": "why_spike > 5", "for": "5m"}
    after, during = explain(rule), explain(rule, at=end - 240)
    assert (after["verdict"], during["verdict"]) == ("quiet", "pending")
    assert findings(after)["too_short"] == (
        f"The condition held from {second(end - 360)} to {second(end - 240)}: 2m, where `for` asks for 5m."
    )
    assert findings(during)["too_short"].endswith(
        f"2m, and `for` is 5m. If it lasts, it fires at about {second(end - 60)}."
    )
    assert explain({**rule, "for": "2m"}, query_offset="4m")["verdict"] == "firing"
    assert "held" in findings(explain({**rule, "for": "2m", "keep_firing_for": "10m"}))


def test_a_condition_is_taken_apart(explain, end):
    queries = {
        "depth": {"expr": "why_queue_depth"},
        "peak": {"expr": "why_spike", "range": "10m", "step": "1m", "reduce": "max"},
    }
    quiet = explain({"queries": queries, "condition": "$depth > 1000 && $peak > 5"})
    assert [
        (part.get("name", part["expr"]), part["series"], part["values"][0]["value"])
        for part in quiet["parts"][0]["parts"]
    ] == [
        ("$depth > 1000", 0, "946"),
        ("$peak > 5", 2, "9"),
        ("$depth", 2, "946"),
        ("$peak", 1, "9"),
    ]
    assert "The nearest is 946" in findings(quiet)["threshold"]
    pending = explain({"queries": queries, "condition": "$depth > 900 && $peak > 5", "for": "10m"})
    assert "has held for 6m" in findings(pending)["too_short"]
    apart = explain({"queries": {**queries, "peak": {"expr": "why_workers"}}, "condition": "$depth > $peak"})
    assert "Only `$peak` has `host`" in findings(apart)["join"]
    typo = explain({"queries": {"a": {"expr": "why_spkie"}}, "condition": "$a > 1", "on_no_data": "keep_last"})
    assert "`why_spike`" in findings(typo)["unknown_metric"]
    assert "on_no_data: keep_last" in findings(typo)["empty"]


def test_recording_paused_limited_and_failing_rules(explain, prometheus):
    assert explain({"record": "A", "expr": "why_queue_depth * 2"})["summary"] == "A gives 2 series to record."
    assert "join" in findings(explain({"record": "A", "expr": "why_queue_depth / why_workers"}))
    assert explain({"expr": "why_workers", "paused": True})["verdict"] == "paused"
    assert "`limit` is 1" in findings(explain("why_queue_depth", limit=1))["limit"]
    failing = explain("why_workers + on () why_queue_depth", status=1)
    assert "duplicate series" in findings(failing)["failing"]
    assert [part["series"] for part in failing["parts"][0]["parts"]] == [1, 2]
    secret = explain("up", "--querier", prometheus.url.replace("//", "//ann:hunter2@") + "/wrong", status=1)
    assert "404" in findings(secret)["failing"]
    assert "hunter2" not in json.dumps(secret)


def test_a_group_asks_its_own_source_with_its_additions_and_within_a_budget(explain, nightbell, prometheus):
    with recorder(prometheus.url) as source:
        other = {"url": source.url, "allow_from_rules": {"params": ["team"]}}
        config = {"querier": {"url": f"{prometheus.url}/wrong"}, "datasources": {"other": other}}
        (nightbell.folder / "config.yml").write_text(json.dumps(config))
        expr = " or ".join(f'why_queue_depth{{env="e{number}"}} > 1' for number in range(22))
        explanation = explain(expr, "--config=config.yml", datasource="other", params={"team": ["a"]})
    assert explanation["parts"][0]["series"] == 0
    assert len(source.requests) == 120
    assert all(urllib.parse.parse_qs(body.decode())["team"] == ["a"] for _, _, body in source.requests)
    assert "120 queries" in explanation["unknown"][-1]


def test_many_series_are_counted_and_only_the_nearest_fetched(explain, prometheus, end):
    prometheus.write_many(({"__name__": "why_many", "n": str(n)}, [(end, n)]) for n in range(5100))
    whole = explain("why_many > 6000")["parts"][0]
    assert (whole["parts"][0]["series"], [value["value"] for value in whole["values"]]) == (
        5100,
        ["5099", "5098", "5097"],
    )


def test_a_log_query_is_never_split_inside_its_pipeline(explain, nightbell):
    logs = 'sum(rate({app="a"} | json | status > 499 [5m]))'
    with recorder() as loki:
        loki.answer = json.dumps({"status": "success", "data": {"resultType": "vector", "result": []}}).encode()
        (nightbell.folder / "config.yml").write_text(json.dumps({"querier": {"url": loki.url, "flavor": "loki"}}))
        explanation = explain(f"{logs} > 1", "--config=config.yml")
    assert findings(explanation) == {"empty": f"`{logs}` gives no series."}
    assert all(logs in urllib.parse.parse_qs(body.decode())["query"][0] for _, _, body in loki.requests)


def test_namesakes_a_wrong_name_and_hostile_labels(nightbell, prometheus, end):
    prometheus.write({"__name__": "why_odd", "note": "a\x1b[2J\u202e"}, [(end, 1)])
    rules = [{"alert": "Twice", "expr": f"why_odd > {level}", "labels": {"level": str(level)}} for level in (0, 5)]
    write_rules(nightbell.folder / "rules/r.yml", *rules)
    (nightbell.folder / "rules/broken.yml").write_text("groups: [")
    querier = ["--querier", prometheus.url, "--at", rfc3339(end)]
    assert [one["verdict"] for one in explained(nightbell, "Twice", *querier)] == ["firing", "quiet"]
    text = nightbell.run("explain", "rules", "--rule=Twice", *querier).stdout
    assert text.startswith("2 rules are named Twice.\n  Twice would be firing.  why_odd > 0\n")
    assert not {"\x1b", "\u202e"} & set(text)
    wrong = nightbell.run("explain", "rules", "--rule=Twcie", *querier)
    assert (wrong.returncode, wrong.stdout) == (1, "")
    assert 'did you mean "Twice"?' in wrong.stderr


def test_the_state_says_who_was_told(nightbell, prometheus):
    arguments = ["--querier", prometheus.url, "--config=config.yml"]
    rules = [{"alert": name, "expr": "vector(1)"} for name in ("Told", "Hushed")]
    rules.append({"alert": "Lost", "expr": "vector(1)", "notify": {"channels": ["down"]}})
    with recorder() as hook, recorder() as down:
        down.down = True
        channels = {"ops": {"webhook": {"url": hook.url}}, "down": {"webhook": {"url": f"{down.url}/hunter2"}}}
        (nightbell.folder / "config.yml").write_text(
            json.dumps({"channels": channels, "routes": [{"channels": ["ops"]}]})
        )
        write_rules(nightbell.folder / "rules/r.yml")
        nightbell.run("eval", "rules", *arguments)
        nightbell.run("silence", "add", "Hushed", "--comment=Resizing", "--author=ann")
        write_rules(nightbell.folder / "rules/r.yml", *rules, interval="1s")
        time.sleep(1)
        nightbell.run("eval", "rules", *arguments)
    stored = (nightbell.folder / "nightbell.db").read_bytes()
    told, hushed, lost = (explained(nightbell, rule["alert"], *arguments)[0] for rule in rules)
    assert told["summary"] == "Told is firing, with 1 alert."
    assert told["alerts"][0]["notes"][0].startswith("delivered to channel `ops`")
    assert 'by ann: "Resizing"' in findings(hushed)["silenced"]
    assert "not delivered to channel `down`" in findings(lost)["undelivered"]
    assert "503" in findings(lost)["undelivered"]
    assert "hunter2" not in json.dumps(lost)
    assert (nightbell.folder / "nightbell.db").read_bytes() == stored


def test_the_state_says_when_a_rule_is_not_running_as_written(nightbell, prometheus):
    querier = ["--querier", prometheus.url]
    write_rules(nightbell.folder / "rules/r.yml", {"alert": "A", "expr": "vector(1)"})
    nightbell.run("eval", "rules", "--querier", f"{prometheus.url}/wrong", "--at=2024-01-01T00:00:00Z")
    write_rules(nightbell.folder / "rules/r.yml", {"alert": "A", "expr": "vector(2)"}, {"alert": "B", "expr": "up"})
    (stale,) = explained(nightbell, "A", *querier)
    assert stale["summary"] == "A is not firing."
    assert list(findings(stale)) == ["overdue", "failing", "not_loaded", "holds"]
    assert "2024-01-01T00:00:00Z" in findings(stale)["overdue"]
    assert "no such rule" in findings(explained(nightbell, "B", *querier)[0])["not_loaded"]


def test_the_api_explains_the_past_from_the_history(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/r.yml", {"alert": "Hot", "expr": "why_heat > 5", "for": "1m"})
    start, arguments = replay(nightbell, prometheus, [({"__name__": "why_heat"}, [0, 9, 0, 9, 9, 9, 0, 4])])
    with nightbell.serve(*arguments) as (url, _):
        api = Api(url)
        rule = api.rules()["Hot"]["id"]
        past = [api.data("explain", {"id": rule, "time": start + 60 * minute}) for minute in range(7)]
        present = api.data("explain", {"id": rule})
        wrong = [{}, {"id": rule, "time": "soon"}, {"id": "1" + "0" * 15}]
        assert [api.status("GET", "/api/v1/explain", params) for params in wrong] == [400, 400, 404]
    assert [one["verdict"] for one in past] == ["quiet", "pending", "quiet", "pending", "firing", "firing", "quiet"]
    assert "before `for` had passed" in findings(past[2])["too_short"]
    assert past[5]["alerts"][0]["since"] == rfc3339(start + 240)
    assert "Who was told of an alert that has since ended is not stored." in past[5]["unknown"]
    assert findings(present)["earlier"] == f"An alert fired, and ended at {second(start + 360)} (recovered)."
    assert present["parts"][0]["values"] == [{"labels": {}, "value": "4", "threshold": "5", "passes": False}]
    (command,) = explained(nightbell, "Hot", *arguments[1:], "--at", rfc3339(start + 300))
    assert {**command, "file": ""} == {**past[5], "file": ""}

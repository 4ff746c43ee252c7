"""The listings, authentication, charts and the pass-through, on `nightbell serve`."""

import base64
import json
import time
from urllib.parse import urlencode

import pytest
from api_client import Api, write_rules
from world import servers
from world.process import eventually, get_json

GROUPS = [
    {
        "name": "disks",
        "interval": "1s",
        "limit": 7,
        "rules": [
            {
                "alert": "Full",
                "expr": "api_disk > 10",
                "keep_firing_for": "1h",
                "labels": {"severity": "critical", "team": "storage"},
                "annotations": {"summary": "{{ $labels.disk }} is at {{ $value }}"},
            },
            {"alert": "Filling", "expr": "api_disk > 1", "for": "1h", "labels": {"team": "storage-2"}},
            {"record": "api:disks:count", "expr": "count(api_disk)", "labels": {"team": "storage"}},
        ],
    },
    {"name": "empty", "rules": []},
    {"name": "quiet", "interval": "1s", "rules": [{"alert": "Never", "expr": "api_disk < 0"}]},
    {"name": "totals", "interval": "1s", "rules": [{"record": "api:disks:sum", "expr": "sum(api_disk)"}]},
]
FILTERS = [
    {},
    {"type": "alert"},
    {"type": "RECORD"},
    {"rule_name[]": ["Never", "api:disks:sum"]},
    {"rule_group[]": "disks", "type": "record"},
    {"file[]": "elsewhere.yaml"},
    {"match[]": '{team="storage"}'},
    {"match[]": ['{team=~"storage-.*"}', '{severity="critical", team!~`\\d`}']},
    {"exclude_alerts": "true"},
]


def settled(rules):
    return all(rule["health"] == "ok" for rule in rules.values())


def shared_fields(ours, theirs):
    """Our value cut down to their fields, and theirs, without what depends on the moment."""
    if isinstance(theirs, dict):
        timed = ("lastEvaluation", "evaluationTime", "activeAt", "keepFiringSince")
        assert theirs.keys() <= ours.keys()
        pairs = {name: shared_fields(ours[name], value) for name, value in theirs.items() if name not in timed}
        return tuple({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))
    if isinstance(theirs, list) and theirs and len(ours) == len(theirs):
        if "activeAt" in theirs[0]:
            theirs = sorted(theirs, key=lambda alert: sorted(alert["labels"].items()))
        return tuple(map(list, zip(*map(shared_fields, ours, theirs))))
    return ours, theirs


def test_rules_and_alerts_equal_those_of_prometheus(nightbell, prometheus, tmp_path):
    file = tmp_path / "rules/disks.yaml"
    write_rules(file, *reversed(GROUPS))
    with (
        servers.prometheus(tmp_path, config={"rule_files": [str(file)]}) as peer,
        nightbell.serve("rules", "--querier", peer.url, "--remote-write", prometheus.write_url) as (url, _),
    ):
        api = Api(url)

        def both(test):
            theirs = get_json(f"{peer.url}/api/v1/rules")["data"]["groups"]
            lists = [api.rules().values(), [rule for group in theirs for rule in group["rules"]]]
            return all(test({rule["name"]: rule for rule in rules}) for rules in lists)

        peer.set("api_disk", 12.5, disk="a")
        peer.set("api_disk", 20, disk="b")
        eventually(lambda: both(lambda rules: len(rules["Full"]["alerts"]) == 2), "two alerts")
        peer.set("api_disk", 2, disk="b")
        eventually(lambda: both(lambda rules: "keepFiringSince" in json.dumps(rules["Full"])), "one to be kept")
        eventually(lambda: both(lambda rules: "2e+00" in json.dumps(rules["Filling"]) and settled(rules)), "the rest")

        # Prometheus 2.42 has no filter but `type`, and lists groups that have no rule left.
        current = get_json(f"{peer.url}/api/v1/status/buildinfo")["data"]["version"] >= "3"
        for params in FILTERS if current else FILTERS[:3]:
            theirs = get_json(f"{peer.url}/api/v1/rules?{urlencode(params, doseq=True)}")["data"]["groups"]
            ours, theirs = shared_fields(api.data("rules", params)["groups"], [g for g in theirs if g["rules"]])
            assert ours == theirs, params

        listed = [alert for rule in api.rules().values() for alert in rule.get("alerts", [])]
        assert api.data("alerts")["alerts"] == listed
        assert len(listed) == len(get_json(f"{peer.url}/api/v1/alerts")["data"]["alerts"]) == 4


@pytest.fixture
def api(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/disks.yaml", *GROUPS)
    (nightbell.folder / "rules/bad.yaml").write_text("groups:\n  - name: bad\n    rules:\n      - alert: NoExpr\n")
    for disk, value in [("a", 12.5), ("b", 2), ("c", 3)]:
        prometheus.set("api_disk", value, disk=disk)
    with nightbell.serve("rules", "--querier", prometheus.url, "--remote-write", prometheus.write_url) as (url, _):
        eventually(lambda: len(Api(url).data("alerts")["alerts"]) == 4 and settled(Api(url).rules()), "the alerts")
        yield Api(url)


def test_filters_choose_rules_and_alerts(api, nightbell):
    assert [list(api.rules(params)) for params in FILTERS[1:-1]] == [
        ["Full", "Filling", "Never"],
        ["api:disks:count", "api:disks:sum"],
        ["Never", "api:disks:sum"],
        ["api:disks:count"],
        [],
        ["Full", "api:disks:count"],
        ["Full", "Filling"],
    ]
    filling = api.rules({"exclude_alerts": "1", "file[]": nightbell.folder / "rules/disks.yaml"})["Filling"]
    assert (filling["alerts"], filling["state"], filling["alertCounts"]) == (
        None,
        "pending",
        {"firing": 0, "pending": 3},
    )

    alerts = api.data("alerts", {"match[]": '{disk=~"a|b"}', "with_rule": "true"})["alerts"]
    assert [(alert["rule"], alert["labels"]["disk"], alert["severity"]) for alert in alerts] == [
        ("Full", "a", "critical"),
        ("Filling", "a", "warning"),
        ("Filling", "b", "warning"),
    ]


def test_pages_hold_everything_once_and_a_rejected_file_shows(api):
    pages = api.pages("rules", {"group_limit": 2}, ("groupNextToken", "group_next_token"))
    assert [[group["name"] for group in page["groups"]] for page in pages] == [["disks", "quiet"], ["totals"]]
    [rejected] = [file for page in pages for file in page.get("rejectedFiles", [])]
    assert "bad.yaml:4:" in rejected["problems"][0]

    pages = [page["alerts"] for page in api.pages("alerts", {"limit": 3})]
    assert list(map(len, pages)) == [3, 1]
    assert sorted(pages[0] + pages[1], key=str) == sorted(api.data("alerts")["alerts"], key=str)


def test_bad_requests_get_an_error_that_names_the_cause(api):
    for endpoint, params in [
        ("rules", {"type": "both"}),
        ("rules", {"exclude_alerts": "perhaps"}),
        ("rules", {"group_limit": "0"}),
        ("rules", {"group_next_token": "0" * 32}),
        ("rules", {"group_next_token": "0" * 32, "group_limit": 1}),
        ("rules", {"match[]": '{a=""}'}),
        ("alerts", {"match[]": "{a=~'('}"}),
        ("alerts", {"match[]": "(" * 5000}),
        ("alerts", {"match[]": "up + 1"}),
        ("alerts", {"next_token": "é"}),
        ("history", {"start": "yesterday"}),
        ("history", {"start": "NaN"}),
        ("history", {"end": "1", "start": "2"}),
        ("history", {"next_token": "1.2"}),
        ("objects", {"end": "1"}),
        ("chart", {"id": "up"}),
        ("chart", {"start": "0", "id": "1"}),
    ]:
        status, body, _ = api.call("GET", f"/api/v1/{endpoint}", params)
        assert (status, body["errorType"]) == (400, "bad_data"), params
        assert body["error"].startswith(f'invalid parameter "{next(iter(params))}"')
    assert api.data("history", {"next_token": f"{-(2**63)}.0.{2**64 - 1}"}) == {"transitions": []}
    assert api.status("GET", "/nowhere") == 404
    assert api.status("DELETE", "/api/v1/rules") == 405
    assert "proxy_queries" in api.call("GET", "/api/v1/query", {"query": "up"})[1]["error"]
    assert "manage_rules" in api.call("POST", "/config/v1/rules/a", body="name: a")[1]["error"]
    assert "features" not in api.data("status/buildinfo")


def test_answers_are_compressed_on_request_under_every_prefix(api):
    for prefix in ["", "/prometheus", "/api/prom"]:
        _, body, headers = api.call("GET", f"{prefix}/api/v1/alerts", headers={"Accept-Encoding": "gzip"})
        assert (headers["Content-Encoding"], len(body["data"]["alerts"])) == ("gzip", 4)


def test_a_chart_runs_the_rules_own_queries(nightbell, prometheus):
    now = int(time.time())
    for index in range(25):
        prometheus.write({"__name__": "api_chart", "n": str(index)}, [(now - 200, 1), (now - 20, 5)])
    queries = {"now": {"expr": "max(api_chart)"}, "before": {"expr": "max(api_chart)", "offset": "1m"}}
    rules = [
        {"alert": "Plain", "expr": "api_chart"},
        {"alert": "Named", "queries": queries, "condition": "$now > $before"},
    ]
    write_rules(nightbell.folder / "rules/chart.yaml", {"name": "chart", "rules": rules})
    with nightbell.serve("rules", "--querier", prometheus.url) as (url, _):
        api = Api(url)

        def chart(name, **params):
            return api.data("chart", {"id": api.rules()[name]["id"], "end": now, **params})["queries"]

        [plain] = chart("Plain")
        assert (plain["seriesCount"], len(plain["series"])) == (25, 20)
        assert [s["metric"]["n"] for s in chart("Plain", **{"match[]": '{n="7"}'})[0]["series"]] == ["7"]
        newest = {query["name"]: query["series"][0]["values"][-1] for query in chart("Named")}
        assert newest == {"now": [now, "5"], "before": [now, "1"]}
        assert api.status("GET", "/api/v1/chart", {"id": "999"}) == 404


def test_a_chart_gives_what_is_compared_and_its_thresholds(nightbell, prometheus):
    now = int(time.time())
    prometheus.write_many(({"__name__": "api_depth", "n": str(n)}, [(now - 100, n)]) for n in range(30))
    prometheus.write({"__name__": "api_limit", "n": "29"}, [(now - 100, 40)])
    rules = [
        {"alert": "Above", "expr": "api_depth > 1000"},
        {"alert": "Below", "expr": "-5 >= api_depth"},
        {"alert": "Joined", "expr": "api_depth > api_limit"},
        {"alert": "Named", "queries": {"a": {"expr": "max(api_depth)"}}, "condition": "$a * 2 > 100"},
        {"record": "api:deep", "expr": "api_depth > 1000"},
    ]
    write_rules(nightbell.folder / "rules/chart.yaml", {"name": "chart", "rules": rules})
    with nightbell.serve("rules", "--querier", prometheus.url) as (url, _):
        api = Api(url)

        def chart(name, **params):
            return api.data("chart", {"id": api.rules()[name]["id"], "end": now, "with_comparisons": "true", **params})

        def compared(name, **params):
            [found] = chart(name, **params)["comparisons"]
            return sorted(float(series["values"][-1][1]) for series in found["series"]), found["thresholds"]

        above = chart("Above")
        assert above["queries"][0]["series"] == []
        assert (above["comparisons"][0]["expr"], above["comparisons"][0]["seriesCount"]) == ("api_depth", 30)
        assert compared("Above") == (list(range(10, 30)), [{"operator": ">", "value": "1000"}])
        assert compared("Below") == (list(range(20)), [{"operator": "<=", "value": "-5"}])
        assert compared("Named") == ([58], [{"operator": ">", "value": "100"}])
        values, [limit] = compared("Joined", **{"match[]": '{n=~"3|29"}'})
        assert (values, limit["metric"], limit["values"][-1]) == ([3, 29], {"n": "29"}, [now, "40"])
        assert "comparisons" not in chart("api:deep")
        assert "comparisons" not in chart("Above", with_comparisons="false")


def test_only_read_only_endpoints_pass_through(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/none.yaml")
    (nightbell.folder / "config.yaml").write_text("api: {proxy_queries: true}")
    prometheus.set("api_passed", 3, colour="red")
    with nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml") as (url, _):
        api = Api(url)
        assert api.data("query", {"query": "api_passed"})["result"][0]["value"][1] == "3"
        _, body, _ = api.call("POST", "/prometheus/api/v1/series", body="match[]=api_passed")
        assert body["data"] == [{"__name__": "api_passed", "colour": "red"}]
        assert api.data("label/colour/values") == ["red"]
        assert api.status("GET", "/api/v1/query", {"query": "api_passed +"}) == 400
        for path in ["/api/v1/write", "/api/v1/admin/tsdb/delete_series", "/api/v1/status/config", "/-/quit"]:
            assert api.call("POST", path)[1]["error"] == "page not found"


def test_credentials_are_required_and_follow_their_files(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/none.yaml")
    token = nightbell.folder / "token"
    config = {"api": {"bearer_token": {"file": str(token)}, "basic_auth": {"username": "ops", "password": "pä:ss"}}}
    (nightbell.folder / "config.yaml").write_text(json.dumps(config))
    with nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml") as (url, _):

        def status(authorization, path="/api/v1/rules"):
            return Api(url, Authorization=authorization).status("GET", path)

        def basic(text):
            return f"Basic {base64.b64encode(text.encode()).decode()}"

        assert (status("Bearer "), status("Bearer first")) == (401, 503)
        token.write_text("first\n")
        assert status("Bearer first") == status("bearer first") == status(basic("ops:pä:ss")) == 200
        for wrong in [
            "",
            "first",
            "Bearer",
            "Bearer firs",
            "Bearer first1",
            "Basic first",
            basic("x:pä:ss"),
            basic("ops:"),
        ]:
            assert status(wrong) == 401, wrong
        token.write_text("second")
        assert (status("Bearer first"), status("Bearer second")) == (401, 200)

        endpoints = ["alerts", "history", "objects", "chart", "status/buildinfo", "query"]
        for path in [*(f"/api/v1/{name}" for name in endpoints), "/metrics", "/prometheus/rules", "/nowhere"]:
            assert status("", path) == 401, path
        assert status("", "/-/healthy") == status("", "/-/ready") == status("Bearer second", "/metrics") == 200
        assert Api(url).call("GET", "/api/v1/rules")[2]["WWW-Authenticate"].startswith("Basic")

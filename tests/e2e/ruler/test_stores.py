"""Stores other than a plain Prometheus, and several at once."""

import json
import os
import time
import urllib.parse

import pytest
from recorder import recorder
from rulefiles import evaluate, rfc3339, rules_of, write_rules
from world import servers
from world.process import eventually, free_port, get_json, running

CHURN_SECONDS = int(os.environ.get("NIGHTBELL_TEST_CHURN", "50"))


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("victoria"), f"127.0.0.1:{free_port()}"
    command = ["victoria-metrics", f"-httpListenAddr={address}", f"-storageDataPath={folder / 'data'}"]
    with running(command, folder / "log", f"http://{address}/health"):
        yield servers.Prometheus(f"http://{address}")


def configure(nightbell, **settings):
    (nightbell.folder / "config.yml").write_text(json.dumps(settings))
    return "--config=config.yml"


def on(victoria, write_query=""):
    return {
        "querier": {"url": victoria.url, "flavor": "victoriametrics"},
        "remote_write": victoria.write_url + write_query,
    }


def expressions(link):
    return [urllib.parse.parse_qs(body.decode())["query"][0] for _, _, body in link.requests]


def test_nothing_resolves_on_victoriametrics_while_pods_come_and_go(nightbell, victoria):
    def scrape(at):
        """A pod is replaced every twenty seconds."""
        pod = at // 20
        series = [({"__name__": "churn_up", "pod": str(pod)}, [(at, 1)])]
        ended = [({"__name__": "churn_up", "pod": str(pod - 1)}, [(at, servers.STALE)])]
        return series + ended * (at % 20 == 0)

    now = int(time.time())
    victoria.write_many(series for at in range(now - 60, now) for series in scrape(at))
    eventually(lambda: victoria.query("churn_up", now - 31), "the first pods to show")
    write_rules(
        nightbell.folder / "rules/a.yml",
        {"alert": "Scraped", "expr": "count(churn_up)"},
        {"record": "churn:first", "expr": "churn_up"},
        {"record": "churn:twin", "expr": 'label_replace(vector(1), "job", "steady", "", "")'},
        {"record": "churn:twin", "expr": "churn_up"},
        {"alert": "Twin", "expr": 'count(churn:twin{pod!=""})'},
        {"record": "churn:second", "expr": "churn:first default 0 > 0"},
        {"alert": "Chained", "expr": "count(churn:second)"},
        {"alert": "Pod", "expr": "churn_up", "for": "10s"},
        {"alert": "Named", "expr": 'count(ALERTS{alertname="Pod"})'},
        {"alert": "Any", "expr": 'count(ALERTS{pod!=""})'},
        interval="10s",
    )
    write_rules(
        nightbell.folder / "rules/b.yml",
        {"alert": "Elsewhere", "expr": "count(churn:first)"},
        {"alert": "NamedElsewhere", "expr": 'count(ALERTS{alertname="Pod"})'},
        interval="5s",
    )
    always = {"Scraped", "Twin", "Chained", "Named", "Any", "Elsewhere", "NamedElsewhere"}
    with recorder() as pager, nightbell.serve("rules", configure(nightbell, **on(victoria), alertmanagers=[pager.url])):
        for at in range(now, now + CHURN_SECONDS):
            time.sleep(max(0, at - time.time()))
            victoria.write_many(scrape(at))
        assert always <= {alert["labels"]["alertname"] for alert in pager.alerts()}
        assert always & {alert["labels"]["alertname"] for alert in pager.resolves()} == set()


def test_readers_wait_for_series_whose_labels_the_store_overwrites(nightbell, victoria):
    write_rules(
        nightbell.folder / "rules/a.yml",
        {"record": "rewritten", "expr": "vector(1)", "labels": {"tenant_id": "mine"}},
        {"alert": "Reader", "expr": 'rewritten{tenant_id="theirs"}'},
    )
    rules = evaluate(nightbell, configure(nightbell, **on(victoria, "?extra_label=tenant_id=theirs")))
    assert rules["Reader"]["state"] == "firing"


def test_each_tenant_is_read_and_written_alone(nightbell, prometheus, tmp_path):
    with servers.prometheus(tmp_path / "tenant") as tenant, recorder(prometheus.url) as default:
        tenant.write({"__name__": "tenant_up"}, [(time.time() - 90, 7)])
        summary = '{{ query "tenant_up" | first | value }}'
        write_rules(
            nightbell.folder / "rules/a.yml",
            {"record": "tenant:up", "expr": "tenant_up"},
            {"alert": "Tenant", "expr": "tenant:up", "annotations": {"summary": summary}},
            datasource="b",
        )
        sources = {"b": {"url": tenant.url, "remote_write": tenant.write_url}}
        config = configure(nightbell, querier=default.url, remote_write=f"{default.url}/write", datasources=sources)
        assert evaluate(nightbell, config)["Tenant"]["alerts"][0]["annotations"] == {"summary": "7"}
        assert (len(tenant.query('ALERTS{alertname="Tenant"}')), default.requests) == (1, [])

        with nightbell.serve("rules", config) as (url, _):
            rule = rules_of(get_json(f"{url}/api/v1/rules"))["Tenant"]
            assert get_json(f"{url}/api/v1/chart?id={rule['id']}")["data"]["queries"][0]["seriesCount"] == 1


def test_loki_is_asked_only_logql_and_timers_come_from_where_samples_go(nightbell, prometheus):
    now = int(time.time())
    prometheus.write({"__name__": "ALERTS_FOR_STATE", "alertname": "Panics", "app": "a"}, [(now - 90, now - 7200)])
    logql = 'sum by (app) (count_over_time({env="prod"} |= "panic" [5m]))'
    write_rules(
        nightbell.folder / "rules/a.yml",
        {"record": "panics", "expr": logql},
        {"alert": "Panics", "expr": f"{logql} > 0", "for": "1h"},
        datasource="logs",
    )
    with recorder() as loki:
        result = [{"metric": {"app": "a"}, "value": [now, "3"]}]
        loki.answer = json.dumps({"status": "success", "data": {"resultType": "vector", "result": result}}).encode()
        sources = {"logs": {"url": loki.url, "flavor": "loki"}}
        config = configure(nightbell, querier=prometheus.url, remote_write=prometheus.write_url, datasources=sources)
        assert evaluate(nightbell, config)["Panics"]["state"] == "firing"
        assert sorted(expressions(loki)) == [logql, f"{logql} > 0"]
        assert {path for path, _, _ in loki.requests} == {"/loki/api/v1/query"}
    assert prometheus.query("panics")[0]["value"][1] == "3"


def test_a_real_prometheus_that_cuts_its_warnings_short_ends_no_alert(nightbell, prometheus):
    now = int(time.time())
    # Each metric with an unreadable `le` gets a warning of its own.
    bad = [({"__name__": f"omitted_{n}", "le": "x"}, [(now - 30, 1)]) for n in range(12)]
    prometheus.write_many([*bad, ({"__name__": "omitted_up"}, [(now - 90, 1), (now - 30, 0)])])
    quantiles = " or ".join(f"histogram_quantile(0.5, omitted_{n})" for n in range(12))
    write_rules(nightbell.folder / "rules/a.yml", {"alert": "Cut", "expr": f"omitted_up == 1 or {quantiles}"})
    warns = "warnings" in get_json(f"{prometheus.url}/api/v1/query?query=histogram_quantile(0.5,omitted_0)")
    assert evaluate(nightbell, "--querier", prometheus.url, "--at", rfc3339(now - 60))["Cut"]["state"] == "firing"
    rule = evaluate(nightbell, "--querier", prometheus.url, "--at", rfc3339(now), status=int(warns))["Cut"]
    # Before version 2.48 Prometheus gave no such warnings, and the answer is whole.
    assert rule["state"] == ("firing" if warns else "inactive")

"""The ruler configuration API, called as mimirtool, Grafana and Terraform call it."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
import yaml
from api_client import Api, write_rules
from world.process import eventually

BASE = "/prometheus/config/v1/rules"
TOKEN = "Bearer secret"


def group(name, expr="vector(1)"):
    return {"name": name, "interval": "1s", "rules": [{"alert": "Managed", "expr": expr, "labels": {"group": name}}]}


@pytest.fixture
def serve(nightbell, prometheus):
    (nightbell.folder / "rules").mkdir()
    (nightbell.folder / "config.yaml").write_text("api: {manage_rules: true, bearer_token: secret}")

    @contextlib.contextmanager
    def serving(path="rules", *arguments, env=None):
        with nightbell.serve(path, "--querier", prometheus.url, "--config", "config.yaml", *arguments, env=env) as (
            url,
            _,
        ):
            yield Api(url, Authorization=TOKEN)

    return serving


def post(api, namespace, content, **named):
    return api.call("POST", f"{BASE}/{quote(namespace, safe='')}", body=yaml.safe_dump(content), **named)


def test_a_group_is_set_run_read_back_and_deleted(serve, nightbell):
    with serve() as api:
        assert api.data("status/buildinfo")["features"] == {"ruler_config_api": "true"}
        assert api.call("GET", BASE)[:2] == api.call("GET", f"{BASE}/team")[:2] == (200, {})
        status, body, _ = api.call("GET", "/config/v1/rules/test/test")
        assert (status, body["error"]) == (404, "group does not exist")

        first, second = group("a/b é"), group("second", "  vector(1)\n\n  > 0\n")
        for namespace, content in [
            ("team", group("a/b é", "vector(2)")),
            ("team", second),
            ("team", first),
            ("eu/on: call", group("x")),
        ]:
            assert post(api, namespace, content)[:2] == (202, {"status": "success"})
        for base in [BASE, "/config/v1/rules", "/rules", "/api/prom/rules"]:
            assert api.call("GET", base)[1] == {"team": [first, second], "eu/on: call": [group("x")]}
        assert api.call("GET", "/api/v1/rules/team")[1] == {"team": [first, second]}
        assert api.call("GET", f"{BASE}/team/{quote('a/b é', safe='')}")[1] == first
        assert yaml.safe_load((nightbell.folder / "rules/team.yaml").read_text()) == {"groups": [first, second]}

        eventually(lambda: len(api.data("alerts")["alerts"]) == 3, "the groups to run")
        assert [g["file"] for g in api.data("rules")["groups"]] == ["eu/on: call", "team", "team"]
        assert len(api.data("rules", {"file[]": "team"})["groups"]) == 2

        assert [api.status("DELETE", f"{BASE}/team/second") for _ in range(2)] == [202, 404]
        assert api.status("DELETE", f"{BASE}/team/{quote('a/b é', safe='')}") == 202
        assert [api.status("DELETE", f"{BASE}/eu%2Fon:%20call") for _ in range(2)] == [202, 404]
        assert list((nightbell.folder / "rules").rglob("*.yaml")) == []
        eventually(lambda: not api.data("rules")["groups"], "the groups to go")
        assert [alert["reason"] for alert in api.data("alerts")["alerts"]] == ["rule_deleted"] * 3


def test_a_typed_client_strips_nothing(serve, nightbell):
    file = nightbell.folder / "rules/team.yaml"
    plain, paused = {"alert": "Plain", "expr": "vector(1)"}, {"alert": "Retired", "expr": "vector(2)"}
    write_rules(file, {"name": "g", "labels": {"team": "a"}, "rules": [plain, {**paused, "paused": True}]})
    write_rules(file.with_name("stale.yaml"), {"name": "g", "notify": {"channels": ["gone"]}, "rules": [plain]})
    with serve() as api:
        edited = {**plain, "annotations": {"summary": "new"}}
        assert post(api, "team", {"name": "g", "rules": [paused, edited]})[0] == 202
        kept = {"name": "g", "labels": {"team": "a"}, "rules": [{**paused, "paused": True}, edited]}
        assert api.call("GET", f"{BASE}/team/g")[1] == kept

        status, body, _ = post(api, "team", {"name": "g", "rules": [paused, paused]})
        assert (status, body["error"].startswith("request:"), "`paused`" in body["error"]) == (400, True, True)
        status, body, _ = post(api, "stale", {"name": "g", "rules": [edited]})
        assert (status, "rules/stale.yaml:" in body["error"]) == (422, True)

        whole = {"name": "g", "paused": False, "rules": [paused]}
        assert post(api, "team", whole)[0] == 202
        assert api.call("GET", f"{BASE}/team/g")[1] == whole


def test_a_skipped_file_is_no_namespace_and_is_never_changed(serve, nightbell):
    service = "apiVersion: v1\nkind: Service\nmetadata: {name: shop}\n"
    (nightbell.folder / "rules/shop.yaml").write_text(service)
    with serve() as api:
        assert api.call("GET", BASE)[:2] == api.call("GET", f"{BASE}/shop")[:2] == (200, {})
        for method, path in [("GET", "shop/g"), ("DELETE", "shop/g"), ("DELETE", "shop")]:
            assert api.status(method, f"{BASE}/{path}") == 404
        status, body, _ = post(api, "shop", group("g"))
        assert (status, "other Kubernetes kinds" in body["error"]) == (422, True)
    assert (nightbell.folder / "rules/shop.yaml").read_text() == service


def test_what_is_refused_changes_nothing(serve, nightbell):
    write_rules(nightbell.folder / "rules/team.yml", group("kept"))
    write_rules(nightbell.folder / "rules/invalid.yaml", group("old", "up +"))
    write_rules(nightbell.folder / "outside.yaml", group("outside"))
    (nightbell.folder / "rules/torn.yaml").write_text("groups: [")

    def files():
        return {path: path.read_bytes() for path in nightbell.folder.rglob("*.y*ml")}

    before = files()
    with serve() as api:
        status, body, _ = post(api, "team.yml", group("kept", "rate(up[5M])"))
        assert status == 400
        assert body["error"].startswith("request:5:")
        for text in ["", "{", "[]", "name: [a]", "name: a\nsurprise: 1"]:
            assert api.status("POST", f"{BASE}/team.yml", body=text) == 400, text
        for namespace in ["torn", "invalid"]:
            status, body, _ = post(api, namespace, group("new"))
            assert status == 422
            assert f"rules/{namespace}.yaml:" in body["error"]
        assert list(api.call("GET", BASE)[1]) == ["invalid", "team.yml"]

        for namespace in [
            "../outside",
            "..",
            f"{nightbell.folder}/outside",
            "a/../../outside",
            ".hidden",
            "a\0",
            "a" * 300,
        ]:
            path = f"{BASE}/{quote(namespace, safe='')}"
            assert {api.status(method, path, body=json.dumps(group("a"))) for method in ["GET", "POST", "DELETE"]} == {
                400
            }
        assert api.status("GET", f"{BASE}/%ff") == 400
        assert post(api, "team.yml", group("a"), headers={"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert post(Api(api.url), "team.yml", group("a"))[0] == 401
    with serve("rules/team.yml") as api:
        assert "give a folder" in post(api, "team", group("a"))[1]["error"]
    assert files() == before


@pytest.mark.parametrize("place", ["folder", "bucket"])
def test_concurrent_edits_through_two_servers_lose_nothing(serve, request, place):
    path, env = "rules", None
    if place == "bucket":
        aws = request.getfixturevalue("aws")
        aws.client("s3").create_bucket(Bucket="managed-rules")
        path, env = "s3://managed-rules/prefix", aws.environment
    with serve(path, "--state", "one.db", env=env) as one, serve(path, "--state", "two.db", env=env) as two:
        names = [f"g{index:02}" for index in range(16)]
        with ThreadPoolExecutor(8) as pool:
            statuses = pool.map(lambda api, name: post(api, "shared", group(name))[0], [one, two] * 8, names)
        assert set(statuses) == {202}
        assert sorted(found["name"] for found in one.call("GET", BASE)[1]["shared"]) == names


def test_management_cannot_be_on_without_authentication(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/none.yaml")
    (nightbell.folder / "config.yaml").write_text("api: {manage_rules: true}")
    arguments = ["rules", "--querier", prometheus.url, "--config", "config.yaml", "--listen", "127.0.0.1:0"]
    done = nightbell.run("serve", *arguments, timeout=30)
    assert done.returncode != 0
    assert "manage_rules needs authentication" in done.stderr

"""Making and listing silences: by amtool, beside a real Alertmanager, and by `nightbell silence`."""

import base64
import json
import time
import urllib.error
import urllib.parse
import urllib.request

import pytest
from api_client import Api, rfc3339, write_rules
from rulefiles import epoch
from world import servers
from world.amtool import Amtool
from world.process import DIRECT

TOKEN = "made-up-token"
JSON = {"Content-Type": "application/json"}
UNKNOWN = "11111111-1111-4111-8111-111111111111"


def serve(nightbell, prometheus, api):
    write_rules(nightbell.folder / "rules/none.yaml")
    (nightbell.folder / "config.yaml").write_text(json.dumps({"api": api}))
    return nightbell.serve("rules", "--querier", prometheus.url, "--config", "config.yaml")


@pytest.fixture
def url(nightbell, prometheus):
    api = {"manage_silences": True, "bearer_token": TOKEN, "basic_auth": {"username": "ops", "password": TOKEN}}
    with serve(nightbell, prometheus, {**api, "cors_origins": ["*"]}) as (url, _):
        yield url


def matcher(name, operator, value):
    return {"name": name, "value": value, "isRegex": "~" in operator, "isEqual": "!" not in operator}


def draft(start=0, end=3600, **changes):
    times = {"startsAt": rfc3339(time.time() + start), "endsAt": rfc3339(time.time() + end)}
    return {"matchers": [matcher("job", "=", "api")], "createdBy": "ada", "comment": "why", **times, **changes}


def test_amtool_adds_queries_updates_and_expires(url):
    amtool = Amtool(url, TOKEN)
    id = amtool.silence("add", "DiskFull", 'host=~"db-.*"', 'env!="a b"', "-a", "ada", "-c", "Résumé", "-d", "2h")
    other = amtool.silence("add", "job=api", "-a", "bob", "-c", "Deploying")
    assert [one["id"] for one in amtool.query()] == [other, id]
    [found] = amtool.query("alertname=DiskFull")
    assert found["matchers"] == [
        matcher("alertname", "=", "DiskFull"),
        matcher("host", "=~", "db-.*"),
        matcher("env", "!=", "a b"),
    ]
    assert "Résumé" in amtool.silence("query", "DiskFull")

    amtool.silence("update", id, "--duration=5h", "--comment=Longer")
    [found] = amtool.query("DiskFull")
    assert (found["id"], found["comment"]) == (id, "Longer")
    assert epoch(found["endsAt"]) - time.time() == pytest.approx(5 * 3600, abs=120)

    amtool.silence("expire", id, other)
    assert amtool.query() == []
    assert [one["id"] for one in amtool.query("--expired", "DiskFull")] == [id]
    assert "must not match the empty string" in amtool.run("add", 'job=~".*"', "-a", "ada", "-c", "All").stderr
    assert amtool.run("expire", UNKNOWN).returncode == 1
    assert Amtool(url, "wrong").run("query").returncode == 1


def story(url):
    """What a server answers to a series of requests, with ids as the order in which they appeared."""
    ids, told = [], []

    def call(method, path, body=None):
        headers = {"Authorization": f"Bearer {TOKEN}", **JSON}
        body = body and json.dumps(body).encode()
        try:
            answer = DIRECT.open(urllib.request.Request(f"{url}/api/v2/{path}", body, headers, method=method))
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            told.append((method, answer.status))
            # No two changes fall in the same millisecond, so the order of a list is certain.
            time.sleep(0.01)
            return json.loads(answer.read() or "null") if answer.status == 200 else None

    def post(body):
        id = (call("POST", "silences", body) or {}).get("silenceID")
        ids.extend([id] if id and id not in ids else [])
        told.append(id and ids.index(id))
        return id

    def change(id, **changes):
        return post({**call("GET", f"silence/{id}"), **changes})

    def listed(*filters):
        for one in call("GET", "silences?" + urllib.parse.urlencode({"filter": filters}, doseq=True)) or []:
            minutes = [round((epoch(one[edge]) - time.time()) / 600) * 10 for edge in ("startsAt", "endsAt")]
            told.append((ids.index(one["id"]), one["status"], one["matchers"], one["comment"], minutes))

    active, pending = post(draft(-7200)), post(draft(1200, 7200))
    post(draft(600, 9000))
    for index, one in enumerate([("=", ""), ("=~", ".*"), ("=~", "("), ("=~", "a.+"), ("!=", "api"), ("!~", "api")]):
        post(draft(end=600 * (index + 10), matchers=[matcher("job", *one)]))
    for wrong in [draft(-120, -60), draft(120, 60), draft(id=UNKNOWN), draft(matchers=[matcher("", "=", "a")])]:
        post(wrong)
    for filters in [(), ('job="api"',), ('job=~"a.+"',), ('job!="api"',), ('job="api"', 'env="a"'), ("job",)]:
        listed(*filters)
    change(active, comment="longer", endsAt=rfc3339(time.time() + 4800))
    change(pending, startsAt=rfc3339(time.time() + 1800))
    listed()
    moved = change(active, matchers=[matcher("job", "=", "db")])
    change(moved, startsAt=rfc3339(time.time() + 2400))
    change(active, endsAt=rfc3339(time.time() + 1200))
    for _ in range(2):
        call("DELETE", f"silence/{pending}")
    call("GET", f"silence/{UNKNOWN}")
    listed()
    return told


def test_it_answers_as_alertmanager_does(url, tmp_path):
    with servers.alertmanager(tmp_path / "alertmanager") as real:
        assert story(url) == story(real.url)


def test_what_is_refused_says_why(url):
    api = Api(url, Authorization=f"Bearer {TOKEN}", **JSON)
    for body, status, words in [
        ("{", 400, "line 1 column 1"),
        ({**draft(), "endsAt": "tomorrow"}, 400, "tomorrow"),
        ({"matchers": []}, 400, "missing field `startsAt`"),
        (draft(matchers=[]), 400, "at least one matcher"),
        (draft(endsAt="9999-12-31T23:59:59-10:00"), 400, "year 10000"),
        (draft(annotations={"ticket": "7"}), 400, "no annotations"),
        (draft(comment="x" * 9000), 400, "the limit is 8192"),
        (draft(comment="x" * 70_000), 413, "over 65536 bytes"),
        (draft(id="é" * 2000), 404, "not found"),
    ]:
        answer = api.call("POST", "/api/v2/silences", body=body if isinstance(body, str) else json.dumps(body))
        assert answer[0] == status and words in answer[1], answer[1]
    # Not compared with Alertmanager, whose older releases answer 500.
    assert api.status("DELETE", f"/api/v2/silence/{UNKNOWN}") == 404
    assert api.call("GET", "/api/v2/silences")[1] == []


def test_another_site_cannot_use_a_remembered_password(url):
    api = Api(url, Authorization="Basic " + base64.b64encode(f"ops:{TOKEN}".encode()).decode())
    body, foreign = json.dumps(draft()), {"Sec-Fetch-Site": "cross-site", "Origin": "https://example.com"}
    id = api.call("POST", "/api/v2/silences", body=body, headers=JSON)[1]["silenceID"]
    assert api.status("POST", "/api/v2/silences", body=body, headers={**JSON, **foreign}) == 403
    assert api.status("POST", "/api/v2/silences", body=body, headers={"Content-Type": "text/plain"}) == 415
    assert api.status("DELETE", f"/api/v2/silence/{id}", headers=foreign) == 403
    _, silences, headers = api.call("GET", "/api/v2/silences", headers=foreign)
    assert [one["status"]["state"] for one in silences] == ["active"]
    assert "Access-Control-Allow-Origin" not in headers
    assert Api(url).status("DELETE", f"/api/v2/silence/{id}") == 401
    assert api.status("DELETE", f"/api/v2/silence/{id}") == 200


def test_it_is_off_by_default_and_needs_authentication(nightbell, prometheus):
    with serve(nightbell, prometheus, {}) as (url, _):
        status, reason, _ = Api(url).call("POST", "/api/v2/silences", body=json.dumps(draft()), headers=JSON)
        assert status == 404 and "api.manage_silences" in reason
    (nightbell.folder / "config.yaml").write_text("api: {manage_silences: true}")
    done = nightbell.run("serve", "rules", "--querier", prometheus.url, "--config=config.yaml", "--listen=127.0.0.1:0")
    assert done.returncode == 2 and "manage_silences needs authentication" in done.stderr
    done = nightbell.run("check", "rules", "--config=config.yaml")
    assert done.returncode == 1 and "manage_silences needs authentication" in done.stdout


@pytest.mark.parametrize("way", ["state", "token", "password"])
def test_the_command_adds_lists_and_expires(nightbell, url, way):
    (nightbell.folder / "password").write_text(TOKEN + "\n")
    flags = {
        "state": [],
        "token": ["--url", url],
        "password": ["--url", url, "--username=ops", "--password-file=password"],
    }

    def silence(*arguments):
        return nightbell.run("silence", *arguments, *flags[way], env={"NIGHTBELL_API_TOKEN": TOKEN, "USER": "ada"})

    added = silence("add", "DiskFull", "host=~db-.*", "-d", "2h", "-c", "Resizing\x1b[2J")
    assert added.stderr.startswith('Silenced {alertname="DiskFull", host=~"db-.*"} until '), added.stderr
    id = added.stdout.strip()
    later = silence("add", "job=api", "--start", rfc3339(time.time() + 7230), "-c", "Deploy").stdout.strip()
    assert [one["id"] for one in Amtool(url, TOKEN).query()] == [id, later]
    assert [" ".join(line.split()) for line in silence("list").stdout.splitlines()] == [
        "ID STATE WHEN BY MATCHERS COMMENT",
        id + r' active ends in 1h59m ada {alertname="DiskFull", host=~"db-.*"} Resizing\u{1b}[2J',
        later + ' pending begins in 2h ada {job="api"} Deploy',
    ]

    expired = silence("expire", "nonsense", id, later)
    assert (expired.returncode, expired.stdout) == (1, f"Expired {id}.\nExpired {later}.\n")
    assert "nonsense" in expired.stderr and "silence not found" in expired.stderr
    assert silence("list").stdout == "No silence is active or pending.\n"
    [found] = json.loads(silence("list", "host=~db-.*", "--all", "--format=json").stdout)
    assert (found["id"], found["status"]) == (id, {"state": "expired"})
    for wrong, status, words in [("job=~(", 2, "job=~(: "), ("job=", 1, "must not match the empty string")]:
        done = silence("add", wrong, "-c", "why")
        assert done.returncode == status and words in done.stderr, done.stderr


def test_the_command_makes_no_state_and_shows_no_password(nightbell, url):
    done = nightbell.run("silence", "add", "job=api", "-a", "ada", "-c", "why", "--state", "typo.db")
    assert done.returncode == 1 and "there is no state in typo.db" in done.stderr
    assert not (nightbell.folder / "typo.db").exists()
    done = nightbell.run("silence", "list", "--url", url.replace("//", "//ops:hunter2@"))
    assert done.returncode == 1 and "401" in done.stderr and "hunter2" not in done.stderr

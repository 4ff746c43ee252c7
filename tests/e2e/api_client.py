"""A client that checks every answer against docs/openapi.yaml, and ways to make something to ask it about."""

import copy
import datetime
import gzip
import json
import re
import time
import urllib.error
import urllib.parse
import urllib.request

import jsonschema
import yaml
from world.process import DIRECT, ROOT

DESCRIPTION = yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())


def closed(schema):
    """The description allows new fields. Here a field that it lacks is a failure."""
    if isinstance(schema, dict):
        for name, inner in schema.items():
            if not (schema is STRICT["components"]["schemas"] and name in ("Success", "Rule")):
                closed(inner)
        if "properties" in schema and "additionalProperties" not in schema:
            schema["unevaluatedProperties"] = False
    elif isinstance(schema, list):
        for inner in schema:
            closed(inner)


STRICT = copy.deepcopy(DESCRIPTION)
closed(STRICT)
# These are passed on as the rule file's loader holds them.
STRICT["components"]["schemas"]["AlertingRule"]["properties"]["namedQueries"]["items"].pop("unevaluatedProperties")


def resolved(node):
    return STRICT["components"][node["$ref"].split("/")[2]][node["$ref"].split("/")[3]] if "$ref" in node else node


def check(method, path, names, status, media_type, body):
    path = re.sub(r"^(/prometheus|/api/prom)", "", path)
    path = re.sub(r"^(/rules|/api/v1/rules(?=/))", "/config/v1/rules", path)
    items = (
        item for template, item in STRICT["paths"].items() if re.fullmatch(re.sub(r"{\w+}", "[^/]+", template), path)
    )
    operation = next(items, {}).get(method.lower())
    assert operation or status >= 400, f"{method} {path} is not described"
    responses = operation["responses"] if operation else {"default": {"$ref": "#/components/responses/Error"}}
    response = resolved(responses.get(str(status)) or responses["default"])
    if "200" in responses:
        assert set(names) <= {resolved(parameter)["name"] for parameter in operation.get("parameters", [])}
    schema = {**response["content"][media_type]["schema"], "components": STRICT["components"]}
    jsonschema.Draft202012Validator(schema).validate(body)


class Api:
    def __init__(self, url, **headers):
        self.url = url
        self.headers = headers

    def call(self, method, path, params=None, body=None, headers=None):
        """The status, the parsed body and the headers."""
        url = self.url + path + (f"?{urllib.parse.urlencode(params, doseq=True)}" if params else "")
        request = urllib.request.Request(
            url, body.encode() if body else None, {**self.headers, **(headers or {})}, method=method
        )
        try:
            answer = DIRECT.open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            raw = answer.read()
        text = (gzip.decompress(raw) if answer.headers["Content-Encoding"] == "gzip" else raw).decode()
        media_type = answer.headers.get_content_type()
        parsed = {"application/json": json.loads, "application/yaml": yaml.safe_load}.get(media_type, str)(text)
        check(method, path, params or {}, answer.status, media_type, parsed)
        return answer.status, parsed, answer.headers

    def status(self, *arguments, **named):
        return self.call(*arguments, **named)[0]

    def data(self, endpoint, params=None):
        status, body, _ = self.call("GET", f"/api/v1/{endpoint}", params)
        assert status == 200, body
        return body["data"]

    def pages(self, endpoint, params, token=("nextToken", "next_token")):
        pages = [self.data(endpoint, params)]
        while token[0] in pages[-1]:
            pages.append(self.data(endpoint, {**params, token[1]: pages[-1][token[0]]}))
        return pages

    def rules(self, params=None):
        return {rule["name"]: rule for group in self.data("rules", params)["groups"] for rule in group["rules"]}


def rfc3339(seconds):
    return datetime.datetime.fromtimestamp(seconds, datetime.timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def write_rules(path, *groups, **rest):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump({**rest, "groups": list(groups)}, allow_unicode=True, sort_keys=False))


def replay(nightbell, prometheus, series):
    """Evaluates `rules/` once a minute up to the present, over series given as (labels, a value for each minute).

    Returns the first evaluation's time and the arguments that serve the result.
    """
    minutes = len(series[0][1])
    start = (int(time.time()) // 60 - minutes + 1) * 60
    for labels, values in series:
        prometheus.write(labels, [(start + 60 * minute, value) for minute, value in enumerate(values)])
    arguments = ["rules", "--querier", prometheus.url, "--state", "state.db"]
    for minute in range(minutes):
        done = nightbell.run("eval", *arguments, "--at", rfc3339(start + 60 * minute))
        assert done.stdout, done.stderr
    return start, arguments

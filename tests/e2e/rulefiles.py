"""Writing rule files, and reading what `eval` prints."""

import json
from datetime import datetime, timezone


def write_rules(path, *rules, **group):
    """Replaces the file in one step, as an upload does."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(".upload")
    scratch.write_text(json.dumps({"groups": [{"name": "g", **group, "rules": rules}]}))
    scratch.replace(path)


def rfc3339(seconds):
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat()


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


def rules_of(body):
    """The rules by name, from a /api/v1/rules answer."""
    return {rule["name"]: rule for group in body["data"]["groups"] for rule in group["rules"]}


def evaluate(nightbell, *arguments, env=None, status=0):
    done = nightbell.run("eval", "rules", *arguments, env=env, timeout=300)
    assert done.returncode == status, done.stderr[-2000:]
    return rules_of(json.loads(done.stdout))


def new_state(kind, nightbell, aws, name):
    """The flags for a new SQLite file, or for a new table and bucket on the emulator."""
    if kind == "sqlite":
        return ["--state", f"{name}.db"]
    aws.client("s3").create_bucket(Bucket=name)
    assert nightbell.run("init", "--state", f"dynamodb://{name}", env=aws.environment).returncode == 0
    return ["--state", f"dynamodb://{name}", "--state-bucket", name]

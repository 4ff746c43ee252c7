"""A Kafka channel, with its records read back by kcat."""

import collections
import json
import socket
import ssl
import subprocess
import time

import kafka_mock
import pytest
from kafka_mock import MESSAGE_TOO_LARGE, NOT_ENOUGH_REPLICAS, TOPIC, Door, kcat
from rulefiles import rules_of, write_rules
from world.process import eventually, free_port, get_json

PASSWORD = "open sesame"


@pytest.fixture
def cluster(tmp_path):
    with kafka_mock.cluster(tmp_path) as one:
        yield one


def configure(nightbell, prometheus, brokers, expr="vector(1)", rule=None, **settings):
    channels = {"events": {"kafka": {"brokers": brokers, "topic": TOPIC, **settings}}}
    config = {"querier": prometheus.url, "channels": channels, "recovery_grace": "0s"}
    (nightbell.folder / "config.yml").write_text(json.dumps(config))
    rule = {"alert": "Hot", "expr": expr, "notify": {"channels": ["events"]}, **(rule or {})}
    write_rules(nightbell.folder / "rules/a.yml", rule, interval="1s")
    return ["rules", "--config=config.yml"]


def hosts(prometheus, metric, count, value, ago=0):
    prometheus.write_many(({"__name__": metric, "host": str(n)}, [(time.time() - ago, value)]) for n in range(count))


def deliveries(body):
    return [delivery for alert in rules_of(body)["Hot"]["alerts"] for delivery in alert["deliveries"]]


def served(url):
    body = get_json(f"{url}/api/v1/rules")
    return deliveries(body) if "Hot" in rules_of(body) else []


def are_delivered(url, count):
    return [delivery["state"] for delivery in served(url)] == ["delivered"] * count


def once(nightbell, flags):
    """The deliveries after one tick, and all that it printed."""
    done = nightbell.run("eval", *flags, "--state", f"{next(nightbell.serial)}.db")
    assert done.stdout, done.stderr
    return deliveries(json.loads(done.stdout)), done.stdout + done.stderr


def error_of(nightbell, flags):
    [delivery], printed = once(nightbell, flags)
    assert delivery["state"] == "waiting"
    assert PASSWORD not in printed
    return delivery["error"]


def test_each_change_is_one_record_where_javas_client_would_put_it(nightbell, prometheus, tmp_path):
    count = 230
    hosts(prometheus, "kafka_changes", count, 9)
    with kafka_mock.cluster(tmp_path, brokers=3) as cluster:
        notify = {"channels": ["events"], "repeat_after": "1s"}
        rule = {"annotations": {"summary": "{{ $labels.host }} is hot"}, "notify": notify}
        flags = configure(nightbell, prometheus, cluster.brokers[:1], "kafka_changes > 5", rule)
        with nightbell.serve(*flags):
            eventually(lambda: len(cluster.records()) >= count, "the pages")
            time.sleep(3)
            hosts(prometheus, "kafka_changes", count, 1)
            eventually(lambda: len(cluster.records()) >= 2 * count, "the resolves")
            time.sleep(2)
        records, changes = cluster.records(), collections.defaultdict(list)
        for record in records:
            alert = json.loads(record["payload"])
            assert record["key"] == alert["fingerprint"]
            assert abs(record["ts"] / 1000 - time.time()) < 300
            changes[record["key"]].append(alert["status"])
        assert list(changes.values()) == [["firing", "resolved"]] * count

        page, end = (alert for alert in cluster.alerts() if alert["labels"]["host"] == "7")
        assert {key: page[key] for key in ["rule", "labels", "annotations", "value", "endsAt"]} == {
            "rule": "Hot",
            "labels": {"alertname": "Hot", "host": "7"},
            "annotations": {"summary": "7 is hot"},
            "value": "9e+00",
            "endsAt": "0001-01-01T00:00:00Z",
        }
        assert page["startsAt"] == end["startsAt"] < end["endsAt"]

        keys = "".join(f"{key}:x\n" for key in changes)
        kcat("-P", "-b", cluster.brokers[0], "-t", "java", "-K:", "-X", "partitioner=murmur2", stdin=keys)
        places = {(record["key"], record["partition"]) for record in records}
        assert places == {(record["key"], record["partition"]) for record in cluster.records("java")}
        assert len({partition for _, partition in places}) > 1


def test_news_waits_for_a_broker_that_is_away(nightbell, prometheus, cluster):
    hosts(prometheus, "kafka_away", 1, 9)
    with Door(cluster) as door:
        flags = configure(nightbell, prometheus, [door.address], "kafka_away > 5")
    with nightbell.serve(*flags) as (url, _):
        [waiting] = eventually(lambda: [one for one in served(url) if one.get("error")], "the failure")
        assert waiting["state"] == "waiting"
        assert f"Kafka topic alerts: {door.address}: cannot connect: Connection refused" in waiting["error"]
        with door:
            eventually(lambda: are_delivered(url, 1), "the page")
        hosts(prometheus, "kafka_away", 1, 1)
        eventually(lambda: rules_of(get_json(f"{url}/api/v1/rules"))["Hot"]["health"] == "err", "the second failure")
        with door:
            eventually(lambda: len(cluster.records()) == 2, "the resolve")
    assert [alert["status"] for alert in cluster.alerts()] == ["firing", "resolved"]
    assert door.acks == {-1}


def test_a_connection_is_kept_and_a_new_leader_is_followed(nightbell, prometheus, cluster):
    with Door(cluster) as old, Door(cluster) as new:
        with nightbell.serve(*configure(nightbell, prometheus, [old.address], "kafka_leader > 5")) as (url, _):
            for count in [1, 2, 3]:
                hosts(prometheus, "kafka_leader", count, 9)
                eventually(lambda count=count: are_delivered(url, count), "a page")
            assert (len(old.visits), len(new.visits)) == (1, 0)
            old.leader = new
            hosts(prometheus, "kafka_leader", 4, 9)
            eventually(lambda: are_delivered(url, 4), "the page through the new leader")
        assert (len(cluster.records()), new.acks) == (4, {-1})
    assert "Kafka topic" not in (nightbell.folder / "serve-0.log").read_text()


def test_a_record_is_not_told_until_it_is_acknowledged(nightbell, prometheus, cluster):
    with Door(cluster) as door:
        flags = configure(nightbell, prometheus, [door.address], timeout="1s")
        door.objection = lambda *_: NOT_ENOUGH_REPLICAS
        assert "min.insync.replicas" in error_of(nightbell, flags)
        assert cluster.records() == []
        door.objection = lambda *_: setattr(door, "mute", True)
        assert "no answer in time" in error_of(nightbell, flags)
        assert cluster.records()


def test_dead_and_silent_brokers_do_not_hide_a_live_one(nightbell, prometheus, cluster):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        brokers = [f"127.0.0.1:{silent.getsockname()[1]}", f"127.0.0.1:{free_port()}", *cluster.brokers]
        [delivery], _ = once(nightbell, configure(nightbell, prometheus, brokers, timeout="3s"))
    assert (delivery["state"], len(cluster.records())) == ("delivered", 1)


def test_a_record_that_is_too_large_is_refused_alone(nightbell, prometheus, cluster):
    hosts(prometheus, "kafka_large", 12, 9, ago=10)
    rule = {"annotations": {"text": '{{ if eq $labels.host "5" }}' + "x" * 20_000 + "{{ end }}"}}
    with Door(cluster) as door:
        door.objection = lambda _, records: MESSAGE_TOO_LARGE if len(records) > 20_000 else 0
        found, _ = once(nightbell, configure(nightbell, prometheus, [door.address], "kafka_large", rule))
    [refused] = [delivery for delivery in found if delivery["state"] != "delivered"]
    assert refused["state"] == "refused"
    assert "max.message.bytes" in refused["error"]
    assert sorted(int(alert["labels"]["host"]) for alert in cluster.alerts()) == [n for n in range(12) if n != 5]


@pytest.fixture
def tls(tmp_path):
    """A server's context that demands a client certificate. The files are in the test's folder."""
    for name, issuer in [("ca", None), ("other", None), ("server", "ca"), ("client", "ca")]:
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        command += f" -addext subjectAltName=IP:127.0.0.1,DNS:kafka.test -keyout {name}.key -out {name}.pem"
        command += f" -CA {issuer}.pem -CAkey {issuer}.key -addext basicConstraints=CA:FALSE" if issuer else ""
        subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "ca.pem")
    context.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")
    context.verify_mode = ssl.CERT_REQUIRED
    return context


IDENTITY = {"cert_file": "client.pem", "key_file": "client.key"}
TRUSTING = {"ca_file": "ca.pem", **IDENTITY}


def test_both_sides_of_tls_are_verified(nightbell, prometheus, cluster, tls):
    good = [TRUSTING, {**TRUSTING, "server_name": "kafka.test"}, {"insecure_skip_verify": True, **IDENTITY}]
    bad = [
        ({"tls_config": {**TRUSTING, "ca_file": "other.pem"}}, "UnknownIssuer"),
        ({"tls_config": {**TRUSTING, "server_name": "another.test"}}, "not valid for name"),
        ({"tls_config": {"ca_file": "ca.pem"}}, "Kafka topic alerts: 127.0.0.1:"),
        ({"tls_config": {}}, "UnknownIssuer"),
        ({"tls_config": None}, "UnknownIssuer"),
        ({}, "tls_config"),
    ]
    with Door(cluster, tls) as door:
        for settings, cause in bad:
            error = error_of(nightbell, configure(nightbell, prometheus, [door.address], **settings))
            assert cause in error
        for settings in good:
            [delivery], _ = once(nightbell, configure(nightbell, prometheus, [door.address], tls_config=settings))
            assert delivery["state"] == "delivered", settings
    assert len(cluster.records()) == len(good)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl_over_tls(nightbell, prometheus, cluster, tls, tmp_path, mechanism):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    sasl = {"mechanism": mechanism, "username": "ruler", "password": {"file": "password"}}
    another = "PLAIN" if mechanism != "PLAIN" else "SCRAM-SHA-256"
    with Door(cluster, tls, (mechanism, "ruler", PASSWORD)) as door:

        def flags(sasl):
            return configure(nightbell, prometheus, [door.address], tls_config=TRUSTING, sasl=sasl)

        assert "the user name or password is wrong" in error_of(nightbell, flags({**sasl, "password": PASSWORD + "!"}))
        assert f"it offers {mechanism}" in error_of(nightbell, flags({**sasl, "mechanism": another}))
        assert "check that tls_config and sasl" in error_of(nightbell, flags(None))
        [delivery], _ = once(nightbell, flags(sasl))
        assert delivery["state"] == "delivered"

        # kcat logs in at the same door, which shows that the door asks what a client expects of a broker.
        settings = {
            "security.protocol": "sasl_ssl",
            "sasl.mechanisms": mechanism,
            "sasl.username": "ruler",
            "sasl.password": PASSWORD,
            "ssl.ca.location": tmp_path / "ca.pem",
            "ssl.certificate.location": tmp_path / "client.pem",
            "ssl.key.location": tmp_path / "client.key",
            "ssl.endpoint.identification.algorithm": "none",
        }
        read = kcat(
            "-C", "-b", door.address, "-t", TOPIC, "-e", *(f"-X{name}={value}" for name, value in settings.items())
        )
        assert json.loads(read)["rule"] == "Hot"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"brokers": []}, "brokers is empty"),
        ({"brokers": ["127.0.0.1:1", f"kafka://ruler:{PASSWORD}@127.0.0.1:1"]}, "brokers[1] is not host:port"),
        ({"topic": "a b"}, "is not a topic's name"),
        ({"timeout": "0s"}, "timeout must be more than 0s"),
        ({"sasl": {"mechanism": "PLAIN", "username": "ruler"}}, "sasl needs password"),
        ({"sasl": {"mechanism": "GSSAPI", "username": "ruler", "password": PASSWORD}}, "SCRAM-SHA-512"),
        ({"sasl": {"mechanism": "PLAIN", "username": "ruler", "password_file": "absent"}}, "cannot read the file"),
        ({"tls_config": {"cert_file": "client.pem"}}, "both a client certificate and its key"),
        ({"tls_config": {"ca": "not PEM"}}, "holds no PEM certificate"),
    ],
)
def test_check_names_a_wrong_setting(nightbell, prometheus, settings, complaint):
    done = nightbell.run("check", *configure(nightbell, prometheus, **{"brokers": ["127.0.0.1:1"], **settings}))
    assert complaint in done.stdout + done.stderr
    assert PASSWORD not in done.stdout + done.stderr

"""History and object status, after ten replayed minutes."""

import pytest
from api_client import Api, replay, rfc3339, write_rules

TEMPLATES = {
    "load": {
        "sources": {"only": "history_load"},
        "expr": "$source > $max",
        "object": ["host"],
        "params": {"max": {"type": "integer", "threshold": True}},
    }
}
LOAD = {"template": "load", "name": "web", "for": "1m", "thresholds": {"warning": {"max": 4}, "critical": {"max": 8}}}
DOWN = {"alert": "Down", "expr": "history_up == 0", "object": ["host"], "labels": {"severity": "major"}}


def test_history_and_availability(nightbell, prometheus):
    write_rules(nightbell.folder / "rules/load.yaml", {"name": "load", "rules": [LOAD]}, templates=TEMPLATES)
    write_rules(nightbell.folder / "rules/up.yaml", {"name": "up", "rules": [DOWN]})
    start, arguments = replay(
        nightbell,
        prometheus,
        [
            ({"__name__": "history_load", "host": "a"}, [0, 5, 5, 9, 9, 9, 0, 0, 0, 0, 0]),
            ({"__name__": "history_load", "host": "b"}, [0, 0, 0, 0, 0, 0, 0, 9, 9, 9, 9]),
            ({"__name__": "history_load", "host": "c"}, [0, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
            ({"__name__": "history_up", "host": "b", "port": "1"}, [0] * 11),
            ({"__name__": "history_up", "host": "b", "port": "2"}, [1, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1]),
        ],
    )

    def minute(number):
        return rfc3339(start + 60 * number)

    with nightbell.serve(*arguments) as (url, _):
        api = Api(url)

        def history(params):
            return [
                (t["at"], t["rule"], t["from"], t["to"], t["value"]) for t in api.data("history", params)["transitions"]
            ]

        assert sorted(history({"match[]": '{host="a"}'})) == [
            (minute(1), "load-web-warning", "inactive", "pending", "5e+00"),
            (minute(2), "load-web-warning", "pending", "firing", "5e+00"),
            (minute(3), "load-web-critical", "inactive", "pending", "9e+00"),
            (minute(4), "load-web-critical", "pending", "firing", "9e+00"),
            (minute(6), "load-web-critical", "firing", "inactive", "0e+00"),
            (minute(6), "load-web-warning", "firing", "inactive", "0e+00"),
        ]
        ranged = history({"rule_name[]": "load-web-critical", "start": minute(4), "end": start + 420})
        assert [entry[0] for entry in ranged] == [minute(7), minute(6), minute(4)]
        assert [entry[0] for entry in history({"rule_group[]": "up"})] == [minute(2), minute(1), minute(0)]

        whole = api.data("history")["transitions"]
        assert len(whole) == 15
        assert {t.get("recovered") for t in whole if t["from"] == "firing"} == {True}
        assert {t.get("recovered") for t in whole if t["to"] != "inactive"} == {None}
        for limit in [1, 4]:
            assert [t for page in api.pages("history", {"limit": limit}) for t in page["transitions"]] == whole

        assert api.data("objects")["objects"] == [
            {"labels": {"host": "a"}, "status": "ok", "rules": {"load-web": "ok"}},
            {"labels": {"host": "b"}, "status": "critical", "rules": {"Down": "major", "load-web": "critical"}},
            {"labels": {"host": "c"}, "status": "ok", "rules": {"load-web": "ok"}},
        ]
        pages = api.pages("objects", {"limit": 2})
        assert sorted(found["labels"]["host"] for page in pages for found in page["objects"]) == ["a", "b", "c"]

        def availability(host, first, last):
            params = {"match[]": f'{{host="{host}"}}', "start": minute(first), "end": minute(last)}
            [found] = api.data("objects", params)["objects"]
            shares = {status: pytest.approx(share) for status, share in found["shares"].items() if share}
            return found["statusAtStart"], [(change["at"], change["to"]) for change in found["changes"]], shares

        changes = [(minute(2), "warning"), (minute(4), "critical"), (minute(6), "ok")]
        assert availability("a", 1, 9) == ("ok", changes, {"ok": 0.5, "warning": 0.25, "critical": 0.25})
        assert availability("a", 3, 5) == ("warning", changes[1:2], {"warning": 0.5, "critical": 0.5})
        assert availability("b", 1, 9) == ("major", [(minute(8), "critical")], {"major": 7 / 8, "critical": 1 / 8})
        assert availability("c", 1, 10) == ("ok", [], {"ok": 1})
        assert availability("c", -10, -1) == ("ok", [], {"unknown": 1})
        assert availability("b", -10, 5) == ("ok", [(minute(0), "major")], {"unknown": 2 / 3, "major": 1 / 3})

        assert api.data("objects", {"start": 0})["shortened"]
        assert api.status("GET", "/api/v1/objects", {"start": 0, "end": 1}) == 422

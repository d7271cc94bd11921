"""The scenarios in cases/, each run direct and proxied. cases/README.md has their format."""

import tomllib
from decimal import Decimal

import pytest

from harness import TESTS, drivers

NUMBER_KEYS = {"value", "result", "limit"}
PARAMETER_TYPES = {"decimal": Decimal, "double": float, "int": int, "text": str, "null": lambda _: None}

CASES = [
    pytest.param(case, version, id=f"{case['name']}-fb{version}")
    for file in sorted((TESTS / "cases").glob("*.toml"))
    for case in tomllib.loads(file.read_text())["case"]
    for version in case.get("servers", (3, 4))
]


@pytest.mark.parametrize(("case", "version"), CASES)
def test_case(case, version, firebird, start_proxy):
    server = firebird(version)
    direct, proxied = (create_database(case, server) for _ in range(2))
    seen = client_view(case, direct)
    check_server(case, direct, seen)

    proxy = start_proxy(server, case.get("settings", ""))
    assert client_view(case, proxied.via(proxy)) == seen
    check_server(case, proxied, seen)
    check_findings(case, proxy.stop().findings())


def create_database(case, server):
    database = server.database(*case.get("setup", []), dialect=case.get("db_dialect", 3), rates=False)
    if "gfix" in case:
        database.tool("gfix", *case["gfix"], database.dsn)
    return database


def client_view(case, target):
    target = target.but(dialect=case.get("client_dialect", target.dialect))
    if case["driver"] == "isql":
        return target.isql(*(step["sql"] for step in case["steps"]), check=False)
    return drivers.isolated(run_steps, case, target)


def run_steps(case, target):
    connection = drivers.connect(case["driver"], target)
    seen = []
    for step in case["steps"]:
        if step["sql"] in ("commit", "rollback"):
            getattr(connection, step["sql"])()
            continue
        typed = (parameter.partition(":") for parameter in step.get("params", []))
        parameters = [PARAMETER_TYPES[kind](text) for kind, _, text in typed]
        try:
            seen.append(repr(drivers.query(connection, step["sql"], *parameters)))
        except drivers.Error as error:
            seen.append(f"Statement failed: {error}")
    connection.commit()
    connection.close()
    return "\n".join(seen)


def check_server(case, database, seen):
    assert ("Statement failed" in seen) == case.get("fails", False), seen
    for part in case.get("sees", []):
        assert part in seen
    for sql, stored in case.get("stored", {}).items():
        assert database.select(sql) == stored.split()


def check_findings(case, findings):
    expected = case.get("expect", [])
    for wanted in expected:
        candidates = [finding for finding in findings if finding["severity"] != "info" or "severity" in wanted]
        assert any(matches(wanted, finding) for finding in candidates), f"missing {wanted} among {findings}"
    allowed = [{key: wanted[key] for key in ("rule", "relation", "field") if key in wanted} for wanted in expected]
    allowed += [{"rule": rule} for rule in case.get("allow", [])]
    alarms = [finding for finding in findings if finding["severity"] != "info"]
    assert [alarm for alarm in alarms if not any(matches(entry, alarm) for entry in allowed)] == []


def matches(wanted, finding):
    def same(key):
        if key in NUMBER_KEYS and key in finding:
            return Decimal(finding[key]) == Decimal(wanted[key])
        return finding.get(key) == wanted[key]

    return all(map(same, wanted))

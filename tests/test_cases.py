"""The scenarios in cases/, on each server. cases/README.md has their format."""

import json
import re
import tomllib
from decimal import Decimal

import pytest

from harness import TESTS, drivers
from harness.firebird import OLD_SERVER
from harness.proxy import SYSDBA_LOGIN, fbaudit

NUMBER_KEYS = {"value", "result", "limit", "net", "absolute"}
WORKED_KEYS = {"inputs", "value", "result", "basis", "reproduce"}
PARAMETER_TYPES = {"decimal": Decimal, "double": float, "int": int, "text": str, "null": lambda _: None}
CASE_KEYS = {
    *("name", "driver", "servers", "db_dialect", "client_dialect", "settings", "setup", "gfix", "steps", "via"),
    *("fails", "sees", "stored", "expect", "allow", "gaps", "right"),
}

SQL_OF_3 = r"as identity|increment by|start with|create function|over \(|q'\{"
CASES = [case for file in sorted(TESTS.glob("cases/*.toml")) for case in tomllib.loads(file.read_text())["case"]]
RUNS = [
    pytest.param(case, version, id=f"{case['name']}-fb{version}")
    for version in ([2] if OLD_SERVER else []) + [3, 4, 5]
    for case in CASES
    if {version, min(max(version, 3), 4)} & set(case.get("servers", (3, 4)))
    and not (version == 2 and re.search(SQL_OF_3, str([case.get("setup"), case.get("steps")])))
]


def test_no_case_has_a_key_or_a_server_that_would_be_ignored():
    for case in CASES:
        assert set(case) <= CASE_KEYS and set(case.get("right", {})) <= {"sees", "stored"}, case["name"]
        assert case.get("via", ["run"]) in (["run"], ["scan"], ["run", "scan"]), case["name"]
        assert any(run.values[0] is case for run in RUNS), case["name"]


@pytest.mark.parametrize(("case", "version"), RUNS)
def test_case(case, version, firebird, start_proxy, tmp_path):
    # Firebird 3 would run as Classic, which takes twice as long to attach.
    server = firebird(version, "super" if version == 3 else "stock")
    findings = play(case, server, start_proxy, tmp_path / "scan.jsonl")
    if "right" in case:
        play(edited(case, findings), server, start_proxy, tmp_path / "scan-after-the-edits.jsonl")


def play(case, server, start_proxy, scan_log):
    """Checks all but `right`, and returns the findings."""
    via = case.get("via", ["run"])
    direct = create_database(case, server)
    proxied = server.twin(direct)
    seen = client_view(case, direct)
    check_server(case, direct, seen)

    if "run" in via:
        proxy = start_proxy(server, case.get("settings", ""))
        assert client_view(case, proxied.via(proxy)) == seen
        records = proxy.stop().records()
        check_server(case, proxied, seen)
        check_gaps(case, records)
    if "scan" in via:
        records = scan(proxied, scan_log, "--statements", proxy.log) if "run" in via else scan(direct, scan_log)
        check_gaps(case, records)

    findings = [record for record in records if record["kind"] == "finding"]
    check_findings(case, findings)
    check_reproductions(direct, findings)
    return findings


def create_database(case, server):
    database = server.database(*case.get("setup", []), dialect=case.get("db_dialect", 3), rates=False)
    if "gfix" in case:
        database.tool("gfix", *case["gfix"], database.dsn)
    return database


def scan(database, log, *flags):
    legacy = ["--legacy-login"] * (database.version == 2)
    done = fbaudit("scan", database.dsn, "--log", log, *flags, *legacy, env=SYSDBA_LOGIN)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in log.read_text().splitlines()]


def client_view(case, target):
    if not case.get("steps"):
        return ""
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


def check_gaps(case, records):
    """Or a case that expects no warning would pass because nothing was audited."""
    assert [gap for gap in records if gap["kind"] == "gap" and gap["cause"] not in case.get("gaps", [])] == []


def check_findings(case, findings):
    expected, alarms = case.get("expect", []), warnings(findings)
    for wanted in expected:
        candidates = findings if "severity" in wanted else alarms
        assert any(matches(wanted, finding) for finding in candidates), f"missing {wanted} among {findings}"
    allowed = [{key: wanted[key] for key in ("rule", "relation", "field") if key in wanted} for wanted in expected]
    allowed.append({"rule": case.get("allow", [])})
    assert [alarm for alarm in alarms if not any(matches(entry, alarm) for entry in allowed)] == []


def warnings(findings):
    return [finding for finding in findings if finding["severity"] != "info"]


def rules(wanted):
    return [wanted["rule"]] if isinstance(wanted["rule"], str) else wanted["rule"]


def matches(wanted, finding):
    def same(key):
        if key == "rule":
            return finding["rule"] in rules(wanted)
        if key == "worked":
            return (set(finding) >= WORKED_KEYS and finding["value"] != finding["result"]) == wanted[key]
        if key == "mentions":
            return wanted[key].lower() in finding["message"].lower()
        if key in NUMBER_KEYS and key in finding:
            return Decimal(finding[key]) == Decimal(wanted[key])
        return finding.get(key) == wanted[key]

    return all(map(same, wanted))


def check_reproductions(database, findings):
    """The server must give each finding's `result` for its `reproduce`."""
    claims = {
        (finding.get("client_dialect", database.dialect), finding["reproduce"], Decimal(finding["result"]))
        for finding in findings
        if "reproduce" in finding
    }
    for dialect, sql, claimed in claims:
        said = database.but(dialect=dialect).isql("set heading off", "set sqlda_display on", sql)
        given = Decimal(said.split()[-1])
        # isql prints 16 digits of a double, which can need 17.
        slack = abs(claimed).scaleb(-15) if "sqltype: 480" in said else 0
        assert given == claimed or abs(given - claimed) <= slack, f"{sql} gives {given}, not {claimed}"


def edited(case, findings):
    """The case after the edits of its warnings. It expects the right answer, and that those warnings are gone."""
    edits = {(edit["old"], edit["new"]) for finding in warnings(findings) for edit in finding.get("edits", [])}
    assert edits, f"no warning has edits among {findings}"

    def apply(sql):
        for old, new in sorted(edits):
            sql = sql.replace(old, new) if sql.count(old) == 1 else sql
        return sql

    cured = {rule for wanted in case["expect"] for rule in rules(wanted)}
    return {
        **{key: value for key, value in case.items() if key not in ("fails", "sees", "stored", "expect")},
        "setup": [apply(sql) for sql in case.get("setup", [])],
        "steps": [{**step, "sql": apply(step["sql"])} for step in case.get("steps", [])],
        "allow": [rule for rule in case.get("allow", []) if rule not in cured],
        **case["right"],
    }


def test_a_wrong_result_or_a_useless_edit_fails_a_case(firebird, start_proxy, tmp_path):
    server = firebird(4)
    database = server.database()
    for sql, result, wrong in [("100 / 60.0", "1.6", "1.67"), ("0.1e0 + 0.2e0", "0.30000000000000004", "0.3000001")]:
        finding = {"reproduce": f"select {sql} from rdb$database", "result": result}
        check_reproductions(database, [finding])
        with pytest.raises(AssertionError, match=f"not {wrong}"):
            check_reproductions(database, [{**finding, "result": wrong}])

    case = {
        "driver": "isql",
        "setup": ["create table t (a numeric(9,2))"],
        "steps": [{"sql": "insert into t values (1.005)"}],
        "expect": [{"rule": "rounded-on-write"}],
        "right": {"stored": {"select a from t": "1.01"}},
    }

    def play_with(literal):
        finding = {"severity": "warning", "edits": [{"old": "1.005", "new": literal}]}
        play(edited(case, [finding]), server, start_proxy, tmp_path / "scan.jsonl")

    play_with("1.01")
    for another_number_or_the_same_warning in ["1.00", "1.006"]:
        with pytest.raises(AssertionError):
            play_with(another_number_or_the_same_warning)

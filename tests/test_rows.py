"""`scan` prices formulas on the rows, with SELECTs that run nobody's code."""

import json

from harness.proxy import fbaudit

SHIFTS = [
    "create table shifts (mins integer, wage numeric(9,2), pay computed by (mins / 60.0 * wage))",
    "execute block as declare i integer = 0; begin while (i < 30) do begin i = i + 1; "
    "insert into shifts (mins, wage) values (100, 30.00); end end",
]


def price(finding):
    return finding.get("tried_rows"), finding.get("wrong_rows"), finding.get("net")


def test_rows_bounds_the_price_and_says_so(firebird, scan):
    database = firebird(4).database(*SHIFTS)
    whole = scan(database, "--rows", 30)
    assert price(whole.one("truncated-division", "SHIFTS.PAY")) == (30, 30, "-60.000") and whole.of("gap") == []
    part = scan(database, "--rows", 10)
    assert price(part.one("truncated-division", "SHIFTS.PAY")) == (10, 10, "-20.000")
    assert "only the first 10 rows of: SHIFTS" in part.text


def test_no_generator_function_or_procedure_is_run(server, scan):
    formula = "create view {} as select mins / 60.0 * wage as pay from {}"
    database = server.database(
        *SHIFTS,
        "create sequence calls",
        "create function counted (n integer) returns integer as begin return n + 0 * next value for calls; end",
        "create procedure listed returns (mins integer, wage numeric(9,2)) as "
        "begin mins = next value for calls; wage = 1; suspend; end",
        "alter table shifts add sly computed by (gen_id(calls, 1))",
        "create view by_generator as select mins, wage from shifts where gen_id(calls, 1) > 0",
        "create view by_function as select mins, wage from shifts where counted(mins) > 0",
        "create view by_column as select mins, wage from shifts where sly > 0",
        "create view by_view as select * from by_function",
        "create view plain as select mins, wage from shifts",
        *(formula.format(f"v{at}", source) for at, source in enumerate(SOURCES)),
        "create view filtered as select mins / 60.0 * wage as pay from shifts where sly > 0",
    )
    scanned = scan(database)
    assert database.select("select gen_id(calls, 0) from rdb$database") == ["0"]
    tried = [scanned.one("truncated-division", f"V{at}.PAY").get("tried_rows") for at in range(len(SOURCES))]
    assert tried == [30, None, None, None, None, None]


SOURCES = ["plain", "by_generator", "by_function", "by_column", "by_view", "listed"]


def test_a_table_that_may_not_be_read_is_a_gap_and_the_scan_goes_on(firebird, scan):
    server = firebird(4)
    database = server.database(
        *SHIFTS,
        "create table secret (a numeric(9,2), n integer, share computed by (a / n))",
        "grant select on shifts to public",
    )
    scanned = scan(server.new_user(database))
    assert price(scanned.one("truncated-division", "SHIFTS.PAY"))[0] == 30
    assert price(scanned.one("truncated-division", "SECRET.SHARE")) == (None, None, None)
    assert any("not priced" in gap["message"] and "SECRET" in gap["message"] for gap in scanned.of("gap"))
    assert "triggers will fire" in scanned.errors


def test_a_logged_statement_is_priced_without_any_of_its_text_being_sent(firebird, start_proxy, start_tap, scan):
    server = firebird(4, "disabled")
    database = server.database(
        *SHIFTS, "create table notes (mins integer, note varchar(30))", "insert into notes values (100, 'x')"
    )
    proxy = start_proxy(server)
    database.via(proxy).isql(
        "select /* marked */ s.mins / 60 * s.wage from shifts s join notes n on n.mins = s.mins "
        "where n.note <> 'it''s' and n.note not containing 'marked'"
    )
    tap = start_tap(server)
    scanned = scan(database.via(tap), "--statements", proxy.stop().log)
    (logged,) = [finding for finding in scanned.of("finding") if finding.get("sql", "").startswith("select")]
    assert price(logged) == (30, 30, "-600.00")
    assert tap.saw(b'"NOTES"') and not tap.saw(b"marked")


def test_the_costliest_cause_comes_first_and_once(firebird, built):
    copy = "create view v{} as select s.mins / 60.0 * s.wage as pay from shifts s"
    database = firebird(4).database(
        *SHIFTS,
        *map(copy.format, range(3)),
        "create table a (total numeric(9,2), heads integer, share computed by (total / heads))",
        "create table b (total numeric(9,2), boxes integer, share computed by (total / boxes))",
        "insert into a values (20.00, 4)",
        "insert into b values (20.00, 3)",
        "create table c (id smallint)",
        "insert into c values (32000)",
    )
    login = {"ISC_USER": database.user, "ISC_PASSWORD": database.password}
    report = json.loads(fbaudit("scan", database.dsn, "--format", "json", env=login).stdout)
    firsts = [report["findings"][group["members"][0]["finding"]] for group in report["groups"]]
    assert [(len(group["members"]), group.get("wrong_rows")) for group in report["groups"]] == [
        (4, 30),
        (1, 1),
        (1, None),
        (1, 0),
    ]
    assert [first["relation"] for first in firsts[1:]] == ["B", "C", "A"]
    text = fbaudit("scan", database.dsn, env=login).stdout
    assert "and its copies, 4 places in all: truncated-division; 30 of 30 rows are wrong, by -60.000 in all" in text
    assert "^^^^" in text and "100 / 60.0 is cut to 1.6" in text
    assert "it is right in the 1 row that it was tried on" in text


def test_a_redacted_log_has_no_inputs(firebird, scan):
    database = firebird(4).database(SHIFTS[0], "insert into shifts (mins, wage) values (7177, 31.41)")
    scanned = scan(database, settings="log.redact = true")
    finding = scanned.one("truncated-division", "SHIFTS.PAY")
    assert finding["wrong_rows"] == 1 and not {"inputs", "reproduce", "edits", "net"} & set(finding)
    said = json.dumps(finding | {"time": ""}) + scanned.text
    assert not any(secret in said for secret in ["7177", "31.41", "60.0"])

"""Servers older and newer than 3 to 5, and the move from one version to another."""

import re
from decimal import Decimal

import pytest

from harness import manual
from harness.firebird import OLD_SERVER, ROUNDED_LITERAL
from harness.proxy import SYSDBA_LOGIN, fbaudit, login_of
from harness.tap import Tap
from harness.wire import Wire

# What the old login sends for SYSDBA's password.
HASH = b"QP3LMZ/MJh."
INVOICES = [
    "create domain money as float default 0 not null",
    "create table invoice (id integer not null primary key, minutes integer, paid money, total numeric(18,2))",
    "create view owed as select id, total - paid as rest from invoice",
    "create trigger billing for invoice before insert as begin new.total = new.minutes / 60 * 45.00; end",
    """create procedure takings returns (total numeric(18,2)) as begin
       select sum(total) from invoice into total; suspend; end""",
    """execute block as declare i integer = 1; begin while (i <= 300) do begin
       insert into invoice (id, minutes, paid) values (:i, 49 + :i, :i * 1.37); i = i + 1; end end""",
]


@pytest.fixture(params=[3, *([2] if OLD_SERVER else [])], ids="fb{}".format)
def old(firebird, request):
    """A server that has only the old login."""
    return firebird(request.param, "legacy")


def test_the_old_login_is_never_tried_unasked_and_each_command_says_what_to_set(old, start_tap, scan, tmp_path):
    behind = start_tap(old)
    database = old.database().via(behind)
    check = ["check", "--upstream", behind.port, "--listen", 0, "--log", tmp_path / "log", "--database", database.path]
    assert "--legacy-login" in fbaudit(*check, env=SYSDBA_LOGIN).stdout.partition("PROBLEM")[2]
    assert "--legacy-login" in scan(database, status=2).errors
    assert behind.streams and not behind.saw(HASH)
    said = fbaudit(*check, "--legacy-login", env=SYSDBA_LOGIN).stdout
    assert "dialect 3, tables and views: 1" in said and said.endswith("Ready to run.\n")
    assert behind.saw(HASH)


def test_the_setting_is_for_the_upstream_alone(old, start_tap, scan):
    behind, settings = start_tap(old), f"upstream = {old.port}\nencryption.legacy_login = true"
    scan(old.database().via(behind), settings=settings, status=2)
    assert not behind.saw(HASH)
    assert scan(old.database(), settings=settings).of("gap") == []


def test_the_catalog_follows_a_client_that_has_just_used_the_old_login(old, start_proxy):
    proxy = start_proxy(old)
    old.database().via(proxy).isql(ROUNDED_LITERAL)
    proxy.assert_audited()
    assert proxy.findings("rounded-on-write")[0]["declared"] == "NUMERIC(4,3)"


@pytest.mark.parametrize("marked", [False, True], ids=["unmarked", "marked"])
def test_another_password_goes_out_only_to_a_server_that_is_marked(firebird, start_proxy, start_tap, marked):
    server = firebird(3, "legacy")
    database, behind = server.database(), start_tap(server)
    database.isql(
        "create or alter user old password 'old-word' using plugin Legacy_UserManager", "grant all on rates to public"
    )
    proxy = start_proxy(behind, f"encryption.legacy_login = {str(marked).lower()}")
    database.but(user="OLD", password="old-word").via(proxy).isql(ROUNDED_LITERAL)
    proxy.stop()
    assert behind.saw(HASH) == marked
    assert bool(proxy.gaps("no-catalog")) != marked


def test_the_manual_takes_an_old_database_from_the_check_to_its_fixes(old, scan, tmp_path):
    database, script = old.database(*INVOICES, rates=False), tmp_path / "fixes.sql"
    before = scan(database, "--legacy-login")
    assert before.one("amount-in-float", "INVOICE.PAID") and before.of("gap") == []
    assert before.of("peak")[-1]["max_limit"] == str(2 ** (31 if old.version == 2 else 48) - 1)
    assert before.one("truncated-division", "INVOICE.TOTAL")["wrong_rows"] == 295
    assert "Ready to run" in manual.run("docs/old-servers.md", database, tmp_path)
    assert database.tool("isql-fb", "-ch", "UTF8", "-nod", "-i", script, database.dsn).strip() == ""
    assert scan(database, "--legacy-login").of("finding") == []
    database.isql("insert into invoice (id, minutes) values (1000, 50)")
    assert database.select("select rest from owed where id = 1000") == ["37.50"]
    assert database.select("select sum(paid) from invoice") == ["61855.50"]
    assert "Statement failed" in database.isql("update invoice set paid = null", check=False)


@pytest.mark.parametrize("target", [4, 5])
def test_what_target_foretells_is_what_the_newer_server_does(firebird, start_proxy, scan, target):
    setup = [
        "create table t (amount numeric(18,2), qty integer, rate numeric(18,6), tax numeric(18,2))",
        "insert into t values (12.34, 3, 0.19, 0)",
        "insert into t values (9000000.00, 1, 1, 0)",
        "insert into t values (1, 1, 900000.000000, 0)",
    ]
    changing = ["select sum(amount) from t", "select amount * qty from t", "update t set tax = amount * rate"]
    today, then = firebird(3).database(*setup), firebird(target).database(*setup)
    proxy = start_proxy(firebird(3))
    today.via(proxy).isql(*changing, "select cast(sum(amount) as numeric(18,2)), sum(qty) from t")
    scanned = scan(today, "--target", target, "--statements", proxy.stop().log)
    found = {it["sql"]: it for it in scanned.of("finding") if it["rule"] == "version-dependent-sql"}
    assert set(found) == set(changing)
    for sql in changing[:2]:
        assert "NUMERIC(38,2)" in found[sql]["message"] and "INT128" in then.isql("set sqlda_display on", sql)
        assert "INT64" in today.isql("set sqlda_display on", sql)
    overflow = found[changing[2]]
    load = "update t set amount = {AMOUNT}, rate = {RATE}".format(**overflow["inputs"])
    assert "overflow" in today.isql(load, changing[2], check=False)
    then.isql(load, changing[2])
    assert Decimal(*then.select("select distinct tax from t")) == Decimal(overflow["value"])
    assert "no upgrade" in scan(then, "--target", 4, status=2).errors


class Newer(Tap):
    """No Firebird 6 exists to test with, so this makes a server say that it is one."""

    def change(self, data):
        return re.sub(rb"(LI-[VT])4\.", rb"\g<1>6.", data)


def test_a_server_newer_than_we_know_is_relayed_with_a_gap(firebird, cleanup, start_proxy, scan, tmp_path):
    server = firebird(4, "disabled")
    database, newer = server.database(), cleanup.enter_context(Newer(server))
    proxy = start_proxy(newer, login_of(database), sysdba=False)
    Wire(database.via(proxy)).open(cipher=None).finish()
    proxy.assert_audited(gaps=["newer-server"])
    assert "Firebird 6" in proxy.gaps("newer-server")[0]["message"]
    assert [gap["cause"] for gap in scan(database.via(newer)).of("gap")] == ["newer-server"]
    assert "newer than" in scan(database.via(newer), "--fixes", tmp_path / "fixes.sql", status=2).errors

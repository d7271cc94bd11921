"""Every client, on every server, does the same through the proxy and is audited."""

import subprocess
from decimal import Decimal

import pytest

from harness import PATIENCE, TESTS, drivers
from harness.drivers import PYTHON_DRIVERS, query
from harness.firebird import ROUNDED_LITERAL, ROUNDED_PARAMETER
from harness.proxy import build

LEDGER = [
    "create table ledger (id integer, net numeric(18,4))",
    "insert into ledger values (1, 12.5)",
    "insert into ledger values (2, 98765432109876.5432)",
]
EVERY_TYPE = """select cast(-1 as smallint), 2, cast(3 as bigint), 4.5, cast(0.25 as float), 1e100, true, 'abc',
    cast('abcde' as varchar(9)), date '2024-02-29', time '12:30:01', timestamp '2024-02-29 12:30:01',
    cast(null as integer), cast('text' as blob sub_type text), x'00ff', rdb$db_key {} from rdb$database"""
NEW_TYPES = """, cast(1.5 as numeric(38,4)), cast(2.5 as decfloat(16)), cast(3.5 as decfloat(34)),
    time '12:30 +02:00', timestamp '2024-02-29 12:30 +02:00'"""


def output(*command):
    done = subprocess.run(list(map(str, command)), text=True, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split()


@pytest.fixture(scope="session")
def rust_client():
    program = build(TESTS / "clients/Cargo.toml", "rust-clients")
    return lambda driver, to, *sql: output(program, driver, to.host, to.port, to.path, to.user, to.password, *sql)


@pytest.mark.parametrize("client", [3, 4], ids="isql{}".format)
@pytest.mark.parametrize("conf", [[], ["WireCompression = true"]], ids=["plain", "compressed"])
def test_isql(compare, server, client, conf):
    def scenario(target):
        every_type = EVERY_TYPE.format(NEW_TYPES * (client == server.version == 4))
        shows = ["show table ledger", "show tables", "set plan on", "select * from ledger", "set plan off"]
        return target.isql("set list on", every_type, *shows, ROUNDED_LITERAL, client=client, conf=conf)

    seen, proxy = compare(server, scenario, *LEDGER)
    assert "98765432109876.5432" in seen
    proxy.assert_audited()


@pytest.mark.parametrize("driver", PYTHON_DRIVERS)
def test_python_driver(compare, server, driver):
    def work(target):
        connection = drivers.connect(driver, target)
        # More columns than firebirdsql's buffer can have described at once, and many batches of rows.
        wide = "select " + ", ".join(f"l.net as a_rather_long_alias_{n}" for n in range(70)) + " from ledger l"
        seen = [query(connection, wide), query(connection, "select a.rdb$type from rdb$types a, ledger, ledger b")]
        seen.append(query(connection, "update ledger set net = ? where id = ? returning net, id", None, 1))
        if driver == "firebird-driver":
            seen.append(repr(query(connection, EVERY_TYPE.format(NEW_TYPES * (server.version == 4)))))
        with pytest.raises(drivers.Error):
            query(connection, "select 1 / (id - 2) from ledger")
        with pytest.raises(drivers.Error):
            query(connection, "select nothing from nowhere")
        query(connection, ROUNDED_PARAMETER, "7.2345" if server.version == 3 else "1.2345")
        connection.commit()
        connection.close()
        return seen

    seen, proxy = compare(server, lambda target: drivers.isolated(work, target), *LEDGER)
    assert seen[0][1] == (Decimal("98765432109876.5432"),) * 70
    proxy.assert_audited()


def test_php_pdo(compare, server):
    def scenario(target):
        # PDO binds text, and Firebird 4 refuses five digits of text for a SMALLINT.
        statements = ["select net from ledger", "insert into fees values (?)", "select fee from fees"]
        return output("php", TESTS / "clients/pdo.php", target.dsn, target.user, target.password, *statements)

    seen, proxy = compare(server, scenario, *LEDGER, "create table fees (fee numeric(9,3))")
    assert seen == ["12.5000", "98765432109876.5432", "7.235"]
    proxy.assert_audited()


@pytest.mark.parametrize("driver", ["rsfbclient", "firebirust"])
def test_rust_driver(compare, server, rust_client, driver):
    seen, proxy = compare(server, lambda target: rust_client(driver, target, ROUNDED_PARAMETER, "select r from rates"))
    assert seen == ["7.235"]
    proxy.assert_audited()


@pytest.mark.parametrize(("row", "warned"), [(1, False), (2, True)])
def test_rsfbclient_is_warned_only_when_its_doubles_lose_digits(compare, server, rust_client, row, warned):
    sql = f"select net from ledger where id = {row}"
    _, proxy = compare(server, lambda target: rust_client("rsfbclient", target, sql), *LEDGER)
    findings = proxy.stop().findings("lossy-read")
    assert {(finding["relation"], finding["field"]) for finding in findings} == {("LEDGER", "NET")}
    assert any(finding["severity"] == "warning" for finding in findings) == warned

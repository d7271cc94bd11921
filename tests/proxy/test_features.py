"""What libfbclient and Firebird's own tools do beyond plain queries."""

import io
import re
from decimal import Decimal

import firebird.driver as client5
import pytest

from harness import drivers
from harness.drivers import query
from harness.firebird import RATES, ROUNDED_LITERAL, tool
from harness.wire import Refused, Wire

ARCHIVE = [
    "create table archive (id integer, price numeric(18,2), note blob sub_type text, grid numeric(9,2)[2,3], f char)",
    "create sequence numbers start with 41",
    "create procedure twice (a integer) returns (b integer) as begin b = 2 * a; suspend; end",
    """execute block as declare n integer = 0; begin while (n < 500) do begin n = n + 1;
        insert into archive (id, price, note, f) values (:n, :n * 0.25, iif(mod(:n, 5) = 0, null,
            lpad('', iif(mod(:n, 100) = 1, 32000, :n), 'x')), 'y'); end end""",
]
SUMMARY = "select count(*), sum(price), sum(char_length(note)), count(grid) from archive"
GRID = [[Decimal("1.25"), Decimal("2.50"), Decimal("-3.75")], [Decimal("4.00"), Decimal("5.01"), Decimal("6.99")]]


def session(driver, work, **options):
    """A scenario that calls `work(connection)` and then commits a rounded write."""

    def run(target):
        connection = drivers.connect(driver, target, **options)
        seen = work(connection)
        query(connection, ROUNDED_LITERAL)
        connection.commit()
        connection.close()
        return seen

    return lambda target: drivers.isolated(run, target)


@pytest.mark.parametrize("driver", drivers.PYTHON_DRIVERS)
def test_blobs(compare, server, driver):
    data = bytes(range(256)) * 301

    def work(connection):
        query(connection, "insert into files values (?)", data)
        if driver != "firebirdsql":
            query(connection, "insert into files values (?)", io.BytesIO(data))
        cursor = connection.cursor()
        cursor.execute("select data from files")
        return [blob.read() if hasattr(blob, "read") else blob for (blob,) in cursor.fetchall()]

    blobs, proxy = compare(server, session(driver, work), "create table files (data blob)")
    assert set(blobs) == {data}
    proxy.assert_audited()


def test_seeking_in_a_blob(compare, server):
    def work(connection):
        query(connection, "insert into files values (?)", io.BytesIO(b"0123456789" * 10000))
        with connection.cursor() as cursor:
            (blob,) = cursor.execute("select data from files").fetchone()
            blob.seek(70003)
            return blob.read(4)

    seen, proxy = compare(server, session("firebird-driver", work), "create table files (data blob)")
    assert seen == b"3456"
    proxy.assert_audited()


# libfbclient 3 crashes on the arrays of a Firebird 4 server, proxy or not.
@pytest.mark.parametrize(("driver", "version"), [("fdb", 3), ("firebird-driver", 3), ("firebird-driver", 4)])
def test_arrays(compare, server, driver):
    arrays = (GRID, [1, -2, 3], [2**40, 5], [0.5, 1.5], ["abc", "def"], ["a", "bcde"])

    def work(connection):
        query(connection, "insert into arrays values (?, ?, ?, ?, ?, ?)", *arrays)
        return query(connection, "select * from arrays")

    table = """create table arrays (a numeric(9,2)[2,3], b smallint[3], c bigint[-1:0], d double precision[2],
        e char(3)[2], f varchar(5)[2])"""
    rows, proxy = compare(server, session(driver, work), table)
    assert rows[0][:4] == arrays[:4]
    proxy.assert_audited()


@pytest.mark.parametrize(("client", "version"), [(3, 3), (4, 3), (4, 4)])
@pytest.mark.parametrize("conf", [[], ["WireCompression = true"]], ids=["plain", "compressed"])
def test_gbak_backs_up_and_restores(start_proxy, server, tmp_path, client, conf):
    source = server.database(*ARCHIVE)
    session("firebird-driver", lambda c: query(c, "update archive set grid = ? where id < 4", GRID))(source)
    proxy = start_proxy(server)
    for name, route in [("direct", server), ("proxied", proxy)]:
        backup, copy = tmp_path / f"{name}.fbk", server.new_target()
        source.tool("gbak", "-backup", source.via(route).dsn, backup, client=client, conf=conf)
        source.tool("gbak", "-create", backup, copy.via(route).dsn, client=client, conf=conf)
        assert copy.select(SUMMARY) == source.select(SUMMARY)
        assert copy.select("select grid[2,3] from archive where id = 1") == ["6.99"]
    copy.via(proxy).isql(ROUNDED_LITERAL)
    proxy.assert_audited()
    assert [f["rule"] for f in proxy.findings() if f["severity"] != "info"] == ["rounded-on-write"]


def test_isql_extracts_a_schema(compare, server):
    def scenario(target):
        script = target.tool("isql-fb", "-x", target.dsn)
        target.isql(ROUNDED_LITERAL)
        return re.sub("CREATE DATABASE .*", "", script)

    script, proxy = compare(server, scenario, *ARCHIVE)
    assert "PROCEDURE TWICE" in script
    proxy.assert_audited()


def test_services(compare, server, tmp_path):
    def scenario(target):
        service = target.but(path="service_mgr").dsn
        login = ["user", target.user, "password", target.password]
        seen = tool(target.version, "fbsvcmgr", service, *login, "info_server_version", "info_implementation")
        backup, copy = target.path + ".fbk", server.new_target()
        target.tool("gbak", "-backup", "-verbose", "-service", service, target.path, backup)
        target.tool("gbak", "-create", "-service", service, backup, copy.path)
        copy.via(target).isql(ROUNDED_LITERAL)
        return seen, copy.select(SUMMARY)

    (seen, _), proxy = compare(server, scenario, *ARCHIVE)
    assert f"Firebird {server.version}.0" in seen
    proxy.assert_audited()


@pytest.mark.parametrize("client", [3, 4], ids="isql{}".format)
def test_a_database_is_created_dropped_and_created_again(start_proxy, server, client):
    proxy = start_proxy(server)
    target = server.new_target().via(proxy)
    for table in (RATES, "create table rates (r numeric(9,1))"):
        steps = [f"create database '{target.dsn}'", table, "commit", ROUNDED_LITERAL, "commit", "drop database"]
        assert target.isql(*steps, attach=False, client=client) == ""
    proxy.assert_audited(committed=2)
    moved = sum(Decimal(finding["net"]) for finding in proxy.findings("rounded-on-write"))
    assert moved == Decimal("7.235") + Decimal("7.2") - 2 * Decimal("7.2345")


def test_a_transaction_over_two_databases(start_proxy, server):
    def work(*targets):
        connections = [drivers.connect("firebird-driver", target) for target in targets]
        with client5.DistributedTransactionManager(connections) as both:
            for end in (both.commit, both.rollback):
                for connection in connections:
                    both.cursor(connection).execute(ROUNDED_LITERAL)
                both.prepare()
                end()
        return [query(connection, "select r from rates") for connection in connections]

    proxy = start_proxy(server)
    seen = drivers.isolated(work, server.database().via(proxy), server.database().via(proxy))
    assert seen == drivers.isolated(work, server.database(), server.database()) == [[(Decimal("7.235"),)]] * 2
    assert proxy.stop().roundings() == {"committed": 2, "rolled-back": 2}


def test_the_key_of_an_encrypted_database_comes_from_the_client(start_proxy, own_server):
    server = own_server(4, "KeyHolderPlugin = fbSampleKeyHolder")
    database = server.database()

    def with_key(target):
        wire = Wire(target)
        wire.database_key = b"Z"
        return wire.open()

    wire = with_key(database)
    wire.immediate('alter database encrypt with "fbSampleDbCrypt"')
    wire.finish()
    with pytest.raises(Refused):
        Wire(database).open()
    proxy = start_proxy(server)
    assert with_key(database.via(proxy)).finish() == with_key(database).finish()
    proxy.assert_audited(gaps=["no-catalog"])

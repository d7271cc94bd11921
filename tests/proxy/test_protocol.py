"""Each protocol version and each kind of packet, compared byte for byte with the direct connection."""

import socket
import threading
import time
from decimal import Decimal

import pytest

from harness import PATIENCE, TESTS, drivers, eventually
from harness.firebird import ROUNDED_LITERAL, ROUNDED_PARAMETER
from harness.packets import DOUBLE, TEXT, Op, Raw, message_blr, read_row, row, scaled, types_of
from harness.tap import Listener
from harness.wire import DISABLED, Channel, Refused, Wire

ITEMS = "create table items (id integer primary key, name varchar(20), price numeric(9,2), ratio double precision)"
ITEM = [scaled(0), TEXT, scaled(-2), DOUBLE]
CANCELLED = 335544794


def workout(wire):
    """Ordinary work, which rounds nothing."""
    insert = wire.prepare("insert into items values (?, ?, ?, ?)")
    rows = [(n, "n" * (n % 7), None if n % 3 else Decimal("1.25"), n / 4) for n in range(20)]
    wire.send([wire.execution(insert, values) for values in rows])
    for _ in rows:
        wire.response()
    assert list(wire.fetch(wire.execute("select * from items order by id"), ITEM, batch=7)) == rows
    assert wire.singleton("delete from items where id = ? returning id, name, price, ratio", [3], ITEM) == rows[3]
    with pytest.raises(Refused):
        wire.select("select 1 / (id - 9) from items order by id", scaled(0))
    wire.send(Op.FREE_STATEMENT, insert, 2, Op.INFO_DATABASE, wire.attachment, 0, bytes([62, 1]), 100)
    wire.response(), wire.response()
    wire.immediate("delete from items")
    return wire


@pytest.mark.parametrize("sysdba", [True, False], ids=["known", "unknown"])
@pytest.mark.parametrize(
    ("version", "protocol"),
    [(3, protocol) for protocol in range(10, 16)] + [(4, protocol) for protocol in range(10, 18)],
)
def test_each_protocol_in_plaintext(compare, firebird, version, protocol, sysdba):
    def scenario(target):
        plugin = "Srp" if version == 3 else "Srp256"
        wire = Wire(target).open(protocols=range(10, protocol + 1), level=DISABLED, plugin=plugin)
        assert wire.protocol == protocol
        return workout(wire).finish()

    _, proxy = compare(firebird(version, "mixed"), scenario, ITEMS, sysdba=sysdba)
    proxy.assert_audited(gaps=[] if sysdba else ["no-catalog"])


@pytest.mark.parametrize("compress", [False, True], ids=["plain", "compressed"])
@pytest.mark.parametrize("piece", [1, 65536], ids=["byte-by-byte", "whole"])
def test_encrypted_work_however_the_bytes_are_split(start_proxy, start_tap, server, compress, piece):
    def scenario(target):
        wire = Wire(target).open(compress=compress)
        assert wire.compressed == compress
        return workout(wire).finish()

    # Firebird itself loses its place if the end of the flush before its cipher comes late.
    proxy = start_proxy(start_tap(server, piece, splits_requests=not compress))
    assert scenario(server.database(ITEMS).via(start_tap(proxy, piece))) == scenario(server.database(ITEMS))
    proxy.assert_audited()


@pytest.mark.parametrize("sysdba", [True, False], ids=["known", "unknown"])
def test_compression_without_encryption(compare, firebird, version, sysdba):
    def scenario(target):
        wire = Wire(target).open(compress=True, cipher=None)
        assert wire.compressed
        return workout(wire).finish()

    _, proxy = compare(firebird(version, "enabled"), scenario, ITEMS, sysdba=sysdba)
    proxy.assert_audited(gaps=[] if sysdba else ["no-catalog"])


def test_a_compressed_and_encrypted_stranger_is_relayed(compare, server):
    _, proxy = compare(server, lambda target: workout(Wire(target).open(compress=True)).finish(), ITEMS, sysdba=False)
    proxy.assert_unaudited()


@pytest.mark.parametrize("protocol", range(10, 17))
def test_libfbclient_on_a_capped_protocol(start_proxy, firebird, protocol):
    server = firebird(4, "mixed")
    proxy = start_proxy(server, f"limits.protocol = {protocol}")
    database = server.database(ITEMS, "insert into items values (1, 'one', null, 0.5)")
    work = ["show table items", "select * from items", "select cast('text' as blob sub_type text) from items"]
    assert database.via(proxy).isql(*work, ROUNDED_LITERAL) == database.isql(*work)
    assert database.via(proxy).select(
        "select mon$remote_version from mon$attachments where mon$attachment_id = current_connection"
    ) == [f"P{protocol}"]
    proxy.assert_audited()


def test_offers_that_cannot_be_decoded_are_removed(start_proxy, start_tap, server):
    behind = start_tap(server)
    proxy = start_proxy(behind)
    wire = Wire(server.database().via(proxy)).open(protocols=[15, 21, 99])
    assert wire.protocol == 15
    wire.finish()
    proxy.assert_audited()
    passed = [protocol for protocol in (15, 21, 99) if behind.saw(bytes([0x80, protocol, 0, 0, 0, 1]))]
    assert passed == [15]


def test_rare_packets(compare, server):
    def scenario(target):
        wire = Wire(target).open()
        wire.call(Op.PING)
        wire.send(Op.DUMMY, Op.CANCEL, 2)
        cursor = wire.prepare("select id from items for update")
        wire.call(Op.SET_CURSOR, cursor, b"C\0", 0)
        values, output = [1, Decimal("1.255")], [scaled(-2)]
        sql = "insert into items (id, price) values (?, ?) returning price"
        message = message_blr(types_of(values)), 0, 1, row(values, wire.protocol)
        wire.send(Op.EXEC_IMMEDIATE2, message, message_blr(output), 0, wire.transaction, 0, 3, sql, b"", 0)
        assert (wire.operation(), wire.word()) == (Op.SQL_RESPONSE, 1)
        assert read_row(wire, output, wire.protocol) == (Decimal("1.26"),)
        wire.response()
        # An empty BLR stands for the last one.
        insert = wire.execute(ROUNDED_PARAMETER, Decimal("1.2340"))
        *head, (_, *message), _, tail = wire.execution(insert, [Decimal("1.2345")])
        wire.call(head, b"", message, tail)
        return wire.finish()

    _, proxy = compare(server, scenario, ITEMS)
    proxy.assert_audited(committed=3)


def delay_the_end_of_the_next_flush(wire):
    deflate = wire.deflate

    def with_a_pause(data):
        packed, wire.deflate = deflate(data), deflate
        wire.socket.sendall(packed[:-3])
        time.sleep(0.2)
        return packed[-3:]

    wire.deflate = with_a_pause
    return wire


@pytest.mark.parametrize("sysdba", [True, False], ids=["known", "unknown"])
def test_the_end_of_a_zlib_flush_may_come_late_before_the_cipher(start_proxy, server, sysdba):
    proxy = start_proxy(server, sysdba=sysdba)
    database = server.database()
    wire = Wire(database.via(proxy)).connect(compress=True).prove()
    delay_the_end_of_the_next_flush(wire).start_cipher("Arc4").attach().begin()
    wire.finish()
    assert database.select("select r from rates") == ["7.235"]
    if sysdba:
        proxy.assert_audited()
    else:
        proxy.assert_unaudited()


def test_the_end_of_a_zlib_flush_may_come_late_before_a_cipher_that_follows_the_attach(start_proxy, firebird, version):
    server = firebird(version, "enabled")
    proxy = start_proxy(server, sysdba=False)
    database = server.database()
    wire = Wire(database.via(proxy)).connect(compress=True).prove().attach()
    delay_the_end_of_the_next_flush(wire).start_cipher("Arc4").begin()
    wire.finish()
    assert database.select("select r from rates") == ["7.235"]
    proxy.assert_unaudited()


def test_errors_for_handles_that_do_not_exist(compare, server):
    def scenario(target):
        wire = Wire(target).open()
        for request in [(Op.COMMIT, 77), (Op.PREPARE, 77), (Op.PREPARE_STATEMENT, 0, 77, 3, "commit", b"", 0)]:
            with pytest.raises(Refused):
                wire.call(request)
        return wire.finish()

    _, proxy = compare(server, scenario)
    proxy.assert_audited()


def test_a_running_statement_can_be_cancelled(compare, server):
    def scenario(target):
        wire = Wire(target).open()
        wire.send(wire.execution(wire.prepare("execute block as begin while (gen_id(turns, 1) > 0) do begin end end")))
        eventually(lambda: target.select("select sign(gen_id(turns, 0)) from rdb$database") == ["1"], "the loop")
        wire.send(Op.CANCEL, 3)
        with pytest.raises(Refused) as caught:
            wire.response()
        wire.finish()
        return caught.value.status[0]

    code, proxy = compare(server, scenario, "create sequence turns")
    assert code == CANCELLED
    proxy.assert_audited()


def test_a_long_statement_and_a_wide_row(compare, server):
    def scenario(target):
        wire = Wire(target).open()
        wire.execute(f"{ROUNDED_PARAMETER} /* {'long ' * 400_000} */", Decimal("7.2345"))
        sql = "select lpad('', 32000, 'x'), lpad('', 32000, 'y') from rdb$types"
        assert len(wire.select(sql, TEXT, TEXT)) > 200
        return wire.finish()

    _, proxy = compare(server, scenario)
    proxy.assert_audited(committed=2)


@pytest.mark.parametrize(
    ("options", "counts", "outcomes"),
    [
        ({}, [1, -1, 1, -1, 1], {"committed": 3, "failed": 1}),
        ({"details": 0}, [1, -1, 1, -1, 1], {"committed": 3, "failed": 1}),
        ({"keep_going": False}, [1, -1], {"committed": 2, "failed": 2}),
    ],
    ids=["all-errors", "no-details", "stops-at-the-first"],
)
def test_each_row_of_a_batch_is_audited_with_its_own_outcome(compare, firebird, options, counts, outcomes):
    # The second row overflows in the server's arithmetic, and the fourth repeats a key.
    prices = [(1, "1.005", 0), (2, "2.000", 2**31 - 1), (3, "3.005", 0), (1, "4.005", 0), (5, "5.000", 0)]

    def scenario(target):
        wire = Wire(target).open()
        rows = [(key, more, Decimal(price)) for key, price, more in prices]
        sql = "insert into items (id, price) values (cast(? as integer) + cast(? as integer), ?)"
        result = wire.batch(sql, rows, **options)
        wire.finish()
        return result

    (updated, *_), proxy = compare(firebird(4), scenario, ITEMS)
    assert updated == counts
    assert proxy.stop().roundings() == outcomes
    assert len(proxy.findings("overflow-error")) == options.get("details", 1)


def test_a_value_that_does_not_fit_ends_its_batch_and_is_named(compare, firebird):
    def scenario(target):
        wire = Wire(target).open()
        rows = list(enumerate(map(Decimal, ["1.005", "2.005", "99999999999.000", "4.005", "88888888888.000"])))
        with pytest.raises(Refused):
            wire.batch("insert into items (id, price) values (?, ?)", rows)
        wire.finish()
        return target.select("select price from items where id < 2 order by id")

    stored, proxy = compare(firebird(4), scenario, "create table items (id integer, price numeric(9,2))")
    assert stored == ["1.01", "2.01"]
    assert proxy.stop().roundings() == {"unknown": 2, "failed": 1, "committed": 1}
    (error,) = proxy.findings("overflow-error")
    assert (error["field"], error["value"], error["count"]) == ("PRICE", "99999999999.000", 1)


def test_a_cancelled_batch_writes_nothing(compare, firebird):
    def scenario(target):
        wire = Wire(target).open()
        insert, values = wire.prepare(ROUNDED_PARAMETER), [Decimal("1.2345")]
        wire.send(Op.BATCH_CREATE, insert, message_blr(types_of(values)), 10, b"\1")
        wire.send(Op.BATCH_MSG, insert, 1, row(values, 17), Op.BATCH_CANCEL, insert, Op.BATCH_RLS, insert)
        wire.send(Op.BATCH_SYNC)
        for _ in range(5):
            wire.response()
        return wire.finish()

    _, proxy = compare(firebird(4), scenario)
    assert proxy.stop().roundings()["committed"] == 1


def test_a_drivers_batch(compare, firebird):
    def scenario(target):
        with drivers.connect("firebirdsql", target) as connection:
            connection.cursor().executemany(
                "insert into items (id, price) values (?, ?)", [(n, 2) for n in range(3000)]
            )
            drivers.query(connection, ROUNDED_PARAMETER, Decimal("7.2345"))
            return drivers.query(connection, "select sum(price) from items")

    total, proxy = compare(firebird(4), scenario, ITEMS)
    assert total == [(6000,)]
    proxy.assert_audited()


def play(script, side, channel):
    """Sends one side of a recording, and checks that the other side arrives as it was recorded."""
    for sender, data in script:
        if sender == side:
            channel.send(Raw(data))
        else:
            assert channel.read(len(data)).hex() == data.hex()


@pytest.mark.parametrize(
    ("capture", "numbers"),
    [
        (
            "firebird5-libfbclient5",
            ["-170141183460469231731687303715884.105727", "47.03", "1.23456", "3.15", "13.7345"],
        ),
        ("firebird5-node", ["19.99", "1.01", "2.675", "2.68", "922337203685477.5807"]),
        ("firebird25-isql", ["19.99", "1898.295", "-0.1", "2.68"]),
    ],
)
def test_the_protocols_of_firebird_2_5_and_5_as_recorded(start_proxy, cleanup, capture, numbers):
    """The tests' Firebird 5 stops at protocol 17, and they have no 2.5, so a recording plays both ends."""
    lines = (TESTS / f"captures/{capture}.wire").read_text().splitlines()
    script = [(line[0], bytes.fromhex(line[2:])) for line in lines]
    played = threading.Event()

    def serve(peer):
        channel = Channel(peer)
        # The proxy takes protocols that it does not know out of the greeting.
        peer.recv(len(script[0][1]))
        play(script[1:4], "S", channel)
        # The attach is done, and the proxy asks for the dialect.
        assert channel.word() == Op.INFO_DATABASE
        channel.read(8), channel.string(), channel.word()
        channel.send(Op.RESPONSE, 0, 0, 0, bytes([62, 1, 0, 3, 1]), 1, 0, 0)
        play(script[4:], "S", channel)
        played.set()

    proxy = start_proxy(cleanup.enter_context(Listener(serve)), "log.all_values = true", sysdba=False)
    with socket.create_connection((proxy.host, proxy.port)) as client:
        play(script, "C", Channel(client))
        assert played.wait(PATIENCE)
    assert proxy.stop().findings("unaudited-connection") == []
    assert set(map(Decimal, numbers)) <= {Decimal(record["value"]) for record in proxy.records("value")}

"""Past a limit there is a refusal before login and a blind relay after it, all under a cap on memory."""

import contextlib
import random
import re
import zlib
from decimal import Decimal

import pytest

from harness import eventually
from harness.firebird import ROUNDED_PARAMETER
from harness.packets import Op, Raw, encode
from harness.wire import TURNED_AWAY, Refused, Wire

MIB = 1 << 20


@pytest.fixture
def server(firebird):
    return firebird(4)


@pytest.fixture
def capped(start_proxy, server):
    """A database behind a proxy that dies if it asks for more than 256 MiB, and that proxy."""

    def start(settings="", *setup):
        proxy = start_proxy(server, f"threads = 2\n{settings}", wrap=["prlimit", f"--data={256 * MIB}"])
        return server.database(*setup).via(proxy), proxy

    return start


def try_to_open(target):
    with contextlib.suppress(*TURNED_AWAY):
        return Wire(target).open()


def test_one_connection_too_many_is_told_so(capped):
    target, proxy = capped("limits.connections = 3")
    wires = [Wire(target).open() for _ in range(3)]
    with pytest.raises(Refused, match="connections"):
        Wire(target).open()
    wires.pop().finish()
    for wire in [*wires, eventually(lambda: try_to_open(target), "a free place")]:
        wire.finish()
    proxy.assert_audited(committed=4, gaps=["refused"])
    assert proxy.gaps("refused")


def test_running_out_of_file_descriptors_passes(start_proxy, server):
    proxy = start_proxy(server, wrap=["prlimit", "--nofile=64"])
    target = server.database().via(proxy)
    wire = Wire(target).open()
    crowd = [Wire(target) for _ in range(100)]
    wire.finish()
    for idle in crowd:
        idle.close()
    eventually(lambda: try_to_open(target), "a free descriptor").finish()
    proxy.assert_audited(committed=2, gaps=["refused", "no-catalog"])


def test_a_login_that_stalls_is_ended_but_an_idle_client_is_not(capped):
    target, proxy = capped("limits.login_seconds = 3")
    idle = Wire(target).open()
    silent, half, challenged = Wire(target), Wire(target), Wire(target).connect()
    half.send(Op.CONNECT, Op.ATTACH)
    for wire in (silent, half, challenged):
        with pytest.raises(TURNED_AWAY):
            wire.response()
    idle.finish()
    proxy.assert_audited(gaps=["refused"])


@pytest.mark.parametrize(
    "greeting",
    [
        b"GET / HTTP/1.1\r\nHost: x\r\n\r\n",
        b"\x16\3\1\2\0\1\0\1\xfc\3\3" + bytes(100),
        encode(Op.CONNECT, Op.ATTACH, 3, 1, 0x7FFFFFFF),
        encode(Op.CONNECT, Op.ATTACH, 3, 1, "db", 0x7FFFFFFF, b"", Raw(bytes(200_000))),
        encode(Op.CONNECT, Op.ATTACH, 3, 1, "db", 0, b"\x09\xff"),
        encode(Op.ATTACH, 0, "db", b"\1"),
    ],
    ids=["http", "tls", "long-path", "many-offers", "torn-identity", "no-connect"],
)
def test_what_is_no_login_is_turned_away_at_once(capped, greeting):
    target, proxy = capped("limits.login_seconds = 3600")
    with pytest.raises(TURNED_AWAY):
        wire = Wire(target, preamble=greeting)
        while True:
            wire.word()
    Wire(target).open().finish()
    assert proxy.stop().roundings() == {"committed": 1}


def test_a_crowd_that_never_finishes_its_first_packet_costs_little(capped):
    target, proxy = capped()
    crowd = [Wire(target, preamble=encode(Op.CONNECT, Op.ATTACH, 3, 1, 30000) + bytes(29000)) for _ in range(500)]
    Wire(target).open().finish()
    assert proxy.memory("VmHWM") < 100
    for wire in crowd:
        wire.close()
    proxy.assert_audited()


def test_a_compression_bomb_before_the_proof_is_not_unpacked(capped):
    target, proxy = capped()
    wire, packer = Wire(target).connect(compress=True), zlib.compressobj()
    head, zeros = (
        packer.compress(data) + packer.flush(zlib.Z_FULL_FLUSH)
        for data in (encode(Op.CONT_AUTH, 300 * MIB), bytes(MIB))
    )
    with pytest.raises(TURNED_AWAY):
        wire.socket.sendall(head + zeros * 300)
        wire.response()
    Wire(target).open().finish()
    assert proxy.memory("VmHWM") < 100
    assert proxy.stop().roundings() == {"committed": 1}


@pytest.mark.parametrize(("limit", "value"), [("packet_bytes", 100_000), ("sql_bytes", 100_000), ("statements", 20)])
def test_past_a_limit_the_connection_goes_on_unaudited(capped, server, limit, value):
    target, proxy = capped(f"limits.{limit} = {value}")
    wire = Wire(target).open()
    for _ in range(30 if limit == "statements" else 1):
        wire.prepare(f"select 1 from rdb$database /* {'x' * 50 * value} */")
    wire.finish()
    assert target.via(server).select("select r from rates") == ["7.235"]
    finding = proxy.assert_unaudited()
    assert limit in finding["message"] + finding["fix"]


def test_statements_that_are_freed_do_not_count(capped):
    target, proxy = capped("limits.statements = 20")
    wire = Wire(target).open()
    for _ in range(50):
        wire.send(Op.FREE_STATEMENT, wire.prepare("select 1 from rdb$database"), 2, Op.PING)
        wire.response(), wire.response()
    wire.finish()
    proxy.assert_audited()


@pytest.mark.parametrize(
    "sql",
    [
        "select " + "(" * 300 + "1" + ")" * 300 + " from rdb$database",
        "select ) " + "-(" * 100_000,
        "select 1" + " + 1" * 2000 + " from rdb$database",
        "execute block as " + "begin " * 300 + "end " * 300,
        "insert into rates values (1." + "1" * 100_000 + "e-999999999)",
    ],
    ids=["brackets", "unclosed", "long-sum", "blocks", "long-number"],
)
def test_monstrous_sql_gets_the_servers_answer(capped, server, sql):
    def answer(target):
        wire = Wire(target).open()
        with contextlib.suppress(Refused):
            wire.prepare(sql)
        return wire.finish()

    target, proxy = capped()
    assert answer(target) == answer(server.database())
    proxy.assert_audited(gaps=["unparsed-sql"])


def test_ever_new_statements_fill_no_cache(capped):
    target, proxy = capped()
    wire, levels = Wire(target).open(), []
    statement = wire.prepare(ROUNDED_PARAMETER)
    for lap in range(3):
        for number in range(1500):
            sql = f"insert into rates select 7.2345 as a{lap}_{number} from rdb$database where '{'x' * 10000}' > ''"
            wire.send(
                Op.PREPARE_STATEMENT, wire.transaction, statement, 3, sql, b"\x15", 100, wire.execution(statement)
            )
            wire.response(), wire.response()
            wire.commit()
        levels.append(proxy.memory())
    wire.finish()
    assert levels[-1] - levels[0] < 20, levels
    proxy.assert_audited(committed=4501)


def test_garbage_after_login_harms_no_other_connection(start_proxy, own_server):
    """On a server of its own, which garbage may bring down."""
    server = own_server(4)
    proxy = start_proxy(server, wrap=["prlimit", f"--data={256 * MIB}"])
    target, dice = server.database().via(proxy), random.Random(1)
    bystander = Wire(target).open()
    bystander.write_rounded()
    bystander.commit()
    for _ in range(40):
        with contextlib.suppress(*TURNED_AWAY), Wire(target).open() as wire:
            packet = bytearray(encode(wire.execution(wire.prepare("select 1 from rates where r > ?"), [Decimal(1)])))
            for _ in range(3):
                packet[dice.randrange(12, len(packet))] = dice.randrange(256)
            wire.send(Raw(packet))
    assert proxy.http("/healthz")
    assert proxy.stop().roundings() == {"committed": 1}


def test_a_formula_that_is_too_long_to_evaluate_is_a_gap_that_names_the_limit(capped):
    target, proxy = capped("")
    wire = Wire(target).open()
    body = "r = r * 1.01 + w / k;" * 200
    head = "execute block (k integer = ?, w numeric(9,2) = ?) returns (r numeric(15,2)) as"
    wire.execute(f"{head} begin r = 0; {body} suspend; end", 3, 1)
    wire.finish()
    proxy.assert_audited(gaps=["unevaluated"])
    assert re.search(r"\d{3}", proxy.gaps("unevaluated")[0]["message"])

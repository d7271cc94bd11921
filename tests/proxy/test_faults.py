"""Servers, clients, disks and the proxy itself fail, and the rest goes on."""

import json
import os
import resource
import signal
import socket
import time
from decimal import Decimal

import pytest

from harness import PATIENCE, eventually
from harness.firebird import ROUNDED_LITERAL, ROUNDED_PARAMETER
from harness.packets import TEXT, Op, message_blr, scaled
from harness.proxy import fbaudit, login_of
from harness.wire import TURNED_AWAY, Wire

BULK = "select lpad('', 30000, 'x') from rdb$types a, rdb$types b"
USERS = "select count(*) from mon$attachments where mon$system_flag = 0"
# ChaCha is too slow for megabytes in a debug build.
QUICK_CIPHER = "encryption.ciphers = ['Arc4']"
GONE = (EOFError, ConnectionError)


@pytest.fixture
def server(firebird):
    """None of this depends on the server's version."""
    return firebird(4)


def test_the_server_is_down_at_the_start_and_dies_in_the_middle_of_a_row(start_proxy, own_server):
    server = own_server(4)
    database = server.database()
    server.stop()
    proxy = start_proxy(server, QUICK_CIPHER)
    assert "Statement failed" in database.via(proxy).isql(check=False)
    proxy.wait_for_line(f"{server.port}.*refused")

    server.resume()
    wire = Wire(database.via(proxy)).open()
    wire.write_rounded()
    rows = wire.fetch(wire.execute(BULK), [TEXT])
    next(rows)
    server.kill()
    with pytest.raises(GONE):
        list(rows)

    server.resume()
    Wire(database.via(proxy)).open().finish()
    assert proxy.stop().roundings() == {"committed": 1, "rolled-back": 1}
    assert proxy.gaps("stale-login") == []


def test_a_client_that_vanishes_leaves_nothing_behind(start_proxy, server):
    database, proxy = server.database(), start_proxy(server)
    idle = proxy.sockets()
    for stage in (Wire.connect, Wire.login, Wire.open):
        for leave in (Wire.close, Wire.reset):
            wire = stage(Wire(database.via(proxy)))
            wire.send_bytes(b"\0\0")
            leave(wire)
    eventually(lambda: database.select(USERS) == ["1"], "the server to lose the clients")
    eventually(lambda: proxy.sockets() <= idle, "the proxy to close its sockets")
    assert proxy.stop().findings() == []


def test_a_client_that_half_closes_gets_its_last_answers(start_proxy, start_tap, server):
    """The server cancels what it is running when it sees the end, so its answer is held on the way."""
    tap = start_tap(server)
    proxy = start_proxy(tap, "[catalog]\nenabled = false")
    wire = Wire(server.database().via(proxy)).open()
    wire.write_rounded()
    wire.call(Op.COMMIT_RETAINING, wire.transaction)
    statement = wire.execute("select 'last' from rdb$database")
    stream = max(tap.streams, key=lambda stream: len(stream.down))
    before = len(stream.down)
    tap.flows_down.clear()
    wire.send(Op.FETCH, statement, message_blr([TEXT]), 0, 10)
    eventually(lambda: len(stream.down) > before, "the answer")
    wire.socket.shutdown(socket.SHUT_WR)
    eventually(lambda: stream.client_ended, "the end to be passed on")
    tap.flows_down.set()
    assert list(wire.fetched([TEXT])) == [("last",)]
    with pytest.raises(GONE):
        wire.word()
    proxy.assert_audited()


def test_a_client_that_stops_reading_costs_no_memory_and_holds_nobody_up(start_proxy, server):
    proxy = start_proxy(server, f"threads = 1\n{QUICK_CIPHER}")
    database = server.database().via(proxy)
    wire = Wire(database).open()
    statement = wire.execute(BULK)
    before, fetches = proxy.memory(), 200
    wire.send([(Op.FETCH, statement, message_blr([TEXT]), 0, 30)] * fetches)
    Wire(database).open().finish()
    time.sleep(2)
    assert sum(1 for _ in range(fetches) for _ in wire.fetched([TEXT])) * 30000 > 50 << 20
    assert proxy.memory("VmHWM") - before < 16
    wire.finish()
    proxy.assert_audited(committed=2)


def write_values(wire, count):
    insert = wire.prepare(ROUNDED_PARAMETER)
    for start in range(0, count, 100):
        wire.send([wire.execution(insert, [Decimal(n).scaleb(-3)]) for n in range(start, start + 100)])
        for _ in range(100):
            wire.response()
    wire.commit()


def test_a_full_disk_stops_no_traffic_and_the_loss_is_owned_up_to(start_proxy, server):
    proxy = start_proxy(server, "log.all_values = true")
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (20_000, unlimited))
    wire = Wire(server.database().via(proxy)).open()
    write_values(wire, 1000)
    proxy.wait_for_line("records are being lost")
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    eventually(lambda: proxy.gaps("lost-records") or write_values(wire, 0), "the loss to be logged")
    wire.finish()
    proxy.assert_audited(gaps=["lost-records"])
    assert len(proxy.records("value")) + sum(gap["count"] for gap in proxy.gaps("lost-records")) == 1001


def test_a_stalled_disk_stops_no_traffic_and_every_record_is_written_or_counted(start_proxy, server, tmp_path):
    os.mkfifo(pipe := tmp_path / "slow")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as disk:
        proxy = start_proxy(server, "log.all_values = true", log=pipe)
        wire = Wire(server.database().via(proxy)).open()
        numbers = (
            "execute block returns (n integer) as begin n = 0; while (n < 150000) do begin n = n + 1; suspend; end end"
        )
        assert len(wire.select(numbers, scaled(0))) == 150_000
        wire.close()
        assert proxy.memory("VmHWM") < 200
        os.set_blocking(disk.fileno(), True)
        proxy.process.terminate()
        records = [json.loads(line) for line in disk]
    proxy.stop()
    lost = sum(record["count"] for record in records if record.get("cause") == "lost-records")
    assert lost + sum(record["kind"] == "value" for record in records) == 150_000


def test_after_a_kill_the_next_start_appends_cleanly(start_proxy, server):
    database, first = server.database(), start_proxy(server)
    Wire(database.via(first)).open().finish()
    eventually(first.roundings, "the finding")
    first.kill()
    with first.log.open("a") as log:
        log.write('{"v":1,"time":"20')
    second = start_proxy(server, log=first.log)
    Wire(database.via(second)).open().finish()
    second.stop()
    whole = [json.loads(line) for line in first.log.read_text().splitlines() if line.endswith("}")]
    assert [record["count"] for record in whole if record["kind"] == "finding"] == [1, 1]
    assert fbaudit("report", first.log).returncode == 0


@pytest.mark.parametrize("keep", [100, 2])
def test_rotation_splits_no_record_and_keeps_only_so_many_files(start_proxy, server, keep):
    proxy = start_proxy(server, f"[log]\nall_values = true\nrotate_bytes = 50000\nkeep = {keep}")
    with Wire(server.database().via(proxy)).open() as wire:
        write_values(wire, 2000)
    files = list(proxy.stop().log.parent.glob("audit.jsonl*"))
    records = [json.loads(line) for file in files for line in file.read_text().splitlines()]
    kept = sorted(int(record["raw"]) for record in records if record["kind"] == "value")
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}
    assert max(file.stat().st_size for file in files) < 51000
    assert kept == list(range(2000 - len(kept), 2000))
    assert len(files) == 3 if keep == 2 else len(kept) == 2000


@pytest.mark.parametrize("what", ["a rule", "an unknown packet"])
def test_trouble_in_the_audit_ends_the_audit_of_one_connection_only(start_proxy, server, what):
    proxy = start_proxy(server, env={"FBAUDIT_TEST_PANIC": "boom"})
    proxy.may_panic = what == "a rule"
    database = server.database()
    wire, bystander = Wire(database.via(proxy)).open(), Wire(database.via(proxy)).open()
    if what == "a rule":
        assert wire.select("select 1 as boom from rdb$database", scaled(0)) == [(1,)]
        wire.finish()
        assert database.select("select r from rates") == ["7.235"]
    else:
        with pytest.raises(TURNED_AWAY):
            wire.call(9999)
    bystander.finish()
    assert proxy.stop().roundings() == {"committed": 1}
    assert len(proxy.findings("unaudited-connection")) == 1


def test_sigterm_lets_a_client_finish_and_takes_no_new_one(start_proxy, server):
    proxy = start_proxy(server, f"drain_seconds = {10 * PATIENCE}")
    wire = Wire(server.database().via(proxy)).open()
    wire.write_rounded()
    proxy.process.terminate()

    def is_refused():
        with socket.socket() as probe:
            return probe.connect_ex((proxy.host, proxy.port))

    eventually(is_refused, "the listener to close")
    wire.finish()
    assert proxy.process.wait(PATIENCE) == 0
    proxy.assert_audited(committed=2)


def test_sigterm_cuts_off_a_client_that_stays_and_logs_its_work(start_proxy, server):
    proxy = start_proxy(server, "drain_seconds = 0.2")
    wire = Wire(server.database().via(proxy)).open()
    wire.write_rounded()
    assert proxy.stop().roundings() == {"rolled-back": 1}
    with pytest.raises(GONE):
        wire.commit()


def test_sighup_reloads_logins_and_rules_under_a_live_connection(start_proxy, server):
    proxy = start_proxy(server, "rules.off = ['rounded-on-write']")
    database = server.database().via(proxy)
    newcomer = server.new_user(database.via(server)).via(proxy)
    wire = Wire(database).open()
    Wire(database).open().finish()
    eventually(lambda: database.via(server).select(USERS) == ["2"], "the second client to be gone")
    assert "reloaded" in proxy.reload(login_of(newcomer))
    Wire(newcomer).open().finish()

    complaint = proxy.reload("[[login]]\npasword = 'hush'")
    assert "kept the old settings" in complaint and "fbaudit.toml:2" in complaint and "hush" not in complaint
    newcomer.isql(ROUNDED_LITERAL)
    wire.finish()
    proxy.assert_audited(committed=3)


def test_a_console_that_nobody_reads_stops_no_traffic(start_proxy, server):
    proxy = start_proxy(server)
    proxy.listening.clear()
    wire = Wire(server.database().via(proxy)).open()
    for number in range(1500):
        wire.immediate(f"insert into rates select 7.2345 as a{number} from rdb$database")
        wire.commit()
    wire.finish()
    eventually(lambda: proxy.roundings() == {"committed": 1501}, "the log to go on")
    proxy.process.send_signal(signal.SIGHUP)
    Wire(wire.target).open().finish()
    proxy.process.terminate()
    assert proxy.process.wait(PATIENCE) == 0
    assert proxy.roundings() == {"committed": 1502}


def test_a_probe_that_sends_nothing_is_no_finding(start_proxy, server):
    proxy = start_proxy(server)
    for _ in range(5):
        socket.create_connection((proxy.host, proxy.port)).close()
    assert proxy.http("/healthz")
    assert proxy.stop().records() == []

"""A finding says what became of its write, and the server's table agrees."""

from decimal import Decimal

import pytest

from harness import eventually
from harness.firebird import ROUNDED_PARAMETER
from harness.packets import Op, scaled
from harness.wire import Refused, Wire

ENDINGS = {
    "commit": Op.COMMIT,
    "rollback": Op.ROLLBACK,
    "commit-retaining": Op.COMMIT_RETAINING,
    "rollback-retaining": Op.ROLLBACK_RETAINING,
    "prepare": Op.PREPARE,
}


@pytest.mark.parametrize("how", ["immediate", "execute"])
@pytest.mark.parametrize(
    ("steps", "committed", "rolled_back"),
    [
        ("write; commit-retaining; write; write; rollback", 1, 2),
        ("write; rollback-retaining; write; write; commit", 2, 1),
        ("write; prepare; commit", 1, 0),
        ("write; prepare; rollback", 0, 1),
        ("write; COMMIT RETAIN; write; write; ROLLBACK WORK", 1, 2),
        ("write; ROLLBACK RETAIN; write; write; COMMIT", 2, 1),
        ("write; SAVEPOINT A; write; write; ROLLBACK TO A; commit", 1, 2),
        ("SAVEPOINT A; write; SAVEPOINT B; write; ROLLBACK TO SAVEPOINT a; write; commit", 1, 2),
        ("SAVEPOINT A; write; ROLLBACK TO A; write; ROLLBACK TO A; write; commit", 1, 2),
        ("SAVEPOINT A; write; SAVEPOINT B; write; RELEASE SAVEPOINT B; ROLLBACK TO A; commit", 0, 2),
        ("SAVEPOINT A; write; SAVEPOINT B; write; write; RELEASE SAVEPOINT A ONLY; ROLLBACK TO B; commit", 1, 2),
        ("SAVEPOINT A; write; SAVEPOINT A; write; write; ROLLBACK TO A; commit", 1, 2),
    ],
)
def test_endings_and_savepoints(start_proxy, firebird, how, steps, committed, rolled_back):
    server = firebird(4)
    database, proxy = server.database(), start_proxy(server)
    with Wire(database.via(proxy)).open() as wire:
        for step in steps.split("; "):
            if step == "write":
                wire.write_rounded()
            elif step in ENDINGS:
                wire.call(ENDINGS[step], wire.transaction)
            else:
                getattr(wire, how)(step)
    assert database.select("select count(*) from rates") == [str(committed)]
    expected = {"committed": committed, "rolled-back": rolled_back}
    assert proxy.stop().roundings() == {outcome: count for outcome, count in expected.items() if count}


def test_transactions_of_one_connection_are_kept_apart(start_proxy, server):
    proxy = start_proxy(server)
    wire = Wire(server.database().via(proxy)).open()
    first = wire.transaction
    wire.write_rounded()
    wire.transaction = 0
    wire.transaction = wire.immediate("set transaction").handle
    wire.write_rounded()
    wire.call(Op.ROLLBACK, first)
    wire.finish()
    assert proxy.stop().roundings() == {"committed": 2, "rolled-back": 1}


def test_a_write_that_fails_and_a_commit_that_fails(start_proxy, server):
    database = server.database(
        "alter table rates add check (r < 8)",
        "create exception refusal 'no'",
        """create trigger veto on transaction commit as begin
            if (rdb$get_context('USER_TRANSACTION', 'veto') is not null) then exception refusal; end""",
    )
    proxy = start_proxy(server)
    wire = Wire(database.via(proxy)).open()
    with pytest.raises(Refused):
        wire.execute(ROUNDED_PARAMETER, Decimal("8.2345"))
    wire.write_rounded()
    wire.immediate("execute block as begin rdb$set_context('USER_TRANSACTION', 'veto', 1); end")
    with pytest.raises(Refused):
        wire.commit()
    wire.call(Op.ROLLBACK, wire.transaction)
    assert proxy.stop().roundings() == {"failed": 1, "rolled-back": 1}


@pytest.mark.parametrize(("limbo", "outcome"), [(False, "rolled-back"), (True, "unknown")])
def test_a_client_that_vanishes(start_proxy, server, limbo, outcome):
    proxy = start_proxy(server)
    wire = Wire(server.database().via(proxy)).open()
    wire.write_rounded()
    if limbo:
        wire.call(Op.PREPARE2, wire.transaction, b"note")
    wire.reset()
    assert proxy.stop().roundings() == {outcome: 1}


def test_a_commit_whose_reply_is_lost(start_proxy, start_tap, server):
    database, behind = server.database(), start_tap(server)
    proxy = start_proxy(behind)
    wire = Wire(database.via(proxy)).open()
    wire.write_rounded()
    behind.flows_down.clear()
    wire.send(Op.COMMIT, wire.transaction)
    eventually(lambda: database.select("select count(*) from rates") == ["1"], "the commit")
    behind.cut()
    with pytest.raises((EOFError, ConnectionError)):
        wire.response()
    assert proxy.stop().roundings() == {"unknown": 1}


def test_a_long_transaction_is_written_as_open_and_settled_later(start_proxy, server):
    proxy = start_proxy(server, "log.open_seconds = 0.2")
    wire = Wire(server.database().via(proxy)).open()
    wire.write_rounded()
    eventually(lambda: proxy.roundings() == {"open": 1}, "the open finding")
    wire.finish()
    proxy.assert_audited(committed=2)


def test_repeats_fold_into_a_few_records_with_exact_sums(start_proxy, server):
    proxy = start_proxy(server)
    wire = Wire(server.database().via(proxy)).open()
    insert = wire.prepare(ROUNDED_PARAMETER)
    for _ in range(1000):
        wire.send(wire.execution(insert, [Decimal("1.2345")]), wire.execution(insert, [Decimal("1.2341")]))
        wire.response(), wire.response()
        wire.commit()
    wire.finish()
    proxy.assert_audited(committed=2001)
    findings = proxy.findings("rounded-on-write")
    assert len(findings) < 50
    assert sum(Decimal(finding["net"]) for finding in findings) == Decimal("0.4005")
    assert sum(Decimal(finding["absolute"]) for finding in findings) == Decimal("0.6005")


def test_a_write_with_a_cursor_has_the_outcome_of_its_first_fetch(start_proxy, server):
    database, proxy = server.database("alter table rates add check (r < 5)"), start_proxy(server)
    block = """execute block (x numeric(4,3) = ?) returns (y bigint) as
        begin insert into rates values (:x); y = 1; suspend; end"""
    with Wire(database.via(proxy)).open() as wire:
        assert list(wire.fetch(wire.execute(block, Decimal("1.2345")), [scaled(0)])) == [(1,)]
        with pytest.raises(Refused):
            list(wire.fetch(wire.execute(block, Decimal("6.6665")), [scaled(0)]))
        wire.commit()
    assert database.select("select r from rates") == ["1.235"]
    assert proxy.stop().roundings() == {"committed": 1, "failed": 1}


@pytest.mark.parametrize("waits", [True, False], ids=["waiting", "pipelined"])
@pytest.mark.parametrize("auto_commit", [False, True], ids=["plain", "auto-commit"])
def test_an_update_that_matches_no_row_rounds_nothing(start_proxy, server, auto_commit, waits):
    database, proxy = server.database("insert into rates values (1)"), start_proxy(server)
    wire = Wire(database.via(proxy)).open()
    if auto_commit:
        wire.call(Op.COMMIT, wire.transaction)
        wire.transaction = wire.call(Op.TRANSACTION, wire.attachment, bytes([3, 9, 15, 17, 6, 16])).handle
    statement = wire.prepare("update rates set r = ? where r = ?")
    wire.select("select r from rates", scaled(0))
    for wanted in [2, 1, 2]:
        execute = wire.execution(statement, [Decimal("7.2345"), Decimal(wanted)])
        if waits:
            wire.call(execute)
        else:
            wire.send(execute, Op.INFO_SQL, statement, 0, b"\x17", 64)
            wire.response(), wire.response()
    wire.finish()
    proxy.assert_audited(committed=2)

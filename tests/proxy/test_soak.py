"""Many connections of mixed work, killed at random."""

import concurrent.futures
import random
from decimal import Decimal

from harness import eventually
from harness.firebird import ROUNDED_PARAMETER
from harness.packets import TEXT, Op, message_blr, scaled
from harness.wire import Refused, Wire

CONNECTIONS = 200
WAVES = 4


def work(wire, dice):
    """Returns how many rounded writes it committed. It is never killed with a commit in flight."""
    committed = pending = 0
    insert = wire.prepare(ROUNDED_PARAMETER)
    for _ in range(25):
        step = dice.choice(["rounded"] * 4 + ["exact", "read", "error", "undone", "commit", "commit", "rollback"])
        if step in ("rounded", "exact"):
            wire.call(wire.execution(insert, [Decimal("1.2345" if step == "rounded" else "1.0000")]))
            pending += step == "rounded"
        elif step == "read":
            wire.select("select first 50 r, 'text' from rates", scaled(-3), TEXT)
        elif step == "error":
            try:
                wire.immediate("insert into rates values (1 / 0)")
            except Refused:
                continue
        elif step == "undone":
            wire.immediate("savepoint s")
            wire.call(wire.execution(insert, [Decimal("1.2345")]))
            wire.immediate("rollback to s")
        else:
            wire.call(Op.COMMIT if step == "commit" else Op.ROLLBACK, wire.transaction)
            committed, pending = committed + pending * (step == "commit"), 0
            wire.begin()
        if dice.random() < 0.02:
            cursor = wire.execute("select lpad('', 999, 'x') from rdb$types")
            wire.send(wire.execution(insert, [Decimal("1.2345")]), Op.FETCH, cursor, message_blr([TEXT]), 0, 200)
            dice.choice([wire.reset, wire.close])()
            return committed
    wire.finish()
    return committed + pending + 1


def test_every_committed_rounding_is_counted_once_and_memory_stays_level(start_proxy, firebird):
    server = firebird(4)
    database, proxy = server.database(), start_proxy(server, "log.open_seconds = 1")
    idle, committed, levels = proxy.sockets(), 0, []

    def connect(number):
        return Wire(database.via(proxy)).open(compress=number % 3 == 0, cipher=["Arc4", "ChaCha64"][number % 2])

    with concurrent.futures.ThreadPoolExecutor(CONNECTIONS) as pool:
        for wave in range(WAVES):
            wires = [connect(number) for number in range(CONNECTIONS)]
            committed += sum(pool.map(work, wires, (random.Random(f"{wave} {n}") for n in range(CONNECTIONS))))
            eventually(lambda: proxy.sockets() <= idle, "every connection to be closed")
            levels.append(proxy.memory())

    assert database.select("select count(*) from rates where r > 1") == [str(committed)]
    outcomes = proxy.stop().roundings()
    assert outcomes["committed"] == committed
    assert "open" not in outcomes
    assert proxy.findings("unaudited-connection") == [] and proxy.gaps() == []
    print("resident MiB after each wave:", levels, outcomes)
    assert levels[-1] < levels[1] * 1.2 + 4, levels

#!/usr/bin/env python3
"""Times `fbaudit scan` on a made-up database in Firebird 4: scan.py BINARY [TABLES ...]

Each table has 10,000 rows of six numbers and a text, a key with its generator and trigger, and a
procedure.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness.firebird import Server  # noqa: E402
from harness.proxy import SYSDBA_LOGIN  # noqa: E402

ROWS = 10_000


def definitions(number: int) -> Iterator[str]:
    yield f"""create table t{number} (id integer primary key, customer integer, quantity smallint,
              price numeric(9,2), rate numeric(9,4), total numeric(18,2) default 0, note varchar(40))"""
    yield f"create sequence g{number} start with {ROWS + 1}"
    yield f"""create trigger i{number} for t{number} before insert as
              begin if (new.id is null) then new.id = next value for g{number}; end"""
    yield f"""create procedure p{number} (who integer) returns (owed numeric(18,2)) as
              begin select sum(price * quantity * (1 + rate)) from t{number} where customer = :who into owed; end"""


def rows(number: int) -> str:
    return f"""execute block as declare i integer = 0; begin while (i < {ROWS}) do begin i = i + 1;
               insert into t{number} values (:i, mod(:i, 977), mod(:i, 9), :i * 0.01, 0.19, :i * 0.37, 'A line');
               end end"""


def measure(binary: str, server: Server, tables: int) -> None:
    database = server.database()
    database.isql(*(sql for number in range(tables) for sql in definitions(number)))
    database.isql(*(sql for number in range(tables) for sql in (rows(number), "commit")))
    print(f"{tables} tables, {tables * ROWS:,} rows, {os.path.getsize(database.path) / 1e6:.0f} MB", flush=True)
    for flags in [[], ["--no-data"]]:
        timed = ["time", "-f", f"  {' '.join(['scan', *flags])}: %e s, of which CPU %U s + %S s; at most %M KiB"]
        command = [*timed, binary, "scan", database.dsn, *flags]
        subprocess.run(command, stdout=subprocess.DEVNULL, env={**os.environ, **SYSDBA_LOGIN}, check=True)


if __name__ == "__main__":
    running = Server(4)
    try:
        for size in sys.argv[2:] or ["30", "300"]:
            measure(sys.argv[1], running, int(size))
    finally:
        running.remove()

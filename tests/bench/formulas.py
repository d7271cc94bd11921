#!/usr/bin/env python3
"""Times what `fbaudit scan` spends on formulas, in Firebird 4: formulas.py BINARY

First 2,000 routines, of which one in ten has a wrong formula. Then five formulas over one table,
against a scan of the same rows with no formula, which only fetches them.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness.firebird import Server, Target  # noqa: E402
from harness.proxy import SYSDBA_LOGIN  # noqa: E402

TABLE = "create table t (mins integer, heads integer, wage numeric(9,2), total numeric(15,2))"
RIGHT = ["total * 0.19", "wage * mins / 60.0", "total * 1.000000 / heads * wage", "total + wage", "mins / 60"]
WRONG = ["mins / 60.0 * wage", "total / heads", "total / 100 * mins", "wage / 3", "total * (1 + heads / 100)"]


def scan(binary: str, database: Target, *flags: str) -> tuple[float, float]:
    """The least seconds and MiB of three runs."""
    runs = []
    with tempfile.NamedTemporaryFile("r") as figures:
        for _ in range(3):
            command = ["time", "-f", "%e %M", "-o", figures.name, binary, "scan", database.dsn, *flags]
            subprocess.run(command, capture_output=True, env={**os.environ, **SYSDBA_LOGIN}, check=True)
            seconds, kibibytes = Path(figures.name).read_text().split()
            runs.append((float(seconds), int(kibibytes) / 1024))
    return min(runs)


def routine(number: int) -> str:
    formula = WRONG[number // 10 % 5] if number % 10 == 0 else RIGHT[number % 5]
    return f"""create procedure p{number} (least integer) returns (due numeric(15,2), n integer) as
               begin n = 0; for select {formula} from t where mins > :least into due
               do begin n = n + 1; if (due > {number}) then suspend; end end"""


def routines(binary: str, server: Server) -> None:
    database = server.database(TABLE)
    database.isql("set autoddl off", *map(routine, range(2000)))
    print("2,000 routines: {:.1f} s, {:.0f} MiB".format(*scan(binary, database)), flush=True)


def rows(binary: str, server: Server, count: int) -> None:
    database = server.database(
        TABLE,
        f"""execute block as declare i integer = 0; begin while (i < {count}) do begin i = i + 1;
            insert into t values (mod(:i, 600), 1 + mod(:i, 9), 10 + mod(:i, 3000) * 0.01, :i * 0.37); end end""",
    )
    fetched, _ = scan(binary, database)
    database.isql(*(f"create view v{at} as select {formula} as due from t" for at, formula in enumerate(WRONG)))
    seconds, memory = scan(binary, database)
    pricing = seconds - fetched
    print(f"{count:,} rows: fetched in {fetched:.2f} s, priced in {pricing:.2f} s ({pricing / fetched:.2f} times)")
    print(f"  at most {memory:.1f} MiB", flush=True)


if __name__ == "__main__":
    running = Server(4)
    try:
        routines(sys.argv[1], running)
        for size in (100_000, 1_000_000):
            rows(sys.argv[1], running, size)
    finally:
        running.remove()

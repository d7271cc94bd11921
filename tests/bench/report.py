#!/usr/bin/env python3
"""Times `fbaudit report` on a made-up log: report.py BINARY [DAYS ...]

A day has hourly peaks of 200 columns, and 2,400 findings from 500 statements, a tenth of them
open at first.
"""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness.logs import finding, lines, peak, record  # noqa: E402


def records(days: int) -> Iterator[dict[str, object]]:
    numbers = itertools.count()
    for hour in range(days * 24):
        day = hour / 24
        for column in range(200):
            yield peak(column * (5_000_000 + hour * 500), day=day, relation=f"T{column}")
        for number in itertools.islice(numbers, 100):
            facts = {"day": day, "relation": f"T{number % 100}", "fingerprint": f"{number % 500:08x}"}
            if number % 10:
                yield finding(**facts)
            else:
                yield finding(**facts, outcome="open", id=str(number))
                yield record("outcome", day=day, outcome="committed", settles=[str(number)])


def measure(binary: str, days: int) -> None:
    with tempfile.NamedTemporaryFile() as log:
        log.writelines(map(lines, records(days)))
        log.flush()
        print(f"{days} days, {days * 24 * 310:,} records, {log.tell() / 1e6:.0f} MB", flush=True)
        for form in ["text", "html"]:
            timed = ["time", "-f", f"  {form}: %e s, of which CPU %U s + %S s; at most %M KiB"]
            subprocess.run(
                [*timed, binary, "report", log.name, "--format", form], stdout=subprocess.DEVNULL, check=True
            )


if __name__ == "__main__":
    for size in sys.argv[2:] or ["30", "300"]:
        measure(sys.argv[1], int(size))

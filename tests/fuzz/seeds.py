"""Writes each fuzz target's first inputs, from the recordings and the audit cases."""

import hashlib
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
PROTOCOL_19 = bytes([9])
LOGIN_READS = 6


def seeds() -> Iterator[tuple[str, bytes]]:
    for capture in TESTS.glob("captures/*.wire"):
        reads = [(line[0] == "S", bytes.fromhex(line[2:])) for line in capture.read_text().splitlines()]
        pieces = [bytes([side]) + len(read).to_bytes(2, "little") + read for side, read in reads]
        yield "decoder", PROTOCOL_19 + b"".join(pieces)
        for start in range(0, len(pieces), 2):
            yield "decoder", PROTOCOL_19 + b"".join(pieces[start : start + 10])
        yield from (("login", read) for _, read in reads[:LOGIN_READS])
    for file in TESTS.glob("cases/*.toml"):
        for case in tomllib.loads(file.read_text())["case"]:
            statements = [*case.get("setup", []), *(step["sql"] for step in case.get("steps", []))]
            yield "sql", b"\0" + ";;".join(statements).encode()


def main() -> None:
    for target, seed in seeds():
        folder = Path(sys.argv[1], target)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / hashlib.sha1(seed).hexdigest()).write_bytes(seed)


if __name__ == "__main__":
    main()

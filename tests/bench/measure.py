"""Measures throughput and CPU time by three routes in turn, or the proxy's memory."""

import argparse
import contextlib
import itertools
import math
import resource
import signal
import socket
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import TESTS, eventually, free_port
from harness.firebird import SERVERS, Server, Target
from harness.proxy import Proxy
from harness.wire import Wire

SETTLE_SECONDS = 3

CLIENT = TESTS.parent / "target/release/bench-client"
WORKLOADS = ["select", "insert", "fetch", "grid", "literals", "findings", "blob", "connect"]
# The version of libfbclient, and its WireCrypt.
WIRES = {"plaintext": ("4", "Disabled"), "ChaCha64": ("4", "Required"), "Arc4": ("3", "Required")}
# Short samples, so that what else the machine does meets all routes alike.
SAMPLE_SECONDS, LEAST_SAMPLES = 0.1, 12

SALES = "recreate table sales (id integer, amount numeric(12,2), rate numeric(9,4))"
# Four times these make the 40 columns of a grid. Those with a ? are null in a random third of the rows.
GRID = [
    ("integer", ":i"),
    ("varchar(40)", "left('Customer with a long name and address', 8 + rand() * 25)"),
    ("numeric(9,2)", "?:i * 0.37"),
    ("date", "current_date"),
    ("numeric(18,4)", ":i * 0.2113"),
    ("char(3)", "'EUR'"),
    ("varchar(200)", "?left('A remark that somebody has typed in, at some length', rand() * 50)"),
    ("smallint", "mod(:i, 500)"),
    ("timestamp", "?localtimestamp"),
    ("double precision", ":i * 0.5e0"),
] * 4
GRID_COLUMNS = ", ".join(f"c{at} {kind}" for at, (kind, _) in enumerate(GRID))
GRID_VALUES = ", ".join(f"iif(rand() < 0.33, null, {it[1:]})" if it[0] == "?" else it for _, it in GRID)
SETUP = [
    f"create table orders ({GRID_COLUMNS})",
    f"""execute block as declare i integer = 1; begin while (i <= 1000) do begin
        insert into orders values ({GRID_VALUES}); i = i + 1; end end""",
    SALES,
    "create table marks (r numeric(4,3))",
    """create table items (id integer primary key, price numeric(9,2), cost numeric(15,4), stock smallint,
       weight numeric(9,3), total numeric(18,2))""",
    """execute block as declare i integer = 1; begin while (i <= 100000) do begin
       insert into items values (:i, :i * 0.37, :i * 0.2113, mod(:i, 500), :i * 0.001, :i * 123.45); i = i + 1;
       end end""",
]

HAPROXY = """
global
    maxconn 200
defaults
    mode tcp
    timeout connect 10s
    timeout client 10m
    timeout server 10m
listen firebird
    bind 127.0.0.1:{port}
    server firebird 127.0.0.1:{upstream}
"""


@dataclass
class Route:
    name: str
    target: Target
    pid: int | None = None

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self.pid}/task").iterdir() if self.pid else []
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


@dataclass
class Sample:
    rate: float
    cpu: float


class Bench:
    def __init__(self, database: Target, folder: Path) -> None:
        self.database, self.folder = database, folder
        self.proxies = itertools.count()
        self.expected: Counter[str] = Counter()

    @contextlib.contextmanager
    def fbaudit(self) -> Iterator[tuple[Route, Proxy]]:
        """With default settings. Afterwards its log must hold every rounding that went through it."""
        proxy = Proxy(self.folder / f"proxy-{next(self.proxies)}", self.database)
        self.expected.clear()
        try:
            proxy.wait_until_ready()
            yield Route("fbaudit", self.database.via(proxy), proxy.process.pid), proxy
            proxy.stop()
        finally:
            proxy.kill()
        found: Counter[str] = Counter()
        for finding in proxy.findings():
            found[f"{finding['rule']} {finding.get('relation')} {finding.get('outcome')}"] += finding["count"]
        if found != self.expected or proxy.gaps():
            raise SystemExit(f"The audit is incomplete: {found}, not {self.expected}; gaps: {proxy.gaps()}")

    @contextlib.contextmanager
    def haproxy(self) -> Iterator[Route]:
        port, config = free_port(), self.folder / "haproxy.cfg"
        config.write_text(HAPROXY.format(port=port, upstream=self.database.port))
        with subprocess.Popen(["/usr/sbin/haproxy", "-q", "-db", "-f", config]) as process:
            try:
                eventually(lambda: is_open(port), "HAProxy to listen")
                yield Route("HAProxy", self.database.but(port=port), process.pid)
            finally:
                process.terminate()

    @contextlib.contextmanager
    def client(self, route: Route, wire: str, workload: str, connections: int) -> Iterator[Callable[..., Sample]]:
        """Keeps a client connected, and gives the function that takes a sample with it."""

        def sample(seconds: float, most: int = 1 << 60) -> Sample:
            cpu = route.cpu_seconds()
            client.stdin.write(f"{seconds} {most}\n")
            operations, took = map(float, client.stdout.readline().split())
            if (route.name, workload) == ("fbaudit", "findings"):
                self.expected["rounded-on-write SALES committed"] += int(operations)
            return Sample(operations / took, (route.cpu_seconds() - cpu) / operations)

        version, wire_crypt = WIRES[wire]
        command = [SERVERS, "run", version, CLIENT, route.target.dsn, wire_crypt, workload, str(connections)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as client:
            client.stdout.readline()
            yield sample
        if client.returncode:
            raise SystemExit(f"The client failed on {workload} through {route.name}")
        if route.name == "fbaudit":
            self.expected["rounded-on-write MARKS committed"] += connections

    def interleave(self, routes: list[Route], case: tuple[str, str, int], seconds: float) -> list[list[Sample]]:
        """The samples of each route. The order turns, so that no route always follows the same one."""
        samples: list[list[Sample]] = [[] for _ in routes]
        self.database.isql(SALES)
        with contextlib.ExitStack() as stack:
            clients = [stack.enter_context(self.client(route, *case)) for route in routes]
            for warm_up in clients:
                warm_up(SAMPLE_SECONDS)
            end = time.monotonic() + seconds
            while time.monotonic() < end or len(samples[0]) < LEAST_SAMPLES:
                for index in itertools.chain(*itertools.permutations(range(len(routes)))):
                    samples[index].append(clients[index](SAMPLE_SECONDS))
        return samples

    def throughput(self, options: argparse.Namespace) -> None:
        print("| wire | workload | clients | direct, per s | HAProxy / direct | fbaudit / HAProxy | CPU / HAProxy |")
        print("|---|---|--:|--:|--:|--:|--:|")
        with self.haproxy() as haproxy, self.fbaudit() as (fbaudit, _):
            routes = [Route("direct", self.database), haproxy, fbaudit]
            for case in itertools.product(options.wires, options.workloads, options.connections):
                direct, blind, audited = self.interleave(routes, case, options.seconds)
                cells = [
                    *case,
                    f"{statistics.median(sample.rate for sample in direct):,.0f}",
                    spread([one.rate / other.rate for one, other in zip(blind, direct, strict=True)]),
                    spread([one.rate / other.rate for one, other in zip(audited, blind, strict=True)]),
                    spread([one.cpu / other.cpu for one, other in zip(audited, blind, strict=True)]),
                ]
                print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    def memory(self) -> None:
        print("| after | resident MiB |\n|---|--:|")
        for what, workload, connections, counts in [
            ("idle encrypted connections, each having fetched 5,000 rows", "fetch", 2000, [1]),
            ("rows fetched", "fetch", 1, [1_000_000, 10_000_000]),
            ("distinct statements", "distinct", 1, [100_000, 1_000_000]),
        ]:
            for count in counts:
                with self.fbaudit() as (route, proxy):
                    with self.client(route, "ChaCha64", "select", 1) as warm_up:
                        warm_up(0.1)
                    sizes = [proxy.memory()]
                    with self.client(route, "ChaCha64", workload, connections) as sample:
                        sample(3600, count)
                        sizes.append(proxy.memory())
                each = f" ({(sizes[1] - sizes[0]) * 1024 / connections:.1f} KiB each)" if connections > 1 else ""
                print(f"| {count * connections:,} {what} | {sizes[1]:.1f}{each} |", flush=True)

    def memory_for_large_texts(self) -> None:
        print("| after | resident MiB |\n|---|--:|")
        with self.fbaudit() as (route, proxy):
            for number in range(6):
                body = f"n = n + {number};" * 72_000
                route.target.isql(f"execute block as declare n double precision; begin {body} end")
            time.sleep(SETTLE_SECONDS)
            print(f"| six EXECUTE BLOCKs of 720 KB | {proxy.memory():.1f} |", flush=True)
            # They are too long to evaluate, and that gap is no fault here.
            proxy.stop().log.write_text("")
        columns = "id integer, a numeric(9,2), b numeric(18,2), c varchar(20), d date"
        self.database.isql("set autoddl off", *(f"create table many{at} ({columns})" for at in range(3000)))
        with self.fbaudit() as (route, proxy):
            wire = Wire(route.target).open()
            for number in range(20):
                wire.immediate(f"create table more{number} (id integer)")
                wire.commit()
                wire.immediate(f"insert into more{number} values (1)")
                eventually(lambda name=f'"MORE{number}"': name in proxy.http("/metrics"), "the catalog")
            print(f"| twenty DDL commits on 3,000 tables | {proxy.memory():.1f} |", flush=True)
            wire.close()
        print("\n| the catalog of 3,000 tables is read after | seconds |\n|---|--:|")
        self.database.isql("create domain price as numeric(9,2)")
        for ddl in ["alter table many7 add e{} integer", "alter domain price set default {}"]:
            print(f"| {ddl.format(1)} | {self.seconds_to_follow(ddl):.3f} |", flush=True)

    def seconds_to_follow(self, ddl: str) -> float:
        """The median from a commit of DDL to the answer of a detach, which waits for the reading."""
        times = []
        with self.fbaudit() as (route, _):
            for number in range(9):
                wire = Wire(route.target).open()
                wire.immediate(ddl.format(number))
                wire.commit()
                start = time.monotonic()
                wire.finish()
                times.append(time.monotonic() - start)
                self.expected["rounded-on-write RATES committed"] += 1
        return statistics.median(times)


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def spread(ratios: list[float]) -> str:
    """The median, and the interval that holds the true one 19 times in 20."""
    ratios = sorted(ratios)
    outside = max(0, round((len(ratios) - 1.96 * math.sqrt(len(ratios))) / 2) - 1)
    return f"{statistics.median(ratios):.2f} ({ratios[outside]:.2f}-{ratios[-1 - outside]:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("--memory", action="store_true", help="measure memory instead")
    parser.add_argument("--large", action="store_true", help="measure large statements and schemas")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--wires", nargs="+", choices=WIRES, default=list(WIRES))
    parser.add_argument("--connections", nargs="+", type=int, default=[1, 32])
    parser.add_argument("--seconds", type=float, default=20, help="the least time for each row of the table")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    server = Server(4, "WireCrypt = Enabled", "DefaultDbCachePages = 20000")
    try:
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(server.database(*SETUP), Path(folder))
            if options.large:
                bench.memory_for_large_texts()
            elif options.memory:
                bench.memory()
            else:
                bench.throughput(options)
    finally:
        server.remove()


if __name__ == "__main__":
    main()

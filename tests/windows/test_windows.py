"""The Windows build under Wine, beside the Linux build. tests/windows/run starts this."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import PATIENCE, eventually, free_port
from harness.firebird import ROUNDED_LITERAL
from harness.proxy import SYSDBA_LOGIN, clean_environment, fbaudit, login_of
from harness.wire import Wire

SHOP = [
    'create table "Счёт" (id integer, minutes integer, rate numeric(9,2), total numeric(9,2), paid float)',
    'create trigger billing for "Счёт" before insert as begin new.total = new.minutes / 60 * new.rate; end',
    "create sequence ids start with 9223372036854775000",
]
WORK = [ROUNDED_LITERAL, 'insert into "Счёт" values (1, 50, 60.005, null, 1234567.89)', 'select rate / 3 from "Счёт"']
CTRL_C, CTRL_BREAK, CLOSE = range(3)
# These differ between any two runs.
UNSTEADY = {"time", "id", "client", "upstream", "database", "database_file", "connection", "transaction"}


class Wine:
    def __init__(self, prefix):
        self.drive = prefix / "drive_c"
        self.environment = {**clean_environment(), "WINEPREFIX": str(prefix), "WINEDEBUG": "-all", "LC_ALL": "C.UTF-8"}
        self.environment["WINEDLLOVERRIDES"] = "mscoree,mshtml="

    def start(self, *words, env=None):
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(["wine", *map(str, words)], env=self.environment | (env or {}), text=True, **streams)

    def fbaudit(self, *words, env=None, status=0):
        process = self.start(r"C:\fbaudit\fbaudit.exe", *words, env=env)
        said, _ = process.communicate(timeout=PATIENCE)
        assert process.returncode == status, said
        return said

    def folder(self, name):
        """As Linux and as Windows name it."""
        (self.drive / name).mkdir()
        return self.drive / name, f"C:\\{name}"


@pytest.fixture(scope="session")
def wine(tmp_path_factory):
    wine = Wine(tmp_path_factory.mktemp("wine"))
    quiet = {"env": wine.environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # Or the service manager would end with the last program.
    subprocess.run(["wineserver", "--persistent"], check=True, **quiet)
    subprocess.run(["wine", "cmd", "/c", "exit"], check=True, **quiet)
    home, _ = wine.folder("fbaudit")
    program = Path(os.environ["WINDOWS_BINARY"])
    for file in [program, program.with_name("bcryptprimitives.dll"), os.environ["WINDOWS_HELPER"]]:
        shutil.copy(file, home)
    yield wine
    subprocess.run(["wineserver", "--kill"], **quiet)


class Console:
    """`fbaudit run` in a console of its own."""

    def __init__(self, wine, name, server, more=""):
        self.folder, self.windows_folder = wine.folder(name)
        self.host, self.port, self.server = "127.0.0.1", free_port(), server
        self.write_settings(more)
        command = rf'C:\fbaudit\fbaudit.exe run --config "{self.windows_folder}\fbaudit.toml"'
        self.process = wine.start(r"C:\fbaudit\helper.exe", "console", command, env=SYSDBA_LOGIN)
        self.read_until("listening on")

    def write_settings(self, more):
        text = settings(self, self.server) + f"path = '{self.windows_folder}\\audit.jsonl'\n{more}"
        (self.folder / "fbaudit.toml").write_text(text, newline="\r\n")

    def read_until(self, words):
        said = ""
        while words not in said:
            line = self.process.stdout.readline()
            assert line, said
            said += line
        return said

    def press(self, key):
        self.process.stdin.write(f"{key}\n")
        self.process.stdin.flush()

    def wait(self):
        said, _ = self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0, said
        return said


def settings(proxy, server):
    return f"listen = '{proxy.host}:{proxy.port}'\nupstream = '{server.host}:{server.port}'\n[log]\n"


def records(*logs):
    return [json.loads(line) for log in logs for line in log.read_text().splitlines()]


def steady(log):
    kept = [{key: it for key, it in record.items() if key not in UNSTEADY} for record in records(log)]
    return sorted((record for record in kept if record["kind"] in ("finding", "gap")), key=json.dumps)


def roundings(*logs):
    return sum(record["count"] for record in records(*logs) if record.get("rule") == "rounded-on-write")


def isql(target, statements):
    script = "set term ^;\n" + "".join(f"{sql}^ commit^\n" for sql in statements)
    target.tool("isql-fb", "-q", "-b", "-ch", "UTF8", target.dsn, stdin=script)


def test_an_audit_a_scan_and_a_report_are_those_of_linux(wine, firebird, start_proxy, tmp_path):
    server = firebird(4)
    first = server.database()
    isql(first, SHOP)
    second = server.twin(first)
    linux, windows = start_proxy(server), Console(wine, "Аудит базы", server)
    isql(first.via(linux), WORK)
    isql(second.via(windows), WORK)
    windows.press(CTRL_C)
    assert "Счёт" in windows.wait()
    audited = steady(linux.stop().log)
    assert {"rounded-on-write", "inexact-float", "truncated-division"} <= {it.get("rule") for it in audited}
    assert steady(windows.folder / "audit.jsonl") == audited

    there = windows.windows_folder
    flags = ["scan", first.dsn, "--format", "json"]
    fbaudit(*flags, "--log", tmp_path / "scan.jsonl", "--fixes", tmp_path / "fixes.sql", env=SYSDBA_LOGIN)
    wine.fbaudit(*flags, "--log", rf"{there}\scan.jsonl", "--fixes", rf"{there}\fixes.sql", env=SYSDBA_LOGIN)
    scanned = steady(tmp_path / "scan.jsonl")
    assert {"generator-overflow", "truncated-division"} <= {it.get("rule") for it in scanned}
    assert steady(windows.folder / "scan.jsonl") == scanned
    assert (windows.folder / "fixes.sql").read_text() == (tmp_path / "fixes.sql").read_text()

    report = fbaudit("report", windows.folder / "audit.jsonl", windows.folder / "scan.jsonl").stdout
    assert "Счёт" in report
    assert wine.fbaudit("report", there) == report


@pytest.mark.parametrize("end", [CTRL_C, CLOSE], ids=["ctrl-c", "close"])
def test_ctrl_break_reloads_and_the_end_lets_a_client_finish(wine, firebird, end):
    server = firebird(4)
    database, windows = server.database(), Console(wine, f"drain{end}", server)
    windows.write_settings("redact = true")
    windows.press(CTRL_BREAK)
    windows.read_until("reloaded the settings")
    wire = Wire(database.via(windows)).open()
    windows.press(end)
    windows.read_until("draining")
    wire.finish()
    windows.wait()
    [finding] = steady(windows.folder / "audit.jsonl")
    assert finding["outcome"] == "committed" and "value" not in finding


def test_the_log_rotates_while_a_reader_holds_it(wine, firebird):
    server = firebird(4)
    database, windows = server.database(), Console(wine, "held", server, "rotate_bytes = 65536\nkeep = 20")
    reader = wine.start(r"C:\fbaudit\helper.exe", "hold", r"C:\held\audit.jsonl")
    assert reader.stdout.readline() == "held\n"
    isql(
        database.via(windows),
        [f'insert into rates ({" " * n}r) values (7.2345) returning r as "{n:031}"' for n in range(200)],
    )
    windows.press(CTRL_C)
    windows.wait()
    reader.communicate()
    logs = list(windows.folder.glob("audit.jsonl*"))
    assert len(logs) > 1 and max(log.stat().st_size for log in logs) <= 65536
    assert roundings(*logs) == 200


def test_it_runs_as_a_service(wine, firebird):
    server = firebird(4)
    database, (folder, there) = server.database(), wine.folder("as a service")
    proxy = database.but(port=free_port())
    install = ["service", "install", "--config", rf"{there}\fbaudit.toml"]
    (folder / "fbaudit.toml").write_text(settings(server, server.database().but(port=free_port())))
    assert re.search("stopped at once: .*cannot listen", wine.fbaudit(*install, status=2))

    (folder / "fbaudit.toml").write_text(settings(proxy, server) + "path = 'audit.jsonl'\n" + login_of(database))
    assert "The service fbaudit runs" in wine.fbaudit(*install)
    wine.fbaudit("service", "reload")
    eventually(lambda: "reloaded" in (folder / "fbaudit-console.txt").read_text(), "the reload")
    proxy.isql(ROUNDED_LITERAL)
    wine.fbaudit("service", "remove")
    assert roundings(folder / "audit.jsonl") == 1
    assert "cannot remove the service fbaudit" in wine.fbaudit("service", "remove", status=2)

"""`fbaudit check` passes what works, and has a cure for what does not."""

import http.server
import os
import socket
import subprocess
import sys
import threading

import pytest

from harness import PASSWORD, free_port, join
from harness.proxy import SYSDBA_LOGIN, fbaudit

# Makes root heed file modes and other processes' privacy, as any other user must.
UNPRIVILEGED = [] if os.geteuid() else ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-sys_ptrace"]


@pytest.fixture
def check(built, tmp_path):
    def run(upstream, *words, **variables):
        usual = {"FBAUDIT_LISTEN": str(free_port()), "FBAUDIT_LOG": str(tmp_path / "audit.jsonl"), **SYSDBA_LOGIN}
        done = fbaudit("check", "--upstream", upstream, *words, env={**usual, **variables}, wrap=UNPRIVILEGED)
        assert done.returncode == ("PROBLEM" in done.stdout), done.stdout + done.stderr
        return done.stdout

    return run


def problem(output):
    return output.partition("PROBLEM")[2]


def test_a_stock_server_is_ready(check, server, tmp_path):
    output = check(server.port, "--database", server.database("create sequence s").path)
    assert f"Firebird {server.version}, dialect 3, tables and views: 1, generators: 1" in output
    assert output.endswith("Ready to run.\n")
    assert list(tmp_path.iterdir()) == []


def test_each_mistake_has_its_cure(check, firebird):
    port, free = firebird(3).port, free_port()
    assert "Correct the password" in problem(check(port, ISC_PASSWORD="wrong"))
    assert "Set ISC_USER" in problem(check(port, ISC_USER="", ISC_PASSWORD=""))
    assert "Start Firebird" in problem(check(free))
    assert "fbaudit itself" in problem(check(free, "--listen", free))
    assert "a port of its own" in problem(check(port, "--listen", free, "--http", free))
    assert "a port of its own" in problem(check(port, "--listen", free, FBAUDIT_EVENTS_PORT=str(free)))
    assert "create its folder" in problem(check(port, "--log", "/no/such/folder/audit.jsonl"))
    assert "alias, or its path" in problem(check(port, "--database", "/no/such.fdb"))
    assert "Leave out the host" in problem(check(port, "--database", f"127.0.0.1/{port}:shop"))
    assert "name a file in it" in problem(check(port, "--log", "/"))
    assert "only Arc4" in problem(check(port, FBAUDIT_ENCRYPTION_CIPHERS="ChaCha"))
    assert "AuthServer" in problem(check(port, FBAUDIT_ENCRYPTION_PLUGINS="Srp512"))


def test_a_refused_login_is_not_blamed_on_the_plugins(check, firebird):
    port = firebird(4, "mixed").port
    assert "Correct the password" in problem(check(port, ISC_USER="NOBODY"))
    assert "A space at its start or its end" in problem(check(port, ISC_PASSWORD=f"{PASSWORD} "))


def test_a_database_that_is_shut_down_has_its_cure(check, server):
    database = server.database()
    database.tool("gfix", "-shut", "full", "-force", "0", database.dsn)
    assert "gfix -online" in problem(check(server.port, "--database", database.path))


def test_a_server_without_encryption_is_fine_unless_it_is_required(check, firebird):
    port = firebird(4, "disabled").port
    assert "Ready to run" in check(port)
    assert "switch encryption.require off" in problem(check(port, FBAUDIT_ENCRYPTION_REQUIRE="true"))


def test_a_downgrade_needs_a_server_that_allows_plaintext(check, firebird, version):
    alone = {"ISC_USER": "", "ISC_PASSWORD": "", "FBAUDIT_ENCRYPTION_DOWNGRADE": "true"}
    assert "locks out users without a login" in problem(check(firebird(version).port, **alone))
    for setting in ["enabled", "disabled"]:
        output = check(firebird(version, setting).port, **alone)
        assert "made to work in plaintext" in output and output.endswith("Ready to run.\n")
    port = firebird(version, "enabled").port
    assert "Set ISC_USER" in problem(check(port, **alone, FBAUDIT_ENCRYPTION_REQUIRE="true"))
    assert "Other users are refused in plaintext" in check(port, FBAUDIT_ENCRYPTION_REQUIRE="true")


def test_a_busy_port_is_a_problem_unless_fbaudit_holds_it(check, firebird, start_proxy, cleanup):
    server = firebird(4)
    proxy = start_proxy(server, wrap=UNPRIVILEGED)
    output = check(server.port, "--listen", proxy.port)
    assert f"a running fbaudit, process {proxy.process.pid}" in output and output.endswith("Ready to run.\n")

    def held_by_python(code=""):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            command = [*UNPRIVILEGED, sys.executable, "-uc", f"{code}\nprint(); import sys; sys.stdin.read()"]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            holder = cleanup.enter_context(subprocess.Popen(command, pass_fds=[listener.fileno()], **pipes))
            holder.stdout.readline()
            return listener.getsockname()[1], holder.pid

    port, pid = held_by_python()
    for flag in ["--listen", "--http"]:
        assert f"process {pid}\n         Stop it, or give {flag} another port" in problem(
            check(server.port, flag, port)
        )
    set_dumpable = 4
    port, _ = held_by_python(f"import ctypes; ctypes.CDLL(None).prctl({set_dumpable}, 0)")
    assert check(server.port, "--listen", port).endswith(f"only if it is this proxy that holds 127.0.0.1:{port}.\n")


def test_a_log_passes_exactly_when_the_proxy_can_use_it(check, firebird, start_proxy, tmp_path, cleanup):
    server, shut = firebird(4), tmp_path / "shut"
    shut.mkdir()
    (shut / "own").touch()
    shut.chmod(0o500)
    cleanup.callback(shut.chmod, 0o700)
    (tmp_path / "unreadable").touch(0o200)
    os.mkfifo(tmp_path / "closed-pipe", 0o400)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("not-yet")

    for log in [tmp_path / "unreadable", tmp_path / "closed-pipe", shut / "new"]:
        assert "that this user may write to" in problem(check(server.port, "--log", log))
        ran = fbaudit("run", "--listen", 0, "--upstream", server.port, "--log", log, wrap=UNPRIVILEGED)
        assert "cannot open the log" in ran.stderr
    assert "cannot be rotated" in problem(check(server.port, "--log", shut / "own"))
    for log in [tmp_path / "pipe", tmp_path / "link", shut / "own", "-"]:
        assert "Ready to run" in check(server.port, "--log", log, FBAUDIT_LOG_ROTATE_BYTES="0")
    assert not (tmp_path / "not-yet").exists()
    start_proxy(server, log=tmp_path / "link", wrap=UNPRIVILEGED)
    assert (tmp_path / "not-yet").exists()


def test_a_connection_string_is_refused_without_its_password(built):
    typed = f"DataSource=127.0.0.1;Port={free_port()};Password=735799"
    for words in [["check", "--upstream"], ["check", "--database"], ["scan"], ["health", "--http"]]:
        done = fbaudit(*words, typed, env={**SYSDBA_LOGIN, "FBAUDIT_UPSTREAM": str(free_port())})
        assert done.returncode and done.stderr and "735799" not in done.stdout + done.stderr


def test_another_service_is_not_taken_for_firebird(check):
    class Web(http.server.BaseHTTPRequestHandler):
        def handle(self):
            self.wfile.write(b"HTTP/1.0 400 Bad Request\r\n\r\n")

    with http.server.HTTPServer(("127.0.0.1", 0), Web) as web:
        threading.Thread(target=web.handle_request, daemon=True).start()
        output = check(web.server_port, ISC_USER="", ISC_PASSWORD="", FBAUDIT_ENCRYPTION_DOWNGRADE="true")
    assert "No Firebird answers" in problem(output)


@pytest.mark.parametrize(("bound", "typed"), [("::1", "127.0.0.1"), ("127.0.0.1", "::1")])
def test_a_server_on_the_other_loopback_address_has_its_cure(check, own_server, bound, typed):
    server = own_server(4, host=bound)
    cure = f"if it listens on {bound}, give the host as localhost"
    assert cure in problem(check(join(typed, server.port)))
    assert cure in fbaudit("scan", f"{join(typed, server.port, '/')}:any", env=SYSDBA_LOGIN).stderr

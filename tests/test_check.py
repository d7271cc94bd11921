"""`fbaudit check` passes what works, and has a cure for what does not."""

import http.server
import threading

import pytest

from harness import free_port, join
from harness.proxy import SYSDBA_LOGIN, fbaudit


@pytest.fixture
def check(built, tmp_path):
    def run(upstream, *words, **variables):
        usual = {"FBAUDIT_LISTEN": str(free_port()), "FBAUDIT_LOG": str(tmp_path / "audit.jsonl"), **SYSDBA_LOGIN}
        done = fbaudit("check", "--upstream", upstream, *words, env={**usual, **variables})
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
    assert "Create its folder" in problem(check(port, "--log", "/no/such/folder/audit.jsonl"))
    assert "alias, or its path" in problem(check(port, "--database", "/no/such.fdb"))
    assert "only Arc4" in problem(check(port, FBAUDIT_ENCRYPTION_CIPHERS="ChaCha"))
    assert "AuthServer" in problem(check(port, FBAUDIT_ENCRYPTION_PLUGINS="Srp512"))


def test_a_server_without_encryption_is_fine_unless_it_is_required(check, firebird):
    port = firebird(4, "disabled").port
    assert "Ready to run" in check(port)
    assert "switch encryption.require off" in problem(check(port, FBAUDIT_ENCRYPTION_REQUIRE="true"))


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

"""docker-compose.yml, really brought up. tests/compose/run provides the base images."""

import functools
import json
import os
import subprocess
import urllib.request
from decimal import Decimal

import firebirdsql
import pytest

from harness import PATIENCE, TESTS, eventually, free_port

PASSWORD = "it's n0t masterkey"


def run(*words, env=None):
    done = subprocess.run(words, cwd=TESTS.parent, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}: {done.stdout[-5000:]}{done.stderr[-5000:]}"
    return done.stdout


@functools.cache
def compose_command():
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    return ["docker", "compose"] if plugin else ["docker-compose"]


class Stack:
    """A .env file of its own, so that the developer's has no say."""

    def __init__(self, folder, **variables):
        self.port, self.http, self.file = free_port(), f"127.0.0.1:{free_port()}", folder / "env"
        ports = {"PUBLISH_PORT": self.port, "PUBLISH_EVENTS_PORT": free_port(), "PUBLISH_HTTP": self.http}
        variables = {"COMPOSE_FILE": "docker-compose.yml", **ports, **variables}
        self.file.write_text("".join(f'{name}="{value}"\n' for name, value in variables.items()))

    def __call__(self, *words):
        assert os.environ["COMPOSE_PROJECT_NAME"].startswith("fbaudit-test-"), "these tests delete volumes"
        patient = {**os.environ, "COMPOSE_HTTP_TIMEOUT": "300"}
        return run(*compose_command(), "--env-file", self.file, *words, env=patient)

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self("ps", "-a", "-q", service).strip()))[0]

    def wait_until_healthy(self, service):
        eventually(lambda: self.inspect(service)["State"]["Health"]["Status"] == "healthy", f"a healthy {service}")

    def connect(self):
        login = {"user": "SYSDBA", "password": PASSWORD}
        return firebirdsql.connect(host="127.0.0.1", port=self.port, database="main.fdb", timeout=PATIENCE, **login)

    def report(self, *words):
        return self("exec", "-T", "fbaudit", "fbaudit", "report", "/var/log/fbaudit", *words)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("build"))
    stack("build")
    yield
    stack("down", "--volumes", "--rmi", "local")


@pytest.fixture
def up(image, tmp_path, cleanup):
    def start(**variables):
        stack = Stack(tmp_path, **variables)
        cleanup.callback(stack, "--profile", "demo", "down", "--volumes")
        cleanup.callback(lambda: print(stack("logs", "--no-color")))
        stack("up", "-d")
        stack.wait_until_healthy("fbaudit")
        return stack

    return start


def execute(connection, sql, *parameters):
    cursor = connection.cursor()
    cursor.execute(sql, parameters)
    rows = cursor.fetchall()
    connection.commit()
    return rows


def test_a_client_outside_is_audited_and_gets_events_across_restarts(up):
    stack = up(FIREBIRD_ROOT_PASSWORD=PASSWORD)

    def work():
        with stack.connect() as client:
            encrypted = "select rdb$get_context('SYSTEM', 'WIRE_ENCRYPTED') from rdb$database"
            assert execute(client, encrypted) == [("TRUE",)]
            execute(client, "insert into rates values (?)", Decimal("7.2345"))
            events = client.event_conduit(["rate"])
            execute(client, "execute block as begin post_event 'rate'; end")
            assert events.wait(PATIENCE) == {"rate": 1}
            events.close()
            return execute(client, "select count(*) from rates")

    with stack.connect() as client:
        execute(client, "create table rates (r numeric(4,3))")
    assert work() == [(1,)]
    started = stack.inspect("fbaudit")["State"]["StartedAt"]
    stack("restart", "firebird")
    stack.wait_until_healthy("firebird")
    assert work() == [(2,)]
    assert stack.inspect("fbaudit")["State"]["StartedAt"] == started

    stack("stop", "fbaudit")
    assert stack.inspect("fbaudit")["State"]["ExitCode"] == 0
    stack("down")
    stack("up", "-d")
    stack.wait_until_healthy("fbaudit")
    report = json.loads(stack.report("--format", "json"))
    assert report["not_audited"] == []
    assert [(row["field"], row["declared"], row["net"]) for row in report["roundings"]] == [
        ("R", "NUMERIC(4,3)", "0.0010")
    ]
    assert work() == [(3,)]

    proxy, firebird = stack.inspect("fbaudit"), stack.inspect("firebird")
    assert not firebird["HostConfig"]["PortBindings"]
    assert {one["HostIp"] for each in proxy["HostConfig"]["PortBindings"].values() for one in each} == {"127.0.0.1"}
    assert proxy["Config"]["User"] == "65532:65532"
    assert {one["HostConfig"]["RestartPolicy"]["Name"] for one in (proxy, firebird)} == {"unless-stopped"}
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{stack.http}/metrics") as reply:
        assert b"fbaudit_audited_connections_total 1\n" in reply.read()


def test_the_demo_ends_in_a_report_with_the_password_in_a_file(up, tmp_path):
    secret = tmp_path / "sysdba"
    secret.write_text(PASSWORD + "\n")
    secret.chmod(0o644)
    stack = up(COMPOSE_FILE="docker-compose.yml:config/compose-secret.yml", FIREBIRD_ROOT_PASSWORD_FILE=secret)
    for _ in range(2):
        assert "Espresso beans" in stack("--profile", "demo", "run", "--rm", "-T", "demo")
    eventually(lambda: "7.2345 was stored as 7.235" in stack.report(), "the demo's findings")
    assert "NOT AUDITED" not in stack.report()
    with stack.connect() as client:
        assert execute(client, "select count(*) from rdb$relations where rdb$system_flag = 0") == [(0,)]
    assert not any(PASSWORD in json.dumps(stack.inspect(service)) for service in ["firebird", "fbaudit"])

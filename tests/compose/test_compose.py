"""docker-compose.yml, really brought up. tests/compose/run provides the base images."""

import json
import os
import subprocess
import urllib.request
from decimal import Decimal

import firebirdsql
import pytest

from harness import PATIENCE, TESTS, eventually, free_port, manual

PASSWORD = "it's n0t masterkey"


def run(*words, cwd=TESTS.parent):
    assert os.environ["COMPOSE_PROJECT_NAME"].startswith("fbaudit-test-"), "these tests delete volumes"
    done = subprocess.run(words, cwd=cwd, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}: {done.stdout[-5000:]}{done.stderr[-5000:]}"
    return done.stdout


def free_ports():
    return {"PUBLISH_PORT": free_port(), "PUBLISH_EVENTS_PORT": free_port(), "PUBLISH_HTTP": f"127.0.0.1:{free_port()}"}


def connect(port, user="SYSDBA", password=PASSWORD, database="main.fdb"):
    login = {"user": user, "password": password}
    return firebirdsql.connect(host="127.0.0.1", port=port, database=database, timeout=PATIENCE, **login)


class Stack:
    """A .env file of its own, so that the developer's has no say."""

    def __init__(self, folder, **variables):
        ports = free_ports()
        self.port, self.http, self.file = ports["PUBLISH_PORT"], ports["PUBLISH_HTTP"], folder / "env"
        variables = {"COMPOSE_FILE": "docker-compose.yml", **ports, **variables}
        self.file.write_text("".join(f'{name}="{value}"\n' for name, value in variables.items()))

    def __call__(self, *words):
        return run("docker", "compose", "--env-file", self.file, *words)

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self("ps", "-a", "-q", service).strip()))[0]

    def wait_until_healthy(self, service):
        eventually(lambda: self.inspect(service)["State"]["Health"]["Status"] == "healthy", f"a healthy {service}")

    def report(self, *words):
        return self("exec", "-T", "fbaudit", "fbaudit", "report", "/var/log/fbaudit", *words)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    Stack(tmp_path_factory.mktemp("build"))("build")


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


# It comes first, so that it is the manual's own command that builds the image.
@pytest.mark.timeout(1800)
def test_the_manuals_commands_work_in_a_fresh_clone(tmp_path, cleanup):
    clone, ports = manual.clone(tmp_path / "clone"), free_ports()
    sections = manual.sections(manual.DEPLOYMENT)
    first_run, more = sections["Docker Compose"]
    assert first_run in manual.sections(manual.README)["In front of your own server"]

    def type_in(commands):
        return run("bash", "-e", "-o", "pipefail", "-c", commands, cwd=clone)

    settings = clone / ".env"
    variables = {**ports, "FIREBIRD_ROOT_PASSWORD": "'pa$word #1'"}
    settings.write_text("".join(f"{name}={value}\n" for name, value in variables.items()))
    cleanup.callback(type_in, "docker compose --profile demo down --volumes")
    cleanup.callback(lambda: print(type_in("docker compose logs --no-color")))
    report = type_in(first_run)
    assert "7.2345 was stored as 7.235" in report and "generator-overflow" in report
    assert "Ready to run" in type_in(more)
    assert "7.2345" in (clone / "report.html").read_text()

    with connect(ports["PUBLISH_PORT"], password="pa$word #1") as client:
        execute(client, "create user app password 'its own'")

    password_in_a_file, after_a_change = sections["The password in a file"]
    type_in(password_in_a_file)
    secret = clone / "secrets/sysdba"
    connect(ports["PUBLISH_PORT"], password=secret.read_text().strip()).close()
    secret.write_text(PASSWORD + "\n")
    type_in(after_a_change)
    with connect(ports["PUBLISH_PORT"]) as client:
        execute(client, "create table rates (r numeric(4,3))")
        execute(client, "grant all on rates to app")

    (override,) = manual.sections(manual.DEPLOYMENT, "yaml")["More users and settings"]
    (clone / "docker-compose.override.yml").write_text(override)
    logins = clone / "secrets/fbaudit.toml"
    logins.write_text((clone / "config/fbaudit.toml").read_text() + "[[login]]\nuser = 'app'\npassword = 'its own'\n")
    logins.chmod(0o644)
    settings.write_text(settings.read_text().replace("secret.yml", "secret.yml:docker-compose.override.yml"))
    type_in("docker compose up -d --wait")
    with connect(ports["PUBLISH_PORT"], "app", "its own") as client:
        execute(client, "insert into rates values (1.2345)")
    report_command = first_run.splitlines()[-1]
    eventually(lambda: "1.2345 was stored as 1.235" in type_in(report_command), "the second user's finding")
    assert "NOT AUDITED" not in type_in(report_command)
    assert type_in("git status --short") == ""


def test_a_client_outside_is_audited_and_gets_events_across_restarts(up):
    stack = up(FIREBIRD_ROOT_PASSWORD=PASSWORD)

    def work():
        with connect(stack.port) as client:
            encrypted = "select rdb$get_context('SYSTEM', 'WIRE_ENCRYPTED') from rdb$database"
            assert execute(client, encrypted) == [("TRUE",)]
            execute(client, "insert into rates values (?)", Decimal("7.2345"))
            events = client.event_conduit(["rate"])
            execute(client, "execute block as begin post_event 'rate'; end")
            assert events.wait(PATIENCE) == {"rate": 1}
            events.close()
            return execute(client, "select count(*) from rates")

    with connect(stack.port) as client:
        execute(client, "create table rates (r numeric(4,3))")
        execute(client, "create user app password 'its own'")
    assert work() == [(1,)]
    # A restart that cut a reading of the catalog short would be reported as a gap.
    eventually(lambda: "7.2345 was stored" in stack.report(), "the first finding")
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
    assert report["not_audited"] == [], stack.report()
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

    connect(stack.port, "app", "its own").close()
    for users in stack("exec", "-T", "firebird", "find", "/var/lib/firebird/users", "-type", "f").split():
        with pytest.raises(firebirdsql.OperationalError, match="no permission for remote access"):
            connect(stack.port, database=users)
    assert users.endswith(".fdb")


def test_a_password_that_compose_expands_to_nothing_does_not_become_the_default(image, tmp_path, cleanup):
    stack = Stack(tmp_path, FIREBIRD_ROOT_PASSWORD="$ecret")
    cleanup.callback(stack, "down", "--volumes")
    stack("up", "-d")
    eventually(lambda: "no password is given for SYSDBA" in stack("logs", "fbaudit"), "fbaudit's refusal")


def test_the_demo_ends_in_a_report_with_the_password_in_a_file(up, tmp_path):
    secret = tmp_path / "sysdba"
    secret.write_text(PASSWORD + "\n")
    secret.chmod(0o644)
    stack = up(COMPOSE_FILE="docker-compose.yml:config/compose-secret.yml", FIREBIRD_ROOT_PASSWORD_FILE=secret)
    for _ in range(2):
        assert "Espresso beans" in stack("--profile", "demo", "run", "--rm", "-T", "demo")
    eventually(lambda: "7.2345 was stored as 7.235" in stack.report(), "the demo's findings")
    assert "NOT AUDITED" not in stack.report()
    with connect(stack.port) as client:
        assert execute(client, "select count(*) from rdb$relations where rdb$system_flag = 0") == [(0,)]
    assert not any(PASSWORD in json.dumps(stack.inspect(service)) for service in ["firebird", "fbaudit"])

"""Firebird servers on loopback, their databases and their command-line tools."""

import dataclasses
import functools
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from . import PASSWORD, TESTS, USER, eventually, free_port, join

# Every test database has the table that shows whether a connection is still being audited.
RATES = "create table rates (r numeric(4,3))"
ROUNDED_LITERAL = "insert into rates values (7.2345)"
ROUNDED_PARAMETER = "insert into rates values (?)"

ALL_SRP = "Srp256, Srp512, Srp384, Srp224, Srp"
VARIANTS = {
    "stock": [],
    "super": ["ServerMode = Super"],
    "every-plugin": [f"AuthServer = {ALL_SRP}"],
    "enabled": ["WireCrypt = Enabled"],
    "disabled": ["WireCrypt = Disabled"],
    "legacy": ["WireCrypt = Enabled", "AuthServer = Legacy_Auth", "UserManager = Srp, Legacy_UserManager"],
    "mixed": ["WireCrypt = Enabled", "AuthServer = Srp256, Srp, Legacy_Auth"],
}


OLD_SERVER = os.environ.get("FIREBIRD_2_5")
SERVERS = TESTS / "tools/firebird-servers"


def servers(*words, stdin="", check=True, env=None):
    done = subprocess.run(
        [SERVERS, *map(str, words)],
        input=stdin,
        text=True,
        errors="replace",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**os.environ, **(env or {})},
    )
    assert not (check and done.returncode), f"{words[:3]}: {done.stdout}"
    return done.stdout


@functools.cache
def client_library(version):
    return Path(servers("client", version).splitlines()[-1])


@functools.cache
def installation(version):
    servers("run", version, "isql-fb", "-q")
    return client_library(3).parents[4] / f"root-{version}"


def tool(version, name, *words, conf=(), **options):
    """Runs isql-fb, gbak and the like on their own libfbclient, with `conf` as its firebird.conf."""
    if not conf:
        return servers("run", version, name, *words, **options)
    with tempfile.TemporaryDirectory(dir=installation(version).parent) as home:
        # Firebird refuses a plugin that it reaches by a symbolic link.
        own = shutil.ignore_patterns("firebird.conf", "firebird.log")
        shutil.copytree(installation(version) / "client", home, ignore=own, copy_function=os.link, dirs_exist_ok=True)
        Path(home, "firebird.conf").write_text("\n".join(conf) + "\n")
        return servers("run", version, name, *words, env={"FB_CLIENT_HOME": home}, **options)


@dataclasses.dataclass(frozen=True)
class Target:
    """What a client is told to connect to."""

    host: str
    port: int
    path: str
    version: int
    dialect: int = 3
    user: str = USER
    password: str = PASSWORD

    @property
    def dsn(self):
        return f"{join(self.host, self.port, '/')}:{self.path}"

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    def via(self, relay):
        return self.but(host=relay.host, port=relay.port)

    def tool(self, name, *words, client=None, **options):
        return tool(
            client or max(self.version, 3), name, "-user", self.user, "-password", self.password, *words, **options
        )

    def isql(self, *statements, check=True, attach=True, **options):
        last = [] if "drop database" in statements[-1:] else ["commit"]
        script = "set term ^;\n" + "".join(f"{sql}^\n" for sql in [*statements, *last])
        words = ["-q", "-sql_dialect", self.dialect, *["-b"] * check, *[self.dsn] * attach]
        return self.tool("isql-fb", *words, stdin=script, check=check, **options)

    def select(self, sql):
        return self.isql("set heading off", sql).split()


class Server:
    def __init__(self, version, *conf, host="127.0.0.1"):
        self.version, self.host, self.port = version, host, free_port()
        started = servers("start", version, self.port, f"RemoteBindAddress = {host}", *conf)
        self.data = Path(started.splitlines()[-1])
        self.numbers = itertools.count()
        self.templates = {}
        if any("Legacy_Auth" in line for line in conf):
            self.add_legacy_users()

    def add_legacy_users(self):
        self.stop()
        packaged = min(self.version, 4)
        script = installation(packaged) / f"usr/share/firebird/{packaged}.0/security.sql"
        tool(self.version, "isql-fb", "-q", "-b", "-user", USER, "-i", script, self.data.parent / "security.fdb")
        self.resume()

    def new_target(self, dialect=3):
        """A database that does not exist yet."""
        return Target(self.host, self.port, str(self.data / f"{next(self.numbers):05}.fdb"), self.version, dialect)

    def database(self, *setup, dialect=3, rates=True):
        if (dialect, rates) not in self.templates:
            template = self.new_target(dialect)
            template.isql(f"create database '{template.dsn}'", *[RATES] * rates, attach=False)
            template.tool("gfix", "-write", "async", template.dsn)
            self.templates[dialect, rates] = template.path
        target = self.new_target(dialect)
        shutil.copy(self.templates[dialect, rates], target.path)
        if setup:
            target.isql(*(step for sql in setup for step in (sql, "commit")))
        return target

    def twin(self, database):
        """A copy of a database that nobody is attached to."""
        twin = self.new_target(database.dialect)
        shutil.copy(database.path, twin.path)
        return twin

    def new_user(self, database, name=None, password="s3cret-word"):
        """`database` as a user who may write to RATES."""
        name = name or f"APP{next(self.numbers)}"
        script = f"create or alter user {name} password '{password}'; grant all on rates to public; commit;\n"
        database.tool("isql-fb", "-q", "-b", "-ch", "UTF8", database.dsn, stdin=script)
        return database.but(user=name, password=password)

    def kill(self):
        pid_file = self.data.parent / "pid"
        pid = int(pid_file.read_text())
        pid_file.unlink()
        os.kill(pid, signal.SIGKILL)
        eventually(lambda: not is_running(pid), "the server to die")

    def stop(self):
        servers("stop", self.port)

    def resume(self):
        servers("resume", self.version, self.port)

    def remove(self):
        if (self.data.parent / "pid").exists():
            self.kill()
        # The processes of a Classic server outlive their listener, and write here as they end.
        shutil.rmtree(self.data.parent, ignore_errors=True)


class OldServer(Server):
    """The Firebird 2.5 that $FIREBIRD_2_5 names, which somebody has started on this machine."""

    def __init__(self):
        self.host, port = OLD_SERVER.rsplit(":", 1)
        self.version, self.port, self.numbers, self.templates = 2, int(port), itertools.count(), {}
        self.data = Path(tempfile.mkdtemp())

    def remove(self):
        shutil.rmtree(self.data)


def is_running(pid):
    try:
        return bool(os.listdir(f"/proc/{pid}/fd")) or len(os.listdir(f"/proc/{pid}/task")) > 1
    except (FileNotFoundError, ProcessLookupError, PermissionError):
        return False

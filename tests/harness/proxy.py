"""A running `fbaudit run`, its console and its log."""

import functools
import json
import os
import re
import signal
import subprocess
import threading
import urllib.request
from pathlib import Path

from . import PASSWORD, PATIENCE, TESTS, USER, eventually, join

SYSDBA_LOGIN = {"ISC_USER": USER, "ISC_PASSWORD": PASSWORD}


@functools.cache
def build(manifest, name):
    folder = TESTS.parent / "target"
    command = ["cargo", "build", "-q", "--locked", "--manifest-path", manifest, "--target-dir", folder, "--bin", name]
    # Unoptimised, ChaCha is too slow to send megabytes through.
    subprocess.run([*command, "--config", f"profile.dev.package.{name}.opt-level=1"], check=True)
    # Any other build replaces target/debug/NAME, perhaps while tests are running.
    kept, draft = folder / "tested" / name, folder / "tested" / str(os.getpid())
    kept.parent.mkdir(exist_ok=True)
    os.link(folder / "debug" / name, draft)
    draft.replace(kept)
    draft.unlink(missing_ok=True)
    return kept


def binary():
    """A debug build, unless $TEST_BINARY names another."""
    return os.environ.get("TEST_BINARY") or build(TESTS.parent / "Cargo.toml", "fbaudit")


def clean_environment():
    return {name: value for name, value in os.environ.items() if not name.startswith(("FBAUDIT_", "ISC_"))}


def fbaudit(*words, env=None, wrap=()):
    """Runs a command that ends by itself."""
    environment = {**clean_environment(), **(env or {})}
    return subprocess.run(
        [*wrap, binary(), *map(str, words)], env=environment, text=True, capture_output=True, timeout=PATIENCE
    )


def login_of(target, more=""):
    return f"[[login]]\nuser = '''{target.user}'''\npassword = '{target.password}'\n{more}\n"


class Proxy:
    def __init__(self, folder, upstream, settings="", *, sysdba=True, env=None, host="127.0.0.1", log=None, wrap=()):
        """`upstream` has a host and a port. `wrap` is a command that runs the program, such as prlimit."""
        folder.mkdir()
        self.host, self.lines, self.may_panic = host, [], False
        self.log, self.config = log or folder / "audit.jsonl", folder / "fbaudit.toml"
        self.config.write_text(settings)
        flags = {
            "config": self.config,
            "listen": join(host, 0),
            "upstream": join(upstream.host, upstream.port),
            "http": "127.0.0.1:0",
            "log": self.log,
        }
        self.process = subprocess.Popen(
            [*wrap, binary(), "run", *(f"--{name}={value}" for name, value in flags.items())],
            env={**clean_environment(), **(SYSDBA_LOGIN if sysdba else {}), **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self.listening = threading.Event()
        self.listening.set()
        self.reader = threading.Thread(target=self.read_console, daemon=True)
        self.reader.start()

    def wait_until_ready(self):
        self.port = int(self.wait_for_line(r"listening on \S+:(\d+)")[1])
        self.http_port = int(self.wait_for_line(r"serving metrics on \S+:(\d+)")[1])

    def read_console(self):
        with self.process.stdout as console:
            for line in console:
                self.lines.append(line.decode(errors="replace"))
                self.listening.wait()

    @property
    def console(self):
        return "".join(self.lines)

    def wait_for_line(self, pattern, since=0):
        def look():
            alive = self.reader.is_alive()
            found = re.search(pattern, "".join(self.lines[since:]))
            assert found or alive, f"fbaudit ended without saying {pattern!r}: {self.console}"
            return found

        return eventually(look, f"the console to say {pattern!r}")

    def reload(self, settings):
        """What the console says about the new settings."""
        since = len(self.lines)
        self.config.write_text(settings)
        self.process.send_signal(signal.SIGHUP)
        return self.wait_for_line(r".*(reloaded|kept the old settings).*", since)[0]

    def stop(self):
        """Ends it as a service manager would, after which the log is complete."""
        self.process.terminate()
        status = self.process.wait(PATIENCE)
        self.reader.join()
        assert status == 0, f"fbaudit exited with {status}: {self.console}"
        self.assert_no_panic()
        return self

    def assert_no_panic(self):
        assert self.may_panic or "panicked" not in self.console, self.console

    def kill(self):
        self.listening.set()
        self.process.kill()
        self.process.wait()
        self.reader.join()

    def http(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.http_port}{path}", timeout=PATIENCE) as reply:
            return reply.read().decode()

    def memory(self, kind="VmRSS"):
        """In MiB. VmHWM is the most that it has ever been."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{kind}:\s+(\d+)", status)[1]) / 1024

    def sockets(self):
        found = 0
        for descriptor in Path(f"/proc/{self.process.pid}/fd").iterdir():
            found += descriptor.is_socket()
        return found

    def records(self, kind=None):
        *lines, unfinished = self.log.read_bytes().split(b"\n")
        assert not unfinished or self.process.poll() is None, "the log ends in half a line"
        return [record for record in map(json.loads, lines) if kind in (None, record["kind"])]

    def findings(self, rule=None):
        return [record for record in self.records("finding") if rule in (None, record["rule"])]

    def gaps(self, cause=None):
        return [record for record in self.records("gap") if cause in (None, record["cause"])]

    def roundings(self):
        """How many rounded writes ended in each outcome, with `open` ones settled."""
        settled = {name: record["outcome"] for record in self.records("outcome") for name in record["settles"]}
        totals = {}
        for finding in self.findings("rounded-on-write"):
            outcome = settled.get(finding.get("id"), finding["outcome"])
            totals[outcome] = totals.get(outcome, 0) + finding["count"]
        return totals

    def assert_audited(self, committed=1, gaps=()):
        """Stops it. The test's last act was a rounded write, so finding that proves that no place was lost.

        Any gap fails the test, unless `gaps` names its cause.
        """
        self.stop()
        assert self.findings("unaudited-connection") == []
        assert [gap["message"] for gap in self.gaps() if gap["cause"] not in gaps] == []
        assert self.roundings() == {"committed": committed}

    def assert_unaudited(self):
        self.stop()
        assert self.roundings() == {}
        finding, *_ = self.findings("unaudited-connection")
        assert finding["fix"]
        return finding

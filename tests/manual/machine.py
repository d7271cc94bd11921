"""A Debian system booted in a container of its own, with only a loopback network."""

import subprocess
from pathlib import Path

from harness import PATIENCE, eventually

USER = "dba"


class Machine:
    def __init__(self, root):
        self.root, self.clone = root, root / "home" / USER / "fbaudit"
        apart = ["--private-network", "--register=no", "--keep-unit", "--resolv-conf=off", "--link-journal=no"]
        self.container = subprocess.Popen(
            ["systemd-nspawn", "--quiet", "--boot", "--console=pipe", f"--directory={root}", *apart],
            stdin=subprocess.DEVNULL,
        )

    def wait_until_booted(self):
        children = Path(f"/proc/{self.container.pid}/task/{self.container.pid}/children")

        def systemd():
            assert self.container.poll() is None, "the system did not boot"
            pids = children.read_text().split()
            return next((pid for pid in pids if Path(f"/proc/{pid}/root/run/systemd/private").exists()), None)

        self.init = eventually(systemd, "systemd")
        # A unit that has no use in a container may fail, which leaves it "degraded".
        self.run("systemctl is-system-running --wait || true", user="root")

    def halt(self):
        self.container.terminate()
        self.container.wait(PATIENCE * 2)

    def start(self, commands, user=USER):
        """In a login shell, at the top of the user's clone, until a command fails."""
        script = f"set -e -o pipefail\n{'cd fbaudit' if user == USER else ''}\n{commands}"
        enter = ["nsenter", "--all", f"--target={self.init}", "env", "-i", "/usr/sbin/runuser", "--login", user]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen([*enter, "--command", script], text=True, **pipes)

    def run(self, commands, user=USER):
        return finish(self.start(commands, user))

    def wait_for_port(self, port):
        knock = f"(: </dev/tcp/localhost/{port}) 2>/dev/null && echo open || true"
        eventually(lambda: self.run(knock, user="root"), f"port {port}")


def read_until(shell, words):
    said = ""
    while words not in said:
        line = shell.stdout.readline()
        assert line, f"it ended without saying {words!r}: {said[-5000:]}"
        said += line
    return said


def finish(shell):
    said, _ = shell.communicate()
    assert shell.returncode == 0, f"{shell.args[-1]}\n{said[-5000:]}"
    return said

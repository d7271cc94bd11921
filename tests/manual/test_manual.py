"""The commands of the README and docs/deployment.md, as written. tests/manual/run provides the system."""

import os
import subprocess
from pathlib import Path

import pytest
from machine import USER, Machine, finish, read_until

from harness import TESTS, eventually, manual

pytestmark = pytest.mark.timeout(1800)

README, DEPLOYMENT = manual.sections(manual.README), manual.sections(manual.DEPLOYMENT)
SETTINGS = "/etc/fbaudit/fbaudit.toml"

# What the manual takes for granted: a server with the sample database, sudo, and Rust as rustup leaves it.
PREMISES = f"""
echo "127.0.1.1 $(uname -n)" >>/etc/hosts
useradd --create-home --shell /bin/bash {USER}
echo '{USER} ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/{USER}
echo 'PATH=$HOME/.cargo/bin:$PATH' >>/home/{USER}/.profile
systemctl stop firebird4.0
cd /var/lib/firebird/4.0/data
sed -i "s|[$](dir_sampleDb)|$PWD|" /etc/firebird/4.0/databases.conf
isql='runuser -u firebird -- isql-fb -q -b -user SYSDBA'
echo "alter user SYSDBA password 'masterkey'; create user app password 'its-own'; commit;" | $isql security.db
zcat /usr/share/doc/firebird4.0-common-doc/examples/employee.sql.gz | $isql
echo 'create table rates (r numeric(4,3)); grant all on rates to app; commit;' | $isql employee
systemctl start firebird4.0
"""


@pytest.fixture(scope="module")
def machine():
    """With fbaudit installed."""
    machine = Machine(Path(os.environ["TEST_SYSTEM"]))
    try:
        machine.wait_until_booted()
        machine.run(PREMISES, user="root")
        machine.wait_for_port(3050)
        manual.clone(machine.clone)
        machine.run(f"chown -R {USER}: /home/{USER}", user="root")
        machine.run(DEPLOYMENT["Installing the program"][0])
        yield machine
    finally:
        machine.halt()


def write(machine, port, value, login="-user SYSDBA -password masterkey"):
    machine.run(f"echo 'insert into rates values ({value}); commit;' | isql-fb -q -b {login} localhost/{port}:employee")


def test_no_example_is_left_out():
    """A new one needs a test here, or in tests/compose if it is for Docker."""
    assert {heading: len(blocks) for heading, blocks in {**README, **DEPLOYMENT}.items()} == {
        "fbaudit": 1,
        "In front of your own server": 3,
        "Docker Compose": 2,
        "The password in a file": 2,
        "Installing the program": 2,
        "systemd": 2,
        "Behind HAProxy": 1,
    }


def test_the_demo():
    """It fetches packages, so it runs on this machine. The command after it is the test suite."""
    demo, _ = README["fbaudit"][0].splitlines()
    said = subprocess.run(demo, shell=True, cwd=TESTS.parent, check=True, stdout=subprocess.PIPE, text=True).stdout
    assert "7.2345 was stored as 7.235" in said and "NOT AUDITED" not in said
    assert "2 of 3 rows are wrong, by -2.80 in all" in said


def test_in_front_of_your_own_server(machine):
    start, then, _ = README["In front of your own server"]
    shell = machine.start(f"echo $$ >~/shell\n{start}{then}")
    assert "Ready to run" in read_until(shell, "listening on")
    write(machine, 3051, "7.2345")
    machine.run("shell=$(<~/shell); kill -INT $(</proc/$shell/task/$shell/children)")
    _, report, rest = finish(shell).partition("RATES.R  rounded-on-write")
    assert report and "7.2345 was stored as 7.235" in rest
    assert "SALES.DISCOUNT  amount-in-float" in rest and "truncated-division: " in rest
    assert machine.run("git status --short") == ""


def test_completions(machine):
    machine.run(DEPLOYMENT["Installing the program"][1])
    bash = ". /usr/share/bash-completion/bash_completion; _comp_load fbaudit; complete -p fbaudit"
    assert "-F _fbaudit" in machine.run(f"bash -c '{bash}'")
    assert "--fail-on" in machine.run("""fish -c 'complete -C "fbaudit report --f"'""")
    zsh = "fpath+=~/.zfunc; autoload compinit; compinit; echo $_comps[fbaudit]"
    assert machine.run(f"zsh -c '{zsh}'") == "_fbaudit\n"


def test_behind_haproxy(machine):
    (start,) = DEPLOYMENT["Behind HAProxy"]
    end = "cat; kill $(jobs -p); wait; fbaudit report one.jsonl two.jsonl"
    shell = machine.start(f"{start}{end}")
    try:
        read_until(shell, "listening on")
        for port in [9361, 9362, 3060]:
            machine.wait_for_port(port)
        for _ in range(4):
            write(machine, 3060, "1.2345")
    finally:
        report = finish(shell)
    assert "rounded-on-write  4 times" in report
    assert all("rounded-on-write" in (machine.clone / log).read_text() for log in ["one.jsonl", "two.jsonl"])


def test_systemd(machine, cleanup):
    """It comes last, since it ends with Firebird moved behind fbaudit."""

    def add_login(user, password):
        login = f'[[login]]\nuser = "{user}"\npassword = "{password}"'
        machine.run(f"echo '{login}' >>{SETTINGS}", user="root")

    def set_to(key, value, file=SETTINGS):
        machine.run(f"sed -i 's/^{key} = .*/{key} = {value}/' {file}", user="root")

    def process():
        return machine.run("systemctl show --value --property MainPID fbaudit").strip()

    def journal():
        return machine.run("journalctl --unit fbaudit --invocation 0", user="root")

    def wait_for(words, source):
        eventually(lambda: words in source(), f"{words!r}")

    install, then = DEPLOYMENT["systemd"]
    cleanup.callback(lambda: print(machine.run("journalctl --unit fbaudit", user="root")))
    machine.run(install)
    set_to("upstream", '"localhost:3050"')
    add_login("SYSDBA", "masterkey")
    assert "Ready to run" in machine.run(then)
    wait_for("listening on", journal)

    def report():
        return machine.run(then.splitlines()[-1])

    write(machine, 3051, "2.2345")
    wait_for("2.2345 was stored as 2.235", report)

    first = process()
    add_login("APP", "its-own")
    machine.run("sudo systemctl reload fbaudit")
    wait_for("reloaded the settings", journal)
    write(machine, 3051, "0.0004", "-user APP -password its-own")
    wait_for("0.0004 was stored as 0.000", report)
    assert process() == first
    assert "NOT AUDITED" not in report()

    machine.run(f"sudo kill -KILL {first}")
    eventually(lambda: process() not in ("0", first), "a restart")
    wait_for("listening on", journal)
    machine.run("sudo systemctl stop fbaudit")
    assert machine.run("systemctl show --value --property Result fbaudit") == "success\n"

    set_to("RemoteServicePort", "3049", "/etc/firebird/4.0/service-port.conf")
    set_to("RemoteBindAddress", "127.0.0.1", "/etc/firebird/4.0/firebird.conf")
    machine.run("sudo systemctl restart firebird4.0")
    machine.wait_for_port(3049)
    set_to("listen", '"0.0.0.0:3050"')
    set_to("upstream", '"127.0.0.1:3049"')
    assert "Ready to run" in machine.run(then)
    write(machine, 3050, "3.2345")
    wait_for("3.2345", lambda: machine.run("sudo cat /var/log/fbaudit/audit.jsonl"))

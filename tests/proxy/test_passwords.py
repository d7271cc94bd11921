"""A password in the settings that is not the server's locks nobody out, and spoils no other login."""

import shutil

import pytest

from harness import PASSWORD, USER
from harness.firebird import tool
from harness.proxy import login_of
from harness.wire import BAD_LOGIN, Refused, Wire

# After a wrong proof, a stock server gives an error, and a mixed one offers its next plugin.
both_kinds_of_refusal = pytest.mark.parametrize("variant", ["stock", "mixed"])


def write(target):
    Wire(target).open().finish()


def is_refused(target):
    """Through a real client, which goes on to its next plugin when it is asked to."""
    return "Your user name and password are not defined" in target.isql("commit", check=False)


def unaudited(proxy):
    return {finding["database"] for finding in proxy.findings("unaudited-connection")}


@both_kinds_of_refusal
def test_a_password_that_was_stale_at_the_start_locks_nobody_out(start_proxy, firebird, version, variant):
    server = firebird(version, variant)
    database = server.new_user(server.database())
    proxy = start_proxy(server, login_of(database.but(password="outdated")), sysdba=False)
    proxy.wait_for_line(database.user)
    write(database.via(proxy))
    assert "refuses the password" in proxy.assert_unaudited()["message"]
    assert proxy.gaps("stale-login")


@both_kinds_of_refusal
def test_a_changed_password_locks_nobody_out_and_the_old_one_stops_working(start_proxy, firebird, version, variant):
    server = firebird(version, variant)
    old = server.new_user(server.database())
    proxy = start_proxy(server, login_of(old), sysdba=False)
    write(old.via(proxy))
    new = server.new_user(server.database(), old.user, password="changed")
    # This attempt is what reveals the change.
    assert is_refused(new.via(proxy))
    write(new.via(proxy))
    assert is_refused(old.via(proxy))
    assert "reloaded" in proxy.reload(login_of(new))
    write(new.via(proxy))
    assert proxy.stop().roundings() == {"committed": 2}
    assert proxy.gaps("stale-login")


@both_kinds_of_refusal
def test_the_old_password_is_refused_although_the_proxy_still_holds_it(start_proxy, firebird, version, variant):
    server = firebird(version, variant)
    old = server.new_user(server.database())
    proxy = start_proxy(server, login_of(old), sysdba=False)
    write(old.via(proxy))
    server.new_user(server.database(), old.user, password="changed")
    with pytest.raises(Refused) as caught:
        write(old.via(proxy))
    assert caught.value.status[0] == BAD_LOGIN
    assert proxy.stop().gaps("stale-login")


def test_a_database_with_its_own_security_database_is_judged_apart(start_proxy, own_server):
    server = own_server(4)
    own_path, security = server.data / "own.fdb", f"SecurityDatabase = {server.data / 'own.fdb'}"
    (server.data.parent / "databases.conf").write_text(f"own = {own_path}\n{{\n{security}\n}}\n")
    server.stop()
    server.resume()
    usual = server.new_user(server.database(), "APP")
    shutil.copy(server.database("grant all on rates to public").path, own_path)
    users = f"create user APP password '{PASSWORD}'; create user LOCAL_USER password '{PASSWORD}'; commit;\n"
    tool(4, "isql-fb", "-q", "-b", "-user", USER, own_path, conf=[security], stdin=users)
    own = usual.but(path="own", password=PASSWORD)

    # The main security database refuses this login, which is good where it is used.
    local = own.but(user="LOCAL_USER")
    proxy = start_proxy(server, login_of(local), sysdba=False)
    proxy.wait_for_line(local.user)
    write(local.via(proxy))
    proxy.assert_audited(gaps=["stale-login"])

    # And here it is the other way round.
    proxy = start_proxy(server, login_of(usual), sysdba=False)
    assert is_refused(own.via(proxy))
    write(own.via(proxy))
    write(usual.via(proxy))
    assert proxy.stop().roundings() == {"committed": 1}
    assert unaudited(proxy) == {"own"}

    proxy = start_proxy(server, login_of(usual) + login_of(own, "databases = ['own']"), sysdba=False)
    write(own.via(proxy))
    write(usual.via(proxy))
    proxy.assert_audited(committed=2)

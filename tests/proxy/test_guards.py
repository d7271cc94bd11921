"""Nobody gets in without the password, and no secret gets out."""

import re
from decimal import Decimal

import pytest

from harness import PASSWORD, eventually
from harness.firebird import ROUNDED_LITERAL
from harness.packets import TEXT, Op, clumplet, encode, scaled
from harness.proxy import fbaudit, login_of
from harness.tap import Listener
from harness.wire import BAD_LOGIN, DISABLED, ENABLED, REQUIRED, TURNED_AWAY, Channel, N, Refused, Wire

SUCCESS = (1, 0, 0)
CONNECT_REJECT, MISS_WIRECRYPT = 335544421, 335545065


def refusal(attempt):
    with pytest.raises(Refused) as caught:
        attempt()
    return caught.value.status[0]


@pytest.fixture
def guarded(start_proxy, server):
    """A database behind a proxy that knows the password of its user, and that proxy."""
    database = server.new_user(server.database())
    proxy = start_proxy(server, login_of(database))
    return database.via(proxy), proxy


def test_a_wrong_proof_is_refused_and_logged(guarded):
    target, proxy = guarded
    wire = Wire(target.but(password="wrong")).connect()
    assert refusal(wire.prove) == BAD_LOGIN
    with pytest.raises(TURNED_AWAY):
        wire.attach()
    assert [gap["user"] for gap in proxy.stop().gaps("failed-login")] == [target.user]


@pytest.mark.parametrize("proof", [b"0", b"not hex", b"F" * 5000], ids=["zero", "text", "long"])
def test_a_malformed_proof_is_refused(guarded, proof):
    wire = Wire(guarded[0]).connect()
    assert refusal(lambda: wire.prove(proof)) == BAD_LOGIN


def test_a_replayed_proof_is_refused(guarded):
    first, second = Wire(guarded[0]), Wire(guarded[0])
    proof = first.connect().proof()
    first.prove(proof)
    second.public = first.public
    assert refusal(lambda: second.connect().prove(proof)) == BAD_LOGIN


@pytest.mark.parametrize("key", [0, N, 2 * N], ids=["0", "N", "2N"])
def test_a_public_key_that_makes_the_secret_zero_is_refused(guarded, key):
    wire = Wire(guarded[0].but(password="unknown"))
    wire.public = key
    proof = wire.connect().proof(shared=0)
    assert refusal(lambda: wire.prove(proof)) == BAD_LOGIN
    (gap,) = guarded[1].stop().gaps("failed-login")
    assert "public key is not valid" in gap["message"]


@pytest.mark.parametrize("packet", ["attach", "crypt"])
def test_nothing_is_let_through_before_the_login_ends(guarded, packet):
    wire = Wire(guarded[0]).connect()
    assert refusal(wire.attach if packet == "attach" else lambda: wire.call(Op.CRYPT, "Arc4", "Symmetric")) == BAD_LOGIN


def test_naming_another_user_in_the_attach_is_refused(guarded, server):
    target, _ = guarded
    direct = refusal(lambda: Wire(target.via(server)).login().attach(user="SYSDBA"))
    assert refusal(lambda: Wire(target).login().attach(user="SYSDBA")) == direct


def test_a_client_keeps_its_own_name_and_rights(start_proxy, firebird):
    server = firebird(4)
    database = server.new_user(server.database("create table secrets (n integer)"))
    wire = Wire(database.via(start_proxy(server, login_of(database)))).open()
    assert wire.select("select trim(current_user) from rdb$database", TEXT) == [(database.user,)]
    with pytest.raises(Refused, match="SECRETS"):
        wire.execute("select * from secrets")


@pytest.mark.parametrize("login", [{"level": DISABLED}, {"cipher": None}], ids=["says-so", "skips-the-cipher"])
def test_a_client_without_encryption_is_refused_by_a_stock_server(guarded, server, login):
    target, _ = guarded
    direct = refusal(lambda: Wire(target.via(server)).open(**login))
    assert refusal(lambda: Wire(target).open(**login)) == direct


def test_a_client_that_requires_encryption_is_refused_by_a_server_without(start_proxy, firebird, version):
    server = firebird(version, "disabled")
    database = server.database()
    direct = refusal(lambda: Wire(database).open(level=REQUIRED))
    assert refusal(lambda: Wire(database.via(start_proxy(server))).open(level=REQUIRED)) == direct


def test_the_proxys_password_is_never_lent_to_a_legacy_login(start_proxy, start_tap, firebird, version):
    server = firebird(version, "legacy")
    behind = start_tap(server)
    proxy = start_proxy(behind)
    database = server.database()
    seen = database.via(proxy).but(password="wrong").isql(ROUNDED_LITERAL, check=False)
    assert "Your user name and password are not defined" in seen
    assert database.select("select count(*) from rates") == ["0"]
    # What the legacy plugin sends for this password.
    legacy_proof = b"QP3LMZ/MJh."
    assert not behind.saw(legacy_proof) and not behind.saw(PASSWORD.encode())
    database.via(proxy).isql(ROUNDED_LITERAL)
    assert behind.saw(legacy_proof)


@pytest.mark.parametrize("insists", ["starts-a-cipher", "client-requires", "settings-require"])
def test_an_upstream_that_offers_no_cipher_gets_no_plaintext(start_proxy, cleanup, firebird, insists):
    """A real server's login is relayed with its list of ciphers taken out."""
    server, after_login = firebird(4, "enabled"), []
    database = server.database()

    def strip_the_ciphers(peer):
        with Wire(database) as upstream:
            upstream.send_bytes(greeting := peer.recv(65536))
            peer.sendall(upstream.socket.recv(65536))
            upstream.send_bytes(peer.recv(65536))
            upstream.response()
            Channel(peer).send(Op.RESPONSE, 0, 0, 0, b"", SUCCESS)
            # The proxy's own trial of its password names no database.
            if encode(database.path) in greeting:
                after_login.append(peer.recv(65536))

    settings = "encryption.require = true" * (insists == "settings-require")
    proxy = start_proxy(cleanup.enter_context(Listener(strip_the_ciphers)), settings)
    wire = Wire(database.via(proxy)).connect(level=REQUIRED if insists == "client-requires" else ENABLED).prove()
    assert wire.offered_ciphers == []
    if insists == "starts-a-cipher":
        assert refusal(lambda: wire.call(Op.CRYPT, "Arc4", "Symmetric")) == CONNECT_REJECT
    else:
        assert refusal(wire.attach) == MISS_WIRECRYPT
    assert eventually(lambda: after_login, "the proxy to hang up") == [b""]


def test_repeated_failures_are_slowed_down_but_lock_nobody_out(guarded):
    target, proxy = guarded
    for _ in range(4):
        assert refusal(Wire(target.but(password="wrong")).login) == BAD_LOGIN
    Wire(target).open().finish()
    proxy.assert_audited(gaps=["failed-login"])
    assert sum(gap["count"] for gap in proxy.gaps("failed-login")) == 4
    waits = [re.findall(r"waits (\d+) s", gap["message"]) for gap in proxy.gaps() for _ in range(gap["count"])]
    assert sorted(waits) == [[], [], ["1"], ["2"]]


@pytest.mark.parametrize("cipher", ["Arc4", None])
@pytest.mark.parametrize("packet", ["connect", "attach"])
def test_a_database_name_past_the_limit_is_refused(start_proxy, firebird, packet, cipher):
    """The server drops the spaces in front, so the name's first 4096 bytes say nothing of the file."""
    server = firebird(4, "enabled")
    proxy = start_proxy(server)
    database = server.database().via(proxy)

    def attach(length):
        name = database.path.rjust(length)
        return Wire(database.but(path=name) if packet == "connect" else database).login(cipher).attach(path=name)

    with pytest.raises(Refused, match="name is longer than 4096 bytes"):
        attach(4097)
    wire = attach(4096)
    wire.begin()
    wire.finish()
    proxy.assert_audited(gaps=["refused"])
    assert len(proxy.gaps()) == 1


def everything_said(proxy, formats=("text", "json", "html")):
    metrics = proxy.http("/metrics")
    proxy.stop()
    reports = [fbaudit("report", proxy.log, "--format", kind) for kind in formats]
    assert {report.returncode for report in reports} == {0}
    return "\n".join([metrics, proxy.console, proxy.log.read_text(), *(report.stdout for report in reports)])


def test_no_secret_reaches_any_output(start_proxy, firebird, version):
    server = firebird(version, "mixed")
    database = server.new_user(server.database("create table notes (n numeric(4,1), t varchar(30))"), password="hush-0")
    proxy = start_proxy(server, "log.all_values = true\n" + login_of(database), env={"RUST_LOG": "trace"})
    target = database.via(proxy)
    with pytest.raises(Refused):
        Wire(target.but(password="hush-1")).open()
    with pytest.raises(Refused):
        Wire(target.but(password="hush-2")).open(protocols=[12])
    # In the wrong dialect every statement is worth a finding, which quotes it.
    wire = Wire(target.but(user="SYSDBA", password=PASSWORD, dialect=1)).open()
    for sql in [
        f"alter user {database.user} password 'hush-3'",
        f"alter user {database.user} set PassWord /* new */ q'{{hush-4}}'",
        f"execute block as begin execute statement 'alter user {database.user} password ''hush-5'''; end",
        "execute block as begin insert into rates values (7.2345);"
        " if (1 = 0) then execute statement 'x' as user 'u' password 'hush-6'; end",
        "insert into notes values (1.25, hash(encrypt('x' using rc4 key 'hush-7')))",
        "alter usr misspelt password 'hush-8",
    ]:
        try:
            wire.execute(sql)
        except Refused:
            continue
    wire.execute("insert into notes values (?, ?)", Decimal("1.25"), "hush-9")
    wire.execute("insert into notes values (?, ?)", Decimal("1.25"), "735799")
    wire.finish()
    said = everything_said(proxy)
    assert "NOTES" in said
    assert re.findall(f".{{0,80}}(?:hush|{PASSWORD}|735799)", said) == []


def test_redaction_leaves_no_value_and_no_literal(start_proxy, server):
    database = server.database("create table pay (amount numeric(9,2), small smallint, ratio float, who varchar(30))")
    proxy = start_proxy(server, "[log]\nredact = true\nall_values = true")
    wire = Wire(database.via(proxy)).open()
    wire.execute("insert into pay values (?, ?, ?, 'Private Person')", Decimal("86753.0919"), 31987, 86753.0919)
    wire.execute("insert into pay (amount) values (86753.0919) /* Private */")
    wire.execute("update pay set amount = amount / 86753 * 31987 where amount > ?", Decimal("86753.0919"))
    wire.select("select amount, small from pay", scaled(-1), scaled(0))
    for too_much in (8675309, "8675309"):
        with pytest.raises(Refused):
            wire.execute("insert into pay (small) values (?)", too_much)
    wire.finish()
    said = re.sub(r"127\.0\.0\.1:\d+|server-\d+", "", everything_said(proxy))
    assert {"rounded-on-write", "near-overflow", "overflow-error"} <= {finding["rule"] for finding in proxy.findings()}
    assert re.findall(r".{0,80}(?:86,?753|31,?987|7\.23[45]|Private)", said) == []


def test_control_characters_cannot_forge_a_line_or_drive_a_terminal(start_proxy, server):
    evil = "\x1b[2J\nFORGED\r\x07"
    database = server.database()
    proxy = start_proxy(server)
    with pytest.raises(Refused):
        Wire(database.via(proxy).but(user=evil)).open()
    wire = Wire(database.via(proxy)).login().attach(more=clumplet(74, evil + "\x9b\u202e"))
    wire.begin()
    wire.immediate(f'create table "T{evil}" ("C{evil}" numeric(4,1))')
    wire.commit()
    wire.execute(f'insert into "T{evil}" values (?) /* {evil} */', Decimal("1.25"))
    wire.finish()
    said = everything_said(proxy, ["text", "json"])
    assert proxy.roundings() == {"committed": 2}
    assert f"T{evil}" in [finding.get("relation") for finding in proxy.findings()]
    assert re.findall("(?m)[\x1b\r\x07\x9b\u202e]|^FORGED", said) == []


def test_a_secret_is_kept_out_of_a_statement_that_is_cut_before_its_password_clause(start_proxy, server):
    proxy = start_proxy(server)
    wire = Wire(server.database().via(proxy)).open()
    wire.immediate(f"""execute block as declare p varchar(20) = 'TopSecret1'; begin insert into rates values (7.2345);
        {"p = p; " * 700} if (1 = 0) then execute statement 'commit' as user 'X' password :p; end""")
    wire.finish()
    proxy.assert_audited(committed=2)
    assert "TopSecret1" not in proxy.log.read_text() + proxy.console

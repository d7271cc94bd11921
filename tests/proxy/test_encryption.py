"""Who is audited, who is only relayed, and what stays encrypted on each leg."""

import pytest

from harness import drivers
from harness.firebird import ROUNDED_LITERAL
from harness.packets import TEXT, Op, encode
from harness.proxy import login_of
from harness.wire import DISABLED, Refused, Wire

SQL = b"insert into rates"
# Without a login there is no catalog to judge a literal by, but what is read is described on the wire.
NEARLY_FULL = ["insert into rates values (32.5)", "select r from rates"]


@pytest.fixture
def tapped(start_proxy, start_tap):
    """A proxy, and taps on the client's leg and on the server's."""

    def start(server, settings="", **options):
        behind = start_tap(server)
        proxy = start_proxy(behind, settings, **options)
        return start_tap(proxy), proxy, behind

    return start


def write(target, **login):
    return Wire(target).open(**login).finish()


def assert_read_was_audited(proxy):
    assert proxy.stop().findings("unaudited-connection") == []
    assert {(f["field"], f["value"]) for f in proxy.findings("near-overflow")} == {("R", "32.500")}


def chose(tap, cipher):
    return tap.saw(encode(Op.CRYPT, cipher, "Symmetric"))


def test_a_known_user_is_audited_with_both_legs_encrypted(tapped, server):
    front, proxy, behind = tapped(server)
    assert write(server.database().via(front)) == write(server.database())
    proxy.assert_audited()
    assert not front.saw(SQL) and not behind.saw(SQL) and not behind.saw(b"RDB$")


def test_an_unknown_user_is_relayed_and_the_log_says_so(tapped, server):
    front, proxy, behind = tapped(server)
    database = server.new_user(server.database())
    assert write(database.via(front)) == write(database)
    assert database.select("select r from rates") == ["7.235", "7.235"]
    assert proxy.assert_unaudited()["user"] == database.user
    assert not front.saw(SQL) and not behind.saw(SQL)


def test_an_unknown_user_can_be_refused(start_proxy, server):
    proxy = start_proxy(server, "encryption.refuse_unaudited = true")
    database = server.database()
    with pytest.raises(Refused, match="it would not be audited"):
        write(server.new_user(database).via(proxy))
    write(database.via(proxy))
    assert database.select("select count(*) from rates") == ["1"]
    assert proxy.stop().gaps("refused")


@pytest.mark.parametrize("sysdba", [True, False], ids=["known", "unknown"])
@pytest.mark.parametrize(
    ("variant", "conf"),
    [
        ("disabled", []),
        ("enabled", ["WireCrypt = Disabled"]),
        ("enabled", ["WireCrypt = Disabled", "WireCompression = true"]),
        ("legacy", []),
        ("mixed", ["AuthClient = Legacy_Auth"]),
    ],
    ids=["server-off", "client-off", "compressed", "legacy-server", "legacy-client"],
)
def test_plaintext_is_audited_with_or_without_a_login(compare, firebird, version, variant, conf, sysdba):
    def scenario(target):
        return target.isql(*NEARLY_FULL, conf=conf)

    seen, proxy = compare(firebird(version, variant), scenario, sysdba=sysdba)
    assert "32.500" in seen
    assert_read_was_audited(proxy)


@pytest.mark.parametrize("client", [3, 4], ids="isql{}".format)
def test_downgrade_audits_an_unknown_user_in_plaintext(tapped, firebird, version, client):
    server = firebird(version, "enabled")
    front, proxy, _ = tapped(server, "encryption.downgrade = true", sysdba=False)
    server.database().via(front).isql(*NEARLY_FULL, client=client)
    assert_read_was_audited(proxy)
    assert front.saw(SQL)


def test_downgrade_leaves_a_known_user_encrypted(tapped, firebird):
    server = firebird(4, "enabled")
    front, proxy, behind = tapped(server, "encryption.downgrade = true")
    write(server.database().via(front))
    proxy.assert_audited()
    assert not front.saw(SQL) and not behind.saw(SQL)


def test_downgrade_does_not_overrule_a_client_that_requires_encryption(tapped, firebird, version):
    server = firebird(version, "enabled")
    front, proxy, _ = tapped(server, "encryption.downgrade = true", sysdba=False)
    server.database().via(front).isql(ROUNDED_LITERAL, conf=["WireCrypt = Required"])
    proxy.assert_unaudited()
    assert not front.saw(SQL)


def test_a_client_that_encrypts_despite_the_downgrade_is_relayed(start_proxy, firebird):
    server = firebird(4, "enabled")
    proxy = start_proxy(server, "encryption.downgrade = true", sysdba=False)
    wire = Wire(server.database().via(proxy)).connect().prove()
    assert wire.offered_ciphers == []
    wire.start_cipher("Arc4").attach().begin()
    wire.finish()
    proxy.assert_unaudited()


@pytest.mark.parametrize("sysdba", [True, False], ids=["known", "unknown"])
@pytest.mark.parametrize("login", [{"level": DISABLED}, {"cipher": None}, {"protocols": [12]}], ids=str)
def test_encryption_can_be_required(start_proxy, firebird, login, sysdba):
    server = firebird(4, "mixed")
    database = server.database()
    write(database, **login)
    proxy = start_proxy(server, "encryption.require = true", sysdba=sysdba)
    with pytest.raises(Refused, match="encryption is required"):
        write(database.via(proxy), **login)
    write(database.via(proxy))
    assert database.select("select count(*) from rates") == ["2"]


@pytest.mark.parametrize(
    ("plugin", "cipher"),
    [("Srp", "ChaCha"), ("Srp224", "Arc4"), ("Srp256", "ChaCha64"), ("Srp384", "ChaCha"), ("Srp512", "Arc4")],
)
def test_every_plugin_and_every_cipher(tapped, firebird, plugin, cipher):
    server = firebird(4, "every-plugin")
    settings = f"[encryption]\nplugins = ['{plugin}']\nciphers = ['{cipher}']"
    front, proxy, behind = tapped(server, settings)
    conf = [f"AuthClient = {plugin}", f"WireCryptPlugin = {cipher}"]
    server.database().via(front).isql(ROUNDED_LITERAL, conf=conf)
    proxy.assert_audited()
    assert chose(front, cipher) and chose(behind, cipher)
    assert not front.saw(SQL) and not behind.saw(SQL)


@pytest.mark.parametrize("plugins", ["Srp, Srp256", "Srp256, Srp", "Srp512, Srp, Srp256", "Legacy_Auth, Srp, Srp256"])
def test_a_client_may_start_with_a_plugin_that_the_server_lacks(compare, server, plugins):
    _, proxy = compare(server, lambda target: target.isql(ROUNDED_LITERAL, conf=[f"AuthClient = {plugins}"]))
    proxy.assert_audited()


@pytest.mark.parametrize(("version", "plugin"), [(4, "Srp"), (3, "Srp256")])
def test_a_client_whose_only_plugin_the_server_lacks_is_refused(compare, server, plugin):
    seen, _ = compare(server, lambda target: target.isql(ROUNDED_LITERAL, conf=[f"AuthClient = {plugin}"], check=False))
    assert "Error occurred during login" in seen


def test_the_server_sees_the_clients_plugin(compare, firebird):
    def scenario(target):
        sql = "select mon$auth_method from mon$attachments where mon$attachment_id = current_connection"
        return [Wire(target).open(plugin=name, plugins=name).select(sql, TEXT) for name in ("Srp", "Srp512")]

    seen, _ = compare(firebird(4, "every-plugin"), scenario)
    assert seen == [[("Srp",)], [("Srp512",)]]


def test_a_client_is_moved_to_a_plugin_that_the_settings_allow(start_proxy, firebird):
    server = firebird(4)
    proxy = start_proxy(server, "encryption.plugins = ['Srp256']")
    wire = Wire(server.database().via(proxy)).open(plugin="Srp")
    assert wire.plugin == "Srp256"
    wire.finish()
    proxy.assert_audited()


@pytest.mark.parametrize("protocol", [13, 15, 17])
def test_the_client_is_offered_only_ciphers_that_the_server_offered(start_proxy, server, protocol):
    def offered(target):
        with Wire(target).connect(protocols=range(13, protocol + 1)).prove() as wire:
            return set(wire.offered_ciphers)

    database = server.database()
    assert {"Arc4"} <= offered(database.via(start_proxy(server))) <= offered(database)


def test_a_cipher_that_the_settings_forbid_is_refused(start_proxy, firebird):
    server = firebird(4)
    proxy = start_proxy(server, "encryption.ciphers = ['ChaCha64']")
    database = server.database()
    with pytest.raises(Refused, match=r"encryption\.ciphers does not allow"):
        Wire(database.via(proxy)).connect().prove().call(Op.CRYPT, "Arc4", "Symmetric")
    write(database.via(proxy), cipher="ChaCha64")
    proxy.assert_audited(gaps=["refused"])


@pytest.mark.parametrize("driver", drivers.PYTHON_DRIVERS)
@pytest.mark.parametrize("mistake", [{"password": "wrong"}, {"user": "NOBODY"}, {"path": "/no/such.fdb"}], ids=str)
def test_a_failed_login_gets_firebirds_own_error(start_proxy, server, driver, mistake):
    def error(target):
        with pytest.raises(drivers.Error) as caught:
            drivers.connect(driver, target)
        return str(caught.value)

    database = server.new_user(server.database())
    proxy = start_proxy(server, login_of(database))
    database = database.but(**mistake)
    assert drivers.isolated(error, database.via(proxy)) == drivers.isolated(error, database)


@pytest.mark.parametrize("name", ["U206", "lower_case", '"Mixed Case"', '"a.b"'])
def test_user_names_are_matched_and_hashed_as_firebird_does(start_proxy, server, name):
    database = server.new_user(server.database(), name, password="pässword")
    proxy = start_proxy(server, login_of(database), sysdba=False)
    assert write(database.via(proxy)) == write(database)
    proxy.assert_audited()


def test_a_login_is_used_only_for_its_databases(start_proxy, server):
    inside, outside = server.database(), server.database()
    proxy = start_proxy(server, login_of(inside, f"databases = ['{inside.path}']"), sysdba=False)
    write(inside.via(proxy))
    write(outside.via(proxy))
    assert proxy.stop().roundings() == {"committed": 1}
    assert [finding["database"] for finding in proxy.findings("unaudited-connection")] == [outside.path]


def test_hundreds_of_logins_meet_keys_and_proofs_with_leading_zeros(start_proxy, firebird):
    server = firebird(4)
    proxy = start_proxy(server)
    database = server.database().via(proxy)
    for _ in range(300):
        with Wire(database).login() as wire:
            assert wire.cipher == "Arc4"
    write(database)
    proxy.assert_audited()
    assert proxy.gaps() == []


def test_a_client_that_could_start_its_cipher_after_the_attach_is_refused_too(start_proxy, firebird):
    server = firebird(4, "enabled")
    proxy = start_proxy(server, "encryption.refuse_unaudited = true")
    with pytest.raises(Refused, match="it would not be audited"):
        Wire(server.new_user(server.database()).via(proxy)).open(cipher=None)
    assert proxy.stop().gaps("refused")

"""Events, IPv6, names that move, and HAProxy in front."""

import socket
import subprocess
import types
from pathlib import Path

import pytest

from harness import drivers, eventually, free_port
from harness.firebird import ROUNDED_LITERAL
from harness.packets import Op
from harness.wire import Channel, Refused, Wire

POST = "execute block as begin post_event 'tick'; end"
# Nothing else listens here, so a client that dials the server's own event port finds nobody.
ELSEWHERE = "127.0.0.77"
HEADER = b"PROXY TCP4 127.0.0.9 127.0.0.1 1 2\r\n"


def event_address(wire):
    address = wire.call(Op.CONNECT_REQUEST, 1, wire.attachment, 0).data
    return socket.inet_ntoa(address[4:8]), int.from_bytes(address[2:4])


def hear_an_event(wire, connection):
    """Queuing from a count of 0 is answered at once."""
    with Channel(connection) as events:
        wire.call(Op.QUE_EVENTS, wire.attachment, b"\1\4tick\0\0\0\0", 0, 0, 7)
        assert events.operation() == Op.EVENT
        _, counts = events.word(), events.string()
        wire.finish()
        return counts[:6]


def count_events(driver, target):
    connection = drivers.connect(driver, target)
    if driver == "firebirdsql":
        listener = connection.event_conduit(["tick"])
    else:
        listener = getattr(connection, "event_conduit" if driver == "fdb" else "event_collector")(["tick"])
        listener.begin()
    # The first call of a driver that listens on a thread may come after a post.
    for _ in range(20):
        drivers.query(connection, POST)
        connection.commit()
        if heard := (listener.wait(1) or {}).get("tick"):
            break
    drivers.query(connection, ROUNDED_LITERAL)
    connection.commit()
    return bool(heard)


@pytest.mark.parametrize("driver", drivers.PYTHON_DRIVERS)
def test_events_reach_a_client_that_can_see_only_the_proxy(compare, server, driver):
    heard, proxy = compare(server, lambda target: drivers.isolated(count_events, driver, target), host=ELSEWHERE)
    assert heard
    proxy.assert_audited()


def test_closing_an_event_connection_does_not_upset_the_main_one(start_proxy, server):
    """Firebird 4 sends an answer twice if it sees such a close just then."""
    proxy = start_proxy(server)
    descriptors = Path(f"/proc/{proxy.process.pid}/fd")
    with drivers.connect("firebirdsql", server.database().via(proxy)) as connection:
        for turn in range(80):
            connection.event_conduit(["tick"]).close()
            assert drivers.query(connection, f"select {turn} from rdb$database") == [(turn,)]
            if turn == 0:
                at_first = len(list(descriptors.iterdir()))
        assert len(list(descriptors.iterdir())) <= at_first + 4
        drivers.query(connection, ROUNDED_LITERAL)
        connection.commit()
    proxy.assert_audited()


@pytest.mark.parametrize("sysdba", [True, False], ids=["known", "unknown"])
@pytest.mark.parametrize("compress", [False, True], ids=["plain", "compressed"])
def test_the_event_address_is_the_proxys(start_proxy, firebird, sysdba, compress):
    server = firebird(4, "enabled")
    proxy = start_proxy(server, host=ELSEWHERE, sysdba=sysdba)
    wire = Wire(server.database().via(proxy)).open(cipher=None, compress=compress)
    host, port = event_address(wire)
    assert host == ELSEWHERE
    assert hear_an_event(wire, socket.create_connection((host, port))) == b"\1\4tick"
    proxy.assert_audited(gaps=[] if sysdba else ["no-catalog"])


def test_a_fixed_event_port_behind_nat_serves_client_after_client(start_proxy, start_tap, server):
    inside = types.SimpleNamespace(host="127.0.0.1", port=free_port())
    nat = start_tap(inside, host=ELSEWHERE)
    settings = f"[events]\nport = {inside.port}\nadvertise_address = '{nat.host}'\nadvertise_port = {nat.port}"
    proxy = start_proxy(server, settings)
    database = server.database().via(proxy)
    listening = []
    for _ in range(3):
        wire = Wire(database).open()
        assert event_address(wire) == (nat.host, nat.port)
        listening.append((wire, socket.create_connection((nat.host, nat.port))))
    for wire, connection in reversed(listening):
        assert hear_an_event(wire, connection) == b"\1\4tick"
    proxy.assert_audited(committed=3)


def test_a_stranger_on_the_event_port_hears_nothing_and_displaces_nobody(start_proxy, server):
    proxy = start_proxy(server)
    wire = Wire(server.database().via(proxy)).open()
    host, port = event_address(wire)
    assert host == proxy.host
    stranger = Channel(socket.create_connection((host, port), source_address=(ELSEWHERE, 0)))
    with stranger, pytest.raises((EOFError, ConnectionError)):
        stranger.word()
    assert hear_an_event(wire, socket.create_connection((host, port))) == b"\1\4tick"
    proxy.assert_audited(gaps=["refused"])


@pytest.mark.parametrize(("front", "back"), [("::1", "::1"), ("::1", "127.0.0.1"), ("127.0.0.1", "::1")])
def test_ipv6_on_either_leg_events_included(compare, own_server, front, back):
    def scenario(target):
        return drivers.isolated(count_events, "firebird-driver", target)

    heard, proxy = compare(own_server(4, host=back), scenario, host=front)
    assert heard
    proxy.assert_audited()
    assert proxy.findings()[0]["client"].startswith("[::1]:" if front == "::1" else "127.0.0.1:")


def test_the_upstreams_name_is_resolved_anew(start_proxy, start_tap, firebird, tmp_path):
    server, port, hosts = firebird(4), free_port(), tmp_path / "hosts"
    old, new = (start_tap(server, host=host, port=port) for host in ("127.0.0.2", "127.0.0.33"))
    hosts.write_text(f"{old.host} moving.test\n")
    resolver = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(hosts)}
    proxy = start_proxy(types.SimpleNamespace(host="moving.test", port=port), env=resolver)
    database = server.database().via(proxy)
    Wire(database).open().finish()
    assert not new.streams
    # The resolver reads its file again only when the time on it has changed by a second.
    written = hosts.stat().st_mtime
    eventually(
        lambda: hosts.write_text(f"{new.host} moving.test\n") and hosts.stat().st_mtime > written + 1, "a second"
    )
    Wire(database).open().finish()
    assert new.streams
    proxy.assert_audited(committed=2)


@pytest.fixture
def start_haproxy(cleanup, tmp_path):
    def start(proxy, header):
        front = types.SimpleNamespace(host="127.0.0.1", port=free_port())
        config = tmp_path / "haproxy.cfg"
        config.write_text(
            f"""defaults
                mode tcp
                timeout connect 60s
                timeout client 60s
                timeout server 60s
            listen firebird
                bind {front.host}:{front.port}
                server fbaudit {proxy.host}:{proxy.port} {header} check inter 100ms\n"""
        )
        process = subprocess.Popen(["/usr/sbin/haproxy", "-db", "-f", config])
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        eventually(lambda: answers(front), "HAProxy")
        return front

    return start


def answers(peer):
    with socket.socket() as probe:
        return probe.connect_ex((peer.host, peer.port)) == 0


@pytest.mark.parametrize("header", ["send-proxy", "send-proxy-v2"])
def test_haproxy_passes_on_the_clients_address(start_proxy, start_haproxy, firebird, header):
    server = firebird(4)
    proxy = start_proxy(server, "trusted_proxies = ['127.0.0.1']")
    wire = Wire(server.database().via(start_haproxy(proxy, header)), source=ELSEWHERE).open()
    client = "{}:{}".format(*wire.socket.getsockname())
    hear_an_event(wire, socket.create_connection(event_address(wire), source_address=(ELSEWHERE, 0)))
    proxy.assert_audited()
    assert [finding["client"] for finding in proxy.findings()] == [client]
    assert proxy.gaps() == []


def test_only_a_trusted_peer_may_name_another_address(start_proxy, firebird):
    server = firebird(4)
    proxy = start_proxy(server, f"trusted_proxies = ['{ELSEWHERE}']")
    database = server.database().via(proxy)
    with pytest.raises(Refused, match="is not in trusted_proxies"):
        Wire(database, preamble=HEADER).open()
    with pytest.raises(Refused, match="malformed PROXY protocol header"):
        Wire(database, source=ELSEWHERE, preamble=b"PROXY " + b"9" * 200 + b"\r\n").open()
    Wire(database).open().finish()
    Wire(database, source=ELSEWHERE).open().finish()
    assert proxy.stop().roundings() == {"committed": 2}
    assert "127.0.0.9:" not in proxy.log.read_text()


def test_a_trusted_peer_can_be_made_to_send_its_header(start_proxy, firebird):
    server = firebird(4)
    proxy = start_proxy(server, f"trusted_proxies = ['{ELSEWHERE}']\nrequire_proxy_header = true")
    database = server.database().via(proxy)
    with pytest.raises(Refused, match="sent no PROXY protocol header"):
        Wire(database, source=ELSEWHERE).open()
    Wire(database, source=ELSEWHERE, preamble=HEADER).open().finish()
    Wire(database).open().finish()
    proxy.assert_audited(committed=2, gaps=["refused"])
    assert proxy.findings()[0]["client"].startswith("127.0.0.9:")


@pytest.mark.parametrize(
    ("family", "rest"),
    [(0x00, b""), (0x11, b""), (0x11, bytes([127, 0, 0, 9] * 3)), (0x21, bytes(5000)), (0xFF, b"")],
    ids=["none", "no-addresses", "addresses", "long", "unknown"],
)
def test_a_local_header_is_accepted_whatever_its_family(start_proxy, firebird, family, rest):
    server = firebird(4)
    proxy = start_proxy(server, f"trusted_proxies = ['{ELSEWHERE}']")
    header = b"\r\n\r\n\0\r\nQUIT\n" + bytes([0x20, family]) + len(rest).to_bytes(2) + rest
    Wire(server.database().via(proxy), source=ELSEWHERE, preamble=header).open().finish()
    proxy.assert_audited()
    assert proxy.findings()[0]["client"].startswith(f"{ELSEWHERE}:")


def test_the_event_address_is_the_proxys_after_it_has_lost_its_place(start_proxy, server):
    proxy = start_proxy(server, "limits.packet_bytes = 100_000", host=ELSEWHERE)
    wire = Wire(server.database().via(proxy)).open()
    wire.prepare(f"select 1 from rdb$database /* {'x' * 200_000} */")
    host, port = event_address(wire)
    assert host == ELSEWHERE
    assert hear_an_event(wire, socket.create_connection((host, port))) == b"\1\4tick"
    proxy.assert_unaudited()

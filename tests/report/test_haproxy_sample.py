import re
import socket
import subprocess

from harness import TESTS, eventually, free_port
from harness.firebird import ROUNDED_LITERAL


def test_the_sample_spreads_clients_and_outlives_a_proxy(firebird, start_proxy, tmp_path, cleanup):
    server, front = firebird(4), free_port()
    settings = 'trusted_proxies = ["127.0.0.1"]\nrequire_proxy_header = true'
    one, two = (start_proxy(server, settings) for _ in range(2))
    sample = (TESTS.parent / "config/haproxy.cfg").read_text()
    ports = {3060: front, 3061: one.port, 3062: two.port, 9361: one.http_port, 9362: two.http_port}
    (tmp_path / "haproxy.cfg").write_text(re.sub(r"\d{4}", lambda usual: str(ports[int(usual[0])]), sample))
    haproxy = cleanup.enter_context(subprocess.Popen(["haproxy", "-f", tmp_path / "haproxy.cfg"]))
    cleanup.callback(haproxy.kill)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", front)) == 0

    eventually(listening, "HAProxy to listen")
    database = server.database().but(port=front)
    eventually(lambda: database.isql(ROUNDED_LITERAL) is not None and one.findings() and two.findings(), "both proxies")
    before = int(*database.select("select count(*) from rates"))
    one.stop()
    for _ in range(2):
        database.isql(ROUNDED_LITERAL)
    assert one.roundings()["committed"] + two.stop().roundings()["committed"] == before + 2
    assert one.gaps() + two.gaps() == []

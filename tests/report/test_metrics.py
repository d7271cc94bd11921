import itertools
import json
import re
import socket
import subprocess

from harness import TESTS, eventually
from harness.firebird import ROUNDED_LITERAL
from harness.proxy import fbaudit
from harness.wire import Wire

ALERTS = TESTS.parent / "config/alerts.yml"


def promtool(*words, stdin=None):
    done = subprocess.run(["promtool", *words], input=stdin, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_alert_rules_pass_their_unit_tests():
    promtool("check", "rules", "--lint-fatal", ALERTS)
    promtool("test", "rules", TESTS / "report/alerts.yml")


def test_a_real_proxy_serves_every_metric_that_the_alerts_and_the_manual_name(firebird, start_proxy):
    server = firebird(4)
    database = server.database('create table "a""b\\" (n smallint)')
    proxy = start_proxy(server, "[log]\npeak_seconds = 1")
    database.via(proxy).isql(ROUNDED_LITERAL, 'insert into "a""b\\" values (32000)')
    server.new_user(database).via(proxy).isql(ROUNDED_LITERAL)
    database.via(proxy).but(password="wrong").isql(check=False)
    for line in [
        r'^fbaudit_findings_total\{rule="rounded-on-write",severity="warning"\} 1$',
        r'^fbaudit_range_used_ratio\{.*relation="a\\"b\\\\",field="N".*\} 0\.97',
        r"^fbaudit_audited_connections_total [1-9]",
        r'^fbaudit_unaudited_connections_total\{cause="encrypted"\} 1$',
        r"^fbaudit_uptime_seconds [\d.]*[1-9]",
        r'^fbaudit_gaps_total\{cause="failed-login"\} [1-9]',
        r"^fbaudit_open_connections 0$",
    ]:
        eventually(lambda line=line: re.search(line, proxy.http("/metrics"), re.MULTILINE), line)
    scraped = proxy.http("/metrics")
    promtool("check", "metrics", stdin=scraped)
    served = set(re.findall(r"^fbaudit_\w+", scraped, re.MULTILINE))
    assert set(re.findall(r"fbaudit_\w+", ALERTS.read_text())) <= served
    assert set(re.findall(r"fbaudit_\w+", (TESTS.parent / "docs/metrics.md").read_text())) == served


def test_every_series_that_an_alert_counts_starts_at_zero(firebird, start_proxy):
    scraped = start_proxy(firebird(4)).http("/metrics")
    counters = dict(re.findall(r"^(fbaudit_\w+_total\S*) (.*)", scraped, re.MULTILINE))
    assert set(counters.values()) == {"0"}
    selectors = re.findall(r"increase\((\w+)(?:\{(.*?)\})?\[", ALERTS.read_text())
    assert len(selectors) == ALERTS.read_text().count("increase(fbaudit")
    for name, labels in selectors:
        choices = [
            [f'{label}="{value}"' for value in values.split("|")]
            for label, values in re.findall(r'(\w+)=~?"(.*?)"', labels)
        ]
        for wanted in itertools.product([name], *choices):
            assert any(all(part in series for part in wanted) for series in counters), wanted
    for cause in ["encrypted", "undecodable", "limit", "panic"]:
        assert f'fbaudit_unaudited_connections_total{{cause="{cause}"}}' in counters


def test_a_range_is_shown_while_it_matters_and_gives_no_redacted_value_away(firebird, start_proxy):
    server = firebird(4)
    proxy = start_proxy(server, "log.redact = true")
    database = server.database("create table t (a smallint, b smallint, c smallint, d smallint)").via(proxy)
    database.isql("insert into t values (32000, 32000, 32000, 32000)")

    def shares():
        return dict(re.findall(r'relation="T",field="(\w)".*} (.*)', proxy.http("/metrics")))

    eventually(lambda: shares() == dict.fromkeys("ABCD", "0.97"), "four series")
    proxy.reload("log.redact = true\n[[ignore]]\ncolumn = 'T.C'")
    database.isql("alter table t alter a type integer, drop b", "commit")
    with Wire(database).open():
        eventually(lambda: shares() == {"D": "0.97"}, "one series")
    report = json.loads(fbaudit("report", proxy.stop().log, "--format", "json").stdout)
    headroom = {row["field"]: (row["severity"], row.get("ignored")) for row in report["headroom"]}
    assert (headroom["C"], headroom["D"]) == (("info", True), ("critical", None))


def test_health_follows_the_proxy(firebird, start_proxy):
    proxy = start_proxy(firebird(4))
    assert fbaudit("health", env={"FBAUDIT_HTTP": f"0.0.0.0:{proxy.http_port}"}).returncode == 0
    assert fbaudit("health", "--http", proxy.http_port).returncode == 0
    proxy.stop()
    assert fbaudit("health", "--http", f"127.0.0.1:{proxy.http_port}").returncode == 1


def test_health_gives_up_on_a_port_that_is_silent(built):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        done = fbaudit("health", "--http", f"127.0.0.1:{silent.getsockname()[1]}")
    assert done.returncode == 1
    assert "does not answer" in done.stderr

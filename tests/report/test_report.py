import gzip
import itertools
import os
import re
import subprocess
from decimal import Decimal

import pytest

from harness.logs import finding, lines, peak, record, unaudited
from harness.proxy import fbaudit
from harness.reports import pick, report, status, text


def test_what_was_not_audited_comes_first_and_no_filter_hides_it(log):
    lost = record("gap", cause="lost-records", message="the disk was full", count=12, database=None, database_file=None)
    path = log(finding(severity="critical"), unaudited(), unaudited(), lost)
    for filters in ([], ["--rule", "rounded-on-write", "--severity", "critical", "--database", "shop"]):
        before, _ = text(path, *filters).split("RATES.R", 1)
        for said in ["NOT AUDITED", "2 times", "Add a login for BOB.", "12 times", "the disk was full"]:
            assert said in before


def test_findings_are_grouped_by_column_and_statement_worst_first(log):
    path = log(
        finding("rounded-expression", severity="info", count=900),
        finding(count=3),
        finding(count=4, outcome="rolled-back"),
        finding(fingerprint="other", count=20),
        finding(field="FEE", day=1),
        finding(field="FEE", severity="critical", message="became zero"),
    )
    found = report(path)["findings"]
    assert pick(found, "field", "severity", "count") == [
        ("FEE", "critical", 2),
        ("R", "warning", 27),
        ("R", "info", 900),
    ]
    assert found[0]["statements"][0]["message"] == "became zero"
    assert pick(found[1]["statements"], "fingerprint", "outcomes") == [
        ("other", {"committed": 20}),
        ("9c1f03aa", {"committed": 3, "rolled-back": 4}),
    ]
    for said in ["7.2345 was stored as 7.235", "insert into rates values (?)", "ALTER TABLE RATES", "4 rolled back"]:
        assert said in text(path)


def test_only_committed_roundings_are_summed_and_exactly(log):
    huge = "170141183460469231731687303715884105727.1"
    path = log(
        finding(net="-0.2", absolute="0.4", count=3),
        finding(net=huge, absolute=huge),
        finding(net=None, absolute=None, value="1.005", result="1.00"),
        finding("rounded-operand", net="5", absolute="5"),
        *(finding(outcome=outcome) for outcome in ["rolled-back", "failed", "unknown", "open"]),
    )
    assert pick(report(path)["roundings"], "count", "unsettled", "net", "absolute") == [
        (5, 2, "170141183460469231731687303715884105726.895", "170141183460469231731687303715884105727.505")
    ]


def test_open_findings_are_settled_in_any_order_of_files(log):
    files = [
        log(*(finding(outcome="open", id=name, count=count) for name, count in [("a", 1), ("b", 2), ("c", 4)])),
        log(record("outcome", day=9, outcome="committed", settles=["a", "rotated-away"])),
        log(record("outcome", day=9, outcome="rolled-back", settles=["b"])),
    ]
    for order in itertools.permutations(files):
        found = report(*order, "--until", "2026-01-02")
        assert found["findings"][0]["statements"][0]["outcomes"] == {"committed": 1, "rolled-back": 2, "open": 4}
        assert pick(found["roundings"], "count", "net", "unsettled") == [(1, "0.0005", 4)]


def test_an_alias_meets_its_path_and_two_servers_stay_apart(log):
    path = log(
        finding(database_file=None),
        finding(database="/data/shop.fdb", database_file=None, count=2),
        finding(count=4),
        finding(upstream="other:3050", count=8),
        finding(database="hr", database_file="/data/hr.fdb", count=16),
    )
    assert pick(report(path)["findings"], "database", "count") == [
        ("hr", 16),
        ("other:3050:shop", 8),
        ("db:3050:shop", 7),
    ]
    for name, counts in [("SHOP", [8, 7]), ("db:3050:shop", [7]), ("hr.fdb", [16]), ("/data/shop.fdb", [8, 7])]:
        assert [found["count"] for found in report(path, "--database", name)["findings"]] == counts


@pytest.mark.parametrize(
    ("filters", "total"),
    [
        ("--since 2026-01-02", 6),
        ("--until 2026-01-02", 3),
        ("--since 2026-01-02T13:00 --until 2026-01-03T14:00+02:00", 4),
        ("--since 900y", 7),
        ("--since 1s", 0),
        ("--rule LOSSY_READ,scale-change", 2),
        ("--severity Warning", 5),
    ],
)
def test_filters(log, filters, total):
    path = log(finding(day=0.5), finding("lossy-read", day=1.5, count=2, severity="info"), finding(day=2.5, count=4))
    assert sum(found["count"] for found in report(path, *filters.split())["findings"]) == total


def test_rotated_gzipped_repeated_and_piped_logs_count_once_each(log, tmp_path, built):
    plain = log(finding())
    packed = log(gzip.compress(lines(finding(count=2))), gzip.compress(lines(finding(count=4))))
    for paths in ([plain, packed], [tmp_path], [plain, tmp_path, plain]):
        assert report(*paths)["findings"][0]["count"] == 7
    piped = subprocess.run([built, "report", "-"], input=packed.read_bytes(), capture_output=True)
    assert b"6 committed" in piped.stdout


def test_bad_lines_are_skipped_by_file_and_number(log):
    bad = [b'{"v":1,"time":"20\n', b"\xff\xfe hello\n", b"[1]\n", b'{"kind":"Pod"}\n', b"[" * 100_000 + b"\n"]
    bad += [finding(net="1e999999999"), finding(count=-1), b"x" * (65 << 20) + b"\n"]
    good = [b"\xef\xbb\xbf" + lines(finding()).replace(b"\n", b"\r\n"), b"\n", b"\0\0" + lines(finding())]
    path = log(*bad, *good, lines(finding())[:50])
    found = report(path)
    assert pick(found["skipped"]["examples"], "file", "line") == [(str(path), n) for n in [*range(1, 9), 12]]
    assert found["findings"][0]["count"] == 2
    assert f"{path}:12: the record is cut short" in text(path)


def test_a_damaged_gzip_gives_up_what_it_has(log):
    whole = gzip.compress(lines(*(finding(day=day) for day in range(5000))))
    found = report(log(whole[: len(whole) // 2]))
    [damage] = found["skipped"]["examples"]
    assert 1000 < found["findings"][0]["count"] == damage["line"] - 1


def test_a_later_release_does_not_break_it(log):
    path = log(record("omen", v=2), finding("new-rule", v=2, severity="dire", outcome="limbo", extra={"a": [1]}))
    found = report(path)
    assert pick(found["findings"], "rule", "severity") == [("new-rule", "warning")]
    assert (found["skipped"]["lines"], found["skipped"]["unknown_kinds"]) == (0, 1)


def test_a_redacted_log_has_counts_and_percentages(log):
    hidden = record("peak", relation="ORDERS", field="ID", used_percent=97)
    said = text(log(finding(net=None, absolute=None, count=5), hidden))
    assert "5 logged without an amount" in said
    assert re.search(r"97\.0%  ORDERS\.ID", said)


def test_a_forecast_spans_restarts_files_and_names(log):
    value = lambda day: 2147483647 - (100 - day) * 1_000_000  # noqa: E731
    early = log(*(peak(value(day), day=day, generator="G", database_file=None) for day in range(3)))
    late = log(*(peak(value(day), day=day, generator="G") for day in range(20, 23)), peak(9, relation="IDLE"))
    growing, idle = report(late, early)["headroom"]
    assert growing["forecast"] == {"trend": "growing", "date": "2026-04-11", "per_day": pytest.approx(1e6)}
    assert idle["forecast"] == {"trend": "too-little-history"}
    assert re.search(r"Overflows first +ORDERS.ID \(G\): 96.3% used; full on 2026-04-11", text(late, early))


def test_headroom_comes_from_findings_until_there_is_a_peak(log):
    path = log(finding("near-overflow", value="-31.000", limit="-32.768"))
    assert pick(report(path)["headroom"], "field", "used_percent", "limit") == [("R", 94.6, "-32.768")]


def test_a_column_has_a_row_of_its_own_only_if_it_is_ahead_of_its_generator(log):
    generator = peak(2_000_000_000, generator="G")
    for value, rows in [(2_000_000_000, [("G",)]), (2_100_000_000, [(None,), ("G",)])]:
        assert pick(report(log(peak(value), generator))["headroom"], "generator") == rows


def test_the_worklist_has_each_dialect_finding_in_order_of_work(log):
    rules = ["dialect-dependent-sql", "dialect-mismatch", "numeric-stored-as-double", "dialect-frozen-ddl"]
    path = log(*(finding(rule, message=f"about {rule}") for rule in reversed(rules)))
    assert pick(report(path)["worklist"], "rule", "items") == [(rule, 1) for rule in rules]
    assert re.findall(r"about (\S+)", text(path).split("WORKLIST")[1]) == rules


def test_long_lists_are_shortened_unless_all_is_asked_for(log):
    path = log(*(finding(fingerprint=f"f{n}", sql=f"select marker{n}") for n in range(50)))
    assert text(path).count("marker") == 3
    assert "and 47 more, which --all shows" in text(path)
    assert text(path, "--all").count("marker") == 50


def test_no_text_of_a_log_can_drive_the_terminal(log):
    evil = "\x1b]0;x\x07\x9b2J\u202e\r\nforged"
    fields = [
        "message",
        "relation",
        "field",
        "declared",
        "sql",
        "fingerprint",
        "user",
        "application",
        "database",
        "fix",
    ]
    names = dict.fromkeys(fields, evil)
    path = log(
        finding(**names), finding(evil), peak(5, **names), record("gap", cause=evil, **names), record("gap", count=evil)
    )
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]|^forged", text(path, "--all"), re.MULTILINE)


def test_extreme_numbers_and_times_are_survived(log):
    times = ["-009999-01-03T00:00:00Z", "0001-01-01T00:00:00Z", "9000-01-01T00:00:00Z", "9999-12-30T00:00:00Z"]
    peaks = [
        peak(f"{n}e{power}", time=time, field=f"{power} {limit}", max_limit=limit)
        for n, time in enumerate(times)
        for power in (-6000, 0, 6000)
        for limit in ("0", "1e-6000", "4", "9e6000")
    ]
    path = log(*peaks, finding(count=2**64 - 1), finding(count=2**64 - 1, outcome="failed"), finding(count=0))
    assert report(path)["findings"][0]["count"] == 2**64 - 1
    for form in ["text", "html"]:
        assert not re.search(r"\b(NaN|inf)\b", text(path, "--all", "--format", form))


def test_the_gate_fails_from_its_severity(log):
    path = log(finding())
    assert [status(path, "--fail-on", level) for level in ["info", "warning", "critical"]] == [1, 1, 0]
    assert status(path, "--fail-on", "info", "--rule", "lossy-read") == 0
    assert status(log(), "--fail-on", "info") == 0
    for blind in [unaudited(), record("gap", cause="lost-records", message="full")]:
        assert status(log(blind), "--fail-on", "warning") == 1


def test_a_baseline_accepts_the_known_and_nothing_new(log, tmp_path):
    baseline = tmp_path / "accepted.toml"
    assert status(log(finding(), finding("near-overflow"), unaudited()), "--write-baseline", baseline) == 0
    gate = ["--baseline", baseline, "--fail-on", "info"]
    elsewhere = {"database": "test42", "database_file": "/tmp/42.fdb", "upstream": "ci:1", "day": 5}
    known = log(finding(**elsewhere, count=9), finding("near-overflow", fingerprint="new"), unaudited())
    assert "No findings; 3 accepted by the baseline" in text(known, *gate)
    for new in [finding(fingerprint="new"), finding(field="X"), finding(severity="critical"), unaudited(user="EVE")]:
        assert status(known, log(new), *gate) == 1
    baseline.write_text('\ufeff[[accept]]\r\nrule = "rounded-on-write"\r\ntable = "rates"\r\nnote = "agreed"\r\n')
    assert status(log(finding(field="X", severity="critical")), *gate) == 0


def test_a_scan_that_could_not_read_fails_a_gate_unless_that_is_accepted(log, tmp_path):
    blind, baseline = log(record("gap", cause="no-permission", message="T", count=1)), tmp_path / "accepted.toml"
    assert status(blind, "--fail-on", "warning") == 1
    baseline.write_text('[[accept]]\nrule = "No_Permission"\n', encoding="utf-16")
    done = fbaudit("report", blind, "--fail-on", "warning", "--baseline", baseline)
    assert (done.returncode, "NOT AUDITED" in done.stdout, "does not count" in done.stderr) == (0, True, True)
    assert "may not read" in fbaudit("explain", "no-permission").stdout
    baseline.write_text('[[accept]]\nrule = "rounded-on-rite"\n')
    assert "the nearest is `rounded-on-write`" in fbaudit("report", blind, "--baseline", baseline).stderr
    baseline.write_text('[[accept]]\nrule = "no-permision"\n')
    assert "the nearest is `no-permission`" in fbaudit("report", blind, "--baseline", baseline).stderr
    assert "the nearest is `no-catalog`" in fbaudit("explain", "no-catalogue").stderr


def test_harmless_statements_are_not_counted_into_a_warning(log):
    path = log(finding(count=2), finding(severity="info", fingerprint="other", count=14))
    assert pick(report(path)["findings"], "severity", "count") == [("warning", 2), ("info", 14)]


def test_a_gzipped_copy_is_pointed_out(log, tmp_path):
    path, copy = log(finding()), tmp_path / "copy.jsonl.gz"
    copy.write_bytes(gzip.compress(path.read_bytes()))
    assert "a copy counts twice" in fbaudit("report", path, copy).stderr


def test_errors_name_their_cause_and_exit_with_2(log, tmp_path):
    good, typo = log(finding()), tmp_path / "typo.toml"
    typo.write_text('[[accept]]\nrule = "x"\ntabel = "T"\n')
    (tmp_path / "empty").mkdir()
    for words, said in [
        ([tmp_path / "absent"], "absent: No such file"),
        ([tmp_path / "empty"], "no file with .jsonl"),
        ([typo], "typo.toml is not an fbaudit log"),
        ([good, "--since", "soon"], "7d"),
        ([good, "--since", "1d", "--until", "2d"], "is after --until"),
        ([good, "--rule", "rounded-on-rite"], "rounded-on-write"),
        ([good, "--database", "shpo"], "they have shop"),
        ([good, "--baseline", typo], "line 3"),
        ([good, "--write-baseline", good], "is not a baseline"),
    ]:
        done = fbaudit("report", *words)
        assert (done.returncode, done.stdout) == (2, "")
        assert said in done.stderr


def test_a_closed_pipe_is_no_error_but_a_full_disk_is(log, built):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed, open("/dev/full", "wb") as full:
        for out, gate, expected in [(closed, [], 0), (closed, ["--fail-on=info"], 1), (full, [], 2)]:
            assert subprocess.run([built, "report", log(finding()), *gate], stdout=out).returncode == expected


def test_memory_does_not_grow_with_the_log(built):
    def most_memory(records):
        process = subprocess.Popen([built, "report", "-"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        for n in range(records):
            settled = record("outcome", outcome="committed", settles=[str(n)])
            process.stdin.write(lines(finding(outcome="open", id=str(n), day=n / 99), settled, peak(n, day=n / 99)))
        with open(f"/proc/{process.pid}/status") as facts:
            kibibytes = int(re.search(r"RssAnon:\s+(\d+)", facts.read())[1])
        process.communicate()
        assert process.returncode == 0
        return kibibytes

    assert most_memory(30_000) < most_memory(3_000) + 512


def test_the_sums_match_what_a_real_server_stored(server, start_proxy):
    database, proxy = server.database(), start_proxy(server)
    sent = ["7.2345", "1.0004", "-2.0006", "0.1234"]
    database.via(proxy).isql(
        "insert into rates values (9.9999)", "rollback", *(f"insert into rates values ({n})" for n in sent)
    )
    [stored] = database.select("select sum(r) from rates")
    [moved] = report(proxy.stop().log)["roundings"]
    assert (moved["count"], moved["absolute"]) == (4, "0.0017")
    assert Decimal(moved["net"]) == Decimal(stored) - sum(map(Decimal, sent))

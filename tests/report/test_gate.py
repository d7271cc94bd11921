"""`--fail-on-gaps`: a gate that does not pass what it could not see."""

import re

from harness import TESTS
from harness.logs import finding, peak, record, unaudited
from harness.proxy import fbaudit
from harness.reports import status


def gap(cause, **fields):
    return record("gap", cause=cause, message="something was not audited", **fields)


def test_every_cause_in_the_manual_fails_it_and_is_named(log):
    table = (TESTS.parent / "docs/log.md").read_text().split("| `cause` |")[1].split("\n\n")[0]
    causes = re.findall(r"^\| `([a-z-]+)`", table, re.MULTILINE)
    assert "no-catalog" in causes
    for cause in [*causes, "of-a-later-release"]:
        done = fbaudit("report", log(peak(1), gap(cause)), "--fail-on-gaps")
        assert (done.returncode, done.stderr) == (1, f"fbaudit: the audit is incomplete: {cause}\n")


def test_connections_lines_and_an_empty_log_fail_it_whatever_the_filters(log):
    gate = ["--fail-on-gaps", "--fail-on", "critical", "--severity", "critical", "--rule", "lossy-read"]
    assert status(log(finding()), *gate) == 0
    for records, said in [
        ([finding(), unaudited(severity="info")], "unaudited-connection"),
        ([finding(), b'{"v":1,"ti'], "skipped lines"),
        ([finding(), record("omen")], "records of a later release"),
        ([], "no records"),
    ]:
        done = fbaudit("report", log(*records), *gate)
        assert (done.returncode, done.stderr) == (1, f"fbaudit: the audit is incomplete: {said}\n")
    assert status(log(finding()), *gate, "--since", "2027-01-01") == 1


def test_fail_on_alone_passes_such_a_log_and_names_the_flag(log):
    done = fbaudit("report", log(gap("no-catalog")), "--fail-on", "info")
    assert done.returncode == 0 and "--fail-on-gaps" in done.stderr


def test_a_baseline_accepts_the_gaps_that_it_names_and_no_others(log, tmp_path):
    baseline = tmp_path / "accepted.toml"
    baseline.write_text(
        '[[accept]]\nrule = "failed-login"\n[[accept]]\nrule = "unparsed-sql"\nstatement = "00aa"\n'
        '[[accept]]\nrule = "unaudited-connection"\nuser = "bob"\n'
    )
    known = log(gap("failed-login"), gap("unparsed-sql", fingerprint="00aa"), unaudited())
    assert status(known, "--fail-on-gaps", "--baseline", baseline) == 0
    for new in [gap("unparsed-sql", fingerprint="00bb"), gap("no-catalog"), unaudited(user="EVE")]:
        assert status(known, log(new), "--fail-on-gaps", "--baseline", baseline) == 1

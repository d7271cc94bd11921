"""Logs and baselines as people save them, and as the first release wrote them."""

import bz2
import gzip
import io
import json
import lzma
import re
import subprocess
import tarfile
import zipfile

import pytest

from harness import TESTS
from harness.logs import finding, lines, peak
from harness.proxy import fbaudit
from harness.reports import pick, report, status, text

RELEASED = TESTS / "released"
RECORDS = [finding(relation="ЦЕНЫ", message="𝜋 was rounded"), finding(count=2), peak(5)]
CLEAN = "".join(json.dumps(one, ensure_ascii=False) + "\n" for one in RECORDS)
FORMS = {
    "powershell": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode("utf-16-le"),
    "utf-16-be": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16-le-unmarked": CLEAN.encode("utf-16-le"),
    "utf-16-be-unmarked": CLEAN.encode("utf-16-be"),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "xz": lzma.compress(CLEAN.encode()),
    "xz-appended": b"".join(lzma.compress(line.encode(), preset=0) for line in CLEAN.splitlines(keepends=True)),
    "xz-sha256": lzma.compress(CLEAN.encode(), check=lzma.CHECK_SHA256),
    "utf-16-gzipped": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_log_gives_the_report_of_the_clean_one(log, form):
    assert report(log(FORMS[form])) == report(log(CLEAN.encode()))


@pytest.mark.parametrize("end", [b"\r", b"\r\n"])
def test_skipped_lines_keep_their_numbers_and_a_code_page_is_named(log, end):
    path = log(lines(finding()).replace(b"\n", end), end, CLEAN.encode("cp1251", "replace").replace(b"\n", end))
    assert pick(report(path)["skipped"]["examples"], "line", "reason") == [(3, "the line is not UTF-8 or UTF-16")]


def test_a_damaged_xz_gives_up_what_it_has(log):
    whole = b"".join(lzma.compress(lines(*[finding(day=day)] * 100), preset=0) for day in range(2))
    found = report(log(whole[:-60]))
    [damage] = found["skipped"]["examples"]
    assert "damaged" in damage["reason"]
    assert 100 <= found["findings"][0]["count"] == damage["line"] - 1


def test_xz_is_unpacked_a_piece_at_a_time(log, built):
    packer, blank = lzma.LZMACompressor(preset=0), b" " * 2**16 + b"\n"
    path = log(*(packer.compress(blank) for _ in range(1024)), packer.compress(lines(finding())), packer.flush())
    done = subprocess.run(["prlimit", f"--data={32 << 20}", built, "report", path], capture_output=True, text=True)
    assert (done.returncode, "RATES.R" in done.stdout, "Skipped" in done.stdout) == (0, True, False)


def test_other_packers_are_named_with_the_way_to_read_them(log):
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("audit.jsonl", CLEAN)
    with tarfile.open(fileobj=tarred, mode="w:gz") as archive:
        archive.add(log(finding()), "audit.jsonl")
    for content, said in [
        (bz2.compress(CLEAN.encode()), "packed with bzip2; use `bzip2 -dc FILE | fbaudit report -`"),
        (b"\x28\xb5\x2f\xfd\x24\0\x01\0\0\x99\xe9\xd8\x51", "packed with zstd"),
        (zipped.getvalue(), "a zip archive"),
        (tarred.getvalue(), "a tar archive"),
        (CLEAN.encode("utf-32"), "in UTF-32"),
    ]:
        alone = fbaudit("report", log(content))
        assert alone.returncode == 2 and said in alone.stderr
        assert said in text(log(content), log(finding())).split("NOT AUDITED")[1]


def test_a_baseline_is_read_in_any_letter_case(log, tmp_path):
    path, baseline = log(finding(relation="ЦЕНЫ"), finding()), tmp_path / "accepted.toml"
    assert status(path, "--write-baseline", baseline) == 0
    written = baseline.read_text()
    for changed in [written.upper(), written.lower(), written.title(), written.replace("[[accept]]", "[[Accept]]", 1)]:
        baseline.write_text(changed)
        assert len(report(path, "--baseline", baseline)["accepted"]) == 2


def test_a_mistake_in_a_baseline_is_named_with_its_line(log, tmp_path):
    baseline, start = tmp_path / "accepted.toml", '[[accept]]\nrule = "lossy-read"\n'
    for content, said in [
        (start + 'tabel = "T"', "line 3: there is no key `tabel`"),
        (start + 'Table = "T"\ntable = "U"', "line 4: `table` is given twice"),
        (start + "statement = 12345678", "line 3: the value of `statement` must be text in quotes"),
        (start + 'severity = "high"', "line 3: `high` is not info, warning or critical"),
        (start + '[[accept]]\ntable = "T"', "line 3: this entry has no `rule`"),
        ('[accept]\nrule = "lossy-read"', "line 1: expected [[accept]]"),
    ]:
        baseline.write_text(content)
        done = fbaudit("report", log(finding()), "--baseline", baseline)
        assert done.returncode == 2 and said in done.stderr


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_statement_keeps_its_lines_and_the_spaces_in_its_literals(log, end):
    said = text(log(finding(sql=f"-- nightly{end}update rates set note = 'a   b'{end}  where r > 0")))
    assert re.search(r" -- nightly\n( +)update rates set note = 'a   b'\n\1  where r > 0\n", said)


def without_additions(new, old):
    if isinstance(old, dict):
        return {name: without_additions(new[name], old[name]) for name in old}
    if isinstance(old, list):
        return [without_additions(*pair) for pair in zip(new, old, strict=True)]
    return new


def test_a_released_log_gives_every_field_and_entry_of_its_released_report(built):
    kinds = {json.loads(line)["kind"] for line in (RELEASED / "log.jsonl").read_text().splitlines()}
    assert kinds == {"finding", "peak", "outcome", "value", "gap"}
    released = json.loads((RELEASED / "log.report.json").read_text())
    assert released["skipped"]["lines"] == 0
    assert without_additions(report(RELEASED / "log.jsonl"), released) == released


def test_a_released_baseline_accepts_all_of_its_log_and_is_written_the_same(built, tmp_path):
    log, baseline = RELEASED / "log.jsonl", RELEASED / "baseline.toml"
    assert status(log, "--fail-on", "info") == 1
    assert status(log, "--fail-on", "info", "--baseline", baseline) == 0
    assert status(log, "--write-baseline", tmp_path / "again.toml") == 0
    assert (tmp_path / "again.toml").read_text() == baseline.read_text()

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use super::*;

fn folder() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    (folder, path)
}

fn read(path: &Path, suffix: &str) -> String {
    fs::read_to_string(path.with_extension(suffix)).unwrap_or_else(|_| "absent".into())
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().mode() & 0o777
}

#[test]
fn rotation_keeps_every_record_whole_and_in_order() {
    let (_folder, path) = folder();
    let mut log = LogFile::open(&path, 0o660, 100, 1000).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut sent = String::new();
    for _ in 0..50 {
        let batch: String = (0..random.usize(0..8))
            .map(|_| format!("{}{}\n", random.u32(..), "x".repeat(random.usize(0..120))))
            .collect();
        log.append(batch.as_bytes()).unwrap();
        sent += &batch;
    }
    let mut found = read(&path, "");
    for old in (1..).map(|number| read(&path, &number.to_string())) {
        if old == "absent" {
            break;
        }
        assert!(old.ends_with('\n') && (old.len() <= 100 || old.lines().count() == 1));
        found = old + &found;
    }
    assert_eq!(found, sent);
    assert_eq!(
        (mode(&path), mode(&path.with_extension("2"))),
        (0o660, 0o660)
    );
}

#[test]
fn only_the_newest_files_are_kept() {
    for (keep, expected) in [
        (2, ["5\n", "4\n", "3\n", "absent"]),
        (0, ["5\n", "absent", "absent", "absent"]),
    ] {
        let (_folder, path) = folder();
        let mut log = LogFile::open(&path, 0o600, 2, keep).unwrap();
        log.append(b"1\n2\n3\n4\n5\n").unwrap();
        assert_eq!(["", "1", "2", "3"].map(|end| read(&path, end)), expected);
    }
}

#[test]
fn a_record_after_a_torn_line_starts_afresh() {
    let (_folder, path) = folder();
    fs::write(&path, "whole\nto").unwrap();
    for record in [b"a\n", b"b\n"] {
        let mut log = LogFile::open(&path, 0o600, 0, 0).unwrap();
        log.append(record).unwrap();
    }
    assert_eq!(read(&path, ""), "whole\nto\na\nb\n");
    assert_eq!(mode(&path), 0o600);
}

#[test]
fn a_log_that_is_moved_or_deleted_comes_back() {
    let (_folder, path) = folder();
    let mut log = LogFile::open(&path, 0o600, 0, 0).unwrap();
    log.append(b"a\n").unwrap();
    fs::rename(&path, path.with_extension("old")).unwrap();
    log.reopen().unwrap();
    assert_eq!([read(&path, "old"), read(&path, "")], ["a\n", ""]);
    fs::remove_file(&path).unwrap();
    log.append(b"b\n").unwrap();
    assert_eq!(read(&path, ""), "b\n");
}

#[test]
fn a_failed_rotation_loses_nothing() {
    let (_folder, path) = folder();
    fs::create_dir(path.with_extension("1")).unwrap();
    let mut log = LogFile::open(&path, 0o600, 2, 1).unwrap();
    log.append(b"a\nb\nc\n").unwrap();
    assert_eq!(read(&path, ""), "a\nb\nc\n");
}

#[test]
fn a_link_stays_and_its_target_rotates() {
    let (folder, path) = folder();
    let link = folder.path().join("link");
    std::os::unix::fs::symlink("log", &link).unwrap();
    let mut log = LogFile::open(&link, 0o600, 2, 1).unwrap();
    log.append(b"a\nb\n").unwrap();
    assert_eq!([read(&path, "1"), read(&link, "")], ["a\n", "b\n"]);
    assert!(link.is_symlink());
}

#[test]
fn a_fifo_is_neither_rotated_nor_given_a_mode() {
    let (_folder, path) = folder();
    let made = Command::new("mkfifo").arg("-m644").arg(&path).status();
    assert!(made.unwrap().success());
    let mut log = LogFile::open(&path, 0o600, 2, 1).unwrap();
    log.append(b"a\nb\nc\n").unwrap();
    let mut received = [0; 6];
    let mut reader = File::open(&path).unwrap();
    reader.read_exact(&mut received).unwrap();
    assert_eq!(&received, b"a\nb\nc\n");
    assert_eq!((mode(&path), read(&path, "1").as_str()), (0o644, "absent"));
}

#[test]
fn a_bad_path_is_named_with_its_cure() {
    let (folder, path) = folder();
    let complaint = |path: &Path| LogFile::open(path, 0o600, 0, 0).unwrap_err().to_string();
    assert!(complaint(&path.join("deep")).contains("log/deep: No such file"));
    assert!(complaint(folder.path()).ends_with("name a file in it"));
}

/// A limit on file size cuts a write short as a full disk does, and needs no privilege. It binds a
/// whole process, so the test runs itself again under it.
#[test]
fn a_full_disk_leaves_whole_lines_and_recovers() {
    const INSIDE: &str = "LOG_TEST_HAS_FILE_LIMIT";
    if std::env::var_os(INSIDE).is_none() {
        let script = r#"trap "" XFSZ; ulimit -f 1; exec "$0" a_full_disk_leaves_whole_lines"#;
        let mut again = Command::new("sh");
        again.args(["-c", script]).env(INSIDE, "1");
        let output = again.arg(std::env::current_exe().unwrap()).output();
        let said = String::from_utf8(output.unwrap().stdout).unwrap();
        assert!(said.contains("ok. 1 passed"), "{said}");
        return;
    }
    let (_folder, path) = folder();
    let mut log = LogFile::open(&path, 0o600, 0, 0).unwrap();
    let record = format!("{}\n", "x".repeat(99));
    let unwritten = log.append(record.repeat(20).as_bytes()).unwrap_err();
    assert!(unwritten.records < 20);
    let kept = record.repeat(20 - unwritten.records as usize);
    assert_eq!(read(&path, ""), kept);
    assert_eq!(log.append(record.as_bytes()).unwrap_err().records, 1);
    log.append(b"fits\n").unwrap();
    assert_eq!(read(&path, ""), kept + "fits\n");
}

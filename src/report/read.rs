//! Reads logs, plain or gzipped, a line at a time. No line can end the reading.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use serde::Deserialize;
use serde_json::Value;

use super::Tally;
use crate::log::key_of;
use crate::log::record::{Outcome, Record};
use crate::model::finding::Severity;

/// Room for the longest statement that Firebird takes, with every byte escaped.
const MAX_LINE_BYTES: u64 = 64 << 20;
const BUFFER_BYTES: usize = 64 << 10;
const KINDS: [&str; 5] = ["finding", "peak", "outcome", "value", "gap"];
const TORN: &str = "the record is cut short";

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("the folder {} has no file with .jsonl in its name", .0.display())]
    NoLogs(PathBuf),
    #[error("{0} is not an fbaudit log: no line of it is a record")]
    Foreign(String),
}

/// Adds every record of `paths` to `tally`. A folder stands for its logs, and `-` for the input.
/// Gives the pairs of files that look like copies of each other.
pub fn read_logs(paths: &[PathBuf], tally: &mut Tally) -> Result<Vec<(String, String)>, ReadError> {
    // All are opened first, so that a rotation while we read neither hides nor repeats a file.
    let mut inputs: Vec<(PathBuf, Option<Box<dyn Read>>)> = Vec::new();
    let mut seen = HashSet::new();
    for given in paths {
        if given == Path::new("-") {
            inputs.push(("(input)".into(), Some(Box::new(io::stdin()))));
            continue;
        }
        for path in logs_at(given)? {
            let unreadable = |error| ReadError::Unreadable(path.clone(), error);
            let metadata = fs::metadata(&path).map_err(unreadable)?;
            // Overlapping wildcards must not double the sums.
            if seen.insert((metadata.dev(), metadata.ino())) {
                // An archive of thousands would run out of descriptors; it does not rotate.
                let early = (inputs.len() < 200).then(|| File::open(&path));
                let file = early.transpose().map_err(unreadable)?;
                inputs.push((path, file.map(|file| Box::new(file) as _)));
            }
        }
    }
    let (mut beginnings, mut copies) = (HashMap::new(), Vec::new());
    for (path, input) in inputs {
        let name = path.to_string_lossy().into_owned();
        let input = input.map_or_else(|| File::open(&path).map(|file| Box::new(file) as _), Ok);
        let read = input.and_then(|input| read_log(&name, input, tally));
        let beginning = read.map_err(|error| ReadError::Unreadable(path, error))?;
        let namesake = beginning.and_then(|line| beginnings.insert(line, name.clone()));
        copies.extend(namesake.map(|first| (first, name)));
    }
    let skipped = &tally.skipped;
    match skipped.examples.iter().find(|line| line.reason != TORN) {
        Some(line) if tally.records == 0 && skipped.unknown_kinds == 0 => {
            Err(ReadError::Foreign(line.file.clone()))
        }
        _ => Ok(copies),
    }
}

fn logs_at(path: &Path) -> Result<Vec<PathBuf>, ReadError> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut logs: Vec<_> = entries
        .map_err(|error| ReadError::Unreadable(path.to_owned(), error))?
        .iter()
        .filter(|entry| entry.file_name().to_string_lossy().contains(".jsonl"))
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect();
    logs.sort();
    if logs.is_empty() {
        return Err(ReadError::NoLogs(path.to_owned()));
    }
    Ok(logs)
}

/// Gives a hash of its first record.
fn read_log(name: &str, input: impl Read, tally: &mut Tally) -> io::Result<Option<u64>> {
    let mut input = BufReader::with_capacity(BUFFER_BYTES, input);
    let gzipped = input.fill_buf()?.starts_with(&[0x1f, 0x8b]);
    let mut input: Box<dyn BufRead> = match gzipped {
        true => Box::new(BufReader::new(MultiGzDecoder::new(input))),
        false => Box::new(input),
    };
    let (mut line, mut beginning) = (Vec::new(), None);
    for number in 1.. {
        line.clear();
        match (&mut input)
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line)
        {
            Ok(0) => break,
            Ok(length) if length as u64 == MAX_LINE_BYTES && !line.ends_with(b"\n") => {
                tally.skip(name, number, "the line is too long to be a record".into());
                // A failure shows again at the next read.
                let _ = input.skip_until(b'\n');
            }
            Ok(_) => match parse(&line) {
                Ok(Line::Record(record)) => {
                    beginning.get_or_insert_with(|| key_of(&line));
                    tally.add(*record);
                }
                Ok(Line::UnknownKind) => tally.skipped.unknown_kinds += 1,
                Ok(Line::Blank) => {}
                Err(reason) => tally.skip(name, number, reason),
            },
            Err(error) if gzipped && error.raw_os_error().is_none() => {
                tally.skip(name, number, format!("the rest is damaged: {error}"));
                break;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(beginning)
}

enum Line {
    Record(Box<Record>),
    UnknownKind,
    Blank,
}

fn parse(line: &[u8]) -> Result<Line, String> {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    // A crash, or truncation under a writer, can leave zeros in front of a good record.
    let line = line[line.iter().take_while(|&&byte| byte == 0).count()..].trim_ascii();
    if line.is_empty() {
        return Ok(Line::Blank);
    }
    if let Ok(record) = serde_json::from_slice(line) {
        return Ok(Line::Record(record));
    }
    let mut loose: Value = serde_json::from_slice(line).map_err(|error| match error.is_eof() {
        true => TORN,
        false => "not JSON",
    })?;
    match loose["kind"].as_str().filter(|_| loose["v"].is_u64()) {
        None => return Err("not an fbaudit record".into()),
        Some(kind) if !KINDS.contains(&kind) => return Ok(Line::UnknownKind),
        Some(_) => {}
    }
    // A word that a later release adds must not make its finding vanish.
    if loose["severity"].is_string() && Severity::deserialize(&loose["severity"]).is_err() {
        loose["severity"] = "warning".into();
    }
    if loose["outcome"].is_string() && Outcome::deserialize(&loose["outcome"]).is_err() {
        loose["outcome"] = "unknown".into();
    }
    let record = serde_json::from_value(loose).map_err(|error| error.to_string())?;
    Ok(Line::Record(record))
}

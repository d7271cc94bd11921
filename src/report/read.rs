//! Reads logs a line at a time. No line can end the reading.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::Tally;
use super::batch::{Batch, read_log, split};
use super::input::Bytes;
use super::line::{CUT_SHORT, Parsed};
use crate::log::record::Record;
use crate::model::text::printable;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("the folder {} has no file with .jsonl in its name", .0.display())]
    NoLogs(PathBuf),
    #[error("{0} is not an fbaudit log that can be read; line {1}: {reason}", reason = printable(.2))]
    NoRecord(String, u64, String),
}

/// Adds every record of `paths` to `tally`. A folder stands for its logs, and `-` for the input.
/// Gives the pairs of files that look like copies of each other.
pub fn read_logs(paths: &[PathBuf], tally: &mut Tally) -> Result<Vec<(String, String)>, ReadError> {
    // All are opened first, so that a rotation while we read neither hides nor repeats a file.
    let mut inputs: Vec<(PathBuf, Option<Bytes>)> = Vec::new();
    let mut seen = HashSet::new();
    for given in paths {
        if given == Path::new("-") {
            inputs.push(("(input)".into(), Some(Box::new(io::stdin()))));
            continue;
        }
        for path in logs_at(given)? {
            let unreadable = |error| ReadError::Unreadable(path.clone(), error);
            // Overlapping wildcards must not double the sums.
            if seen.insert(crate::platform::id_at(&path).map_err(unreadable)?) {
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
        let original = beginning.and_then(|line| beginnings.insert(line, name.clone()));
        copies.extend(original.map(|first| (first, name)));
    }
    let skipped = &tally.skipped;
    match skipped
        .examples
        .iter()
        .find(|line| line.reason != CUT_SHORT)
    {
        Some(line) if tally.records == 0 && skipped.unknown_kinds == 0 => Err(ReadError::NoRecord(
            line.file.clone(),
            line.line,
            line.reason.clone(),
        )),
        _ => Ok(copies),
    }
}

/// Hands over every record of `paths`, for a caller that needs no sums. Each must be a log.
pub fn read_records(paths: &[PathBuf], mut each: impl FnMut(Record)) -> Result<(), ReadError> {
    for given in paths {
        for path in logs_at(given)? {
            let (mut records, mut fault) = (0, None);
            let parse = |batch: Batch| {
                for (number, _, parsed) in batch.parsed() {
                    match parsed {
                        Parsed::Record(record) => {
                            records += 1;
                            each(record);
                        }
                        Parsed::Skipped(reason) if reason != CUT_SHORT => {
                            fault.get_or_insert((number, reason.into_owned()));
                        }
                        _ => {}
                    }
                }
            };
            let read = File::open(&path).and_then(|file| split(Box::new(file), parse));
            read.map_err(|error| ReadError::Unreadable(path.clone(), error))?;
            if let Some((line, reason)) = fault.filter(|_| records == 0) {
                return Err(ReadError::NoRecord(
                    path.to_string_lossy().into_owned(),
                    line,
                    reason,
                ));
            }
        }
    }
    Ok(())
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

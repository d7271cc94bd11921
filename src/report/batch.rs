//! Parses a log on several threads, each with a tally of its own. Records and lines whose order
//! matters come back to the main one.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::mpsc::{Receiver, Sender, channel};

use super::Tally;
use super::input::{Bytes, InputError, Line, Lines};
use super::line::{Parsed, parse};
use crate::log::key_of;

const BATCH_BYTES: usize = 128 << 10;
/// Past this much that is not yet parsed, reading waits.
const WAITING_BYTES: usize = 8 * BATCH_BYTES;
const MOST_THREADS: usize = 4;

/// Some lines that follow each other.
#[derive(Default)]
pub struct Batch {
    /// How many came before.
    before: u64,
    bytes: Vec<u8>,
    /// Where each lies, or why it cannot be read.
    lines: Vec<Result<Range<usize>, String>>,
}

struct Sorted {
    /// With the number of each line.
    others: Vec<(u64, Parsed)>,
    /// A hash of the first record.
    beginning: Option<u64>,
}

impl Batch {
    /// Each line's number, and what it holds.
    pub fn parsed(&self) -> impl Iterator<Item = (u64, &[u8], Parsed)> {
        (self.before + 1..)
            .zip(&self.lines)
            .map(|(number, line)| match line {
                Ok(span) => (
                    number,
                    &self.bytes[span.clone()],
                    parse(&self.bytes[span.clone()]),
                ),
                Err(reason) => (number, &[][..], Parsed::Skipped(reason.clone().into())),
            })
    }

    fn sort(&self, own: &mut Tally) -> Sorted {
        let (mut others, mut beginning) = (Vec::new(), None);
        for (number, line, parsed) in self.parsed() {
            if beginning.is_none() && matches!(parsed, Parsed::Record(_)) {
                beginning = Some(key_of(line));
            }
            match parsed {
                Parsed::Record(record) if Tally::can_take_anywhere(&record) => own.add(record),
                other => others.push((number, other)),
            }
        }
        Sorted { others, beginning }
    }

    fn weight(&self) -> usize {
        self.bytes.len() + self.lines.len() * size_of::<(u64, Parsed)>() / 4
    }
}

/// What cannot be unpacked is one last line that cannot be read.
pub fn split(input: Bytes, mut each: impl FnMut(Batch)) -> io::Result<()> {
    let mut batch = Batch::default();
    let read = Lines::open(input).and_then(|mut lines| {
        while let Some(line) = lines.read()? {
            let start = batch.bytes.len();
            batch.lines.push(match line {
                Line::Whole(line) => {
                    batch.bytes.extend(line);
                    Ok(start..batch.bytes.len())
                }
                Line::TooLong => Err("the line is too long to be a record".into()),
            });
            if batch.weight() >= BATCH_BYTES {
                let next = Batch {
                    before: batch.before + batch.lines.len() as u64,
                    bytes: Vec::with_capacity(BATCH_BYTES),
                    lines: Vec::new(),
                };
                each(std::mem::replace(&mut batch, next));
            }
        }
        Ok(())
    });
    match read {
        Err(InputError::System(error)) => return Err(error),
        Err(error) => batch.lines.push(Err(error.to_string())),
        Ok(()) => {}
    }
    each(batch);
    Ok(())
}

/// Adds a log to `tally`, and gives a hash of its first record.
pub fn read_log(name: &str, input: Bytes, tally: &mut Tally) -> io::Result<Option<u64>> {
    let count = std::thread::available_parallelism().map_or(1, |it| it.get().min(MOST_THREADS));
    std::thread::scope(|scope| {
        let (mut workers, mut threads): (Vec<(Sender<Batch>, Receiver<Sorted>)>, _) =
            (Vec::new(), Vec::new());
        for _ in 0..count {
            let ((give, batches), (answer, answers)) = (channel::<Batch>(), channel());
            let mut own = tally.fork();
            threads.push(std::thread::Builder::new().spawn_scoped(scope, move || {
                let _ = batches
                    .iter()
                    .try_for_each(|it| answer.send(it.sort(&mut own)).ok());
                own
            })?);
            workers.push((give, answers));
        }
        let (mut turn, mut waiting, mut beginning) = (0, VecDeque::<(usize, usize)>::new(), None);
        let mut collect = |waiting: &mut VecDeque<(usize, usize)>, most: usize| {
            while waiting.iter().map(|it| it.1).sum::<usize>() > most
                && let Some(Ok(sorted)) = waiting.pop_front().map(|it| workers[it.0].1.recv())
            {
                beginning = beginning.or(sorted.beginning);
                sorted
                    .others
                    .into_iter()
                    .for_each(|(number, it)| add(tally, name, number, it));
            }
        };
        split(input, |batch| {
            turn = (turn + 1) % count;
            waiting.push_back((turn, batch.weight() + 1));
            let _ = workers[turn].0.send(batch);
            collect(&mut waiting, WAITING_BYTES);
        })?;
        collect(&mut waiting, 0);
        drop(workers);
        for thread in threads {
            tally.join(
                thread
                    .join()
                    .unwrap_or_else(|it| std::panic::resume_unwind(it)),
            );
        }
        Ok(beginning)
    })
}

fn add(tally: &mut Tally, name: &str, number: u64, parsed: Parsed) {
    match parsed {
        Parsed::Record(record) => tally.add(record),
        Parsed::UnknownKind => tally.skipped.unknown_kinds += 1,
        Parsed::Blank => {}
        Parsed::Skipped(reason) => tally.skip(name, number, reason.into_owned()),
    }
}

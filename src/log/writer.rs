//! The thread that writes the log.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;

use super::file::LogFile;
use super::record::{Body, Gap, Origin, Record};
use super::render::{self, Renderer};
use super::{Cause, Context, Log, Note, console};
use crate::model::engine::Dialect;
use crate::settings::Settings;
use crate::telemetry::metrics::Metrics;

const TICK: Duration = Duration::from_millis(100);

/// Lines are written in pieces of about this size.
const CHUNK: usize = 256 * 1024;

pub(super) struct Batch {
    pub notes: Vec<(Timestamp, Note)>,
    pub lost: u64,
    pub reopen: bool,
    pub closing: bool,
}

/// The handle of the thread.
pub struct Writer {
    log: Arc<Log>,
    /// Gets the number of lost records that the log could not be told of.
    finished: mpsc::Receiver<u64>,
}

struct Output {
    file: LogFile,
    settings: watch::Receiver<Arc<Settings>>,
    metrics: Arc<Metrics>,
    lines: Vec<u8>,
    /// Records that were lost and that the log does not know of yet, and why.
    lost: Option<(u64, String)>,
}

impl Writer {
    pub fn start(
        log: Arc<Log>,
        file: LogFile,
        settings: watch::Receiver<Arc<Settings>>,
        metrics: Arc<Metrics>,
    ) -> std::io::Result<Self> {
        let (finish, finished) = mpsc::channel();
        let mut output = Output {
            file,
            settings,
            metrics,
            lines: Vec::new(),
            lost: None,
        };
        let notes = Arc::clone(&log);
        std::thread::Builder::new()
            .name("log".into())
            .spawn(move || {
                while output.write(notes.take(TICK)) {}
                let _ = finish.send(output.lost.map_or(0, |(count, _)| count));
            })?;
        Ok(Self { log, finished })
    }

    /// Writes every pending record. Tells how many never reached the log, or nothing if the disk
    /// did not answer in time.
    pub fn close(self, patience: Duration) -> Option<u64> {
        self.log.state.lock().closing = true;
        self.log.wake.notify_one();
        self.finished.recv_timeout(patience).ok()
    }
}

impl Output {
    /// Tells whether more batches will come.
    fn write(&mut self, mut batch: Batch) -> bool {
        if batch.reopen
            && let Err(error) = self.file.reopen()
        {
            tracing::error!("{error}");
        }
        self.lose(batch.lost, "they came faster than the disk took them");
        let settings = Arc::clone(&self.settings.borrow());
        batch.notes.sort_by_key(|(time, _)| *time);
        for (time, note) in batch.notes {
            match catch_unwind(AssertUnwindSafe(|| self.record(time, note, &settings))) {
                Ok(record) => {
                    render::line(&record, &mut self.lines);
                    console::show(&record);
                }
                Err(_) => self.lose(1, "fbaudit had a fault of its own"),
            }
            if self.lines.len() >= CHUNK {
                self.flush();
            }
        }
        self.flush();
        self.write_losses();
        !batch.closing
    }

    fn record(&self, time: Timestamp, note: Note, settings: &Settings) -> Record {
        let renderer = |context: &Context| Renderer {
            redact: settings.log.redact,
            dialect: context
                .statement
                .as_ref()
                .map_or(Dialect::THREE, |statement| statement.dialect),
        };
        let (body, origin) = match note {
            Note::Finding {
                occurrence,
                outcome,
                id,
            } => {
                let (finding, renderer) =
                    (occurrence.evidence.finding(), renderer(&occurrence.context));
                self.metrics
                    .finding(finding.rule, finding.severity, occurrence.count);
                let mut record = Box::new(renderer.finding(finding));
                (record.outcome, record.id, record.count) = (outcome, id, occurrence.count);
                (record.net, record.absolute) = renderer.private(occurrence.moved).unzip();
                (Body::Finding(record), renderer.origin(&occurrence.context))
            }
            Note::Gap {
                cause,
                gap,
                context,
            } => {
                self.metrics.gap(cause, gap.count);
                (Body::Gap(gap), renderer(&context).origin(&context))
            }
            Note::Value(seen) => {
                let renderer = renderer(&seen.context);
                let origin = renderer.origin(&seen.context);
                (Body::Value(Box::new(renderer.value(seen))), origin)
            }
            Note::Ready(mut body, origin) => {
                if let Body::Peak(peak) = &mut body {
                    super::render::apply_settings(peak, settings);
                }
                (body, Origin::clone(&origin))
            }
        };
        Record::new(time, body, origin)
    }

    fn flush(&mut self) {
        if !self.lines.is_empty()
            && let Err(unwritten) = self.file.append(&self.lines)
        {
            self.lose(unwritten.records, &unwritten.error.to_string());
        }
        self.lines.clear();
    }

    fn lose(&mut self, count: u64, reason: &str) {
        if count > 0 {
            self.metrics.gap(Cause::LostRecords, count);
            let first = || {
                tracing::error!("audit records are being lost: {reason}");
                (0, reason.to_owned())
            };
            self.lost.get_or_insert_with(first).0 += count;
        }
    }

    /// Says in the log what is missing from it, as soon as it can be written again.
    fn write_losses(&mut self) {
        let Some((count, reason)) = &self.lost else {
            return;
        };
        let gap = Gap {
            cause: Cause::LostRecords.name().into(),
            message: format!("Records did not reach the log: {reason}"),
            fix: Some(
                "Give the log more room or a faster disk, or switch log.all_values off.".into(),
            ),
            count: *count,
        };
        let record = Record::new(Timestamp::now(), Body::Gap(gap), Origin::default());
        let mut line = Vec::new();
        render::line(&record, &mut line);
        if self.file.append(&line).is_ok() {
            console::show(&record);
            self.lost = None;
        }
    }
}

//! The console behind a thread of its own. Nobody waits for it: when it is not read, lines are
//! dropped.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

const MAX_LINES: usize = 4096;

#[derive(Clone)]
pub struct Terminal {
    lines: SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    waiting: AtomicU64,
    dropped: AtomicU64,
}

impl Terminal {
    /// `show` is given whole lines, and may block.
    pub fn start(mut show: impl FnMut(&[u8]) + Send + 'static) -> io::Result<Self> {
        let (lines, queue) = sync_channel::<Vec<u8>>(MAX_LINES);
        let counts = Arc::<Counts>::default();
        let own = Arc::clone(&counts);
        std::thread::Builder::new()
            .name("console".into())
            .spawn(move || {
                for line in queue {
                    show(&line);
                    if let dropped @ 1.. = own.dropped.swap(0, Ordering::Relaxed) {
                        let note = "lines were dropped here; the audit log has every record";
                        show(format!("{dropped} {note}\n").as_bytes());
                    }
                    own.waiting.fetch_sub(1, Ordering::Relaxed);
                }
            })?;
        Ok(Self { lines, counts })
    }

    /// Gives the last lines some time to be read.
    pub fn finish(&self, patience: Duration) {
        let start = Instant::now();
        while self.counts.waiting.load(Ordering::Relaxed) > 0 && start.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Write for Terminal {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.counts.waiting.fetch_add(1, Ordering::Relaxed);
        if self.lines.try_send(line.to_vec()).is_err() {
            self.counts.waiting.fetch_sub(1, Ordering::Relaxed);
            self.counts.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

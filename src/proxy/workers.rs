//! The relay threads. Each has a runtime of its own and keeps its connections for life, so a round
//! trip never wakes another thread.

use std::io;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::runtime::{Builder, Handle};
use tokio::sync::watch;

use super::{Proxy, connection};

/// How many clients at a time are told that there are too many. More are just closed.
const MAX_BEING_REFUSED: usize = 256;

/// How many closed connections at a time may wait for the catalog.
const MAX_CLOSING: usize = 4096;

pub struct Workers {
    proxy: Arc<Proxy>,
    threads: Vec<(Handle, Arc<AtomicUsize>)>,
    open: watch::Sender<Open>,
}

/// How many connections have each [`Standing`].
type Open = [usize; 3];

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Admitted,
    Refused,
    /// Its sockets are closed, and its audit waits for the catalog.
    Closing,
}

/// Counts a connection for as long as its task lives, however that ends.
pub struct ConnectionGuard {
    standing: Standing,
    load: Arc<AtomicUsize>,
    open: watch::Sender<Open>,
}

impl Workers {
    pub fn start(proxy: &Arc<Proxy>) -> io::Result<Self> {
        let count =
            NonZero::new(proxy.settings().threads).or(std::thread::available_parallelism().ok());
        let start = |_| {
            let runtime = Builder::new_current_thread()
                .enable_all()
                .max_blocking_threads(4)
                .build()?;
            let handle = runtime.handle().clone();
            std::thread::Builder::new()
                .name("relay".into())
                .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
            Ok((handle, Arc::default()))
        };
        let threads = (0..count.map_or(1, NonZero::get))
            .map(start)
            .collect::<io::Result<_>>()?;
        Ok(Self {
            proxy: Arc::clone(proxy),
            threads,
            open: watch::Sender::default(),
        })
    }

    /// Gives a client to the thread with the fewest.
    pub fn hand_over(&self, socket: std::net::TcpStream, number: u64, limit: usize) {
        let open = *self.open.borrow();
        let admitted = open[Standing::Admitted as usize] < limit;
        let least_busy = self
            .threads
            .iter()
            .min_by_key(|(_, load)| load.load(Ordering::Relaxed));
        let Some((runtime, load)) =
            least_busy.filter(|_| admitted || open[Standing::Refused as usize] < MAX_BEING_REFUSED)
        else {
            return;
        };
        let guard = ConnectionGuard::take(admitted, load, &self.open);
        let proxy = Arc::clone(&self.proxy);
        runtime.spawn(async move {
            if let Ok(socket) = tokio::net::TcpStream::from_std(socket) {
                connection::serve(proxy, socket, number, guard).await;
            }
        });
    }

    /// Ready when no connection is left.
    pub async fn idle(&self) {
        let _ = self
            .open
            .subscribe()
            .wait_for(|open| *open == Open::default())
            .await;
    }
}

impl ConnectionGuard {
    fn take(admitted: bool, load: &Arc<AtomicUsize>, open: &watch::Sender<Open>) -> Self {
        let standing = if admitted {
            Standing::Admitted
        } else {
            Standing::Refused
        };
        load.fetch_add(1, Ordering::Relaxed);
        open.send_modify(|open| open[standing as usize] += 1);
        Self {
            standing,
            load: Arc::clone(load),
            open: open.clone(),
        }
    }

    /// If not, the client is only told that there are too many.
    pub fn is_admitted(&self) -> bool {
        self.standing == Standing::Admitted
    }

    /// Makes room for another client, and tells whether there is room to wait for the catalog.
    pub fn vacate(&mut self) -> bool {
        let was = std::mem::replace(&mut self.standing, Standing::Closing);
        self.open.send_modify(|open| {
            open[was as usize] -= 1;
            open[Standing::Closing as usize] += 1;
        });
        self.open.borrow()[Standing::Closing as usize] <= MAX_CLOSING
    }
}

impl Drop for ConnectionGuard {
    fn drop(&mut self) {
        self.load.fetch_sub(1, Ordering::Relaxed);
        self.open
            .send_modify(|open| open[self.standing as usize] -= 1);
    }
}

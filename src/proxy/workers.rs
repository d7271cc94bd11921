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

pub struct Workers {
    proxy: Arc<Proxy>,
    threads: Vec<(Handle, Arc<AtomicUsize>)>,
    open: watch::Sender<Open>,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Open {
    admitted: usize,
    refused: usize,
}

/// Counts a connection for as long as its task lives, however that ends.
struct Seat {
    admitted: bool,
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
        let admitted = open.admitted < limit;
        let least_busy = self
            .threads
            .iter()
            .min_by_key(|(_, load)| load.load(Ordering::Relaxed));
        let Some((runtime, load)) =
            least_busy.filter(|_| admitted || open.refused < MAX_BEING_REFUSED)
        else {
            return;
        };
        let seat = Seat::take(admitted, load, &self.open);
        let proxy = Arc::clone(&self.proxy);
        runtime.spawn(async move {
            if let Ok(socket) = tokio::net::TcpStream::from_std(socket) {
                connection::serve(proxy, socket, number, seat.admitted).await;
            }
            drop(seat);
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

impl Open {
    fn count(&mut self, admitted: bool) -> &mut usize {
        if admitted {
            &mut self.admitted
        } else {
            &mut self.refused
        }
    }
}

impl Seat {
    fn take(admitted: bool, load: &Arc<AtomicUsize>, open: &watch::Sender<Open>) -> Self {
        load.fetch_add(1, Ordering::Relaxed);
        open.send_modify(|open| *open.count(admitted) += 1);
        Self {
            admitted,
            load: Arc::clone(load),
            open: open.clone(),
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.load.fetch_sub(1, Ordering::Relaxed);
        self.open
            .send_modify(|open| *open.count(self.admitted) -= 1);
    }
}

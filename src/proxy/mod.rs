//! The running proxy: it accepts clients, relays them, reloads its settings, and drains.

mod connection;
mod events;
mod handshake;
pub mod listener;
mod peer;
mod relay;
mod stale;
mod tap;
mod workers;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{Mutex, watch};
use tokio::time::timeout;

use self::stale::StaleLogins;
use self::workers::Workers;
use crate::audit::Auditor;
use crate::firebird::login::srp::Credentials;
use crate::firebird::login::throttle::Throttle;
use crate::log::Log;
use crate::log::record::Origin;
use crate::model::cause::Cause;
use crate::settings::Settings;
use crate::telemetry::metrics::Metrics;

/// How long the end of a drain waits for catalog look-ups.
const LAST_LOOKUPS: Duration = Duration::from_secs(5);

/// The pause after an error in accepting, such as having no file descriptor left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// What all connections share.
pub struct Proxy {
    settings: watch::Sender<Arc<Settings>>,
    log: Arc<Log>,
    metrics: Arc<Metrics>,
    auditor: Arc<Auditor>,
    credentials: Credentials,
    throttle: Throttle,
    stale: StaleLogins,
    /// The server was last seen with WireCrypt = Disabled, where our own login would be wasted.
    upstream_is_plaintext: AtomicBool,
    /// Held by whoever listens on the fixed event port.
    event_port: Arc<Mutex<()>>,
    stop: watch::Sender<bool>,
}

impl Proxy {
    /// Catalogs are read on the runtime that this is called in; connections get threads of their own.
    pub fn new(
        settings: watch::Sender<Arc<Settings>>,
        log: Arc<Log>,
        metrics: Arc<Metrics>,
    ) -> Arc<Self> {
        Arc::new(Self {
            auditor: Arc::new(Auditor::new(
                settings.subscribe(),
                Arc::clone(&log),
                Arc::clone(&metrics),
            )),
            settings,
            log,
            metrics,
            credentials: Credentials::default(),
            throttle: Throttle::default(),
            stale: StaleLogins::default(),
            upstream_is_plaintext: AtomicBool::new(false),
            event_port: Arc::default(),
            stop: watch::Sender::new(false),
        })
    }

    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.settings.borrow())
    }

    /// The metrics as they are now.
    pub fn scrape(&self) -> String {
        self.metrics.render(self.auditor.shares())
    }

    /// Rules apply at once; logins and limits from each client's next connection.
    pub fn reload(self: &Arc<Self>, settings: Settings) {
        self.settings.send_replace(Arc::new(settings));
        self.credentials.forget();
        self.stale.forget();
        self.auditor.retry_catalogs();
        self.spawn_login_tries();
    }

    /// Serves clients until `until` is ready, and then drains for no longer than that says.
    pub async fn serve(
        self: &Arc<Self>,
        listener: TcpListener,
        until: impl Future<Output = Duration>,
    ) -> io::Result<()> {
        let workers = Workers::start(self)?;
        self.spawn_login_tries();
        let refreshing = tokio::spawn(Arc::clone(&self.auditor).refresh());
        let longest = tokio::select! {
            () = self.accept(&listener, &workers) => Duration::MAX,
            longest = until => longest,
        };
        drop(listener);
        let _ = timeout(self.settings().drain.min(longest), workers.idle()).await;
        refreshing.abort();
        let _ = timeout(LAST_LOOKUPS, self.auditor.last_lookups()).await;
        self.stop.send_replace(true);
        if timeout(LAST_LOOKUPS, workers.idle()).await.is_err() {
            self.auditor.give_up_catalogs();
            let _ = timeout(LAST_LOOKUPS, workers.idle()).await;
        }
        self.auditor.write_peaks();
        Ok(())
    }

    async fn accept(&self, listener: &TcpListener, workers: &Workers) {
        for number in 1.. {
            match listener
                .accept()
                .await
                .and_then(|(socket, _)| socket.into_std())
            {
                Ok(socket) => workers.hand_over(socket, number, self.settings().limits.connections),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    let fix = "Raise the limit on open files: each connection takes two.";
                    self.log.gap(
                        Cause::Refused,
                        format!("A connection could not be accepted: {error}"),
                        fix,
                        Origin::default(),
                    );
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    fn spawn_login_tries(self: &Arc<Self>) {
        let proxy = Arc::clone(self);
        tokio::spawn(async move { proxy.try_logins().await });
    }

    /// Ready once the drain's time is up.
    async fn stopped(&self) {
        let _ = self.stop.subscribe().wait_for(|&stopped| stopped).await;
    }
}

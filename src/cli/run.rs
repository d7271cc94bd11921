//! `fbaudit run`.

use std::io::{IsTerminal, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use super::Exit;
use crate::log::file::LogFile;
use crate::log::{Log, Terminal, Writer};
use crate::platform::{self, Request, Requests};
use crate::proxy::{Proxy, listener};
use crate::settings::{Flags, Settings};
use crate::telemetry::metrics::Metrics;

/// How long the last records may take to reach the disk.
const LAST_WRITE: Duration = Duration::from_secs(20);

/// The same for the last lines of the console.
const LAST_LINES: Duration = Duration::from_secs(2);

pub fn run(flags: &Flags) -> Exit {
    let settings = Settings::load(flags)?;
    let terminal = Terminal::start(|line| drop(std::io::stderr().write_all(line)))?;
    // On Windows, asking is what switches the console's colours on.
    let colours = std::io::stderr().is_terminal() && console::colors_enabled_stderr();
    with_console(terminal, colours, || until_stopped(flags, settings, &|| ()))
}

pub(super) fn with_console(terminal: Terminal, colours: bool, work: impl FnOnce() -> Exit) -> Exit {
    start_console(terminal.clone(), colours);
    let exit = work();
    terminal.finish(LAST_LINES);
    exit
}

/// `ready` is called once clients can connect.
pub(super) fn until_stopped(flags: &Flags, settings: Settings, ready: &dyn Fn()) -> Exit {
    platform::allow_many_sockets();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(4)
        .build()?;
    let served = runtime.block_on(serve(flags, settings, ready));
    runtime.shutdown_background();
    match served?.close(LAST_WRITE) {
        Some(0) => Ok(ExitCode::SUCCESS),
        Some(lost) => {
            tracing::error!("{lost} records never reached the log");
            Ok(ExitCode::SUCCESS)
        }
        None => Err("the log's disk does not answer, and the last records are lost".into()),
    }
}

async fn serve(
    flags: &Flags,
    settings: Settings,
    ready: &dyn Fn(),
) -> Result<Writer, Box<dyn std::error::Error>> {
    let mut requests = Requests::listen()?;
    listener::refuse_loop(
        &settings.upstream,
        listener::resolve(&settings.listen).await?,
    )
    .await?;
    let clients = listener::bind(&settings.listen).await?;
    let listening = clients.local_addr()?;
    let file = LogFile::open(
        &settings.log.path,
        settings.log.mode,
        settings.log.rotate_bytes,
        settings.log.keep,
    )?;
    let (log, metrics) = (Arc::new(Log::default()), Arc::new(Metrics::new()));
    let mut http = None;
    if let Some(address) = &settings.http {
        let http = http.insert(listener::bind(address).await?);
        tracing::info!("serving metrics on {}", http.local_addr()?);
    }
    tracing::info!(
        "listening on {listening} for Firebird at {}; the log is {}",
        settings.upstream,
        settings.log.path.display()
    );
    if settings.logins.is_empty() {
        tracing::warn!(
            "no login is set, so encrypted connections cannot be audited: set ISC_USER and ISC_PASSWORD"
        );
    }
    let settings = watch::Sender::new(Arc::new(settings));
    let writer = Writer::start(
        Arc::clone(&log),
        file,
        settings.subscribe(),
        Arc::clone(&metrics),
    )?;
    let proxy = Proxy::new(settings, Arc::clone(&log), metrics);
    if let Some(http) = http {
        let proxy = Arc::clone(&proxy);
        tokio::spawn(crate::telemetry::http::serve(
            http,
            Arc::new(move || proxy.scrape()),
        ));
    }
    let until = async {
        ready();
        loop {
            match requests.next().await {
                Request::Reload => reload(flags, &proxy, &log, listening).await,
                Request::Stop(longest_drain) => {
                    tracing::info!("draining");
                    return longest_drain;
                }
            }
        }
    };
    proxy.serve(clients, until).await?;
    Ok(writer)
}

async fn reload(flags: &Flags, proxy: &Arc<Proxy>, log: &Log, listening: std::net::SocketAddr) {
    log.reopen();
    let loaded = async {
        let settings = Settings::load(flags)?;
        listener::refuse_loop(&settings.upstream, listening).await?;
        Ok::<_, Box<dyn std::error::Error>>(settings)
    };
    match loaded.await {
        Ok(settings) => {
            let fixed = fixed_at_start(&proxy.settings(), &settings);
            proxy.reload(settings);
            if fixed.is_empty() {
                tracing::info!("reloaded the settings");
            } else {
                tracing::warn!(
                    "reloaded the settings, but only a restart changes {}",
                    fixed.join(", ")
                );
            }
        }
        Err(error) => tracing::error!("kept the old settings: {error}"),
    }
}

/// The settings that differ, of those that are used only at the start.
fn fixed_at_start(old: &Settings, new: &Settings) -> Vec<&'static str> {
    let changes = [
        ("listen", old.listen != new.listen),
        ("http", old.http != new.http),
        ("threads", old.threads != new.threads),
        ("log.path", old.log.path != new.log.path),
        ("log.mode", old.log.mode != new.log.mode),
        (
            "log.rotate_bytes",
            old.log.rotate_bytes != new.log.rotate_bytes,
        ),
        ("log.keep", old.log.keep != new.log.keep),
    ];
    changes
        .into_iter()
        .filter_map(|(name, changed)| changed.then_some(name))
        .collect()
}

fn start_console(terminal: Terminal, colours: bool) {
    tracing_subscriber::fmt()
        .with_env_filter(
            EnvFilter::builder()
                .with_default_directive(LevelFilter::INFO.into())
                .from_env_lossy(),
        )
        .with_writer(move || terminal.clone())
        .with_ansi(colours)
        .with_target(false)
        .log_internal_errors(false)
        .init();
    // A panic's message can quote a client's data.
    std::panic::set_hook(Box::new(|panic| {
        let place = panic
            .location()
            .map(ToString::to_string)
            .unwrap_or_default();
        tracing::error!("fbaudit panicked at {place}");
    }));
}

//! `fbaudit run`.

use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::watch;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use super::Exit;
use crate::log::file::LogFile;
use crate::log::{Log, Terminal, Writer};
use crate::proxy::{Proxy, listener};
use crate::settings::{Flags, Settings};
use crate::telemetry::metrics::Metrics;

/// How long the last records may take to reach the disk.
const LAST_WRITE: Duration = Duration::from_secs(20);

/// The same for the last lines of the console.
const LAST_LINES: Duration = Duration::from_secs(2);

pub fn run(flags: &Flags) -> Exit {
    let settings = Settings::load(flags)?;
    let terminal = Terminal::start()?;
    start_console(terminal.clone());
    let exit = run_to_the_end(flags, settings);
    terminal.finish(LAST_LINES);
    exit
}

fn run_to_the_end(flags: &Flags, settings: Settings) -> Exit {
    // Each connection takes two descriptors, and the usual soft limit is 1024.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(4)
        .build()?;
    let served = runtime.block_on(serve(flags, settings));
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

async fn serve(flags: &Flags, settings: Settings) -> Result<Writer, Box<dyn std::error::Error>> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let hangup = signal(SignalKind::hangup())?;
    // Past a limit on file size a write is to fail, not to end the process.
    let _too_large = signal(SignalKind::from_raw(SIGXFSZ))?;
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
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = reload_on(hangup, flags, &proxy, &log, listening) => {}
        }
        tracing::info!("draining");
    };
    proxy.serve(clients, until).await?;
    Ok(writer)
}

/// The same on Linux, the BSDs and macOS.
const SIGXFSZ: i32 = 25;

async fn reload_on(
    mut hangup: Signal,
    flags: &Flags,
    proxy: &Arc<Proxy>,
    log: &Log,
    listening: std::net::SocketAddr,
) {
    while hangup.recv().await.is_some() {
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

fn start_console(terminal: Terminal) {
    let colours = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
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

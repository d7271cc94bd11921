//! `fbaudit service`: the proxy as a Windows service.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::Exit;
use crate::log::Terminal;
use crate::log::file::LogFile;
use crate::platform::service;
use crate::settings::{Flags, Settings};

/// The size of the file that stands for a service's console. One older file is kept.
const CONSOLE_BYTES: u64 = 4 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The service's name; a second proxy needs its own
    #[arg(long, global = true, default_value = "fbaudit")]
    name: String,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Start the proxy now and at every boot
    Install {
        /// The settings file; the service sees none of this console's variables
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Have the service read its settings again
    Reload,
    /// Stop the service and remove it; its settings and logs stay
    Remove,
    /// What the service manager runs
    #[command(hide = true)]
    Run { config: PathBuf },
}

pub fn run(Arguments { action, name }: Arguments) -> Exit {
    let (verb, done) = match action {
        Action::Install { config } => ("install", install(&name, &config)),
        Action::Reload => ("reload", service::reload(&name)),
        Action::Remove => ("remove", service::remove(&name)),
        Action::Run { config } => {
            let console = console_file(&name, &config);
            let work = move |ready: &dyn Fn()| serve(&config, &console, ready).is_ok();
            ("run", service::serve(&name, Box::new(work)))
        }
    };
    done.map_err(|error| {
        let advice = match error.kind() {
            ErrorKind::PermissionDenied => "; run this as an administrator",
            _ => "",
        };
        format!("cannot {verb} the service {name}: {error}{advice}")
    })?;
    Ok(ExitCode::SUCCESS)
}

fn install(name: &str, config: &Path) -> io::Result<()> {
    let config = std::path::absolute(config)?;
    Settings::load(&flags(&config)).map_err(io::Error::other)?;
    let console = console_file(name, &config);
    let words = ["service", "--name", name, "run"].map(Into::into);
    if !service::install(name, [&words[..], &[config.into()]].concat())? {
        let said = std::fs::read_to_string(&console).unwrap_or_default();
        let why = said.lines().last().map_or_else(
            || {
                format!(
                    "{} must be able to write in the settings' folder",
                    service::ACCOUNT
                )
            },
            str::to_owned,
        );
        return Err(io::Error::other(format!("it stopped at once: {why}")));
    }
    println!(
        "The service {name} runs. Its messages are in {}",
        console.display()
    );
    Ok(())
}

/// A service starts in Windows' own folder, so paths are taken from that of the settings.
fn serve(config: &Path, console: &Path, ready: &dyn Fn()) -> Exit {
    std::env::set_current_dir(config.parent().unwrap_or(config))?;
    let mut file = LogFile::open(console, 0o600, CONSOLE_BYTES, 1)?;
    let terminal = Terminal::start(move |line| drop(file.append(line)))?;
    super::run::with_console(terminal, false, || {
        let flags = flags(config);
        let loaded = Settings::load(&flags).map_err(Into::into);
        let exit = loaded.and_then(|settings| super::run::until_stopped(&flags, settings, ready));
        exit.inspect_err(|error| tracing::error!("{error}"))
    })
}

fn flags(config: &Path) -> Flags {
    Flags {
        config: Some(config.to_owned()),
        ..Flags::default()
    }
}

fn console_file(name: &str, config: &Path) -> PathBuf {
    config.with_file_name(format!("{name}-console.txt"))
}

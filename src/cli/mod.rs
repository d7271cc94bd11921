//! The command line: one file per command.

mod check;
mod explain;
mod health;
mod report;
mod run;
mod scan;
#[cfg(windows)]
mod service;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::settings::Flags;

/// What a command ends with. An error is printed and makes the exit status 2.
type Exit = Result<ExitCode, Box<dyn std::error::Error>>;

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Relay clients to Firebird, and audit their numbers
    Run(Flags),
    /// Try the settings, the server and each login, and say what will be audited
    Check(check::Arguments),
    /// Say from audit logs what to fix, and what will overflow when
    Report(report::Arguments),
    /// Look for the same troubles in a database itself: schema, stored code, generators and data
    Scan(scan::Arguments),
    /// Say why a rule matters, with an example and the fix
    Explain(explain::Arguments),
    /// Ask a running proxy whether it is well, for a container's health check
    Health(health::Arguments),
    /// Install, reload or remove the proxy as a Windows service
    #[cfg(windows)]
    Service(service::Arguments),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

pub fn main() -> ExitCode {
    let exit: Exit = match Arguments::parse().command {
        Command::Run(flags) => run::run(&flags),
        Command::Check(arguments) => check::run(&arguments),
        Command::Report(arguments) => report::run(arguments),
        Command::Health(arguments) => health::run(arguments),
        Command::Scan(arguments) => scan::run(&arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        #[cfg(windows)]
        Command::Service(arguments) => service::run(arguments),
        Command::Completions { shell } => completions(shell),
    };
    exit.unwrap_or_else(|error| {
        eprintln!("fbaudit: {error}");
        ExitCode::from(2)
    })
}

fn completions(shell: clap_complete::Shell) -> Exit {
    let mut script = Vec::new();
    let mut command = <Arguments as clap::CommandFactory>::command();
    clap_complete::generate(shell, &mut command, "fbaudit", &mut script);
    std::io::Write::write_all(&mut std::io::stdout(), &script)?;
    Ok(ExitCode::SUCCESS)
}

//! `fbaudit check`: tries `run`'s settings, and says what will be audited.

mod ports;

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use tokio::time::timeout;

use super::Exit;
use crate::firebird::catalog::read;
use crate::firebird::client::{self, Client, Target};
use crate::firebird::wire::error_code;
use crate::log::file::{LogFile, OpenError};
use crate::model::text::printable;
use crate::proxy::listener;
use crate::scan::Source;
use crate::settings::{Cipher, Flags, Login, Settings, database_name};

/// Longer than Firebird's delay after repeated wrong passwords.
const PATIENCE: Duration = Duration::from_secs(12);

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0, or 1 if it finds a problem, or 2 if the settings cannot be read."
)]
pub struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Also read this database's catalog; those that logins name are read anyway
    #[arg(long = "database", value_name = "NAME")]
    databases: Vec<String>,
}

#[derive(Default)]
struct Checklist {
    problems: usize,
    /// In use by a process that this user may not look at.
    held: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Exit {
    let settings = Settings::load(&arguments.flags)?;
    let databases = arguments.databases.iter().map(|typed| database_name(typed));
    let databases: Result<Vec<String>, _> = databases.collect();
    let databases = databases.map_err(|problem| format!("--database: {problem}"))?;
    let mut list = Checklist::default();
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(list.check(&settings, &databases));
    match list.problems {
        0 if list.held.is_empty() => println!("\nReady to run."),
        0 => println!(
            "\nReady to run only if it is this proxy that holds {}.",
            list.held.join(" and ")
        ),
        1 => println!("\n1 problem."),
        problems => println!("\n{problems} problems."),
    }
    Ok(ExitCode::from(u8::from(list.problems > 0)))
}

impl Checklist {
    async fn check(&mut self, settings: &Settings, more_databases: &[String]) {
        self.ports(settings).await;
        self.log(settings);
        if !self.upstream(settings).await {
            return;
        }
        if settings.encryption.legacy_login {
            self.note("Catalogs are read with the login of Firebird 2.5: whoever can watch the network to the server can use it too");
        }
        for login in &settings.logins {
            for database in login.databases_to_try() {
                self.login(settings, login, database).await;
            }
        }
        self.others(settings).await;
        let logins = settings.logins.iter().chain(&settings.catalog.login);
        let mut databases: Vec<&String> = logins
            .flat_map(|login| &login.databases)
            .chain(more_databases)
            .collect();
        databases.sort();
        databases.dedup();
        if !settings.catalog.enabled {
            return self.note("The catalog is switched off: literals, declared precision and generators are not checked");
        } else if databases.is_empty() {
            self.note("No catalog was tried: name a database with --database");
            if let Some(login) = &settings.catalog.login {
                self.try_password(settings, login, "").await;
            }
        }
        for database in databases {
            self.catalog(settings, database).await;
        }
    }

    fn log(&mut self, settings: &Settings) {
        let path = settings.log.path.display();
        match LogFile::probe(&settings.log.path) {
            Ok(Some(folder)) if settings.log.rotate_bytes > 0 => self.problem(
                &format!(
                    "The log {path} cannot be rotated, since {} cannot be written",
                    folder.display()
                ),
                "Give that folder to the user that runs fbaudit, or set log.rotate_bytes to 0.",
            ),
            Ok(_) => self.ok(&format!("The log {path} can be written")),
            Err(error) => {
                let path = settings.log.path.clone();
                self.problem(
                    &format!("`fbaudit run` would stop: {}", OpenError { path, error }),
                    "The user that runs fbaudit must be able to read and write the log and its folder.",
                );
            }
        }
    }

    async fn upstream(&mut self, settings: &Settings) -> bool {
        let upstream = &settings.upstream;
        if let Ok(listening) = listener::resolve(&settings.listen).await
            && let Err(error) = listener::refuse_loop(upstream, listening).await
        {
            self.problem(
                &error.to_string(),
                "Firebird's own port is usually 3050, and fbaudit's 3051.",
            );
            return false;
        }
        let reached = patiently(Client::probe(upstream)).await;
        match &reached {
            Ok(()) => self.ok(&format!("The upstream {upstream} answers as Firebird does")),
            Err(error) => self.problem(
                &format!("No Firebird answers at the upstream {upstream}: {error}"),
                "Start Firebird, or give --upstream the RemoteBindAddress and RemoteServicePort of its firebird.conf.",
            ),
        }
        reached.is_ok()
    }

    async fn login(&mut self, settings: &Settings, login: &Login, database: &str) {
        let user = &login.user;
        let scope = match database {
            "" => "every database",
            named => named,
        };
        match self.try_password(settings, login, database).await {
            Some(Some(ciphers)) if ciphers.is_empty() => self.problem(
                &format!("{user} logs in, but the server offers none of encryption.ciphers"),
                "Add one of the server's WireCryptPlugin to encryption.ciphers. Firebird 3 has only Arc4.",
            ),
            Some(Some(_)) => self.ok(&format!("{user} logs in: its connections to {scope} are audited, encrypted or not")),
            Some(None) if settings.encryption.require => self.problem(
                &format!("The server does not encrypt, so encryption.require refuses {user}"),
                "Set WireCrypt = Enabled or Required in firebird.conf, or switch encryption.require off.",
            ),
            Some(None) => self.ok(&format!("The server does not encrypt, so {user} is audited from the wire; only a catalog tries its password")),
            None => {}
        }
    }

    /// What [`Client::try_login`] gives; nothing after a problem.
    async fn try_password(
        &mut self,
        settings: &Settings,
        login: &Login,
        database: &str,
    ) -> Option<Option<Vec<Cipher>>> {
        let tried = patiently(Client::try_login(target(settings, login, database))).await;
        if let Err(error) = &tried {
            let place = match database {
                "" => String::new(),
                named => format!(" to {named}"),
            };
            let mut cure = cure(error).to_owned();
            if error.is_wrong_login() {
                cure.extend(wrong_login_hints(login));
            }
            let message = format!("{} cannot log in{place}: {error}", login.user);
            self.problem(&message, &cure);
        }
        tried.ok()
    }

    /// What becomes of the users without a login.
    async fn others(&mut self, settings: &Settings) {
        let encryption = &settings.encryption;
        let downgrades = encryption.downgrade && !encryption.require;
        if settings.logins.is_empty() && !downgrades {
            return self.problem(
                "No login is set, so no encrypted connection is audited, and a stock Firebird encrypts all",
                "Set ISC_USER and ISC_PASSWORD, or add a [[login]] for each user.",
            );
        }
        if downgrades {
            return match patiently(Client::requires_encryption(&settings.upstream)).await {
                Ok(false) => self.note("Users without a login are made to work in plaintext, and audited"),
                Ok(true) => self.problem(
                    "The server requires encryption, so encryption.downgrade locks out users without a login",
                    "Switch encryption.downgrade off, or set WireCrypt = Enabled in firebird.conf.",
                ),
                Err(error) => self.problem(
                    &format!("The server does not tell whether it allows plaintext: {error}"),
                    cure(&error),
                ),
            };
        }
        self.note(match (encryption.require, encryption.refuse_unaudited) {
            (true, true) => "Other users are refused",
            (true, false) => {
                "Other users are refused in plaintext, and relayed unaudited if they encrypt"
            }
            (false, true) => "Other users are audited in plaintext, and refused if they encrypt",
            (false, false) => {
                "Other users are audited in plaintext, and relayed unaudited if they encrypt"
            }
        });
    }

    async fn catalog(&mut self, settings: &Settings, database: &str) {
        let mut problem = (
            format!("No login covers the catalog of {database}"),
            "Add a [[login]] or a [catalog] login for it.",
        );
        for login in settings.catalog_logins("", database) {
            match patiently(read_catalog(target(settings, login, database))).await {
                Ok((summary, 0)) => {
                    return self.ok(&format!(
                        "{} reads the catalog of {database}: {summary}",
                        login.user
                    ));
                }
                Ok((_, hidden)) => {
                    let message = format!(
                        "{} may not read {hidden} of the generators of {database}",
                        login.user
                    );
                    return self.problem(
                        &message,
                        "GRANT USAGE ON SEQUENCE to that user, for each of them.",
                    );
                }
                Err(error) => {
                    let has_host = database
                        .parse::<Source>()
                        .is_ok_and(|typed| typed.server.is_some());
                    problem = (
                        format!(
                            "{} cannot read the catalog of {database}: {error}",
                            login.user
                        ),
                        match has_host && !error.is_wrong_login() {
                            true => {
                                "Leave out the host: give the database's alias, or its path on the server."
                            }
                            false => cure(&error),
                        },
                    )
                }
            }
        }
        self.problem(&problem.0, problem.1);
    }

    fn ok(&self, message: &str) {
        println!("ok       {}", printable(message));
    }

    fn note(&self, message: &str) {
        println!("note     {}", printable(message));
    }

    fn problem(&mut self, message: &str, cure: &str) {
        self.problems += 1;
        println!("PROBLEM  {}\n         {cure}", printable(message));
    }
}

/// A summary, and how many generators cannot be read.
async fn read_catalog(target: Target<'_>) -> Result<(String, usize), client::Error> {
    let mut client = Client::connect(target, true).await?;
    let (info, schema) = (client.info().await?, read::schema(&mut client).await?);
    let names: Vec<&str> = schema.generators.keys().map(String::as_str).collect();
    let (_, hidden) = read::generator_values(&mut client, &names).await?;
    client.close().await?;
    let tables = schema
        .relations
        .values()
        .filter(|relation| !relation.system)
        .count();
    let (version, dialect) = (
        info.version
            .map_or("Firebird".into(), |version| version.to_string()),
        info.dialect.map_or(0, |dialect| dialect.0),
    );
    Ok((
        format!(
            "{version}, dialect {dialect}, tables and views: {tables}, generators: {}",
            names.len()
        ),
        hidden,
    ))
}

fn target<'a>(settings: &'a Settings, login: &'a Login, database: &'a str) -> Target<'a> {
    Target {
        address: &settings.upstream,
        database,
        login,
        encryption: &settings.encryption,
    }
}

async fn patiently<T>(
    work: impl Future<Output = Result<T, client::Error>>,
) -> Result<T, client::Error> {
    timeout(PATIENCE, work)
        .await
        .unwrap_or_else(|_| Err(io::Error::new(io::ErrorKind::TimedOut, "no answer came").into()))
}

/// Causes of a refused password that its owner would not see by looking at it.
fn wrong_login_hints(login: &Login) -> impl Iterator<Item = &'static str> {
    let password = login.password.as_str();
    let hints = [
        (
            password.trim() != password,
            " A space at its start or its end counts as part of it.",
        ),
        (
            password.contains(char::is_control),
            " If it has a backslash, put it in 'single quotes'.",
        ),
        (
            login.databases.is_empty(),
            " If the user is in a database's own security database, name that database in `databases`.",
        ),
    ];
    (hints.into_iter()).filter_map(|(applies, hint)| applies.then_some(hint))
}

fn cure(error: &client::Error) -> &'static str {
    const NO_PLUGIN: &str = "Add Srp256 to AuthServer in firebird.conf, or the server's plugin to encryption.plugins. For Legacy_Auth alone, add --legacy-login.";
    match error {
        _ if error.is_wrong_login() => {
            "Correct the password. The user must exist for the Srp plugin: CREATE USER ... USING PLUGIN Srp."
        }
        client::Error::NoSrp => NO_PLUGIN,
        client::Error::OldServer => {
            "If the server is Firebird 2.5, add --legacy-login, or set legacy_login = true in [encryption]."
        }
        client::Error::Unsupported(_, cure) => cure,
        client::Error::Triggers | client::Error::Stopped => {
            "Give fbaudit the login of the database's owner."
        }
        client::Error::Refused(_) if error.may_lack_srp() => NO_PLUGIN,
        client::Error::Refused(failure) if failure.has(error_code::IO_ERROR) => {
            "Give the database's alias, or its path on the server."
        }
        client::Error::Refused(failure) if failure.has(error_code::MISS_WIRECRYPT) => {
            "Have encryption.ciphers include one of the server's WireCryptPlugin, and its WireCrypt not be Disabled."
        }
        client::Error::Refused(_) if error.is_outage() => {
            "Bring the database online: gfix -online."
        }
        client::Error::Refused(_) => "See that this user can attach to the database with isql.",
        client::Error::Io(_) | client::Error::Unexpected => {
            "See that the upstream is Firebird's port, and not another service's."
        }
    }
}

//! What the user asked for: flags beat `FBAUDIT_*` variables, which beat the settings file.

mod file;
mod input;
mod keys;
mod login;
mod text;
mod variables;

#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use input::Input;
use ipnet::IpNet;
pub use login::{Login, database_name, user_name};
pub use text::read_text;
use variables::Variables;

use crate::model::address;
pub use crate::model::address::Address;
pub use crate::model::plugins::{Cipher, Plugin};
use crate::model::rule::Rule;
use crate::model::text::{printable, same_in_any_case};

const LISTEN_PORT: u16 = 3051;
pub const HTTP_PORT: u16 = 9351;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Flags {
    /// The settings file [variable: FBAUDIT_CONFIG]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Where clients connect: host:port, or a port on loopback [default: 127.0.0.1:3051]
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<String>,
    /// Where Firebird is: host, host:port, host/port or [::1]:port [default: 127.0.0.1:3050]
    #[arg(long, value_name = "ADDRESS")]
    pub upstream: Option<String>,
    /// The audit log [default: audit.jsonl]
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// Serve /metrics and /healthz here
    #[arg(long, value_name = "ADDRESS")]
    pub http: Option<String>,
    /// Record every number that crosses the wire
    #[arg(long)]
    pub all_values: bool,
    /// The server is Firebird 2.5: log in its way, which shows the network a usable password hash
    #[arg(long)]
    pub legacy_login: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub listen: Address,
    pub upstream: Address,
    pub http: Option<Address>,
    pub trusted_proxies: Vec<IpNet>,
    /// A trusted peer that sends no header is refused.
    pub require_proxy_header: bool,
    pub drain: Duration,
    /// 0 is one per processor.
    pub threads: usize,
    pub logins: Vec<Login>,
    pub log: Log,
    pub catalog: Catalog,
    pub encryption: Encryption,
    pub events: Events,
    pub limits: Limits,
    pub rules: Rules,
    pub ignore: Vec<Ignore>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Log {
    pub path: PathBuf,
    pub mode: u32,
    pub rotate_bytes: u64,
    pub keep: u32,
    pub all_values: bool,
    pub redact: bool,
    pub open: Duration,
    pub peak: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Catalog {
    pub enabled: bool,
    pub login: Option<Login>,
    pub wait: Duration,
    pub refresh: Duration,
    pub generator: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Encryption {
    pub require: bool,
    pub downgrade: bool,
    pub refuse_unaudited: bool,
    /// Our own connections log in as to Firebird 2.5.
    pub legacy_login: bool,
    /// Best first and never empty, like `ciphers`.
    pub plugins: Vec<Plugin>,
    pub ciphers: Vec<Cipher>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Events {
    pub port: u16,
    pub advertise_address: Option<IpAddr>,
    pub advertise_port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    pub connections: usize,
    pub login: Duration,
    pub packet_bytes: usize,
    pub sql_bytes: usize,
    pub statements: usize,
    pub backlog_bytes: usize,
    pub protocol: u16,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules {
    pub off: Vec<Rule>,
}

/// Matches the findings that agree with every field that is given.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ignore {
    pub rule: Option<Rule>,
    pub table: Option<String>,
    pub column: Option<String>,
    pub user: Option<String>,
    pub statement: Option<u32>,
}

/// Never quotes the file or a password, so it is safe to print.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct Error {
    /// A file and its line, a variable or a flag.
    place: String,
    problem: String,
}

impl Error {
    fn new(place: impl Into<String>, problem: impl Into<String>) -> Self {
        Self {
            place: place.into(),
            problem: printable(&problem.into()).into_owned(),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: Address::loopback(LISTEN_PORT),
            upstream: Address::loopback(address::FIREBIRD_PORT),
            http: None,
            trusted_proxies: Vec::new(),
            require_proxy_header: false,
            drain: Duration::from_secs(5),
            threads: 0,
            logins: Vec::new(),
            log: Log {
                path: "audit.jsonl".into(),
                mode: 0o600,
                rotate_bytes: 100 << 20,
                keep: 10,
                all_values: false,
                redact: false,
                open: Duration::from_secs(60),
                peak: Duration::from_secs(3600),
            },
            catalog: Catalog {
                enabled: true,
                login: None,
                wait: Duration::from_secs(3),
                refresh: Duration::from_secs(300),
                generator: Duration::from_secs(60),
            },
            encryption: Encryption {
                require: false,
                downgrade: false,
                refuse_unaudited: false,
                legacy_login: false,
                plugins: Plugin::ALL.to_vec(),
                ciphers: Cipher::ALL.to_vec(),
            },
            events: Events::default(),
            limits: Limits {
                connections: 4096,
                login: Duration::from_secs(30),
                packet_bytes: 64 << 20,
                sql_bytes: 10 << 20,
                statements: 20_000,
                backlog_bytes: 16 << 20,
                protocol: 20,
            },
            rules: Rules::default(),
            ignore: Vec::new(),
        }
    }
}

impl Settings {
    pub fn load(flags: &Flags) -> Result<Self, Error> {
        Self::gather(flags, &Variables::of_this_process())
    }

    /// The login to run SRP with. `user` has been through [`user_name`]. A login that names the
    /// database beats one for all databases.
    pub fn login_for(&self, user: &str, database: &str) -> Option<&Login> {
        self.logins
            .iter()
            .filter(|login| login.user == user && login.covers(database))
            .min_by_key(|login| login.databases.is_empty())
    }

    /// The logins to try, in order, for the catalog of a database that `user` has attached to.
    pub fn catalog_logins<'a>(
        &'a self,
        user: &str,
        database: &str,
    ) -> impl Iterator<Item = &'a Login> + use<'a> {
        let mut logins: Vec<&Login> = self.catalog.login.iter().collect();
        if logins.is_empty() {
            logins.extend(self.logins.iter().filter(|login| login.covers(database)));
            logins.sort_by_key(|login| (login.user != user, login.databases.is_empty()));
        }
        logins.into_iter()
    }

    /// Whether a database's triggers may run under `login`: `user`, a client, has just used it
    /// there, or the settings name it for that database. SYSDBA needs triggers only where the
    /// database's owner has mapped it to a lesser user, so `[catalog]` alone does not let it.
    pub fn may_fire_triggers(&self, login: &Login, user: &str, database: &str) -> bool {
        let named = !login.databases.is_empty() && login.covers(database);
        login.user == user || named || self.catalog.login.is_some() && login.user != "SYSDBA"
    }

    /// Whether a peer may start its connections with a PROXY protocol header.
    pub fn trusts(&self, peer: IpAddr) -> bool {
        // A listener on [::] sees IPv4 peers as ::ffff:a.b.c.d.
        let forms = [peer, peer.to_canonical()];
        self.trusted_proxies
            .iter()
            .any(|network| forms.iter().any(|form| network.contains(form)))
    }

    /// Whether a finding is switched off or ignored.
    pub fn mutes(
        &self,
        rule: Rule,
        relation: Option<&str>,
        field: Option<&str>,
        user: Option<&str>,
        fingerprint: Option<u32>,
    ) -> bool {
        let agrees = |wanted: &Option<String>, seen: Option<&str>| {
            wanted
                .as_deref()
                .is_none_or(|wanted| seen.is_some_and(|seen| same_in_any_case(wanted, seen)))
        };
        self.rules.off.contains(&rule)
            || self.ignore.iter().any(|ignore| {
                ignore.rule.is_none_or(|wanted| wanted == rule)
                    && (ignore.statement.is_none() || ignore.statement == fingerprint)
                    && agrees(&ignore.table, relation)
                    && agrees(&ignore.column, field)
                    && agrees(&ignore.user, user)
            })
    }

    fn gather(flags: &Flags, variables: &Variables) -> Result<Self, Error> {
        let mut settings = Self::default();
        let mut catalog_login = login::Draft::default();
        if let Some(path) = flags.config.clone().or_else(|| variables.config()) {
            file::apply(&path, &mut settings, &mut catalog_login, variables)?;
        }
        variables.apply(&mut settings, &mut catalog_login)?;
        settings.catalog.login = catalog_login.finish(variables)?;
        flags.apply(&mut settings)?;
        Ok(settings)
    }
}

impl Flags {
    fn apply(&self, settings: &mut Settings) -> Result<(), Error> {
        let addresses = [
            ("listen", &self.listen),
            ("upstream", &self.upstream),
            ("http", &self.http),
        ];
        for (key, typed) in addresses {
            if let (Some(typed), Some(set)) = (typed, keys::setter(key)) {
                set(settings, Input::Text(typed))
                    .map_err(|problem| Error::new(format!("--{key}"), problem))?;
            }
        }
        if let Some(path) = &self.log {
            settings.log.path.clone_from(path);
        }
        settings.log.all_values |= self.all_values;
        settings.encryption.legacy_login |= self.legacy_login;
        Ok(())
    }
}

//! Every plain setting, once, for the file, the variables and the flags alike.

use std::net::IpAddr;

use ipnet::IpNet;

use super::input::{Input, Problem};
use super::{Address, Cipher, HTTP_PORT, Ignore, LISTEN_PORT, Plugin, Settings};
use crate::model::rule::Rule;

/// An interval of nothing would make its timer spin.
const BRIEF: f64 = 0.01;
const MOST: usize = u32::MAX as usize;

pub(super) const IGNORE_KEYS: [&str; 5] = ["rule", "table", "column", "user", "statement"];

type Setter = fn(&mut Settings, Input<'_>) -> Result<(), Problem>;

macro_rules! keys {
    ($value:ident: $($key:literal => $($field:ident).+ = $read:expr,)*) => {
        const KEYS: &[(&str, Setter)] = &[$(($key, |settings, $value| {
            settings.$($field).+ = $read;
            Ok(())
        }),)*];
    };
}

keys! { value:
    "listen" => listen = address(value, LISTEN_PORT)?,
    "upstream" => upstream = upstream(value)?,
    "http" => http = http(value)?,
    "trusted_proxies" => trusted_proxies = value.list(network)?,
    "require_proxy_header" => require_proxy_header = value.switch()?,
    "drain_seconds" => drain = value.seconds(0.0)?,
    "threads" => threads = value.whole(0..=1024)?,
    "log.path" => log.path = value.filled()?.into(),
    "log.mode" => log.mode = mode(value)?,
    "log.rotate_bytes" => log.rotate_bytes = value.whole(0..=u64::MAX)?,
    "log.keep" => log.keep = value.whole(0..=10_000)?,
    "log.all_values" => log.all_values = value.switch()?,
    "log.redact" => log.redact = value.switch()?,
    "log.open_seconds" => log.open = value.seconds(BRIEF)?,
    "log.peak_seconds" => log.peak = value.seconds(BRIEF)?,
    "catalog.enabled" => catalog.enabled = value.switch()?,
    "catalog.wait_seconds" => catalog.wait = value.seconds(0.0)?,
    "catalog.refresh_seconds" => catalog.refresh = value.seconds(BRIEF)?,
    "catalog.generator_seconds" => catalog.generator = value.seconds(BRIEF)?,
    "encryption.require" => encryption.require = value.switch()?,
    "encryption.downgrade" => encryption.downgrade = value.switch()?,
    "encryption.refuse_unaudited" => encryption.refuse_unaudited = value.switch()?,
    "encryption.legacy_login" => encryption.legacy_login = value.switch()?,
    "encryption.plugins" => encryption.plugins = some_of(value, &Plugin::ALL, Plugin::name)?,
    "encryption.ciphers" => encryption.ciphers = some_of(value, &Cipher::ALL, Cipher::name)?,
    "events.port" => events.port = value.whole(0..=u16::MAX)?,
    "events.advertise_address" => events.advertise_address = Some(ip(&value.word()?)?),
    "events.advertise_port" => events.advertise_port = Some(value.whole(1..=u16::MAX)?),
    "limits.connections" => limits.connections = value.whole(1..=1_000_000)?,
    "limits.login_seconds" => limits.login = value.seconds(BRIEF)?,
    "limits.packet_bytes" => limits.packet_bytes = value.whole(1024..=MOST)?,
    "limits.sql_bytes" => limits.sql_bytes = value.whole(1..=MOST)?,
    "limits.statements" => limits.statements = value.whole(1..=MOST)?,
    "limits.backlog_bytes" => limits.backlog_bytes = value.whole(1..=MOST)?,
    "limits.protocol" => limits.protocol = value.whole(10..=20)?,
    "rules.off" => rules.off = value.list(rule)?,
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    KEYS.iter().map(|(key, _)| *key)
}

pub(super) fn setter(name: &str) -> Option<Setter> {
    let found = KEYS.iter().find(|(key, _)| *key == name);
    found.map(|(_, set)| *set)
}

/// `key` is one of [`IGNORE_KEYS`].
pub(super) fn set_ignore(ignore: &mut Ignore, key: &str, value: Input<'_>) -> Result<(), Problem> {
    let word = value.filled()?;
    let name = Some(word.trim_matches('"').to_owned());
    match key {
        "rule" => ignore.rule = Some(rule(&word)?),
        "table" => ignore.table = name,
        "column" => ignore.column = name,
        "user" => ignore.user = name,
        _ => {
            let fingerprint = u32::from_str_radix(&word, 16).ok();
            ignore.statement = Some(fingerprint.filter(|_| word.len() == 8).ok_or(
                "needs a finding's `fingerprint`, which is 8 hexadecimal digits, not its SQL",
            )?);
        }
    }
    Ok(())
}

fn address(value: Input<'_>, default_port: u16) -> Result<Address, Problem> {
    Address::parse(&value.word()?, default_port).map_err(|error| error.to_string())
}

fn upstream(value: Input<'_>) -> Result<Address, Problem> {
    Some(address(value, super::address::FIREBIRD_PORT)?)
        .filter(|address| address.port != 0)
        .ok_or_else(|| "no server is at port 0".into())
}

fn http(value: Input<'_>) -> Result<Option<Address>, Problem> {
    match value.word()?.to_lowercase().as_str() {
        "" | "off" | "false" => Ok(None),
        "on" | "true" => Ok(Some(Address::loopback(HTTP_PORT))),
        _ => address(value, HTTP_PORT).map(Some),
    }
}

fn ip(word: &str) -> Result<IpAddr, Problem> {
    let bare = word.trim_matches(['[', ']']);
    bare.parse()
        .map_err(|_| format!("needs an IP address, not `{word}`"))
}

fn network(word: &str) -> Result<IpNet, Problem> {
    word.parse()
        .or_else(|_| ip(word).map(IpNet::from))
        .map_err(|_| format!("`{word}` is neither an IP address nor a network such as 10.0.0.0/24"))
}

/// Always octal, as for chmod, with or without quotes and a prefix.
fn mode(value: Input<'_>) -> Result<u32, Problem> {
    let word = value.word()?;
    u32::from_str_radix(word.trim_start_matches("0o"), 8)
        .ok()
        .filter(|mode| *mode <= 0o777 && mode & 0o600 == 0o600)
        .ok_or_else(|| {
            format!(
                "needs a mode that its owner can read and write, such as \"0640\", not `{word}`"
            )
        })
}

fn rule(word: &str) -> Result<Rule, Problem> {
    word.parse::<Rule>().map_err(|error| error.to_string())
}

fn some_of<T: Copy>(
    value: Input<'_>,
    all: &[T],
    name: fn(T) -> &'static str,
) -> Result<Vec<T>, Problem> {
    let choices = all.iter().map(|&one| name(one)).collect::<Vec<_>>();
    let choices = choices.join(", ");
    let chosen = value.list(|word| {
        let found = all
            .iter()
            .find(|&&one| name(one).eq_ignore_ascii_case(word));
        found
            .copied()
            .ok_or_else(|| format!("`{word}` is not one of {choices}"))
    })?;
    if chosen.is_empty() {
        return Err(format!("needs at least one of {choices}"));
    }
    Ok(chosen)
}

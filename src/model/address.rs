//! A host and a port, in the spellings of URLs and of Firebird's connection strings.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use crate::model::text::has_password;

pub const FIREBIRD_PORT: u16 = 3050;

/// The host stays a name, so that each connection can resolve it anew.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    /// Without the brackets of an IPv6 address.
    pub host: String,
    pub port: u16,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}; write host, host:port, host/port or [::1]:port")]
pub struct AddressError(String);

impl Address {
    pub fn loopback(port: u16) -> Self {
        Self {
            host: "127.0.0.1".to_owned(),
            port,
        }
    }

    /// A bare port is on loopback.
    pub fn parse(typed: &str, default_port: u16) -> Result<Self, AddressError> {
        // What stands before an @ is a password as often as not, so it is not quoted.
        if typed.contains('@') || has_password(typed) {
            return Err(AddressError("an address takes no user or password".into()));
        }
        let refuse = |why: &str| AddressError(format!("`{typed}` {why}"));
        let text = without_scheme(typed.trim());
        if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
            let port = text.parse().map_err(|_| refuse("is above port 65535"))?;
            return Ok(Self::loopback(port));
        }
        let (host, port) = split(text).ok_or_else(|| refuse("is not an address"))?;
        if host.is_empty() {
            return Err(refuse(
                "names no host (127.0.0.1 is this machine alone, 0.0.0.0 all its addresses)",
            ));
        }
        let in_a_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
        if !is_ipv6(host) && !host.chars().all(in_a_name) {
            return Err(refuse("is not an address"));
        }
        let port = match port {
            None => default_port,
            Some("gds_db") => FIREBIRD_PORT,
            Some(port) => port.parse().map_err(|_| {
                refuse("does not end in a port from 0 to 65535 (leave out the database)")
            })?,
        };
        Ok(Self {
            host: host.to_owned(),
            port,
        })
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(typed: &str) -> Result<Self, AddressError> {
        Self::parse(typed, FIREBIRD_PORT)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

fn without_scheme(text: &str) -> &str {
    match text.split_once("://") {
        Some(("inet" | "inet4" | "inet6" | "tcp" | "http", rest)) => rest.trim_end_matches('/'),
        _ => text,
    }
}

fn split(text: &str) -> Option<(&str, Option<&str>)> {
    if let Some(bracketed) = text.strip_prefix('[') {
        return match bracketed.split_once(']')? {
            (host, "") => Some((host, None)),
            (host, rest) => Some((host, Some(rest.strip_prefix([':', '/'])?))),
        };
    }
    let halves = text
        .split_once('/')
        .filter(|(host, _)| is_ipv6(host))
        .or_else(|| text.split_once([':', '/']).filter(|_| !is_ipv6(text)));
    Some(halves.map_or((text, None), |(host, port)| (host, Some(port))))
}

/// A link-local address is followed by `%` and its interface.
fn is_ipv6(host: &str) -> bool {
    let (address, zone) = host.split_once('%').unwrap_or((host, ""));
    address.parse::<Ipv6Addr>().is_ok() && !zone.contains(['/', ':'])
}

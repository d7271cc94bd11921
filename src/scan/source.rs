//! A connection string, as Firebird's own tools take it.

use std::fmt;
use std::str::FromStr;

use crate::model::text::{has_password, printable};
use crate::settings::Address;

#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    /// Left out for a bare alias or path.
    pub server: Option<Address>,
    pub database: String,
}

impl FromStr for Source {
    type Err = String;

    fn from_str(typed: &str) -> Result<Self, String> {
        let (server, database) = split(typed);
        // What stands before an @ is a password as often as not, so none of it is quoted.
        let head = typed
            .rsplit("://")
            .next()
            .and_then(|rest| rest.split(['/', '\\']).next());
        let has_login = server.is_some() && head.is_some_and(|head| head.contains('@'));
        if database.is_empty() || has_login || has_password(typed) || typed.starts_with("jdbc:") {
            return Err(FORM.into());
        }
        let server = server.map(|server| server.parse::<Address>().map_err(|_| FORM));
        Ok(Self {
            server: server.transpose()?,
            database: database.to_owned(),
        })
    }
}

const FORM: &str = "name the database as HOST:DATABASE, HOST/PORT:DATABASE or \
    inet://HOST:PORT/DATABASE, and give the login in ISC_USER and ISC_PASSWORD";

fn split(typed: &str) -> (Option<&str>, &str) {
    if let Some(("inet" | "inet4" | "inet6", rest)) = typed.split_once("://") {
        return match rest.split_once('/') {
            Some((server, database)) if !server.is_empty() => (Some(server), database),
            _ => (None, rest),
        };
    }
    // On Windows, as for Firebird's own client, one letter is never a host.
    let is_drive = matches!(
        typed.as_bytes(),
        [letter, b':', next, ..] if letter.is_ascii_alphabetic() && (*next == b'\\' || cfg!(windows))
    );
    if is_drive || typed.starts_with(['/', '.']) {
        return (None, typed);
    }
    let after = typed
        .find(']')
        .filter(|_| typed.starts_with('['))
        .unwrap_or(0);
    let Some(colon) = typed[after..].find(':').map(|at| after + at) else {
        return (None, typed);
    };
    // Firebird's form is host/port:database, but host:port:database and JDBC's host:port/database
    // are what many people type.
    let rest = &typed[colon + 1..];
    let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
    let has_port = digits > 0 && !typed[..colon].contains('/');
    let end = match rest.as_bytes().get(digits) {
        Some(b':' | b'/') if has_port => colon + 1 + digits,
        _ => colon,
    };
    (Some(&typed[..end]), &typed[end + 1..])
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&printable(&self.database))?;
        self.server
            .iter()
            .try_for_each(|server| write!(out, " on {server}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_form_is_read() {
        for (typed, read) in [
            ("db/3051:shop", "shop on db:3051"),
            ("db:/data/a@b.fdb", "/data/a@b.fdb on db:3050"),
            (r"db:C:\data\shop.fdb", r"C:\data\shop.fdb on db:3050"),
            ("db:3051:shop", "shop on db:3051"),
            ("db:3051//data/shop.fdb", "/data/shop.fdb on db:3051"),
            ("db/3051:2024/shop.fdb", "2024/shop.fdb on db:3051"),
            ("[::1]/3051:shop", "shop on [::1]:3051"),
            ("inet://db:3051//data/shop.fdb", "/data/shop.fdb on db:3051"),
            ("inet://shop", "shop"),
            (r"C:\shop.fdb", r"C:\shop.fdb"),
            ("/data/a:b.fdb", "/data/a:b.fdb"),
        ] {
            assert_eq!(typed.parse::<Source>().unwrap().to_string(), read);
        }
    }

    #[test]
    fn a_bad_form_is_refused_without_being_quoted() {
        for typed in [
            "",
            "db:",
            ":shop",
            "db/port:shop",
            "me:secret@db:shop",
            "inet://me:secret@db/shop",
            "DataSource=db;Database=shop;Password = secret",
            "Driver=Firebird;Dbname=db:shop;PWD=secret",
            "db:shop?user=me&password=secret",
            "jdbc:firebird://db:3050/shop",
        ] {
            assert_eq!(typed.parse::<Source>(), Err(FORM.into()), "{typed}");
        }
    }
}

use super::Facts;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "A connection was relayed without being audited",
    why: "fbaudit would sooner relay a connection blindly than harm it, and then says so, because a quiet log must \
          mean that nothing was wrong. The usual cause is an encrypted connection of a user whose password fbaudit \
          does not have. The others are a packet that it cannot decode, a limit, and a fault of its own; what came \
          before that point was audited. The server's event port is passed on unchanged in a connection that \
          cannot be read.",
    example: "-- fbaudit has the login of SYSDBA only\n\
              connect 'localhost/3051:shop' user app password '...';  -- works, and is not audited",
    fix: "Add a `[[login]]` for the user, or raise the limit that the finding names. To turn such clients away \
          instead, set `encryption.refuse_unaudited`.",
};

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Unaudited { why, user } = *facts else {
        return None;
    };
    Some(why.finding(user))
}

/// Why a connection is not audited.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unaudited {
    #[error("it is encrypted, and fbaudit has no login for the user")]
    NoLogin,
    #[error("it is encrypted, and the server refuses the password that fbaudit has for the user")]
    StaleLogin,
    #[error("it is encrypted, and the two sides did not log in with an allowed SRP plugin")]
    NoSrp,
    #[error("{0}")]
    Undecodable(String),
    /// Names the setting.
    #[error("it passed {0}")]
    Limit(&'static str),
    #[error("fbaudit had a fault of its own")]
    Panic,
}

impl Unaudited {
    /// A metric's label.
    pub fn label(&self) -> &'static str {
        match self {
            Self::NoLogin | Self::StaleLogin | Self::NoSrp => "encrypted",
            Self::Undecodable(_) => "undecodable",
            Self::Limit(_) => "limit",
            Self::Panic => "panic",
        }
    }

    pub fn finding(&self, user: Option<&str>) -> Finding {
        let whose = user.map(|user| format!(" of {user}")).unwrap_or_default();
        let fix = match self {
            Self::NoLogin => "Add a [[login]] with this user's password to the settings.".into(),
            Self::StaleLogin => "Correct the password in the settings, and send fbaudit SIGHUP.".into(),
            Self::NoSrp => "Have the client and the server use a plugin that is in encryption.plugins.".into(),
            Self::Undecodable(_) => "Report this with the driver's name and version. A lower limits.protocol may avoid it.".into(),
            Self::Limit(setting) => format!("Raise {setting}."),
            Self::Panic => "Report this with the place that the console names.".into(),
        };
        Finding::new(
            Rule::UnauditedConnection,
            Severity::Warning,
            format!("A connection{whose} is not audited: {self}"),
        )
        .fix(fix)
    }
}

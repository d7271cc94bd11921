//! Why a connection of our own has failed.

use std::io;

use super::wire::{Failure, error_code};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Refused(#[from] Failure),
    #[error("the server takes none of the allowed SRP plugins")]
    NoSrp,
    #[error(
        "the server knows only the weak login of Firebird 2.5, which fbaudit uses only if told to"
    )]
    OldServer,
    /// What the database has that cannot be read, and what to do about it.
    #[error("{0}")]
    Unsupported(&'static str, &'static str),
    #[error("the server's login is not one that fbaudit can run")]
    Unexpected,
    #[error("the database's triggers would run under this login, which no client has used there")]
    Triggers,
    #[error("the reading was stopped")]
    Stopped,
}

impl Error {
    /// Whether the server said that the user name or password is wrong.
    pub fn is_wrong_login(&self) -> bool {
        matches!(self, Self::Refused(failure) if failure.has(error_code::LOGIN))
    }

    /// Whether the server may have none of the plugins that we offered.
    pub fn may_lack_srp(&self) -> bool {
        match self {
            Self::Refused(failure) => failure.has(error_code::LOGIN_ERROR),
            other => matches!(other, Self::NoSrp),
        }
    }

    /// Whether the server or the database has been stopped, so that no other login would do better.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Io(error) => error.kind() != io::ErrorKind::InvalidData,
            Self::Refused(failure) => {
                failure.has(error_code::SHUTDOWN) || failure.has(error_code::ATT_SHUTDOWN)
            }
            _ => false,
        }
    }
}

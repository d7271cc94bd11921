//! What the decoder reports: a client's request together with the server's answer to it.

use std::borrow::Cow;
use std::sync::Arc;

use super::attach::Attach;
use super::{Failure, Rows};
use crate::model::engine::Dialect;

/// The server's number for a statement, transaction or other object. 0 is none.
pub type Handle = u16;

#[derive(Clone, Debug)]
pub enum Request {
    Attach(Arc<Attach>),
    Detach {
        drops: bool,
    },
    Begin {
        auto_commit: bool,
    },
    End {
        transaction: Handle,
        ending: Ending,
        retaining: bool,
    },
    /// The first phase of a two-phase commit.
    PrepareCommit {
        transaction: Handle,
    },
    Prepare {
        statement: Handle,
        sql: Sql,
    },
    /// A further request for a statement's description.
    Describe {
        statement: Handle,
    },
    Execute {
        source: Source,
        transaction: Handle,
        input: Option<Rows<'static>>,
    },
    Fetch {
        statement: Handle,
    },
    /// How many rows the statement changed when it last ran.
    CountRows {
        statement: Handle,
    },
    /// The statement is dropped or unprepared.
    Free {
        statement: Handle,
    },
    BatchAdd {
        statement: Handle,
        rows: Vec<Rows<'static>>,
    },
    BatchExecute {
        statement: Handle,
        transaction: Handle,
    },
    BatchClear {
        statement: Handle,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Commit,
    Rollback,
}

#[derive(Clone, Debug)]
pub enum Source {
    Prepared(Handle),
    Immediate(Sql),
}

/// A statement's text, in the connection's character set.
#[derive(Clone, Debug)]
pub struct Sql {
    pub text: Vec<u8>,
    pub dialect: Dialect,
}

#[derive(Clone, Debug)]
pub enum Answer<'a> {
    /// Results. One of the other answers follows them.
    Rows(Rows<'a>),
    /// After an execute, `object` is the transaction that is now open.
    Done {
        object: Handle,
        data: Cow<'a, [u8]>,
    },
    Failed(Failure),
    Batch(Completion),
    /// The connection, or our understanding of it, ended first.
    Missing,
}

/// How a batch went. Rows from `attempted` on were never run.
#[derive(Clone, Debug, Default)]
pub struct Completion {
    pub attempted: usize,
    /// By row, in order. The server gives a reason for the first few only.
    pub failures: Vec<(usize, Option<Failure>)>,
}

impl Request {
    /// About how much memory this takes.
    pub fn weight(&self) -> usize {
        let held = match self {
            Self::Attach(attach) => size_of::<Attach>() + attach.database.len(),
            Self::Prepare { sql, .. } => sql.text.len(),
            Self::Execute { source, input, .. } => {
                let text = if let Source::Immediate(sql) = source {
                    sql.text.len()
                } else {
                    0
                };
                text + input.as_ref().map_or(0, Rows::weight)
            }
            Self::BatchAdd { rows, .. } => rows
                .iter()
                .map(|row| size_of::<Rows<'_>>() + row.weight())
                .sum(),
            _ => 0,
        };
        size_of::<Self>() + held
    }
}

impl Answer<'_> {
    pub fn into_owned(self) -> Answer<'static> {
        match self {
            Self::Rows(rows) => Answer::Rows(rows.into_owned()),
            Self::Done { object, data } => Answer::Done {
                object,
                data: Cow::Owned(data.into_owned()),
            },
            Self::Failed(failure) => Answer::Failed(failure),
            Self::Batch(completion) => Answer::Batch(completion),
            Self::Missing => Answer::Missing,
        }
    }

    /// About how much memory an owned copy takes.
    pub fn weight(&self) -> usize {
        let held = match self {
            Self::Rows(rows) => rows.weight(),
            Self::Done { data, .. } => data.len(),
            Self::Failed(failure) => failure.arguments.iter().map(String::len).sum(),
            Self::Batch(completion) => size_of_val(completion.failures.as_slice()),
            Self::Missing => 0,
        };
        size_of::<Self>() + held
    }
}

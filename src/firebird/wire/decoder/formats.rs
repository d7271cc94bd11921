//! The message formats that a server remembers for a connection, and so must we.

use std::sync::Arc;

use foldhash::HashMap;

use crate::firebird::wire::blob_stream::BlobStream;
use crate::firebird::wire::format::Format;
use crate::firebird::wire::{Handle, Parsed, Stop};

/// Holds the formats that belong to the connection and not to a statement.
pub const CONNECTION: Handle = 0xFFFF;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    Input,
    Output,
}

/// The numbered messages of a BLR request.
#[derive(Clone, Debug, Default)]
pub struct Messages(Arc<[(u8, Format)]>);

impl Messages {
    pub fn parse(blr: &[u8]) -> Self {
        Self(Format::of_request(blr).into())
    }

    pub fn get(&self, number: u16) -> Parsed<&Format> {
        let found = self.0.iter().find(|(own, _)| u16::from(*own) == number);
        found.map(|(_, format)| format).ok_or(Stop::Malformed(
            "a message that its request does not declare",
        ))
    }

    pub fn weight(&self) -> usize {
        self.0.iter().map(|(_, format)| format.weight()).sum()
    }
}

/// Entries are replaced and never removed. The server gives out the lowest free handle, so there
/// are no more of them than the client ever had objects at once, and a statement that is prepared
/// again finds its format already parsed.
#[derive(Debug, Default)]
pub struct Formats {
    statements: HashMap<(Handle, Direction), Arc<Format>>,
    requests: HashMap<Handle, Messages>,
    blob_streams: HashMap<Handle, BlobStream>,
    weight: usize,
}

impl Formats {
    /// The format that `blr` gives. An empty BLR means the last one.
    pub fn update(
        &mut self,
        statement: Handle,
        direction: Direction,
        blr: &[u8],
        protocol: u16,
    ) -> Parsed<Option<Arc<Format>>> {
        let last = self.statements.get(&(statement, direction));
        if blr.is_empty() || last.is_some_and(|format| format.is_from(blr)) {
            return Ok(last.cloned());
        }
        let format = Arc::new(Format::of_statement(blr, protocol)?);
        self.weight += format.weight();
        let replaced = self
            .statements
            .insert((statement, direction), Arc::clone(&format));
        self.weight -= replaced.map_or(0, |old| old.weight());
        Ok(Some(format))
    }

    pub fn compiled(&mut self, request: Handle, messages: Messages) {
        self.weight += messages.weight();
        self.weight -= self
            .requests
            .insert(request, messages)
            .map_or(0, |old| old.weight());
    }

    pub fn messages(&self, request: Handle) -> Messages {
        self.requests.get(&request).cloned().unwrap_or_default()
    }

    pub fn blob_stream(&mut self, statement: Handle) -> &mut BlobStream {
        self.blob_streams.entry(statement).or_default()
    }

    pub fn weight(&self) -> usize {
        self.weight + self.blob_streams.len() * size_of::<BlobStream>()
    }
}

//! Follows both directions of a connection and pairs each answer with its request.
//!
//! Packets have no length, so the decoder must know every one to find the next. Bytes may be split
//! anywhere: a packet is read again from its start until it is whole, and changes nothing before.
//! The parts of packets that can be of any size are read piece by piece instead, as a [`Tail`].

mod client;
mod formats;
mod server;
mod stream;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use self::formats::{Formats, Messages};
use self::stream::{Side, Stream};
use super::format::{Field, Format};
use super::{Answer, Handle, Parsed, Reader, Request, Rows, Source, Stop};

/// Buffers up to this size are kept for the next packet, larger ones freed.
const KEPT_BUFFER: usize = 2048;

/// With lazy send, this handle stands for the object created last.
const LAST_OBJECT: Handle = 0xFFFF;

pub trait Listener {
    fn exchange(&mut self, request: &Request, answer: Answer<'_>);

    /// The client asks to detach from its database, or to drop it. The server has not heard yet.
    fn leaves(&mut self, _drops: bool) {}
}

/// Why the decoder can follow a connection no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Lost {
    #[error("the {side} sent {stop}")]
    Undecodable { side: &'static str, stop: Stop },
    #[error("the client started encryption")]
    Encrypted,
    #[error("a packet, or the requests waiting for an answer, passed limits.packet_bytes")]
    TooLarge,
}

/// The answer that tells a client where to listen for events.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EventPort {
    /// Where the packet lies in the server's stream.
    pub span: Range<u64>,
    pub object: Handle,
    /// A raw `sockaddr`.
    pub address: Vec<u8>,
}

/// A request that has not been answered yet.
#[derive(Debug)]
struct Pending {
    /// Left out if the audit has no use for it.
    request: Option<Request>,
    expects: Expects,
    weight: usize,
}

#[derive(Debug)]
enum Expects {
    Response,
    /// A response with a new handle.
    Object,
    /// The same, for a BLR request with these messages.
    Compiled(Messages),
    /// Fetched rows, or the single row of an execute.
    Rows(Option<Arc<Format>>),
    /// The messages of a BLR request, or the result of `transact`.
    Messages(Messages),
    Slice(Field),
    EventPort,
}

/// The rest of a packet whose head has been read.
#[derive(Debug, Default)]
enum Tail {
    #[default]
    None,
    Elements {
        element: Field,
        left: u32,
    },
    BatchRows {
        statement: Handle,
        format: Arc<Format>,
        left: u32,
        rows: Vec<Rows<'static>>,
    },
    Blobs {
        statement: Handle,
    },
}

#[derive(Debug)]
pub struct Decoder {
    /// 0 until the server has accepted.
    protocol: u16,
    limit: usize,
    attached: bool,
    encrypted: bool,
    streams: [Stream; 2],
    client_tail: Tail,
    server_tail: Tail,
    pending: VecDeque<Pending>,
    pending_weight: usize,
    formats: Formats,
    last_object: Handle,
    event_ports_awaited: usize,
    event_ports: Vec<EventPort>,
    /// Reused for the offsets of each run of rows.
    offsets: Vec<u32>,
}

impl Decoder {
    /// `protocol` is the one agreed on, or 0 to start at the `connect` packet. `limit` bounds a
    /// packet, and also all that is held for unanswered requests and for formats.
    pub fn new(protocol: u16, limit: usize) -> Self {
        Self {
            protocol,
            // Offsets into a row are 32 bits wide.
            limit: limit.min(1 << 30),
            attached: false,
            encrypted: false,
            streams: Default::default(),
            client_tail: Tail::None,
            server_tail: Tail::None,
            pending: VecDeque::new(),
            pending_weight: 0,
            formats: Formats::default(),
            last_object: 0,
            event_ports_awaited: 0,
            event_ports: Vec::new(),
            offsets: Vec::new(),
        }
    }

    /// Takes the client's next bytes. After an error the decoder must not be fed again.
    pub fn client(&mut self, bytes: &[u8], listener: &mut impl Listener) -> Result<(), Lost> {
        self.feed(Side::Client, bytes, listener)
    }

    /// Takes the server's next bytes. After an error the decoder must not be fed again.
    pub fn server(&mut self, bytes: &[u8], listener: &mut impl Listener) -> Result<(), Lost> {
        self.feed(Side::Server, bytes, listener)
    }

    /// Reports each request that will never be seen answered.
    pub fn finish(mut self, listener: &mut impl Listener) {
        while !self.pending.is_empty() {
            self.answer(Answer::Missing, listener);
        }
    }

    /// Whether both sides are between packets and no answer is due, so that the next packet from
    /// the server would be the answer to a request of our own.
    pub fn is_idle(&self) -> bool {
        let between_packets = self.streams.iter().all(|stream| stream.carry.is_empty());
        between_packets && self.pending.is_empty() && matches!(self.client_tail, Tail::None)
    }

    /// Whether an answer is due that may tell of a commit.
    pub fn awaits_outcome(&self) -> bool {
        self.pending.iter().any(|pending| {
            matches!(
                pending.request,
                Some(Request::End { .. } | Request::Execute { .. } | Request::BatchExecute { .. })
            )
        })
    }

    /// Whether the server's bytes must be held back until an [`EventPort`] has been rewritten.
    pub fn awaits_event_port(&self) -> bool {
        self.event_ports_awaited > 0
    }

    pub fn take_event_ports(&mut self) -> Vec<EventPort> {
        std::mem::take(&mut self.event_ports)
    }

    /// How many bytes of the server's stream have been fed.
    pub fn server_position(&self) -> u64 {
        let stream = &self.streams[Side::Server as usize];
        stream.consumed + stream.carry.len() as u64
    }

    fn expect(&mut self, request: Option<Request>, expects: Expects) {
        let held = match &expects {
            Expects::Compiled(messages) | Expects::Messages(messages) => messages.weight(),
            Expects::Rows(Some(format)) => format.weight(),
            _ => 0,
        };
        let weight = size_of::<Pending>() + held + request.as_ref().map_or(0, Request::weight);
        self.pending_weight += weight;
        self.pending.push_back(Pending {
            request,
            expects,
            weight,
        });
    }

    /// Ends the oldest request with `answer`, and tells what it expected.
    fn answer(&mut self, answer: Answer<'_>, listener: &mut impl Listener) -> Option<Expects> {
        let Pending {
            request,
            expects,
            weight,
        } = self.pending.pop_front()?;
        self.pending_weight -= weight;
        if self.pending.is_empty() {
            self.pending.shrink_to(8);
        }
        if let Some(mut request) = request {
            self.resolve_last_object(&mut request);
            listener.exchange(&request, answer);
        }
        Some(expects)
    }

    /// Answers come in order, so by now the object that the request meant has been seen.
    fn resolve_last_object(&self, request: &mut Request) {
        let resolve = |handle: &mut Handle| {
            if *handle == LAST_OBJECT {
                *handle = self.last_object;
            }
        };
        match request {
            Request::Prepare { statement, .. }
            | Request::Describe { statement }
            | Request::CountRows { statement }
            | Request::Free { statement } => {
                resolve(statement);
            }
            Request::Execute {
                source,
                transaction,
                ..
            } => {
                resolve(transaction);
                if let Source::Prepared(statement) = source {
                    resolve(statement);
                }
            }
            Request::End { transaction, .. }
            | Request::PrepareCommit { transaction }
            | Request::BatchExecute { transaction, .. } => resolve(transaction),
            _ => {}
        }
    }
}

impl Tail {
    /// The elements of an array slice, whose length is given in bytes of the server's memory.
    fn of_slice(element: Field, length: u32) -> Self {
        match length / element.memory {
            0 => Self::None,
            left => Self::Elements { element, left },
        }
    }

    fn skip_element(&mut self, reader: &mut Reader<'_>) -> Parsed<()> {
        if let Self::Elements { element, left } = self {
            element.skip(reader)?;
            *left -= 1;
            if *left == 0 {
                *self = Self::None;
            }
        }
        Ok(())
    }
}

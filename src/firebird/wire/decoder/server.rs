//! The server's packets.

use std::borrow::Cow;
use std::num::NonZero;
use std::ops::Range;

use super::client::skip;
use super::{Decoder, EventPort, Expects, KEPT_BUFFER, Listener, Pending, Side, Tail};
use crate::firebird::wire::handshake::Step;
use crate::firebird::wire::{
    Answer, Completion, Failure, Parsed, Reader, Request, Response, Rows, Stop, op,
};

/// A `fetch_response` with status 0 and one row.
const NEXT_ROW: [u8; 12] = [0, 0, 0, op::FETCH_RESPONSE as u8, 0, 0, 0, 0, 0, 0, 0, 1];

/// Rows are reported in runs of about this many values, which stay in the processor's cache.
const VALUES_PER_RUN: usize = 2048;

/// How many rows of one size make a run.
const EVEN_RUN: Range<usize> = 16..512;

const DONE: Answer<'static> = Answer::Done {
    object: 0,
    data: Cow::Borrowed(&[]),
};

impl Decoder {
    pub(super) fn read_server(
        &mut self,
        reader: &mut Reader<'_>,
        listener: &mut impl Listener,
    ) -> Parsed<()> {
        if !matches!(self.server_tail, Tail::None) {
            return self.server_tail.skip_element(reader);
        }
        let start = reader.position();
        let opcode = reader.word()?;
        let ends_request = match (opcode, self.pending.front().map(|pending| &pending.expects)) {
            (op::RESPONSE, _) => return self.read_response(reader, start, listener),
            (op::FETCH_RESPONSE | op::SQL_RESPONSE, Some(Expects::Rows(_))) => {
                reader.skip_words((opcode == op::FETCH_RESPONSE).into())?;
                if reader.short()? > 0 {
                    return self.read_rows(reader, listener);
                }
                opcode == op::FETCH_RESPONSE
            }
            (op::BATCH_CS, Some(_)) => {
                self.answer(Answer::Batch(read_completion(reader)?), listener);
                false
            }
            (op::RESPONSE_PIGGYBACK, _) => Response::read(reader).map(|_| false)?,
            (op::SEND, Some(Expects::Messages(messages))) => {
                skip(reader, "iii")?;
                let (number, more) = (reader.short()?, reader.short()?);
                messages.get(number)?.skip(reader)?;
                more == 0
            }
            (op::TRANSACT_RESPONSE, Some(Expects::Messages(messages))) => {
                if reader.short()? > 0 {
                    messages.get(1)?.skip(reader)?;
                }
                true
            }
            (op::SLICE, Some(&Expects::Slice(element))) => {
                reader.word()?;
                self.server_tail = Tail::of_slice(element, reader.word()?);
                true
            }
            (op::INLINE_BLOB, _) => skip(reader, "iqss").map(|()| false)?,
            (op::TRUSTED_AUTH, _) => reader.string().map(|_| false)?,
            (op::DUMMY, _) => false,
            _ => {
                if let Step::Accept(terms, _) | Step::CondAccept(terms, _) =
                    Step::read_body(opcode, reader, self.protocol)?
                {
                    self.protocol = terms.protocol();
                }
                false
            }
        };
        if ends_request {
            self.answer(DONE, listener);
        }
        Ok(())
    }

    fn read_response(
        &mut self,
        reader: &mut Reader<'_>,
        start: usize,
        listener: &mut impl Listener,
    ) -> Parsed<()> {
        let Response {
            object,
            data,
            failure,
            ..
        } = Response::read(reader)?;
        let Some(pending) = self.pending.front() else {
            // Only the end of a login, or a server's last word, answers no request.
            return if self.attached && failure.is_none() {
                Err(Stop::Opcode(op::RESPONSE))
            } else {
                Ok(())
            };
        };
        self.event_ports_awaited -= usize::from(matches!(pending.expects, Expects::EventPort));
        if let Some(failure) = failure {
            self.answer(Answer::Failed(failure), listener);
            return Ok(());
        }
        self.attached |= matches!(pending.request, Some(Request::Attach(_)));
        let starts_transaction = object != 0
            && matches!(
                pending.request,
                Some(Request::Execute { transaction: 0, .. })
            );
        match self.answer(
            Answer::Done {
                object,
                data: Cow::Borrowed(data),
            },
            listener,
        ) {
            Some(Expects::Object) => self.last_object = object,
            Some(Expects::Compiled(messages)) => {
                self.last_object = object;
                self.formats.compiled(object, messages);
            }
            Some(Expects::EventPort) => {
                let base = self.streams[Side::Server as usize].consumed;
                let span = base + start as u64..base + reader.position() as u64;
                self.event_ports.push(EventPort {
                    span,
                    object,
                    address: data.to_vec(),
                });
            }
            _ if starts_transaction => self.last_object = object,
            _ => {}
        }
        Ok(())
    }

    /// Reads a row, and with it the whole rows that follow at once.
    fn read_rows(&mut self, reader: &mut Reader<'_>, listener: &mut impl Listener) -> Parsed<()> {
        let Some(Pending {
            request: Some(request),
            expects: Expects::Rows(Some(format)),
            ..
        }) = self.pending.front()
        else {
            return Err(Stop::Malformed("a row without a format"));
        };
        let base = reader.position();
        let offsets = &mut self.offsets;
        offsets.clear();
        format.walk(reader, base, offsets)?;
        let stride = (reader
            .rest()
            .starts_with(&NEXT_ROW)
            .then(|| format.even_size())
            .flatten())
        .filter(|&size| size == reader.position() - base)
        .and_then(|size| skip_even_rows(reader, size));
        if stride.is_none() {
            format.walk_more(reader, base, NEXT_ROW, offsets, VALUES_PER_RUN);
        }
        let rows = Rows {
            format: Cow::Borrowed(format),
            bytes: reader.since(base).into(),
            offsets: offsets[..].into(),
            stride,
        };
        listener.exchange(request, Answer::Rows(rows));
        if offsets.capacity() > 2 * VALUES_PER_RUN.max(KEPT_BUFFER) {
            *offsets = Vec::new();
        }
        Ok(())
    }
}

/// Steps over the rows of this size and without nulls that come next, if there are enough of them
/// to make a run of their own. Tells how far apart they lie.
fn skip_even_rows(reader: &mut Reader<'_>, size: usize) -> Option<NonZero<usize>> {
    let stride = NEXT_ROW.len() + size;
    let is_even = |row: &&[u8]| {
        let head = row.split_first_chunk();
        head.is_some_and(|(head, bitmap)| *head == NEXT_ROW && bitmap.starts_with(&[0; 4]))
    };
    let rows = reader.rest().chunks_exact(stride).take(EVEN_RUN.end);
    let count = rows.take_while(is_even).count();
    (count >= EVEN_RUN.start).then(|| reader.take(count * stride).ok())??;
    NonZero::new(stride)
}

fn read_completion(reader: &mut Reader<'_>) -> Parsed<Completion> {
    reader.word()?;
    let (attempted, counts) = (reader.word()? as usize, reader.word()? as usize);
    let (explained, unexplained) = (reader.word()?, reader.word()? as usize);
    reader.skip_words(counts)?;
    let mut failures = Vec::new();
    for _ in 0..explained {
        failures.push((reader.word()? as usize, Failure::read(reader)?));
    }
    let mut rows = Reader::new(reader.take(unexplained.saturating_mul(4))?);
    while let Ok(row) = rows.word() {
        failures.push((row as usize, None));
    }
    failures.sort_by_key(|(row, _)| *row);
    Ok(Completion {
        attempted,
        failures,
    })
}

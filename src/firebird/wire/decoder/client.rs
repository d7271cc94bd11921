//! The client's packets.

use std::sync::Arc;

use super::formats::{CONNECTION, Direction, Messages};
use super::{Decoder, Expects, Listener, Tail};
use crate::firebird::wire::attach::Attach;
use crate::firebird::wire::blob_stream::{BlobStream, is_segmented};
use crate::firebird::wire::format::{Field, Format};
use crate::firebird::wire::handshake::{Connect, Step};
use crate::firebird::wire::{
    Ending, Handle, Parsed, Reader, Request, Rows, Source, Sql, Stop, describe, info, op, protocol,
};
use crate::model::engine::Dialect;

const NO_FORMAT: Stop = Stop::Malformed("a row without a format");

type Asked = (Option<Request>, Expects);

impl Decoder {
    pub(super) fn read_client(
        &mut self,
        reader: &mut Reader<'_>,
        listener: &mut impl Listener,
    ) -> Parsed<()> {
        if !matches!(self.client_tail, Tail::None) {
            return self.read_client_tail(reader);
        }
        let opcode = reader.word()?;
        let (request, expects) = match opcode {
            op::CONNECT => return Connect::read(reader).map(drop),
            op::CONT_AUTH | op::CRYPT_KEY_CALLBACK | op::CRYPT | op::DISCONNECT => {
                let step = Step::read_body(opcode, reader, self.protocol)?;
                self.encrypted = matches!(step, Step::Crypt { .. });
                return Ok(());
            }
            op::TRUSTED_AUTH => return reader.string().map(drop),
            op::CANCEL => return reader.skip_words(1),
            op::DUMMY | op::ABORT_AUX_CONNECTION => return Ok(()),
            op::BATCH_MSG => return self.read_batch_head(reader),
            _ => self.read_request(opcode, reader)?,
        };
        if let Some(Request::Detach { drops }) = request {
            listener.leaves(drops);
        }
        self.expect(request, expects);
        Ok(())
    }

    fn read_request(&mut self, opcode: u32, reader: &mut Reader<'_>) -> Parsed<Asked> {
        let request = match opcode {
            op::EXECUTE | op::EXECUTE2 => return self.read_execute(opcode, reader),
            op::EXEC_IMMEDIATE | op::EXEC_IMMEDIATE2 => return self.read_immediate(opcode, reader),
            op::FETCH | op::FETCH_SCROLL => {
                let statement = reader.short()?;
                let format = self.read_format(statement, Direction::Output, reader)?;
                reader.skip_words(if opcode == op::FETCH { 2 } else { 4 })?;
                return Ok((Some(Request::Fetch { statement }), Expects::Rows(format)));
            }
            op::TRANSACTION | op::RECONNECT => {
                let parameters = reader.word().and_then(|_| reader.string())?;
                let auto_commit = opcode == op::TRANSACTION && commits_by_itself(parameters);
                return Ok((Some(Request::Begin { auto_commit }), Expects::Object));
            }
            op::PREPARE_STATEMENT => {
                let (_, statement, sql) = self.read_sql(reader)?;
                Some(Request::Prepare { statement, sql })
            }
            op::INFO_SQL => {
                let statement = reader.short()?;
                let items = reader.word().and_then(|_| reader.string())?;
                reader.word()?;
                match items.contains(&describe::item::DESCRIBE_VARS) {
                    true => Some(Request::Describe { statement }),
                    false => (items.contains(&info::SQL_RECORDS))
                        .then_some(Request::CountRows { statement }),
                }
            }
            op::FREE_STATEMENT => {
                let (statement, option) = (reader.short()?, reader.short()?);
                (option & (op::DSQL_DROP | op::DSQL_UNPREPARE) != 0)
                    .then_some(Request::Free { statement })
            }
            op::COMMIT | op::COMMIT_RETAINING | op::ROLLBACK | op::ROLLBACK_RETAINING => {
                Some(Request::End {
                    transaction: reader.short()?,
                    ending: if matches!(opcode, op::COMMIT | op::COMMIT_RETAINING) {
                        Ending::Commit
                    } else {
                        Ending::Rollback
                    },
                    retaining: matches!(opcode, op::COMMIT_RETAINING | op::ROLLBACK_RETAINING),
                })
            }
            op::PREPARE | op::PREPARE2 => {
                let transaction = reader.short()?;
                if opcode == op::PREPARE2 {
                    reader.string()?;
                }
                Some(Request::PrepareCommit { transaction })
            }
            op::ATTACH | op::CREATE | op::SERVICE_ATTACH => {
                Some(Request::Attach(Arc::new(Attach::read(opcode, reader)?)))
            }
            op::DETACH | op::DROP_DATABASE => {
                reader.word()?;
                Some(Request::Detach {
                    drops: opcode == op::DROP_DATABASE,
                })
            }
            op::BATCH_CREATE => {
                let statement = reader.short()?;
                self.read_format(statement, Direction::Input, reader)?;
                skip(reader, "is")?;
                *self.formats.blob_stream(statement) = BlobStream::default();
                Some(Request::BatchClear { statement })
            }
            op::BATCH_EXEC => Some(Request::BatchExecute {
                statement: reader.short()?,
                transaction: reader.short()?,
            }),
            op::BATCH_RLS | op::BATCH_CANCEL => Some(Request::BatchClear {
                statement: reader.short()?,
            }),
            _ => return Ok((None, self.read_unaudited(opcode, reader)?)),
        };
        Ok((request, Expects::Response))
    }

    /// Steps over a request that carries no SQL values.
    fn read_unaudited(&mut self, opcode: u32, reader: &mut Reader<'_>) -> Parsed<Expects> {
        let (fields, expects) = match opcode {
            op::PING | op::BATCH_SYNC => ("", Expects::Response),
            op::UNWIND | op::RELEASE | op::CANCEL_BLOB | op::CLOSE_BLOB | op::SERVICE_DETACH => {
                ("i", Expects::Response)
            }
            op::ALLOCATE_STATEMENT => ("i", Expects::Object),
            op::CREATE_BLOB | op::OPEN_BLOB => ("iq", Expects::Object),
            op::CREATE_BLOB2 | op::OPEN_BLOB2 => ("siq", Expects::Object),
            op::GET_SEGMENT
            | op::PUT_SEGMENT
            | op::BATCH_SEGMENTS
            | op::DDL
            | op::SERVICE_START => ("iis", Expects::Response),
            op::INFO_DATABASE
            | op::INFO_REQUEST
            | op::INFO_TRANSACTION
            | op::INFO_BLOB
            | op::INFO_BATCH
            | op::INFO_CURSOR => ("iisi", Expects::Response),
            op::SERVICE_INFO => ("iissi", Expects::Response),
            op::REPL_DATA => ("is", Expects::Response),
            op::CANCEL_EVENTS => ("ii", Expects::Response),
            op::QUE_EVENTS => ("isiii", Expects::Response),
            op::SEEK_BLOB => ("iii", Expects::Response),
            op::SET_CURSOR => ("isi", Expects::Response),
            op::BATCH_REGBLOB => ("iqq", Expects::Response),
            op::CONNECT_REQUEST => {
                skip(reader, "iii")?;
                self.event_ports_awaited += 1;
                ("", Expects::EventPort)
            }
            op::BATCH_SET_BPB => {
                let (statement, parameters) = (reader.short()?, reader.string()?);
                self.formats.blob_stream(statement).segmented_by_default = is_segmented(parameters);
                ("", Expects::Response)
            }
            op::BATCH_BLOB_STREAM => {
                let (statement, length) = (reader.short()?, reader.word()?);
                let stream = self.formats.blob_stream(statement);
                stream.start_packet(length)?;
                if !stream.is_over() {
                    self.client_tail = Tail::Blobs { statement };
                }
                ("", Expects::Response)
            }
            op::GET_SLICE | op::PUT_SLICE => {
                skip(reader, "iqi")?;
                let element = Field::of_slice(reader.string()?)?;
                reader.string()?;
                self.client_tail = Tail::of_slice(element, reader.word()?);
                ("", Expects::Slice(element))
            }
            _ => return self.read_blr_request(opcode, reader),
        };
        skip(reader, fields).map(|()| expects)
    }

    /// The older interface that gbak and embedded SQL use.
    fn read_blr_request(&mut self, opcode: u32, reader: &mut Reader<'_>) -> Parsed<Expects> {
        match opcode {
            op::COMPILE => {
                let blr = reader.word().and_then(|_| reader.string())?;
                Ok(Expects::Compiled(Messages::parse(blr)))
            }
            op::TRANSACT => {
                skip(reader, "ii")?;
                let messages = Messages::parse(reader.string()?);
                reader.string()?;
                if reader.short()? > 0 {
                    messages.get(0)?.skip(reader)?;
                }
                Ok(Expects::Messages(messages))
            }
            op::START
            | op::RECEIVE
            | op::START_AND_RECEIVE
            | op::SEND
            | op::START_AND_SEND
            | op::START_SEND_AND_RECEIVE => {
                let messages = self.formats.messages(reader.short()?);
                skip(reader, "ii")?;
                let number = reader.short()?;
                reader.word()?;
                if matches!(
                    opcode,
                    op::SEND | op::START_AND_SEND | op::START_SEND_AND_RECEIVE
                ) {
                    messages.get(number)?.skip(reader)?;
                }
                Ok(Expects::Messages(messages))
            }
            _ => Err(Stop::Opcode(opcode)),
        }
    }

    fn read_execute(&mut self, opcode: u32, reader: &mut Reader<'_>) -> Parsed<Asked> {
        let (statement, transaction) = (reader.short()?, reader.short()?);
        let input = self.read_input(statement, reader)?;
        let expects = if opcode == op::EXECUTE2 {
            self.read_output(reader)?
        } else {
            Expects::Response
        };
        reader.skip_words(
            [
                protocol::TIMEOUTS,
                protocol::CURSOR_FLAGS,
                protocol::INLINE_BLOBS,
            ]
            .into_iter()
            .filter(|&since| self.protocol >= since)
            .count(),
        )?;
        Ok((
            Some(Request::Execute {
                source: Source::Prepared(statement),
                transaction,
                input,
            }),
            expects,
        ))
    }

    fn read_immediate(&mut self, opcode: u32, reader: &mut Reader<'_>) -> Parsed<Asked> {
        let (mut input, mut expects) = (None, Expects::Response);
        if opcode == op::EXEC_IMMEDIATE2 {
            input = self.read_input(CONNECTION, reader)?;
            expects = self.read_output(reader)?;
            reader.skip_words((self.protocol >= protocol::INLINE_BLOBS).into())?;
        }
        let (transaction, _, sql) = self.read_sql(reader)?;
        Ok((
            Some(Request::Execute {
                source: Source::Immediate(sql),
                transaction,
                input,
            }),
            expects,
        ))
    }

    /// The transaction, the statement and its text.
    fn read_sql(&self, reader: &mut Reader<'_>) -> Parsed<(Handle, Handle, Sql)> {
        let (transaction, statement, dialect) = (reader.short()?, reader.short()?, reader.short()?);
        let text = reader.string()?;
        skip(
            reader,
            if self.protocol >= protocol::PREPARE_FLAGS {
                "sii"
            } else {
                "si"
            },
        )?;
        // Clients of Firebird 2.5 and older may send the dialect times ten plus a parser version.
        let dialect = if dialect >= 10 { dialect / 10 } else { dialect };
        Ok((
            transaction,
            statement,
            Sql {
                text: text.to_vec(),
                dialect: Dialect(dialect.clamp(1, 3) as u8),
            },
        ))
    }

    fn read_format(
        &mut self,
        statement: Handle,
        direction: Direction,
        reader: &mut Reader<'_>,
    ) -> Parsed<Option<Arc<Format>>> {
        self.formats
            .update(statement, direction, reader.string()?, self.protocol)
    }

    fn read_input(
        &mut self,
        statement: Handle,
        reader: &mut Reader<'_>,
    ) -> Parsed<Option<Rows<'static>>> {
        let format = self.read_format(statement, Direction::Input, reader)?;
        reader.word()?;
        if reader.short()? == 0 {
            return Ok(None);
        }
        Rows::read(&format.ok_or(NO_FORMAT)?, reader).map(Some)
    }

    fn read_output(&mut self, reader: &mut Reader<'_>) -> Parsed<Expects> {
        let format = self.read_format(CONNECTION, Direction::Output, reader)?;
        reader.word().map(|_| Expects::Rows(format))
    }

    fn read_batch_head(&mut self, reader: &mut Reader<'_>) -> Parsed<()> {
        let (statement, left) = (reader.short()?, reader.word()?);
        match self
            .formats
            .update(statement, Direction::Input, &[], self.protocol)?
        {
            Some(format) if left > 0 && !format.fields().is_empty() => {
                self.client_tail = Tail::BatchRows {
                    statement,
                    format,
                    left,
                    rows: Vec::new(),
                };
            }
            None if left > 0 => return Err(NO_FORMAT),
            _ => self.expect(None, Expects::Response),
        }
        Ok(())
    }

    fn read_client_tail(&mut self, reader: &mut Reader<'_>) -> Parsed<()> {
        match &mut self.client_tail {
            Tail::Blobs { statement } => {
                if self.formats.blob_stream(*statement).step(reader)? {
                    self.client_tail = Tail::None;
                }
            }
            Tail::BatchRows {
                statement,
                format,
                left,
                rows,
            } => {
                let weight = |row: &Rows<'_>| size_of::<Rows<'_>>() + row.weight();
                let row = Rows::read(format, reader)?;
                self.pending_weight += weight(&row);
                rows.push(row);
                *left -= 1;
                if *left == 0 {
                    self.pending_weight -= rows.iter().map(weight).sum::<usize>();
                    let request = Request::BatchAdd {
                        statement: *statement,
                        rows: std::mem::take(rows),
                    };
                    self.client_tail = Tail::None;
                    self.expect(Some(request), Expects::Response);
                }
            }
            tail => tail.skip_element(reader)?,
        }
        Ok(())
    }
}

/// Steps over fields: `i` is a word, `q` two, and `s` a string.
pub(super) fn skip(reader: &mut Reader<'_>, fields: &str) -> Parsed<()> {
    fields.bytes().try_for_each(|field| match field {
        b's' => reader.string().map(drop),
        b'q' => reader.skip_words(2),
        _ => reader.skip_words(1),
    })
}

/// Whether transaction parameters (TPB) ask for a commit after each statement.
fn commits_by_itself(parameters: &[u8]) -> bool {
    const LOCK_READ: u8 = 10;
    const LOCK_WRITE: u8 = 11;
    const AUTOCOMMIT: u8 = 16;
    const LOCK_TIMEOUT: u8 = 21;
    const AT_SNAPSHOT_NUMBER: u8 = 23;
    let mut reader = Reader::new(parameters.get(1..).unwrap_or_default());
    while let Ok(tag) = reader.byte() {
        let has_value = matches!(
            tag,
            LOCK_READ | LOCK_WRITE | LOCK_TIMEOUT | AT_SNAPSHOT_NUMBER
        );
        if tag == AUTOCOMMIT {
            return true;
        } else if has_value
            && reader
                .byte()
                .and_then(|length| reader.take(length.into()))
                .is_err()
        {
            break;
        }
    }
    false
}

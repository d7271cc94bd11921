//! A small Firebird client of our own, for the catalog and `scan`. It reads numbers exactly as
//! they are stored, and keeps one request in flight.

mod attach;
mod message;
mod reply;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub use self::attach::Target;
use self::message::{output_blr, with_input};
use self::reply::{Reply, Success, read_reply};
pub use crate::firebird::Error;
use crate::firebird::transport::Leg;
use crate::firebird::wire::describe::{self, Description};
use crate::firebird::wire::format::Format;
use crate::firebird::wire::info::{self, DatabaseInfo};
use crate::firebird::wire::{Failure, Handle, Packet, Reader, Rows, error_code, op, protocol};
use crate::model::engine::Dialect;
use crate::number::Value;

/// The most that one packet from the server, or one blob, may take.
const READ_LIMIT: usize = 64 << 20;

const ROWS_PER_FETCH: u32 = 2000;

/// Version 3, read only, read committed, record version, no wait. Such a transaction holds back
/// no garbage collection beyond its running statement.
const READ_ONLY: &[u8] = &[3, 8, 15, 17, 7];
/// Version 3, write, read committed, record version, wait.
const READ_WRITE: &[u8] = &[3, 9, 15, 17, 6];

pub struct Client {
    leg: Leg,
    protocol: u16,
    database: Handle,
    transaction: Handle,
    /// The dialect of the statements to come; 3 unless changed.
    pub dialect: Dialect,
    /// The database's own triggers run for this attachment.
    pub fires_triggers: bool,
    stop: Option<Arc<AtomicBool>>,
}

pub struct Statement {
    handle: Handle,
    pub description: Description,
    output_blr: Vec<u8>,
    output: Arc<Format>,
}

impl Client {
    /// From when `flag` is set, every query fails at its next round trip, and `close` still works.
    pub fn stop_at(&mut self, flag: Arc<AtomicBool>) {
        self.stop = Some(flag);
    }

    fn go_on(&self) -> Result<(), Error> {
        match &self.stop {
            Some(flag) if flag.load(Ordering::Acquire) => Err(Error::Stopped),
            _ => Ok(()),
        }
    }

    pub async fn info(&mut self) -> Result<DatabaseInfo, Error> {
        Ok(DatabaseInfo::read(
            &self.call(DatabaseInfo::request(self.database)).await?.data,
        ))
    }

    /// Starts a transaction that can write. Without this, the next statement starts a read-only one.
    pub async fn begin_writing(&mut self) -> Result<(), Error> {
        self.commit().await?;
        self.begin(READ_WRITE).await
    }

    /// Ends the transaction, if there is one.
    pub async fn commit(&mut self) -> Result<(), Error> {
        self.end(op::COMMIT).await
    }

    pub async fn rollback(&mut self) -> Result<(), Error> {
        self.end(op::ROLLBACK).await
    }

    pub async fn prepare(&mut self, sql: &str) -> Result<Statement, Error> {
        self.go_on()?;
        // Firebird 2.5 would read the length in 16 bits, and the rest as further requests.
        if self.protocol < protocol::LONG_STATEMENTS && sql.len() > u16::MAX.into() {
            return Err(Failure::new(error_code::IMP_EXC).into());
        }
        if self.transaction == 0 {
            self.begin(READ_ONLY).await?;
        }
        let handle = self
            .call(Packet::new(op::ALLOCATE_STATEMENT).word(self.database))
            .await?
            .object;
        let prepared = self.describe(handle, sql).await;
        if prepared.is_err() {
            self.free_handle(handle, op::DSQL_DROP).await?;
        }
        prepared
    }

    /// Runs a prepared statement, and hands each result row to `row` as it arrives.
    pub async fn execute(
        &mut self,
        statement: &Statement,
        parameters: &[Option<Value<'_>>],
        mut row: impl FnMut(&Rows<'_>),
    ) -> Result<(), Error> {
        if self.transaction == 0 {
            self.begin(READ_ONLY).await?;
        }
        let cursor = statement.description.has_cursor();
        let singleton = !cursor && !statement.description.outputs.is_empty();
        let head = Packet::new(if singleton { op::EXECUTE2 } else { op::EXECUTE });
        let mut packet = with_input(
            head.word(statement.handle).word(self.transaction),
            parameters,
            self.protocol >= protocol::NULL_BITMAP,
        );
        if singleton {
            packet = packet.string(&statement.output_blr).word(0_u32);
        }
        if self.protocol >= protocol::TIMEOUTS {
            packet = packet.word(0_u32);
        }
        self.leg.send(&packet).await?;
        loop {
            match self.reply(Some(&statement.output)).await? {
                Reply::Row(values) => row(&values),
                Reply::NoRow { .. } => {}
                Reply::Response(response) => break drop(response?),
            }
        }
        if !cursor {
            return Ok(());
        }
        let fetched = self.fetch_all(statement, row).await;
        fetched.and(self.free_handle(statement.handle, op::DSQL_CLOSE).await)
    }

    pub async fn free(&mut self, statement: Statement) -> Result<(), Error> {
        self.free_handle(statement.handle, op::DSQL_DROP).await
    }

    /// Prepares, executes and frees a statement without parameters.
    pub async fn query(&mut self, sql: &str, row: impl FnMut(&Rows<'_>)) -> Result<(), Error> {
        let statement = self.prepare(sql).await?;
        let executed = self.execute(&statement, &[], row).await;
        executed.and(self.free(statement).await)
    }

    /// Reads a blob whose id came from a row of the current transaction.
    pub async fn blob(&mut self, id: [u8; 8]) -> Result<Vec<u8>, Error> {
        const END_OF_BLOB: Handle = 2;
        let handle = self
            .call(
                Packet::new(op::OPEN_BLOB)
                    .word(self.transaction)
                    .padded(&id),
            )
            .await?
            .object;
        let mut contents = Vec::new();
        loop {
            let piece = self
                .call(
                    Packet::new(op::GET_SEGMENT)
                        .word(handle)
                        .word(32_000_u32)
                        .string([]),
                )
                .await?;
            let mut segments = Reader::new(&piece.data);
            while let Ok(segment) = segments
                .little_u16()
                .and_then(|length| segments.take(length.into()))
            {
                contents.extend(segment);
            }
            if contents.len() > READ_LIMIT {
                return Err(std::io::Error::other("a blob is larger than 64 MiB").into());
            } else if piece.object == END_OF_BLOB {
                return self
                    .call(Packet::new(op::CLOSE_BLOB).word(handle))
                    .await
                    .map(|_| contents);
            }
        }
    }

    /// Rolls back and detaches. Dropping a client does the same, but leaves a line in firebird.log.
    pub async fn close(mut self) -> Result<(), Error> {
        self.rollback().await?;
        self.call(Packet::new(op::DETACH).word(self.database))
            .await?;
        Ok(self.leg.send(&Packet::new(op::DISCONNECT)).await?)
    }

    async fn begin(&mut self, parameters: &[u8]) -> Result<(), Error> {
        self.transaction = self
            .call(
                Packet::new(op::TRANSACTION)
                    .word(self.database)
                    .string(parameters),
            )
            .await?
            .object;
        Ok(())
    }

    async fn end(&mut self, opcode: u32) -> Result<(), Error> {
        if self.transaction != 0 {
            self.call(Packet::new(opcode).word(self.transaction))
                .await?;
            self.transaction = 0;
        }
        Ok(())
    }

    async fn describe(&mut self, handle: Handle, sql: &str) -> Result<Statement, Error> {
        let head = Packet::new(op::PREPARE_STATEMENT)
            .word(self.transaction)
            .word(handle)
            .word(self.dialect.0);
        let packet = head
            .string(sql)
            .string(describe::ALL_ITEMS)
            .word(info::describe_buffer(self.protocol));
        let mut description = Description::default();
        let mut is_whole = description.merge(&self.call(packet).await?.data);
        let mut described = 0;
        while !is_whole {
            let now = description
                .outputs
                .iter()
                .take_while(|it| it.is_described())
                .count();
            if std::mem::replace(&mut described, now) == now {
                return Err(
                    std::io::Error::other("a statement has too many columns to describe").into(),
                );
            }
            let rest = info::describe_outputs_request(handle, now as u16, self.protocol);
            is_whole = description.merge(&self.call(rest).await?.data);
        }
        let output_blr = output_blr(&description.outputs);
        let output =
            Format::of_statement(&output_blr, self.protocol).map_err(std::io::Error::other)?;
        Ok(Statement {
            handle,
            description,
            output_blr,
            output: Arc::new(output),
        })
    }

    async fn fetch_all(
        &mut self,
        statement: &Statement,
        mut row: impl FnMut(&Rows<'_>),
    ) -> Result<(), Error> {
        let fetch = Packet::new(op::FETCH)
            .word(statement.handle)
            .string(&statement.output_blr)
            .words(&[0, ROWS_PER_FETCH]);
        self.leg.send(&fetch).await?;
        loop {
            match self.reply(Some(&statement.output)).await? {
                Reply::Row(values) => row(&values),
                Reply::NoRow { more: true } => {
                    self.go_on()?;
                    self.leg.send(&fetch).await?;
                }
                Reply::NoRow { more: false } => return Ok(()),
                Reply::Response(response) => return response.map(drop).map_err(Error::from),
            }
        }
    }

    async fn free_handle(&mut self, handle: Handle, option: u16) -> Result<(), Error> {
        self.call(Packet::new(op::FREE_STATEMENT).word(handle).word(option))
            .await
            .map(drop)
    }

    async fn call(&mut self, packet: Packet) -> Result<Success, Error> {
        self.leg.send(&packet).await?;
        match self.reply(None).await? {
            Reply::Response(response) => Ok(response?),
            _ => Err(Error::Unexpected),
        }
    }

    async fn reply(&mut self, format: Option<&Arc<Format>>) -> Result<Reply, Error> {
        loop {
            let protocol = self.protocol;
            match self
                .leg
                .receive(READ_LIMIT, |reader| read_reply(reader, format, protocol))
                .await?
            {
                Some(reply) => return Ok(reply),
                // We hold no key for an encrypted database: the server must find its own.
                None => {
                    self.leg
                        .send(
                            &Packet::new(op::CRYPT_KEY_CALLBACK).words(
                                &[0, 0][..1 + usize::from(protocol >= protocol::CALLBACK_SIZE)],
                            ),
                        )
                        .await?
                }
            }
        }
    }
}

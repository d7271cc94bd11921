//! One leg of a connection: a socket, with its cipher and compression taken off.

mod arc4;
mod chacha;
mod cipher;
mod xor;
mod zlib;

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

pub use self::cipher::{Keystream, iv_length};
use self::zlib::Zlib;
use crate::firebird::Address;
use crate::firebird::wire::{Parsed, Reader, Stop};

/// An empty buffer up to this size is kept for the next packet, so an idle connection stays small.
const KEPT_BUFFER: usize = 2048;

/// A read of this size is part of a transfer, and not a lone request or answer.
const BULK: usize = 2048;

/// The most that a packet of the login, or an attach, can take.
pub const LOGIN_PACKET_LIMIT: usize = 128 * 1024;

/// For a peer that flushes its zlib stream in a way that leaves no mark.
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);

pub struct Leg {
    socket: TcpStream,
    cipher: Option<Box<Ciphers>>,
    zlib: Option<Box<Zlib>>,
    /// Plaintext that was read ahead.
    inbox: BytesMut,
    /// Bytes for the socket that it has not taken yet.
    outbox: BytesMut,
}

struct Ciphers {
    reading: Keystream,
    writing: Keystream,
}

impl Leg {
    pub fn new(socket: TcpStream) -> Self {
        // Neither option is worth losing a connection over. Firebird sets both on its own sockets.
        let _ = socket.set_nodelay(true);
        let _ = SockRef::from(&socket)
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(120)));
        Self {
            socket,
            cipher: None,
            zlib: None,
            inbox: BytesMut::new(),
            outbox: BytesMut::new(),
        }
    }

    /// Looks the name up anew each time, since a server that restarts in a container can move.
    pub async fn connect(address: &Address) -> io::Result<Self> {
        let dialled = TcpStream::connect((address.host.as_str(), address.port)).await;
        dialled.map(Self::new).map_err(|error| {
            // With `RemoteBindAddress = localhost`, as Debian has it, Firebird binds only one.
            let other = match (error.kind(), address.host.as_str()) {
                (io::ErrorKind::ConnectionRefused, "127.0.0.1") => "::1",
                (io::ErrorKind::ConnectionRefused, "::1") => "127.0.0.1",
                _ => return error,
            };
            let hint = format!("{error}; if it listens on {other}, give the host as localhost");
            io::Error::new(error.kind(), hint)
        })
    }

    pub fn local_address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn peer_address(&self) -> io::Result<SocketAddr> {
        self.socket.peer_addr()
    }

    pub fn into_socket(self) -> TcpStream {
        self.socket
    }

    /// For before a cipher starts. A packet inflates whole before the end of its flush has arrived,
    /// and those last bytes are not encrypted.
    pub async fn await_flush(&mut self) {
        let (mut bytes, mut left) = ([0; 16], 16);
        let rest = async {
            while let Some(zlib) = self.zlib.as_mut().filter(|zlib| !zlib.is_flushed())
                && let Ok(length @ 1..) = self.socket.read(&mut bytes[..left]).await
            {
                zlib.receive(&bytes[..length]);
                left -= length;
            }
        };
        let _ = tokio::time::timeout(FLUSH_PATIENCE, rest).await;
    }

    /// Both directions start from the same key and IV.
    pub fn start_cipher(&mut self, keystream: impl Fn() -> Option<Keystream>) -> io::Result<()> {
        let (reading, writing) = keystream()
            .zip(keystream())
            .ok_or_else(|| invalid("a cipher without a usable IV"))?;
        // Plaintext slipped in ahead of the cipher must not pass for the peer's own.
        if !self.inbox.is_empty() {
            return Err(invalid("bytes that were sent before encryption began"));
        }
        self.cipher = Some(Box::new(Ciphers { reading, writing }));
        Ok(())
    }

    pub fn start_compression(&mut self) {
        self.zlib = Some(Box::new(Zlib::new(&self.inbox.split())));
    }

    /// Forwards the packet with which this client starts a cipher that we cannot read. Each end has
    /// inflated exactly what the other deflated, up to a flush, so their own streams take over.
    pub async fn hand_over(&mut self, server: &mut Self, packet: &[u8]) -> io::Result<()> {
        self.await_flush().await;
        server.await_flush().await;
        let written = server.write(packet);
        (self.zlib, server.zlib) = (None, None);
        written
    }

    /// Reads plaintext into `buffer`, and tells how much: 0 once the peer has closed.
    #[inline]
    pub fn poll_read(
        &mut self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if self.inbox.is_empty() {
            return self.poll_fresh(context, buffer);
        }
        let length = self.inbox.len().min(buffer.len());
        self.inbox.copy_to_slice(&mut buffer[..length]);
        trim(&mut self.inbox);
        Poll::Ready(Ok(length))
    }

    fn poll_fresh(
        &mut self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            if let Some(zlib) = &mut self.zlib {
                let length = zlib.inflate(buffer)?;
                if length > 0 {
                    return Poll::Ready(Ok(length));
                }
            }
            let most = match self.cipher.as_deref().map(|it| &it.reading) {
                Some(Keystream::Arc4(stream)) if stream.is_prepared() => {
                    buffer.len().min(arc4::AHEAD)
                }
                _ => buffer.len(),
            };
            let mut received = ReadBuf::new(&mut buffer[..most]);
            ready!(Pin::new(&mut self.socket).poll_read(context, &mut received))?;
            let received = received.filled_mut();
            if let Some(cipher) = &mut self.cipher {
                cipher.reading.apply(received)?;
            }
            match &mut self.zlib {
                Some(zlib) if !received.is_empty() => zlib.receive(received),
                _ => return Poll::Ready(Ok(received.len())),
            }
        }
    }

    /// Writes as much as the socket takes now, and keeps the rest for [`Self::poll_flush`].
    #[inline]
    pub fn write(&mut self, mut plaintext: &[u8]) -> io::Result<()> {
        if self.cipher.is_none() && self.zlib.is_none() && self.outbox.is_empty() {
            plaintext = &plaintext[write_some(&self.socket, plaintext)?..];
            self.outbox.extend_from_slice(plaintext);
            return Ok(());
        }
        let start = self.outbox.len();
        match &mut self.zlib {
            Some(zlib) => zlib.deflate(plaintext, &mut self.outbox)?,
            None => self.outbox.extend_from_slice(plaintext),
        }
        if let Some(cipher) = &mut self.cipher {
            cipher.writing.apply(&mut self.outbox[start..])?;
        }
        let written = write_some(&self.socket, &self.outbox)?;
        self.consume(written);
        Ok(())
    }

    #[inline]
    pub fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.outbox.is_empty() {
            let written = ready!(Pin::new(&mut self.socket).poll_write(context, &self.outbox))?;
            self.consume(written);
        }
        Poll::Ready(Ok(()))
    }

    /// After `length` bytes have gone from this leg to `sink`: if that was much, more will follow.
    #[inline]
    pub fn expect_more(&mut self, sink: &mut Self, length: usize) {
        if length >= BULK
            && let Some((source, sink)) = self.cipher.as_deref_mut().zip(sink.cipher.as_deref_mut())
            && let (Keystream::Arc4(reading), Keystream::Arc4(writing)) =
                (&mut source.reading, &mut sink.writing)
        {
            reading.prepare_with(writing);
        }
    }

    /// Tells the peer that no more will come; it can still send.
    pub fn close_writing(&self) {
        let _ = SockRef::from(&self.socket).shutdown(std::net::Shutdown::Write);
    }

    pub async fn send(&mut self, plaintext: &[u8]) -> io::Result<()> {
        self.write(plaintext)?;
        poll_fn(|context| self.poll_flush(context)).await
    }

    /// Waits until `read` finds a whole packet of at most `limit` bytes, and takes it.
    pub async fn receive<T>(
        &mut self,
        limit: usize,
        read: impl FnMut(&mut Reader<'_>) -> Parsed<T>,
    ) -> io::Result<T> {
        let (packet, length) = self.peek(limit, read).await?;
        self.take(length);
        Ok(packet)
    }

    /// The same, but leaves the packet to be read again, and tells its length.
    pub async fn peek<T>(
        &mut self,
        limit: usize,
        mut read: impl FnMut(&mut Reader<'_>) -> Parsed<T>,
    ) -> io::Result<(T, usize)> {
        loop {
            let mut reader = Reader::new(&self.inbox);
            let needed = match read(&mut reader) {
                Ok(packet) => return Ok((packet, reader.position())),
                Err(Stop::Short(needed)) if needed <= limit => needed,
                Err(Stop::Short(_)) => return Err(invalid("a packet that is too large")),
                Err(stop) => return Err(io::Error::new(io::ErrorKind::InvalidData, stop)),
            };
            while self.inbox.len() < needed {
                if poll_fn(|context| self.poll_ahead(context)).await? == 0 {
                    return Err(io::Error::new(
                        io::ErrorKind::UnexpectedEof,
                        "the connection was closed",
                    ));
                }
            }
        }
    }

    /// Takes bytes that [`Self::peek`] has seen.
    pub fn take(&mut self, length: usize) -> BytesMut {
        let taken = self.inbox.split_to(length.min(self.inbox.len()));
        if self.inbox.is_empty() {
            self.inbox = BytesMut::new();
        }
        taken
    }

    /// Whether bytes were read that nobody has taken.
    pub fn has_unread(&self) -> bool {
        !self.inbox.is_empty()
    }

    fn poll_ahead(&mut self, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let mut buffer = [0; 16 * 1024];
        let length = ready!(self.poll_fresh(context, &mut buffer))?;
        self.inbox.extend_from_slice(&buffer[..length]);
        Poll::Ready(Ok(length))
    }

    fn consume(&mut self, written: usize) {
        if written < self.outbox.len() {
            self.outbox.advance(written);
        } else {
            self.outbox.clear();
            trim(&mut self.outbox);
        }
    }
}

fn write_some(socket: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
    match socket.try_write(bytes) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(0),
        other => other,
    }
}

/// Frees a large buffer once it is empty.
fn trim(buffer: &mut BytesMut) {
    if buffer.is_empty() && buffer.try_reclaim(KEPT_BUFFER + 1) {
        *buffer = BytesMut::new();
    }
}

fn invalid(what: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}

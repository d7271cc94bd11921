//! Wire compression: one zlib stream in each direction, flushed after every write.

use std::io;

use bytes::{Buf, BytesMut};
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

/// The empty block that ends a flush.
const FLUSHED: u32 = 0x0000_FFFF;

pub struct Zlib {
    inflater: Decompress,
    deflater: Compress,
    /// Received and not yet inflated. It is inflated one buffer at a time, however far it expands.
    received: BytesMut,
    last_four: u32,
}

impl Zlib {
    pub fn new(received: &[u8]) -> Self {
        let mut zlib = Self {
            inflater: Decompress::new(true),
            deflater: Compress::new(Compression::fast(), true),
            received: BytesMut::new(),
            last_four: FLUSHED,
        };
        zlib.receive(received);
        zlib
    }

    pub fn receive(&mut self, compressed: &[u8]) {
        self.received.extend_from_slice(compressed);
        for &byte in &compressed[compressed.len().saturating_sub(4)..] {
            self.last_four = self.last_four << 8 | u32::from(byte);
        }
    }

    /// Whether what has been received ends with a flush.
    pub fn is_flushed(&self) -> bool {
        self.last_four == FLUSHED
    }

    /// Fills `buffer` as far as it can. 0 means that more must be received first.
    pub fn inflate(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (read, written) = (self.inflater.total_in(), self.inflater.total_out());
            let status = self
                .inflater
                .decompress(&self.received, buffer, FlushDecompress::None);
            if status.is_err() || status.is_ok_and(|status| status == Status::StreamEnd) {
                return Err(super::invalid("a broken zlib stream"));
            }
            let read = (self.inflater.total_in() - read) as usize;
            let written = (self.inflater.total_out() - written) as usize;
            self.received.advance(read);
            if written > 0 || read == 0 {
                super::trim(&mut self.received);
                return Ok(written);
            }
        }
    }

    pub fn deflate(&mut self, mut plaintext: &[u8], out: &mut BytesMut) -> io::Result<()> {
        loop {
            let (start, room) = (out.len(), plaintext.len() + plaintext.len() / 8 + 128);
            out.resize(start + room, 0);
            let (read, written) = (self.deflater.total_in(), self.deflater.total_out());
            self.deflater
                .compress(plaintext, &mut out[start..], FlushCompress::Sync)?;
            let written = (self.deflater.total_out() - written) as usize;
            plaintext = &plaintext[(self.deflater.total_in() - read) as usize..];
            out.truncate(start + written);
            if plaintext.is_empty() && written < room {
                return Ok(());
            }
        }
    }
}

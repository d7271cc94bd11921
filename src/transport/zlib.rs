//! Wire compression: one zlib stream in each direction, flushed after every write.

use std::io;

use bytes::{Buf, BytesMut};
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

pub struct Zlib {
    inflater: Decompress,
    deflater: Compress,
    /// Received and not yet inflated. It is inflated one buffer at a time, however far it expands.
    received: BytesMut,
}

impl Zlib {
    pub fn new(received: BytesMut) -> Self {
        Self {
            inflater: Decompress::new(true),
            deflater: Compress::new(Compression::fast(), true),
            received,
        }
    }

    pub fn receive(&mut self, compressed: &[u8]) {
        self.received.extend_from_slice(compressed);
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

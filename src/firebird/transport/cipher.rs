//! Firebird's three wire ciphers.

use std::io;

use chacha20::cipher::{KeyIvInit, StreamCipherSeek};
use chacha20::{ChaCha20, ChaCha20Legacy};
use sha2::{Digest, Sha256};

use super::arc4::Arc4;
use super::chacha::ChaCha;
use crate::firebird::Cipher;

const CHACHA_BLOCK: u64 = 64;

/// One direction's cipher state.
pub enum Keystream {
    Arc4(Arc4),
    ChaCha(ChaCha<ChaCha20>),
    ChaCha64(ChaCha<ChaCha20Legacy>),
}

/// How long an IV is, and how many of its bytes are a nonce. The rest is a block counter.
pub fn iv_length(cipher: Cipher) -> (usize, usize) {
    match cipher {
        Cipher::Arc4 => (0, 0),
        Cipher::ChaCha => (16, 12),
        Cipher::ChaCha64 => (8, 8),
    }
}

impl Keystream {
    /// Nothing if the IV does not suit the cipher.
    pub fn new(cipher: Cipher, session_key: &[u8], iv: &[u8]) -> Option<Self> {
        let stretched = || Sha256::digest(session_key);
        match cipher {
            Cipher::Arc4 => Arc4::new(session_key).map(Self::Arc4),
            Cipher::ChaCha => {
                let (nonce, counter) = iv.split_first_chunk::<12>()?;
                let counter = u32::from_be_bytes(counter.try_into().ok()?);
                let mut stream = ChaCha20::new_from_slices(&stretched(), nonce).ok()?;
                stream.try_seek(u64::from(counter) * CHACHA_BLOCK).ok()?;
                Some(Self::ChaCha(ChaCha::new(stream)))
            }
            Cipher::ChaCha64 => ChaCha20Legacy::new_from_slices(&stretched(), iv)
                .ok()
                .map(|stream| Self::ChaCha64(ChaCha::new(stream))),
        }
    }

    /// Fails only when ChaCha's 32-bit counter runs out, after 256 GiB, as Firebird's own does.
    pub fn apply(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        let applied = match self {
            Self::Arc4(stream) => {
                stream.apply(bytes);
                Ok(())
            }
            Self::ChaCha(stream) => stream.apply(bytes),
            Self::ChaCha64(stream) => stream.apply(bytes),
        };
        applied.map_err(|_| io::Error::other("the cipher's counter ran out"))
    }
}

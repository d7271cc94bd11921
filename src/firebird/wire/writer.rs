//! Building packets.

use bytes::BufMut;

/// One packet, or several to be sent together.
#[derive(Clone, Debug, Default)]
pub struct Packet(Vec<u8>);

impl Packet {
    pub fn new(opcode: u32) -> Self {
        Self::default().word(opcode)
    }

    pub fn word(mut self, word: impl Into<u32>) -> Self {
        self.0.put_u32(word.into());
        self
    }

    pub fn words(self, words: &[u32]) -> Self {
        words.iter().fold(self, |packet, &word| packet.word(word))
    }

    /// Bytes and their padding to a word.
    pub fn padded(mut self, bytes: &[u8]) -> Self {
        self.0.put_slice(bytes);
        self.0.put_bytes(0, bytes.len().wrapping_neg() % 4);
        self
    }

    pub fn string(self, string: impl AsRef<[u8]>) -> Self {
        let string = string.as_ref();
        self.word(string.len() as u32).padded(string)
    }
}

impl std::ops::Deref for Packet {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

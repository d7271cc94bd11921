//! Reads the fields of a packet. Bytes that are missing are a value, and no panic.

/// Why a packet could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Stop {
    /// Not a fault: reading can go further once there are this many bytes in all.
    #[error("an incomplete packet")]
    Short(usize),
    #[error("an unknown or unexpected packet (opcode {0})")]
    Opcode(u32),
    #[error("{0}")]
    Malformed(&'static str),
}

pub type Parsed<T> = Result<T, Stop>;

#[derive(Clone, Debug)]
pub struct Reader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    #[inline]
    pub fn position(&self) -> usize {
        self.position
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.position == self.bytes.len()
    }

    /// What has not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.position..).unwrap_or_default()
    }

    /// All from `start`, an earlier position, whether it has been read or not.
    #[inline]
    pub fn all_from(&self, start: usize) -> &'a [u8] {
        self.bytes.get(start..).unwrap_or_default()
    }

    /// What has been read since `start`, an earlier position.
    pub fn since(&self, start: usize) -> &'a [u8] {
        self.bytes.get(start..self.position).unwrap_or_default()
    }

    /// How many of the next `wanted` bytes have arrived, stepping over them. At least one must have.
    pub fn skip_some(&mut self, wanted: usize) -> Parsed<usize> {
        let present = wanted.min(self.bytes.len() - self.position).max(1);
        self.take(present).map(<[u8]>::len)
    }

    #[inline]
    pub fn take(&mut self, length: usize) -> Parsed<&'a [u8]> {
        let end = self.position.saturating_add(length);
        let taken = self.bytes.get(self.position..end).ok_or(Stop::Short(end))?;
        self.position = end;
        Ok(taken)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        self.take(N)?
            .try_into()
            .map_err(|_| Stop::Short(self.position))
    }

    #[inline]
    pub fn byte(&mut self) -> Parsed<u8> {
        self.array().map(u8::from_be_bytes)
    }

    /// The two-byte numbers inside BLR and parameter blocks are little-endian.
    pub fn little_u16(&mut self) -> Parsed<u16> {
        self.array().map(u16::from_le_bytes)
    }

    #[inline]
    pub fn word(&mut self) -> Parsed<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// A 16-bit field. It fills a word, and some clients extend its sign.
    #[inline]
    pub fn short(&mut self) -> Parsed<u16> {
        self.word().map(|word| word as u16)
    }

    #[inline]
    pub fn skip_words(&mut self, count: usize) -> Parsed<()> {
        self.take(count.saturating_mul(4)).map(drop)
    }

    /// `length` bytes and their padding to a word.
    #[inline]
    pub fn padded(&mut self, length: usize) -> Parsed<&'a [u8]> {
        let whole = self.take(length.saturating_add(3) & !3)?;
        Ok(whole.get(..length).unwrap_or(whole))
    }

    /// A length word, the bytes, and padding.
    #[inline]
    pub fn string(&mut self) -> Parsed<&'a [u8]> {
        let length = self.word()?;
        // Clients from when this was a 16-bit field extend its sign.
        let length = if length >> 16 == 0xFFFF {
            length & 0xFFFF
        } else {
            length
        };
        self.padded(length as usize)
    }

    /// Reads an opcode that can only be `expected`.
    pub fn expect(&mut self, expected: u32) -> Parsed<()> {
        match self.word()? {
            opcode if opcode == expected => Ok(()),
            opcode => Err(Stop::Opcode(opcode)),
        }
    }
}

/// Reads a block that is already whole, so that running out of bytes is a fault named `what`.
pub fn whole<'a, T>(
    block: &'a [u8],
    what: &'static str,
    read: impl FnOnce(&mut Reader<'a>) -> Parsed<T>,
) -> Parsed<T> {
    read(&mut Reader::new(block)).map_err(|stop| match stop {
        Stop::Short(_) => Stop::Malformed(what),
        other => other,
    })
}

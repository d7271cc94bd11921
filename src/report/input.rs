//! A log as people keep it, packed or saved by another program, as lines of UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use lzma_rust2::XzReader;

/// Room for the longest statement that Firebird takes, with every byte escaped.
const MAX_LINE_BYTES: usize = 64 << 20;
const BUFFER_BYTES: usize = 64 << 10;
/// Enough for `xz -9`, whose dictionary has 64 MiB.
const MAX_XZ_KIB: u32 = 80 << 10;
/// Enough for every signature; tar's is the furthest in.
const HEAD_BYTES: u64 = 265;

/// Where a signature is, its bytes, what it stands for, and a command that prints the content.
#[rustfmt::skip]
const OTHER_FORMATS: [(usize, &[u8], &str, &str); 13] = [
    (0, b"\x28\xb5\x2f\xfd", "packed with zstd", "zstd -dc"),
    (0, b"BZh", "packed with bzip2", "bzip2 -dc"),
    (0, b"\x04\x22\x4d\x18", "packed with lz4", "lz4 -dc"),
    (0, b"LZIP", "packed with lzip", "lzip -dc"),
    (0, b"\x89LZO", "packed with lzop", "lzop -dc"),
    (0, b"\x5d\0\0", "packed with lzma", "xz -dc"),
    (0, b"\x1f\x9d", "packed with compress", "gzip -dc"),
    (0, b"PK\x03\x04", "a zip archive", "unzip -p"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", "7z x -so"),
    (0, b"Rar!", "a RAR archive", "unrar p -inul"),
    (257, b"ustar", "a tar archive", "tar -xOf"),
    (0, b"\xff\xfe\0\0", "in UTF-32", "iconv -f UTF-32 -t UTF-8"),
    (0, b"\0\0\xfe\xff", "in UTF-32", "iconv -f UTF-32 -t UTF-8"),
];

pub type Bytes = Box<dyn Read + Send>;

#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("it is {0}; use `{1} FILE | fbaudit report -`")]
    OtherFormat(&'static str, &'static str),
    #[error("it needs over {} MiB to unpack; use `xz -dc FILE | fbaudit report -`", MAX_XZ_KIB >> 10)]
    LargeDictionary,
    #[error("the rest is damaged: {0}")]
    Damaged(io::Error),
    #[error(transparent)]
    System(io::Error),
}

impl From<io::Error> for InputError {
    /// Only an unpacker's errors lack a number from the operating system.
    fn from(error: io::Error) -> Self {
        match (error.raw_os_error(), error.kind()) {
            (Some(_), _) => Self::System(error),
            (None, ErrorKind::OutOfMemory) => Self::LargeDictionary,
            (None, _) => Self::Damaged(error),
        }
    }
}

pub enum Line<'a> {
    Whole(&'a [u8]),
    TooLong,
}

/// Lines that end in LF, CR LF or CR. JSON has neither inside a string.
pub struct Lines {
    input: BufReader<Bytes>,
    line: Vec<u8>,
    after_cr: bool,
}

impl Lines {
    /// The content decides how it is read; the file's name does not.
    pub fn open(input: Bytes) -> Result<Self, InputError> {
        let (head, input) = peek(input)?;
        let (head, mut input) = match head[..] {
            [0x1f, 0x8b, ..] => peek(Box::new(MultiGzDecoder::new(input)))?,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                let packed = BufReader::new(input);
                peek(Box::new(XzReader::new_mem_limit(packed, true, MAX_XZ_KIB)))?
            }
            _ => (head, input),
        };
        for (offset, signature, what, command) in OTHER_FORMATS {
            // In tar's place a record may have any text, but it has no zero byte.
            let binary = offset == 0 || head[..offset.min(head.len())].ends_with(&[0]);
            if binary && head.get(offset..offset + signature.len()) == Some(signature) {
                return Err(InputError::OtherFormat(what, command));
            }
        }
        if let Some(encoding) = utf16(&head) {
            let mut builder = DecodeReaderBytesBuilder::new();
            input = Box::new(builder.encoding(Some(encoding)).build(input));
        }
        Ok(Self {
            input: BufReader::with_capacity(BUFFER_BYTES, input),
            line: Vec::new(),
            after_cr: false,
        })
    }

    pub fn read(&mut self) -> Result<Option<Line<'_>>, InputError> {
        self.line.clear();
        let mut length = 0;
        loop {
            let buffer = match self.input.fill_buf() {
                Ok([]) if length == 0 => return Ok(None),
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error.into()),
            };
            if std::mem::take(&mut self.after_cr) && buffer[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let piece = &buffer[..end.unwrap_or(buffer.len())];
            length += piece.len();
            if length <= MAX_LINE_BYTES {
                self.line.extend_from_slice(piece);
            }
            self.after_cr = end.is_some_and(|end| buffer[end] == b'\r');
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.input.consume(used);
            if end.is_some() {
                break;
            }
        }
        Ok(Some(match length {
            ..=MAX_LINE_BYTES => Line::Whole(&self.line),
            _ => Line::TooLong,
        }))
    }
}

/// The first bytes, and a reader that still has them. A pipe may deliver them one by one.
fn peek(mut input: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut head = Vec::new();
    input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// By its byte-order mark, or else by the zeros beside the ASCII that a record starts with.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

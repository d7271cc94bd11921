//! A small text file, in whatever encoding and with whatever line ends an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use zeroize::Zeroizing;

use super::input::Problem;

const MAX_BYTES: u64 = 16 << 20;

/// `copy` and old editors of DOS and Windows end a file with it.
const END_OF_FILE: char = '\u{1a}';

const BYTE_ORDER_MARK: char = '\u{feff}';

/// A TOML file, with `\n` for each line end. A code page cannot be guessed, but in a line that is
/// all comment it does no harm.
pub fn read_text(path: &Path) -> Result<Zeroizing<String>, Problem> {
    decode(&read(path)?, |line| line.trim_start().starts_with('#'))
}

/// The same for a file that has no comments.
pub(super) fn read_password(path: &Path) -> Result<Zeroizing<String>, Problem> {
    decode(&read(path)?, |_| false)
}

fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, Problem> {
    let mut bytes = Zeroizing::new(Vec::new());
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    match bytes.len() as u64 > MAX_BYTES {
        true => Err(format!("it is larger than {MAX_BYTES} bytes")),
        false => Ok(bytes),
    }
}

fn decode(bytes: &[u8], is_comment: fn(&str) -> bool) -> Result<Zeroizing<String>, Problem> {
    if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = bytes {
        return Err("it is UTF-32; save it as UTF-8".into());
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=127, ..] => (UTF_16BE, 0),
        [1..=127, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (whole, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let whole = Zeroizing::new(whole.into_owned());
    let whole = Zeroizing::new(whole.trim_end_matches(END_OF_FILE).replace("\r\n", "\n"));
    let mut text = Zeroizing::new(String::with_capacity(whole.len()));
    for (index, line) in whole.split(['\n', '\r']).enumerate() {
        // Files that were joined have a mark where each began.
        let line = line.trim_start_matches(BYTE_ORDER_MARK);
        if line.contains('\0') || damaged && line.contains('\u{fffd}') && !is_comment(line) {
            let (number, name) = (index + 1, encoding.name());
            return Err(format!("line {number} is not {name}; save it as UTF-8"));
        }
        if index > 0 {
            text.push('\n');
        }
        text.push_str(line);
    }
    Ok(text)
}

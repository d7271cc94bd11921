//! Lists of (tag, length, value), which Firebird calls clumplets.

use super::Reader;

/// The items of a list whose lengths take `width` bytes, as far as it is well formed.
pub fn items(list: &[u8], width: usize) -> impl Iterator<Item = (u8, &[u8])> {
    let mut reader = Reader::new(list);
    std::iter::from_fn(move || {
        let tag = reader.byte().ok()?;
        let length = usize::try_from(integer(reader.take(width).ok()?)).ok()?;
        Some((tag, reader.take(length).ok()?))
    })
    .fuse()
}

/// A little-endian number of up to four bytes.
pub fn integer(value: &[u8]) -> u32 {
    value
        .iter()
        .take(4)
        .rev()
        .fold(0, |sum, &byte| sum << 8 | u32::from(byte))
}

/// Appends an item with a one-byte length, cutting a value that is too long for it.
pub fn push(list: &mut Vec<u8>, tag: u8, value: &[u8]) {
    let value = value.get(..usize::from(u8::MAX)).unwrap_or(value);
    list.extend([tag, value.len() as u8]);
    list.extend(value);
}

/// Appends an item with a four-byte length.
pub fn push_wide(list: &mut Vec<u8>, tag: u8, value: &[u8]) {
    list.push(tag);
    list.extend((value.len() as u32).to_le_bytes());
    list.extend(value);
}

pub fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).into_owned()
}

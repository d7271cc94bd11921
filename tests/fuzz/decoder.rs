//! Any traffic, through the decoder and the audit. The first byte picks the protocol; then come
//! pieces of a side's byte, a two-byte length and that many bytes.
#![no_main]

#[path = "../bench/offline.rs"]
mod offline;

use fbaudit::firebird::wire::Reader;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut reader = Reader::new(data);
    let mut offline = offline::Offline::new(10 + u16::from(reader.byte().unwrap_or(0) % 11));
    while let (Ok(side), Ok(piece)) = (
        reader.byte(),
        reader
            .little_u16()
            .and_then(|length| reader.take(length.into())),
    ) {
        let fed = if side % 2 == 0 {
            offline.exchange(piece, &[])
        } else {
            offline.exchange(&[], piece)
        };
        if fed.is_err() {
            break;
        }
    }
});

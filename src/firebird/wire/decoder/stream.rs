//! Cuts each direction into packets, wherever its bytes were split.

use bytes::{Buf, BytesMut};

use super::{Decoder, KEPT_BUFFER, Listener, Lost};
use crate::firebird::wire::{Reader, Stop};

/// All that a client can make us hold before the server has let it in.
const LIMIT_BEFORE_ATTACH: usize = 128 * 1024;

/// One direction's bytes that do not make a whole packet yet.
#[derive(Debug, Default)]
pub(super) struct Stream {
    pub(super) carry: BytesMut,
    /// There is no point in reading `carry` again until it is this long.
    needed: usize,
    /// The position in the stream of the first byte not consumed.
    pub(super) consumed: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Client,
    Server,
}

impl Decoder {
    pub(super) fn feed(
        &mut self,
        side: Side,
        mut bytes: &[u8],
        listener: &mut impl Listener,
    ) -> Result<(), Lost> {
        let mut carry = std::mem::take(&mut self.streams[side as usize].carry);
        // Only enough is copied to end the packet that was begun. The rest is read where it lies.
        while !carry.is_empty() && !bytes.is_empty() {
            let (held, needed) = (carry.len(), self.streams[side as usize].needed);
            let more = needed
                .saturating_sub(held)
                .max(held)
                .max(KEPT_BUFFER / 4)
                .min(bytes.len());
            carry.extend_from_slice(&bytes[..more]);
            let used = match carry.len() >= needed {
                true => self.read_all(side, &carry, listener)?,
                false => 0,
            };
            if used >= held {
                bytes = &bytes[used - held..];
                carry.clear();
            } else {
                bytes = &bytes[more..];
                carry.advance(used);
            }
            if used > 0 && carry.capacity() > KEPT_BUFFER {
                carry = BytesMut::from(&carry[..]);
            }
        }
        if carry.is_empty() {
            let used = self.read_all(side, bytes, listener)?;
            carry.extend_from_slice(bytes.get(used..).unwrap_or_default());
        }
        self.streams[side as usize].carry = carry;
        Ok(())
    }

    /// Reads every whole packet, and tells how many bytes they took.
    fn read_all(
        &mut self,
        side: Side,
        bytes: &[u8],
        listener: &mut impl Listener,
    ) -> Result<usize, Lost> {
        let mut reader = Reader::new(bytes);
        let mut used = 0;
        while !reader.is_empty() {
            let read = match side {
                Side::Client => self.read_client(&mut reader, listener),
                Side::Server => self.read_server(&mut reader, listener),
            };
            let limit = if self.attached {
                self.limit
            } else {
                LIMIT_BEFORE_ATTACH
            };
            match read {
                Ok(()) if self.encrypted => return Err(Lost::Encrypted),
                Ok(()) if reader.position() - used > limit => return Err(Lost::TooLarge),
                Ok(()) if self.pending_weight + self.formats.weight() > limit => {
                    return Err(Lost::TooLarge);
                }
                Ok(()) => used = reader.position(),
                Err(Stop::Short(end)) if end - used > limit => return Err(Lost::TooLarge),
                Err(Stop::Short(end)) => {
                    self.streams[side as usize].needed = end - used;
                    break;
                }
                Err(stop) => {
                    let side = ["client", "server"][side as usize];
                    return Err(Lost::Undecodable { side, stop });
                }
            }
        }
        self.streams[side as usize].consumed += used as u64;
        Ok(used)
    }
}

//! Arc4, the only cipher of Firebird 3, with keystream made ahead of need.
//!
//! Each byte waits for the one before it, so a processor runs two streams in little more than the
//! time of one. A relay has two to run: it decrypts what it reads, and encrypts what it writes.

use super::xor::xor_ahead;

/// The most keystream that is kept. A connection has four streams, and stays under 64 KiB.
pub(super) const AHEAD: usize = 12 << 10;

pub struct Arc4 {
    /// Words are faster to swap than bytes.
    table: Box<[u32; 256]>,
    place: Place,
    ahead: Vec<u8>,
    /// How much of `ahead` has been used.
    used: usize,
}

#[derive(Clone, Copy, Default)]
struct Place {
    i: u8,
    j: u8,
}

impl Place {
    #[inline(always)]
    fn next(&mut self, table: &mut [u32; 256]) -> u8 {
        self.i = self.i.wrapping_add(1);
        let first = table[usize::from(self.i)];
        self.j = self.j.wrapping_add(first as u8);
        let second = std::mem::replace(&mut table[usize::from(self.j)], first);
        table[usize::from(self.i)] = second;
        table[usize::from((first + second) as u8)] as u8
    }
}

impl Arc4 {
    /// Nothing for an empty key.
    pub fn new(key: &[u8]) -> Option<Self> {
        key.first()?;
        let (mut table, mut j) = (Box::new(std::array::from_fn(|i| i as u32)), 0_u8);
        for (i, &byte) in (0..256).zip(key.iter().cycle()) {
            j = j.wrapping_add(table[i] as u8).wrapping_add(byte);
            table.swap(i, j.into());
        }
        Some(Self {
            table,
            place: Place::default(),
            ahead: Vec::new(),
            used: 0,
        })
    }

    pub fn apply(&mut self, bytes: &mut [u8]) {
        let rest = xor_ahead(bytes, &self.ahead, &mut self.used);
        let mut place = self.place;
        rest.iter_mut()
            .for_each(|byte| *byte ^= place.next(&mut self.table));
        self.place = place;
    }

    /// Whether it works ahead.
    pub(super) fn is_prepared(&self) -> bool {
        self.used < self.ahead.len()
    }

    /// Makes keystream for both, until each has [`AHEAD`] bytes of it.
    pub fn prepare_with(&mut self, other: &mut Self) {
        let length = self.make_room().min(other.make_room());
        let (mut own, mut others) = (self.place, other.place);
        let (table, others_table) = (&mut *self.table, &mut *other.table);
        let pairs = grown(&mut self.ahead, length)
            .iter_mut()
            .zip(grown(&mut other.ahead, length));
        for (byte, others_byte) in pairs {
            (*byte, *others_byte) = (own.next(table), others.next(others_table));
        }
        (self.place, other.place) = (own, others);
        for stream in [self, other] {
            let rest = AHEAD - stream.ahead.len();
            grown(&mut stream.ahead, rest).fill_with(|| stream.place.next(&mut stream.table));
        }
    }

    /// Drops what has been used, and tells how much more fits.
    fn make_room(&mut self) -> usize {
        self.ahead.drain(..std::mem::take(&mut self.used));
        let room = AHEAD - self.ahead.len();
        self.ahead.reserve_exact(room);
        room
    }
}

fn grown(bytes: &mut Vec<u8>, more: usize) -> &mut [u8] {
    let start = bytes.len();
    bytes.resize(start + more, 0);
    &mut bytes[start..]
}

#[cfg(test)]
mod tests {
    use rc4::{KeyInit, Rc4, StreamCipher};

    use super::*;

    #[test]
    fn working_ahead_changes_no_byte() {
        let mut random = fastrand::Rng::with_seed(1);
        let keys = [[1; 20], std::array::from_fn(|at| at as u8 * 13)];
        let mut ours = keys.map(|key| Arc4::new(&key).unwrap());
        let mut theirs = keys.map(|key| Rc4::new_from_slice(&key).unwrap());
        for _ in 0..300 {
            let (side, length) = (
                random.usize(..2),
                random.usize(..2 * AHEAD) >> random.u8(..12),
            );
            let (mut got, mut wanted) = (vec![7; length], vec![7; length]);
            ours[side].apply(&mut got);
            theirs[side].apply_keystream(&mut wanted);
            assert!(got == wanted);
            if let ([first, second], true) = (&mut ours, random.bool()) {
                first.prepare_with(second);
                assert!(first.is_prepared() && first.ahead.capacity() == AHEAD);
            }
        }
    }
}

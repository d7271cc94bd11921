//! ChaCha20 in whole batches. The vector units make sixteen blocks in less time than it takes to
//! make one alone, and most packets are shorter than two.

use chacha20::cipher::{StreamCipher, StreamCipherError};

use super::xor::xor_ahead;

const BATCH: usize = 1024;

pub struct ChaCha<C> {
    cipher: C,
    ahead: Box<[u8; BATCH]>,
    /// How much of `ahead` has been used.
    used: usize,
}

impl<C: StreamCipher> ChaCha<C> {
    pub fn new(cipher: C) -> Self {
        Self {
            cipher,
            ahead: Box::new([0; BATCH]),
            used: BATCH,
        }
    }

    pub fn apply(&mut self, bytes: &mut [u8]) -> Result<(), StreamCipherError> {
        let (batches, rest) = self.use_ahead(bytes).as_chunks_mut::<BATCH>();
        if !batches.is_empty() {
            self.cipher
                .try_apply_keystream(batches.as_flattened_mut())?;
        }
        if !rest.is_empty() {
            self.ahead.fill(0);
            self.cipher.try_apply_keystream(&mut *self.ahead)?;
            self.used = 0;
            self.use_ahead(rest);
        }
        Ok(())
    }

    fn use_ahead<'a>(&mut self, bytes: &'a mut [u8]) -> &'a mut [u8] {
        xor_ahead(bytes, &*self.ahead, &mut self.used)
    }
}

#[cfg(test)]
mod tests {
    use chacha20::ChaCha20Legacy;
    use chacha20::cipher::KeyIvInit;

    use super::*;

    #[test]
    fn batches_change_no_byte() {
        let cipher = || ChaCha20Legacy::new_from_slices(&[1; 32], &[2; 8]).unwrap();
        let (mut ours, mut theirs) = (ChaCha::new(cipher()), cipher());
        let mut random = fastrand::Rng::with_seed(1);
        let mixed = (0..300).map(|_| random.usize(..4 * BATCH) >> random.u8(..8));
        for length in [0, BATCH, 1, BATCH - 1, 2 * BATCH + 1]
            .into_iter()
            .chain(mixed)
        {
            let (mut got, mut wanted) = (vec![7; length], vec![7; length]);
            ours.apply(&mut got).unwrap();
            theirs.apply_keystream(&mut wanted);
            assert!(got == wanted, "{length}");
        }
    }
}

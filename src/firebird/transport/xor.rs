//! Using keystream that was made earlier.

/// Takes it from `used` on, as far as it goes, and gives the bytes that are left over.
#[inline]
pub fn xor_ahead<'a>(bytes: &'a mut [u8], ahead: &[u8], used: &mut usize) -> &'a mut [u8] {
    let ready = &ahead[*used..];
    let (covered, rest) = bytes.split_at_mut(ready.len().min(bytes.len()));
    covered
        .iter_mut()
        .zip(ready)
        .for_each(|(byte, key)| *byte ^= key);
    *used += covered.len();
    rest
}

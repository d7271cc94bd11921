//! A number in the form in which it crosses the wire.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// `raw` × 10^`scale`.
    Exact {
        raw: i128,
        scale: i16,
    },
    Float(f32),
    Double(f64),
    /// Densely packed decimal, as sent.
    DecFloat16(u64),
    DecFloat34(u128),
    /// Text, which is a number only if its target is.
    Text(&'a [u8]),
}

//! Powers of one base from a table, with one multiplication for four bits and no squaring.

use crypto_bigint::Uint;
use crypto_bigint::ctutils::{CtAssign, CtEq};

use super::srp::Element;

const DIGIT_BITS: u32 = 4;
const DIGITS: usize = 1 << DIGIT_BITS;

/// Row `i` has the base to the power of `digit * 16^i`, for each digit.
pub(super) struct Powers(Vec<[Element; DIGITS]>);

impl Powers {
    /// For exponents of up to `bits` bits.
    pub fn new(mut base: Element, bits: u32) -> Self {
        let rows = (0..bits.div_ceil(DIGIT_BITS)).map(|_| {
            let mut power = Element::ONE;
            let row = std::array::from_fn(|_| {
                let next = power * base;
                std::mem::replace(&mut power, next)
            });
            base = power;
            row
        });
        Self(rows.collect())
    }

    /// The base to the power of the low `bits` bits of `exponent`. Each row is read whole, so
    /// neither the time nor the memory that is touched depends on the exponent.
    pub fn raise<const LIMBS: usize>(&self, exponent: &Uint<LIMBS>, bits: u32) -> Element {
        let bytes = exponent.to_le_bytes();
        let digits = bytes.iter().flat_map(|byte| [byte & 15, byte >> 4]);
        let rows = &self.0[..bits.div_ceil(DIGIT_BITS) as usize];
        let factors = rows.iter().zip(digits).map(|(row, digit)| {
            let mut factor = Element::ONE;
            for (index, power) in (0_u8..).zip(row) {
                factor.ct_assign(power, index.ct_eq(&digit));
            }
            factor
        });
        factors.fold(Element::ONE, |product, factor| product * factor)
    }
}

#[cfg(test)]
mod tests {
    use crypto_bigint::{U256, U1024};

    use super::*;

    #[test]
    fn the_table_agrees_with_squaring_and_multiplying() {
        let base = Element::new(&U1024::from_u8(2));
        let powers = Powers::new(base, U256::BITS);
        let every_digit = U256::from_be_hex(&"0123456789abcdef".repeat(4));
        for exponent in [U256::ZERO, U256::ONE, every_digit, U256::MAX] {
            for bits in [160, U256::BITS] {
                let expected = base.pow_bounded_exp(&exponent, bits);
                assert_eq!(powers.raise(&exponent, bits), expected);
            }
        }
    }
}

//! Comparisons, after `CVT2_compare`: both sides go to the type that ranks higher.

use std::cmp::Ordering;

use super::arithmetic::scale_of;
use super::{Frame, cast};
use crate::eval::datum::{Datum, Fault, narrowest};
use crate::eval::formula::{Comparison, StepId};
use crate::model::schema::DataType;
use crate::number::{Decimal, NumberType, Storage};

impl Frame<'_> {
    pub(super) fn compare(
        self,
        comparison: Comparison,
        left: StepId,
        right: StepId,
    ) -> Result<Option<bool>, Fault> {
        let order = match (self.value(left)?, self.value(right)?, comparison) {
            (Datum::Null, ..) | (_, Datum::Null, _) => return Ok(None),
            (Datum::Text(a), Datum::Text(b), Comparison::Equal | Comparison::NotEqual)
                if differ(a, b) =>
            {
                Ordering::Less
            }
            (a, b, _) => self.order(a, b)?,
        };
        Ok(Some(comparison.holds(order)))
    }

    pub(super) fn order(self, a: &Datum, b: &Datum) -> Result<Ordering, Fault> {
        if rank(a) < rank(b) {
            return self.order(b, a).map(Ordering::reverse);
        }
        let version = self.version;
        let order = match (a, b) {
            (Datum::Boolean(a), Datum::Boolean(b)) => Some(a.cmp(b)),
            (Datum::Text(a), Datum::Text(b)) => {
                (a.trim_end_matches(' ') == b.trim_end_matches(' ')).then_some(Ordering::Equal)
            }
            (Datum::Null | Datum::Boolean(_) | Datum::Text(_), _) => None,
            (Datum::DecFloat34(_), _) => {
                Some(cast::decfloat(a, version)?.cmp(&cast::decfloat(b, version)?))
            }
            (_, Datum::Text(text)) if version.has_wide_types() => {
                return self.order(a, &plain_number(text).ok_or(Fault::Unknown)?);
            }
            (&Datum::Exact { storage, scale, .. }, _) => {
                let storage = match storage {
                    Storage::Short => Storage::Long,
                    _ => storage.max(Storage::Int64),
                };
                // Firebird 3 rounds text to the scale of the number.
                let scale = match b {
                    Datum::Text(_) => scale,
                    _ => scale.min(scale_of(b)),
                };
                let at = |datum| cast::raw(datum, storage, scale, version);
                Some(at(a)?.cmp(&at(b)?))
            }
            (Datum::Float(a), _) => a.partial_cmp(&(cast::double(b, version)? as f32)),
            (Datum::Double(a), _) => a.partial_cmp(&cast::double(b, version)?),
            (Datum::DecFloat16(_), _) => {
                let b = cast::to(b, DataType::Number(NumberType::DecFloat16), version)?;
                Some(cast::decfloat(a, version)?.cmp(&cast::decfloat(&b, version)?))
            }
        };
        order.ok_or(Fault::Unknown)
    }
}

fn rank(datum: &Datum) -> u32 {
    match datum {
        Datum::Text(_) => 0,
        Datum::Exact { storage, .. } => 1 + *storage as u32,
        Datum::Float(_) => 5,
        Datum::Double(_) => 6,
        Datum::DecFloat16(_) => 7,
        Datum::DecFloat34(_) => 8,
        Datum::Boolean(_) | Datum::Null => 9,
    }
}

/// Short text of digits with perhaps a sign and a point, as the literal that it spells.
fn plain_number(text: &str) -> Option<Datum> {
    (text.len() <= 18 && !text.contains(['e', 'E'])).then_some(())?;
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    (!unsigned.contains(['+', '-'])).then_some(())?;
    let (digits, decimals) = text.parse::<Decimal>().ok()?.0.into_bigint_and_scale();
    let raw = i128::try_from(digits).ok()?;
    Some(Datum::exact(
        raw,
        -i16::try_from(decimals).ok()?,
        narrowest(raw),
    ))
}

/// Whether no collation takes two texts for equal. Some ignore case, accents, punctuation or
/// leading zeros, and the Nordic ones sort W as V.
fn differ(a: &str, b: &str) -> bool {
    fn key(text: &str) -> impl Iterator<Item = u8> {
        let kept = text
            .bytes()
            .filter(|&byte| byte.is_ascii_alphanumeric() && byte != b'0');
        kept.map(|byte| match byte.to_ascii_uppercase() {
            b'W' => b'V',
            other => other,
        })
    }
    a.is_ascii() && b.is_ascii() && !key(a).eq(key(b))
}

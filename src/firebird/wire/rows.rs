//! Rows as they lie on the wire, with the place of each value already found.

use std::borrow::Cow;
use std::hint::select_unpredictable;
use std::num::NonZero;
use std::sync::Arc;

use super::format::{Format, Kind, NULL};
use super::{Parsed, Reader};
use crate::number::{NumberType, Storage, Value};

/// One row or more of the same format.
#[derive(Clone, Debug)]
pub struct Rows<'a> {
    pub(super) format: Cow<'a, Arc<Format>>,
    pub(super) bytes: Cow<'a, [u8]>,
    /// For each row, for each field, where its value starts in `bytes`. A null's is past the end.
    pub(super) offsets: Cow<'a, [u32]>,
    /// For rows of one size and without nulls: how far apart they lie. `offsets` has only the first.
    pub(super) stride: Option<NonZero<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Null,
    /// A number or text.
    Value(Value<'a>),
    Blob([u8; 8]),
    Other,
}

impl Cell<'_> {
    /// Text, read as UTF-8, without the spaces that pad a CHAR.
    pub fn text(self) -> Option<String> {
        match self {
            Self::Value(Value::Text(text)) => Some(
                String::from_utf8_lossy(text)
                    .trim_end_matches(' ')
                    .to_owned(),
            ),
            _ => None,
        }
    }

    pub fn integer(self) -> Option<i64> {
        match self {
            Self::Value(Value::Exact { raw, scale: 0 }) => raw.try_into().ok(),
            _ => None,
        }
    }
}

impl Rows<'_> {
    /// Reads one row into a copy of its own.
    pub fn read(format: &Arc<Format>, reader: &mut Reader<'_>) -> Parsed<Rows<'static>> {
        let start = reader.position();
        let mut offsets = Vec::with_capacity(format.fields().len());
        format.walk(reader, start, &mut offsets)?;
        Ok(Rows {
            format: Cow::Owned(Arc::clone(format)),
            bytes: Cow::Owned(reader.since(start).to_vec()),
            offsets: Cow::Owned(offsets),
            stride: None,
        })
    }

    pub fn into_owned(self) -> Rows<'static> {
        Rows {
            format: Cow::Owned(self.format.into_owned()),
            bytes: Cow::Owned(self.bytes.into_owned()),
            offsets: Cow::Owned(self.offsets.into_owned()),
            stride: self.stride,
        }
    }

    pub fn count(&self) -> usize {
        match self.stride {
            Some(stride) => self.bytes.len().div_ceil(stride.get()),
            None => self.offsets.len().checked_div(self.width()).unwrap_or(0),
        }
    }

    /// The number of fields in a row.
    pub fn width(&self) -> usize {
        self.format.fields().len()
    }

    pub fn kind(&self, field: usize) -> Option<Kind> {
        self.format.fields().get(field).map(|field| field.kind)
    }

    /// About how much memory an owned copy takes.
    pub fn weight(&self) -> usize {
        self.bytes.len() + self.offsets.len() * 4
    }

    pub fn cell(&self, row: usize, field: usize) -> Cell<'_> {
        let (first, shift) = match self.stride {
            Some(stride) => (0, row * stride.get()),
            None => (row * self.width(), 0),
        };
        let found = self.kind(field).zip(self.offsets.get(first + field));
        found
            .and_then(|(kind, &offset)| self.cell_at(kind, offset as usize + shift))
            .unwrap_or(Cell::Null)
    }

    /// The number or text in a field; nothing for a null or any other type.
    #[inline]
    pub fn value(&self, row: usize, field: usize) -> Option<Value<'_>> {
        match self.cell(row, field) {
            Cell::Value(value) => Some(value),
            _ => None,
        }
    }

    /// The values of one field in all rows, without the nulls.
    pub fn column(&self, field: usize) -> impl Iterator<Item = Value<'_>> + Clone {
        (0..self.count()).filter_map(move |row| self.value(row, field))
    }

    /// The smallest and largest integer in an exact field. This is all that most rows cost.
    pub fn extremes(&self, field: usize) -> Option<(i128, i128)> {
        let Kind::Number(NumberType::Exact { storage, .. }) = self.kind(field)? else {
            return None;
        };
        match storage {
            Storage::Short => self.extremes_of(field, |bytes| i32::from_be_bytes(bytes) as i16),
            Storage::Long => self.extremes_of(field, i32::from_be_bytes),
            Storage::Int64 => self.extremes_of(field, i64::from_be_bytes),
            Storage::Int128 => self.extremes_of(field, i128::from_be_bytes),
        }
    }

    fn extremes_of<const N: usize, T: Ord + Copy + Into<i128>>(
        &self,
        field: usize,
        decode: impl Fn([u8; N]) -> T,
    ) -> Option<(i128, i128)> {
        let bytes: &[u8] = &self.bytes;
        let value = |bytes: &[u8]| bytes.first_chunk().copied().map(&decode);
        let offsets = self.offsets.get(field..)?;
        match self.stride {
            Some(stride) => {
                let rows = bytes
                    .get(*offsets.first()? as usize..)?
                    .chunks(stride.get());
                least_and_most(rows.map_while(value))
            }
            None => {
                // Another value stands in for a null, which saves a branch that cannot be predicted.
                let offsets = offsets.chunks(self.width()).map(|row| row[0]);
                let any = offsets.clone().find(|&it| it != NULL)?;
                let places = offsets.map(|it| select_unpredictable(it == NULL, any, it) as usize);
                least_and_most(places.map_while(|at| value(bytes.get(at..at + N)?)))
            }
        }
    }

    #[inline]
    fn cell_at(&self, kind: Kind, offset: usize) -> Option<Cell<'_>> {
        let mut reader = Reader::new(self.bytes.get(offset..)?);
        let value = match kind {
            Kind::Number(number) => read_number(number, &mut reader),
            Kind::Text(length) => reader.take(length.into()).map(Value::Text),
            Kind::Varying(most) => reader
                .short()
                .and_then(|length| reader.take(length.min(most).into()))
                .map(Value::Text),
            Kind::Blob => return reader.array().ok().map(Cell::Blob),
            Kind::Other => return Some(Cell::Other),
        };
        value.ok().map(Cell::Value)
    }
}

#[inline]
fn least_and_most<T: Ord + Copy + Into<i128>>(
    mut values: impl Iterator<Item = T>,
) -> Option<(i128, i128)> {
    let first = values.next()?;
    let (min, max) = values.fold((first, first), |(min, max), value| {
        (min.min(value), max.max(value))
    });
    Some((min.into(), max.into()))
}

#[inline]
fn read_number(number: NumberType, reader: &mut Reader<'_>) -> Parsed<Value<'static>> {
    Ok(match number {
        NumberType::Exact { storage, scale } => {
            let raw = match storage {
                Storage::Short => i128::from(reader.short()? as i16),
                Storage::Long => i32::from_be_bytes(reader.array()?).into(),
                Storage::Int64 => i64::from_be_bytes(reader.array()?).into(),
                Storage::Int128 => i128::from_be_bytes(reader.array()?),
            };
            Value::Exact { raw, scale }
        }
        NumberType::Float => Value::Float(f32::from_be_bytes(reader.array()?)),
        NumberType::Double => Value::Double(f64::from_be_bytes(reader.array()?)),
        NumberType::DecFloat16 => Value::DecFloat16(u64::from_be_bytes(reader.array()?)),
        NumberType::DecFloat34 => Value::DecFloat34(u128::from_be_bytes(reader.array()?)),
    })
}

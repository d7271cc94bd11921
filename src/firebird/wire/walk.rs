//! Finds the values in rows that start with a bitmap of nulls. Every fetched byte passes here.
//!
//! Nulls come in no order that a processor could predict, so nothing branches on them.

use super::format::{Field, Kind, NULL};

/// A format's fields, with only what it takes to step over them.
#[derive(Debug)]
pub(super) struct Program(Box<[Step]>);

#[derive(Clone, Copy, Debug)]
struct Step {
    width: u32,
    /// The longest text that follows a length word; 0 for a field of one size.
    longest: u32,
}

impl Program {
    pub fn new(fields: &[Field]) -> Self {
        let step = |field: &Field| Step {
            width: field.width,
            longest: match field.kind {
                Kind::Varying(most) => most.into(),
                _ => 0,
            },
        };
        Self(fields.iter().map(step).collect())
    }

    /// Writes where each value of the row at `start` lies, and tells where the row ends. If that is
    /// past `bytes`, the row is at least so long, and the offsets are of no use.
    #[inline(always)]
    pub fn place(&self, bytes: &[u8], start: usize, offsets: &mut [u32]) -> usize {
        let mut at = start + self.0.len().div_ceil(32) * 4;
        let Some(bitmap) = bytes.get(start..at) else {
            return at;
        };
        let groups = self.0.chunks(32).zip(offsets.chunks_mut(32));
        for ((steps, offsets), word) in groups.zip(bitmap.as_chunks().0) {
            let mut nulls = u32::from_le_bytes(*word);
            for (step, offset) in steps.iter().zip(offsets) {
                let mut size = step.width;
                if step.longest != 0
                    && let Some(&[high, low]) = bytes.get(at + 2..at + 4)
                {
                    size += (u32::from(u16::from_be_bytes([high, low])).min(step.longest) + 3) & !3;
                }
                let null = NULL * (nulls & 1);
                *offset = at as u32 | null;
                at += (size & !null) as usize;
                nulls >>= 1;
            }
        }
        at
    }

    /// Appends the offsets of the whole rows from `at` on, each of which follows a `head`, until
    /// there are about `most`. Tells where the last one ends.
    pub fn place_all(
        &self,
        bytes: &[u8],
        mut at: usize,
        head: [u8; 12],
        offsets: &mut Vec<u32>,
        most: usize,
    ) -> usize {
        let has_head = |at: usize| bytes.get(at..).and_then(<[u8]>::first_chunk) == Some(&head);
        let (width, mut filled) = (self.0.len(), offsets.len());
        if width == 0 || filled >= most || !has_head(at) {
            return at;
        }
        let most_rows = (bytes.len() - at) / head.len();
        offsets.resize(most.min(filled + most_rows * width), NULL);
        for row in offsets[filled..].chunks_exact_mut(width) {
            let end = self.place(bytes, at + head.len(), row);
            if !has_head(at) || end > bytes.len() {
                break;
            }
            (at, filled) = (end, filled + width);
        }
        offsets.truncate(filled);
        at
    }
}

//! Message formats: the BLR that says how the values of a row lie on the wire.

use super::reader::whole;
use super::walk::Program;
use super::{Parsed, Reader, Stop, protocol};
use crate::number::{NumberType, Storage};

/// BLR codes, under Firebird's names without the `blr_`.
pub mod blr {
    pub const BEGIN: u8 = 2;
    pub const MESSAGE: u8 = 4;
    pub const VERSION4: u8 = 4;
    pub const VERSION5: u8 = 5;
    pub const SHORT: u8 = 7;
    pub const LONG: u8 = 8;
    pub const QUAD: u8 = 9;
    pub const FLOAT: u8 = 10;
    pub const D_FLOAT: u8 = 11;
    pub const SQL_DATE: u8 = 12;
    pub const SQL_TIME: u8 = 13;
    pub const TEXT: u8 = 14;
    pub const TEXT2: u8 = 15;
    pub const INT64: u8 = 16;
    pub const BLOB2: u8 = 17;
    pub const BOOL: u8 = 23;
    pub const DEC64: u8 = 24;
    pub const DEC128: u8 = 25;
    pub const INT128: u8 = 26;
    pub const DOUBLE: u8 = 27;
    pub const SQL_TIME_TZ: u8 = 28;
    pub const TIMESTAMP_TZ: u8 = 29;
    pub const EX_TIME_TZ: u8 = 30;
    pub const EX_TIMESTAMP_TZ: u8 = 31;
    pub const TIMESTAMP: u8 = 35;
    pub const VARYING: u8 = 37;
    pub const VARYING2: u8 = 38;
    pub const CSTRING: u8 = 40;
    pub const CSTRING2: u8 = 41;
    pub const EOC: u8 = 76;
    pub const END: u8 = 255;
}

/// Marks a null in a row's offsets.
pub(super) const NULL: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number(NumberType),
    Text(u16),
    /// A length word, then at most this many bytes.
    Varying(u16),
    Blob,
    /// A date, time or boolean.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub kind: Kind,
    /// Bytes on the wire; for `Varying`, only those of the length word.
    pub(super) width: u32,
    /// Bytes in the server's memory, which is what an array slice's length counts.
    pub(super) memory: u32,
}

impl Field {
    fn read(reader: &mut Reader<'_>) -> Parsed<Self> {
        let code = reader.byte()?;
        if matches!(code, blr::TEXT2 | blr::VARYING2 | blr::CSTRING2) {
            reader.little_u16()?;
        }
        let mut exact = |storage: Storage| -> Parsed<Kind> {
            let scale = i16::from(reader.byte()? as i8);
            Ok(Kind::Number(NumberType::Exact { storage, scale }))
        };
        let (kind, width, memory) = match code {
            blr::SHORT => (exact(Storage::Short)?, 4, 2),
            blr::LONG => (exact(Storage::Long)?, 4, 4),
            blr::INT64 => (exact(Storage::Int64)?, 8, 8),
            blr::INT128 => (exact(Storage::Int128)?, 16, 16),
            blr::FLOAT => (Kind::Number(NumberType::Float), 4, 4),
            blr::DOUBLE | blr::D_FLOAT => (Kind::Number(NumberType::Double), 8, 8),
            blr::DEC64 => (Kind::Number(NumberType::DecFloat16), 8, 8),
            blr::DEC128 => (Kind::Number(NumberType::DecFloat34), 16, 16),
            blr::TEXT | blr::TEXT2 => {
                let length = reader.little_u16()?;
                (
                    Kind::Text(length),
                    u32::from(length).next_multiple_of(4),
                    u32::from(length),
                )
            }
            blr::VARYING | blr::VARYING2 => {
                let length = reader.little_u16()?;
                (Kind::Varying(length), 4, u32::from(length) + 2)
            }
            blr::CSTRING | blr::CSTRING2 => {
                let length = reader.little_u16()?;
                (
                    Kind::Varying(length.saturating_sub(1)),
                    4,
                    u32::from(length),
                )
            }
            blr::QUAD => (reader.take(1).map(|_| Kind::Blob)?, 8, 8),
            blr::BLOB2 => (reader.take(4).map(|_| Kind::Blob)?, 8, 8),
            blr::BOOL => (Kind::Other, 4, 1),
            blr::SQL_DATE | blr::SQL_TIME => (Kind::Other, 4, 4),
            blr::TIMESTAMP | blr::SQL_TIME_TZ => (Kind::Other, 8, 8),
            blr::EX_TIME_TZ => (Kind::Other, 12, 8),
            blr::TIMESTAMP_TZ => (Kind::Other, 12, 12),
            blr::EX_TIMESTAMP_TZ => (Kind::Other, 16, 12),
            _ => return Err(Stop::Malformed("an unknown BLR type")),
        };
        Ok(Self {
            kind,
            width,
            memory,
        })
    }

    /// The element of an array, from the description (SDL) of a slice of it.
    pub(super) fn of_slice(sdl: &[u8]) -> Parsed<Self> {
        const RELATION: u8 = 2;
        const RID: u8 = 3;
        const FIELD: u8 = 4;
        const FID: u8 = 5;
        const STRUCT: u8 = 6;
        const FAULT: &str = "an array description without an element type";
        let mut element = whole(sdl, FAULT, |reader| {
            reader.byte()?;
            loop {
                match reader.byte()? {
                    STRUCT => return reader.byte().and_then(|_| Self::read(reader)),
                    RID | FID => reader.take(2)?,
                    RELATION | FIELD => reader
                        .byte()
                        .and_then(|length| reader.take(length.into()))?,
                    _ => return Err(Stop::Malformed(FAULT)),
                };
            }
        })?;
        // In a slice a VARCHAR travels as a C string that fills its whole memory.
        if let Kind::Varying(most) = &mut element.kind {
            *most = element.memory.saturating_sub(1) as u16;
        }
        if element.memory == 0 {
            Err(Stop::Malformed(FAULT))
        } else {
            Ok(element)
        }
    }

    #[inline]
    pub(super) fn skip(&self, reader: &mut Reader<'_>) -> Parsed<()> {
        match self.kind {
            Kind::Varying(most) => {
                let length = reader.short()?.min(most);
                reader.padded(length.into()).map(drop)
            }
            _ => reader.take(self.width as usize).map(drop),
        }
    }
}

/// How a message says which of its values are null.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Nulls {
    /// SQL from protocol 13: a bitmap, then only the values that are not null.
    Bitmap,
    /// SQL before that: every value, each followed by a flag.
    Flags,
    /// A BLR request's message, which has whatever fields its author declared.
    Undeclared,
}

#[derive(Debug)]
pub struct Format {
    blr: Box<[u8]>,
    fields: Box<[Field]>,
    nulls: Nulls,
    program: Program,
}

impl Format {
    /// The parameters or the results of an SQL statement.
    pub fn of_statement(blr: &[u8], protocol: u16) -> Parsed<Self> {
        let fields = whole(blr, "a message format that ends early", |reader| {
            read_start(reader)?;
            match read_message(reader)? {
                Some((_, fields)) if fields.len() % 2 == 0 => Ok(fields),
                Some(_) => Err(Stop::Malformed(
                    "a message format with a value that has no null flag",
                )),
                None => Ok(Vec::new()),
            }
        })?;
        let nulls = if protocol >= protocol::NULL_BITMAP {
            Nulls::Bitmap
        } else {
            Nulls::Flags
        };
        Ok(Self::new(
            blr,
            fields.into_iter().step_by(2).collect(),
            nulls,
        ))
    }

    /// The numbered messages that a BLR request opens with. Like Firebird, we take a request
    /// that starts in any other way to have none.
    pub(super) fn of_request(blr: &[u8]) -> Vec<(u8, Self)> {
        let mut reader = Reader::new(blr);
        let mut messages = Vec::new();
        if read_start(&mut reader).is_ok() {
            while let (Ok(Some((number, fields))), 0..256) =
                (read_message(&mut reader), messages.len())
            {
                messages.push((number, Self::new(&[], fields.into(), Nulls::Undeclared)));
            }
        }
        messages
    }

    fn new(blr: &[u8], fields: Box<[Field]>, nulls: Nulls) -> Self {
        Self {
            blr: blr.into(),
            program: Program::new(&fields),
            fields,
            nulls,
        }
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    pub(super) fn is_from(&self, blr: &[u8]) -> bool {
        *self.blr == *blr
    }

    /// About how much memory this takes.
    pub(super) fn weight(&self) -> usize {
        size_of::<Self>() + self.blr.len() + self.fields.len() * (size_of::<Field>() + 8)
    }

    /// The size of a row without nulls, if all such rows have one size and a bitmap of one word.
    pub(super) fn even_size(&self) -> Option<usize> {
        let varies = |field: &Field| matches!(field.kind, Kind::Varying(_));
        let is_even = self.nulls == Nulls::Bitmap
            && (1..=32).contains(&self.fields.len())
            && !self.fields.iter().any(varies);
        is_even.then(|| {
            4 + self
                .fields
                .iter()
                .map(|it| it.width as usize)
                .sum::<usize>()
        })
    }

    /// Steps over a row, appending where each value lies, counted from the position `base`.
    /// If the row is incomplete, the offsets that it added are of no use.
    #[inline(always)]
    pub(super) fn walk(
        &self,
        reader: &mut Reader<'_>,
        base: usize,
        offsets: &mut Vec<u32>,
    ) -> Parsed<()> {
        let here = |reader: &Reader<'_>| (reader.position() - base) as u32;
        if self.nulls != Nulls::Bitmap {
            for field in &self.fields {
                let offset = here(reader);
                field.skip(reader)?;
                let null = self.nulls == Nulls::Flags && reader.short()? != 0;
                offsets.push(if null { NULL } else { offset });
            }
            return Ok(());
        }
        let (start, filled) = (reader.position() - base, offsets.len());
        offsets.resize(filled + self.fields.len(), NULL);
        let end = self
            .program
            .place(reader.all_from(base), start, &mut offsets[filled..]);
        reader.take(end - start)?;
        Ok(())
    }

    /// Steps over the whole rows that come next, each after a `head`, until there are about `most`
    /// offsets.
    pub(super) fn walk_more(
        &self,
        reader: &mut Reader<'_>,
        base: usize,
        head: [u8; 12],
        offsets: &mut Vec<u32>,
        most: usize,
    ) {
        if self.nulls == Nulls::Bitmap {
            let start = reader.position() - base;
            let end = self
                .program
                .place_all(reader.all_from(base), start, head, offsets, most);
            let _ = reader.take(end - start);
            return;
        }
        while offsets.len() < most {
            let (mut ahead, whole) = (reader.clone(), offsets.len());
            if ahead.array() != Ok(head) || self.walk(&mut ahead, base, offsets).is_err() {
                return offsets.truncate(whole);
            }
            *reader = ahead;
        }
    }

    pub(super) fn skip(&self, reader: &mut Reader<'_>) -> Parsed<()> {
        match self.nulls {
            Nulls::Undeclared => self.fields.iter().try_for_each(|field| field.skip(reader)),
            _ => self.walk(reader, 0, &mut Vec::new()),
        }
    }
}

fn read_start(reader: &mut Reader<'_>) -> Parsed<()> {
    match reader.array()? {
        [blr::VERSION4 | blr::VERSION5, blr::BEGIN] => Ok(()),
        _ => Err(Stop::Malformed("an unknown BLR version")),
    }
}

fn read_message(reader: &mut Reader<'_>) -> Parsed<Option<(u8, Vec<Field>)>> {
    if reader.byte()? != blr::MESSAGE {
        return Ok(None);
    }
    let number = reader.byte()?;
    let fields = (0..reader.little_u16()?).map(|_| Field::read(reader));
    Ok(Some((number, fields.collect::<Parsed<_>>()?)))
}

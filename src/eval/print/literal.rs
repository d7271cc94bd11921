//! How values and types are spelt in SQL.

use crate::eval::datum::{Datum, narrowest};
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::schema::DataType;
use crate::number::{NumberType, Rounding, Storage, Stored, Value, convert};

/// The length of the VARCHAR that stands for any text. Every number fits.
const TEXT_BYTES: usize = 60;

/// A literal that the server reads as just this value, if there is one.
pub fn literal(datum: &Datum, engine: Engine) -> Option<String> {
    match *datum {
        Datum::Boolean(holds) if engine.version < Version::V3 => {
            Some(format!("(1 = {})", u8::from(holds)))
        }
        Datum::Null | Datum::Boolean(_) => Some(datum.to_string()),
        Datum::Exact {
            raw,
            scale: scale @ -38..=0,
            storage,
        } => {
            // The lowest integers are read as the next wider type, and then negated.
            let digits = narrowest(raw.checked_abs()?);
            let wide = digits == Storage::Int128;
            let fits =
                wide == (storage == Storage::Int128) && (!wide || engine.version.has_wide_types());
            let point = if scale == 0 && storage > digits {
                "."
            } else {
                ""
            };
            (fits && digits == narrowest(raw)).then(|| format!("{datum}{point}"))
        }
        Datum::Double(number) => {
            let plain = format!("{number}e0");
            let text = if plain.len() <= 19 {
                plain
            } else {
                format!("{number:e}")
            };
            // Firebird's reader of doubles does not always find the nearest one.
            let value = Value::Text(text.as_bytes());
            let read = convert(
                value,
                NumberType::Double,
                engine.version,
                Rounding::default(),
            );
            (read == Ok(Stored::Double(number))).then_some(text)
        }
        Datum::Text(ref text) => {
            let plain =
                text.len() <= TEXT_BYTES && text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
            plain.then(|| crate::model::text::literal(text))
        }
        _ => None,
    }
}

/// None for a type that this server and these dialects cannot declare.
pub fn type_name(data_type: DataType, engine: Engine) -> Option<String> {
    let number = match data_type {
        DataType::Number(number) => number,
        DataType::Text => return Some(format!("VARCHAR({TEXT_BYTES})")),
        DataType::Boolean if engine.version >= Version::V3 => return Some("BOOLEAN".into()),
        _ => return None,
    };
    let dialect = engine
        .client_dialect
        .min(engine.database_dialect.unwrap_or(Dialect::THREE));
    let wide = engine.version.has_wide_types();
    let NumberType::Exact { storage, scale } = number else {
        return (number.is_binary() || wide).then(|| number.storage_name().into());
    };
    let precision = match storage {
        Storage::Short => 4,
        Storage::Long => 9,
        Storage::Int64 if dialect > Dialect::ONE => 18,
        Storage::Int128 if wide => 38,
        _ => return None,
    };
    match scale {
        0 => Some(storage.name().into()),
        _ => (-precision..0)
            .contains(&scale)
            .then(|| format!("NUMERIC({precision},{})", -scale)),
    }
}

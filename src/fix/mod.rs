//! The DDL that a finding suggests. Where there are statements, the whole text is a script for
//! isql, with its advice in comments; where no statement can help, it is a sentence.

pub mod edit;
mod keys;
mod names;
mod script;
mod statements;
mod target;
pub mod whole;

pub use names::quoted;
use script::Site;
use target::{Exact, Target};

use crate::model::engine::Engine;
use crate::model::schema::{Column, ColumnName, Schema};
use crate::number::{Decimal, NumberType, Storage};

/// Views may be stacked, but a catalog that loops must not hang us.
const DEEPEST_VIEW: usize = 32;

/// For a column that is running out of range.
pub fn more_range(name: &ColumnName, column: &Column, schema: &Schema, engine: Engine) -> String {
    advise(name, column, schema, engine, |site| {
        Exact::of(site.column).map_or_else(|| wider_floating(site), |old| ranged(site, old))
    })
}

/// For a column that has to keep `decimals` decimals.
pub fn more_decimals(
    name: &ColumnName,
    column: &Column,
    schema: &Schema,
    engine: Engine,
    decimals: u64,
) -> String {
    let decimals = u8::try_from(decimals).unwrap_or(u8::MAX);
    advise(name, column, schema, engine, |site| {
        match (Exact::of(site.column), site.column.declared) {
            (Some(old), _) => finer(site, old, decimals),
            (None, Some(declared)) => to_numeric(site, declared.decimals.max(decimals)),
            (None, None) => wider_floating(site),
        }
    })
}

/// For a FLOAT or a DOUBLE PRECISION, be it declared as one or as a NUMERIC in dialect 1.
pub fn make_exact(name: &ColumnName, column: &Column, schema: &Schema, engine: Engine) -> String {
    advise(name, column, schema, engine, |site| {
        match (Exact::of(site.column), site.column.declared) {
            (Some(_), _) => format!(
                "{} is exact: send and read it as a decimal, not as a double.",
                site.name
            ),
            (None, Some(declared)) => to_numeric(site, declared.decimals),
            (None, None) => wider_floating(site),
        }
    })
}

/// For a FLOAT or a DOUBLE PRECISION whose values have these decimals.
pub fn to_amounts(
    name: &ColumnName,
    column: &Column,
    schema: &Schema,
    engine: Engine,
    decimals: u8,
) -> String {
    advise(name, column, schema, engine, |site| {
        to_numeric(site, decimals)
    })
}

pub fn rebuild_index(index: &str) -> String {
    format!("Rebuild it:\n{};", statements::rebuild_index(index))
}

/// For a column that holds values of `digits` digits, its decimals included.
pub fn declare_precision(
    name: &ColumnName,
    column: &Column,
    schema: &Schema,
    engine: Engine,
    digits: u64,
) -> String {
    advise(name, column, schema, engine, |site| {
        let Some(old) = Exact::of(site.column) else {
            return wider_floating(site);
        };
        let mut types = std::iter::once(old.full()).chain(old.wider(engine.version));
        let fitting = types.find(|new| u64::from(new.precision) >= digits.max(1));
        let check = site.is_table().then(|| {
            let largest = Decimal::scaled(old.declared_max_raw(), -i16::from(old.decimals));
            format!(
                "ALTER TABLE {} ADD CHECK ({} BETWEEN -{largest} AND {largest})",
                quoted(&site.name.relation),
                quoted(&site.name.field)
            )
        });
        let declare = match fitting {
            Some(new) => site.alter(Target::Exact(new)),
            None => no_wider_type(site, old, false),
        };
        match check {
            Some(check) => {
                let other = format!("If such values are mistakes, refuse them instead: {check}");
                format!("{declare} {}", script::comment(&other))
            }
            None => declare,
        }
    })
}

/// For a foreign key that is to hold all that its `source` can.
pub fn match_type(
    name: &ColumnName,
    column: &Column,
    schema: &Schema,
    engine: Engine,
    source: &Column,
) -> String {
    advise(name, column, schema, engine, |site| {
        let Some((old, source)) = Exact::of(site.column).zip(Exact::of(source)) else {
            return wider_floating(site);
        };
        let accepted = source.storage >= old.storage && source.whole_digits() >= old.whole_digits();
        match (
            accepted && source.covers(old),
            source.decimals > old.decimals,
        ) {
            (true, _) => site.alter(Target::Exact(source)),
            (false, true) => finer(site, old, source.decimals),
            (false, false) => ranged(site, old),
        }
    })
}

/// Follows a view's column down to the one that holds the data.
fn advise(
    name: &ColumnName,
    column: &Column,
    schema: &Schema,
    engine: Engine,
    advice: impl FnOnce(&Site<'_>) -> String,
) -> String {
    let below = std::iter::successors(Some((name, column)), |(_, column)| {
        let base = column.base.as_ref()?;
        Some((base, schema.column_named(base)?))
    });
    let (name, column) = below.take(DEEPEST_VIEW).last().unwrap_or((name, column));
    advice(&Site {
        name,
        column,
        schema,
        engine,
    })
}

fn ranged(site: &Site<'_>, old: Exact) -> String {
    // Generators are 64 bits wide on every version.
    let counted = site.column.generator.is_some() && old.storage >= Storage::Int64;
    match old.wider(site.engine.version).find(|_| !counted) {
        Some(new) => site.alter(Target::Exact(new)),
        None => no_wider_type(site, old, counted),
    }
}

fn finer(site: &Site<'_>, old: Exact, decimals: u8) -> String {
    let name = site.name;
    if old.decimals == 0 && (site.column.generator.is_some() || site.is_key()) {
        return format!("{name} is a key: send whole numbers to it.");
    }
    let decimals = decimals.max(old.decimals);
    let finer = |new: Exact| Exact { decimals, ..new }.with_family();
    let candidates = || old.wider(site.engine.version).map(finer);
    let accepted = |new: &Exact| new.whole_digits() >= old.whole_digits();
    let safe = |new: &Exact| accepted(new) && new.covers(old);
    // INT128 shuts out older clients, so a BIGINT is kept while its declared digits allow.
    let kept = Some(finer(old.full())).filter(|new| old.storage >= Storage::Int64 && accepted(new));
    if let Some(new) = kept.or_else(|| candidates().find(safe)) {
        return site.alter(Target::Exact(new));
    }
    let widest = candidates().last().unwrap_or(finer(old.full()));
    if accepted(&widest) {
        site.alter(Target::Exact(widest))
    } else if widest.whole_digits() >= i16::from(Exact::USEFUL_WHOLE_DIGITS) {
        // Firebird refuses an ALTER that takes away declared whole digits.
        site.replace(widest)
    } else {
        no_room(site, decimals)
    }
}

fn no_room(site: &Site<'_>, decimals: u8) -> String {
    format!(
        "No type leaves {} enough whole digits beside {decimals} decimals: round in the \
         application, where the rule for it is yours to choose.",
        site.name
    )
}

/// Firebird does not alter a double into an exact type.
fn to_numeric(site: &Site<'_>, decimals: u8) -> String {
    let family = site.column.declared.map(|declared| declared.family);
    let bigint = Exact::bigint(family, decimals);
    let mut types = std::iter::once(bigint).chain(bigint.wider(site.engine.version));
    match types.find(|new| new.whole_digits() >= Exact::USEFUL_WHOLE_DIGITS.into()) {
        Some(new) => site.replace(new),
        None => no_room(site, decimals),
    }
}

fn wider_floating(site: &Site<'_>) -> String {
    let name = site.name;
    match (site.column.number_type(), site.column.declared) {
        (Some(NumberType::Double), Some(declared)) => to_numeric(site, declared.decimals),
        (Some(NumberType::Float), _) => site.alter(Target::Floating(NumberType::Double)),
        (Some(NumberType::Double | NumberType::DecFloat16), _)
            if site.engine.version.has_wide_types() =>
        {
            site.alter(Target::Floating(NumberType::DecFloat34))
        }
        (Some(NumberType::Double), _) => format!(
            "{name} keeps 15 digits. For up to 18, copy it to a new NUMERIC(18,n) column with the \
             decimals that you need; Firebird 4 adds DECFLOAT(34)."
        ),
        _ => format!("No type keeps more digits than that of {name}: round in the application."),
    }
}

fn no_wider_type(site: &Site<'_>, old: Exact, counted: bool) -> String {
    let (name, version) = (site.name, site.engine.version);
    if counted {
        return format!(
            "{name} is as wide as a generator. Find what makes the generator leap, then renumber \
             the rows and restart it lower."
        );
    }
    let unit = if old.decimals > 0 {
        "Copy it to a new column with fewer decimals, each of which costs a factor of ten"
    } else {
        "Store it in a larger unit"
    };
    let upgrade = if version.has_wide_types() {
        "or make it a DECFLOAT(34), which keeps 34 digits at any size"
    } else {
        "or move to Firebird 4, whose NUMERIC has 38 digits"
    };
    format!("{name} is in the widest exact type of {version}. {unit}, {upgrade}.")
}

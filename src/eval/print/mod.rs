//! One statement that shows a formula's value on the server, for a reader to paste.
//!
//! The inputs are put into the formula as literals, in the most readable way first. Each way is
//! evaluated, and only one that gives the same value is written out.

mod fill;
mod literal;
mod write;

use fill::Style;
pub use literal::{literal, type_name};

use super::datum::{Datum, Fault};
use super::formula::{Formula, Op, StepId};
use super::server;
use crate::model::engine::{Dialect, Version};
use crate::model::schema::DataType;
use crate::number::{NumberType, Storage};

/// A statement that reads no user table and returns the value of `root`, a FLOAT as a double, or
/// raises its fault. None if the value is unknown, or no statement of 4,000 bytes gives it.
pub fn statement(formula: &Formula, root: StepId, inputs: &[Datum]) -> Option<String> {
    first_of(
        &[Style::Bare, Style::Casts, Style::Variables],
        formula,
        root,
        inputs,
    )
}

/// As `statement`, but always an EXECUTE BLOCK, with a variable for each input and assignment.
pub fn block(formula: &Formula, root: StepId, inputs: &[Datum]) -> Option<String> {
    first_of(&[Style::Variables], formula, root, inputs)
}

/// Whether a column that holds `shown` shows `value`.
pub fn shows(shown: &Datum, value: &Datum) -> bool {
    match (shown, value, value.decimal()) {
        (Datum::Double(shown), &Datum::Float(value), _) => *shown == f64::from(value),
        (Datum::Float(_), ..) | (_, Datum::Float(_), _) => false,
        (.., Some(number)) => shown.decimal() == Some(number),
        _ => shown == value,
    }
}

fn first_of(styles: &[Style], formula: &Formula, root: StepId, inputs: &[Datum]) -> Option<String> {
    let mut values = Vec::new();
    server::run(formula, inputs, &mut values);
    let wanted = values.get(root).filter(|it| **it != Err(Fault::Unknown))?;
    styles.iter().find_map(|&style| {
        let (filled, last) = fill::fill(formula, root, &values, style)?;
        let casts = match is_returnable(&filled, last) {
            true => [None, wanted.as_ref().ok().map(column_type)],
            false => [Some(DataType::Number(NumberType::Double)); 2],
        };
        let column = (casts.into_iter()).find_map(|cast| returning(&filled, last, cast, wanted))?;
        write::statement(&column, style == Style::Variables)
    })
}

/// Firebird 2.5 refuses to give a BIGINT to a client in dialect 1.
fn is_returnable(formula: &Formula, step: StepId) -> bool {
    let engine = formula.engine;
    let is_big = matches!(
        formula.data_type(step),
        DataType::Number(NumberType::Exact {
            storage: Storage::Int64,
            ..
        })
    );
    !is_big || engine.version >= Version::V3 || engine.client_dialect > Dialect::ONE
}

/// The type of a column that shows every digit of a value.
fn column_type(value: &Datum) -> DataType {
    match *value {
        Datum::Float(_) => DataType::Number(NumberType::Double),
        Datum::Exact { storage, scale, .. } => DataType::Number(NumberType::Exact {
            storage,
            scale: scale.min(0),
        }),
        _ => value.data_type(),
    }
}

/// The formula with an assignment to the result column as its last step, if that gives `wanted`.
fn returning(
    filled: &Formula,
    mut last: StepId,
    cast: Option<DataType>,
    wanted: &Result<Datum, Fault>,
) -> Option<Formula> {
    let mut formula = filled.clone();
    if let Some(data_type) = cast {
        last = formula.push_typed(Op::Cast, vec![last], data_type);
    }
    formula.push_typed(Op::Assign, vec![last], formula.data_type(last));
    let mut values = Vec::new();
    server::run(&formula, &[], &mut values);
    let same = match (values.last()?, wanted) {
        (Ok(shown), Ok(value)) => shows(shown, value),
        (got, _) => got == wanted,
    };
    same.then_some(formula)
}

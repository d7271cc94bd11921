//! A wrong number in words.

use super::{Fault, Work};
use crate::eval::datum::Datum;
use crate::eval::formula::{Function, Op};
use crate::eval::meant::{decimals as kept, is_parameter_cast};
use crate::eval::program::{Kind, Program};
use crate::eval::shown::as_returned;
use crate::fix::edit::Proposal;
use crate::model::engine::Dialect;
use crate::model::finding::{Basis, Text};
use crate::model::rule::Rule;
use crate::number::Decimal;
use crate::rules::formula::wording::{MAX_INPUTS, cut, decimals, described};
use crate::sql::flow::Detail;
use crate::sql::graph::Operator;

pub(super) struct Said {
    pub rule: Rule,
    pub message: Text,
    /// What happens at the step, with the example's numbers.
    pub note: String,
}

/// What a step does to a number.
enum Loss<'a> {
    Binary,
    Quotient,
    Average,
    Mod,
    DateAdd(&'a str),
    Parameter,
    Rounding,
}

impl<'a> Loss<'a> {
    fn of(program: &'a Program, fault: &Fault<'_>) -> Self {
        let site = &program.sites[fault.blamed];
        match (
            &program.formula.steps[fault.blamed].op,
            &program.graph(site).nodes[site.node].detail,
        ) {
            _ if fault.shown.binary => Self::Binary,
            (Op::Arithmetic(Operator::Divide), _) => Self::Quotient,
            (Op::Avg, _) => Self::Average,
            (Op::Function(Function::Mod), _) => Self::Mod,
            (Op::Assign, Detail::DateAdd(unit)) => Self::DateAdd(unit),
            _ if is_parameter_cast(program, fault.blamed) => Self::Parameter,
            _ => Self::Rounding,
        }
    }
}

impl Said {
    pub fn of(program: &Program, fault: &Fault<'_>) -> Self {
        let (site, shown) = (&program.sites[fault.blamed], &fault.shown);
        let step = &fault.trial.calculation.formula.steps[shown.blamed];
        let text = |datum: Option<&Datum>| datum.map(ToString::to_string).unwrap_or_default();
        let operand = |at: usize| text(step.operands.get(at).and_then(|&it| shown.datum(it)));
        let own = text(shown.datum(shown.blamed));
        let has = kept(step.data_type).unwrap_or(0);
        let cut = cut(has);
        let rounded = format!("{} is rounded to {own}", operand(0));
        let (rule, does, note) = match Loss::of(program, fault) {
            Loss::Binary => {
                let does = "goes through binary floating point".to_owned();
                (Rule::FloatArithmetic, does, binary_note(fault))
            }
            Loss::Quotient => {
                let note = format!("{} / {} is cut to {own}", operand(0), operand(1));
                (Rule::TruncatedDivision, cut, note)
            }
            Loss::Average => (
                Rule::TruncatedDivision,
                cut,
                format!("the average is cut to {own}"),
            ),
            Loss::Mod => {
                let note = format!("MOD({}, {}) is {own}", operand(0), operand(1));
                (
                    Rule::RoundedOperand,
                    "rounds its arguments to whole numbers".to_owned(),
                    note,
                )
            }
            Loss::DateAdd(unit) => {
                let does = format!("rounds its amount to whole {}s", unit.to_lowercase());
                (Rule::RoundedOperand, does, rounded)
            }
            Loss::Parameter => (
                Rule::RoundedOperand,
                format!("leaves the parameter {}", decimals(has)),
                rounded,
            ),
            Loss::Rounding => {
                let does = match &site.target {
                    Some(target) => format!("is rounded to fit {}", described(target)),
                    None => format!("keeps {}", decimals(has)),
                };
                (Rule::RoundedExpression, does, rounded)
            }
        };
        let within = program.units[site.unit].code.as_ref();
        let within = within
            .map(|code| format!(", in {code},"))
            .unwrap_or_default();
        let message = Text::default().sql(program.graph(site).text(site.node));
        Self {
            rule,
            message: example(message.words(format!("{within} {does}. ")), program, fault),
            note,
        }
    }
}

/// The number with the digits that the server rounds or compares.
fn binary_note(fault: &Fault<'_>) -> String {
    let shown = &fault.shown;
    let step = &fault.trial.calculation.formula.steps[shown.blamed];
    let held = match step.op {
        Op::Function(_) | Op::Cast => step.operands.first().copied(),
        _ => Some(shown.blamed),
    };
    let double = held.and_then(|it| as_returned(shown.datum(it)?));
    let digits = double.and_then(|it| Decimal::from_double_exact(it.to_double()));
    digits.map_or_else(String::new, |it| {
        format!("in binary this is {}", it.round_to_digits(17).trimmed())
    })
}

/// `For example, MINS = 50 and WAGE = 24.00 give 19.20 in SHIFT.PAY, not 20.00.`
fn example(mut text: Text, program: &Program, fault: &Fault<'_>) -> Text {
    let (shown, inputs) = (&fault.shown, fault.shown.inputs());
    text = text.words(match (fault.basis, &fault.trial.price) {
        _ if inputs.is_empty() => "That",
        (Basis::Example, _) => "With made-up values, ",
        (Basis::Seen, Some(_)) => "In one row, ",
        (Basis::Seen, None) => "In one execution, ",
    });
    for (at, (name, value)) in inputs.iter().enumerate().take(MAX_INPUTS) {
        let joint = match at {
            0 => "",
            _ if at + 1 == inputs.len() => " and ",
            _ => ", ",
        };
        // A name may be a piece of the text; that of a parameter is ours.
        text = match name.starts_with("parameter ") || name.contains(" in row ") {
            true => text.words(joint).words(name),
            false => text.words(joint).sql(name),
        };
        text = text.words(" = ").value(value);
    }
    text = text.words(if inputs.len() > MAX_INPUTS {
        " and others"
    } else {
        ""
    });
    let gives = if inputs.len() > 1 {
        " give "
    } else {
        " gives "
    };
    let destination = &program.destinations[fault.trial.calculation.destination];
    let unit = match &destination.kind {
        Kind::Stored(target) => format!(" in {}", target.name),
        Kind::Seconds(_) => " seconds".to_owned(),
        Kind::Days => " days".to_owned(),
        _ => String::new(),
    };
    text = text
        .words(gives)
        .value(&shown.result)
        .words(unit)
        .words(", not ")
        .value(&shown.value);
    match shown.truth {
        Some(truth) => (text
            .words(", so ")
            .sql(program.own_graph().text(destination.node)))
        .words(format!(" is {truth}.")),
        None => text.words("."),
    }
}

pub(super) fn reproduce(program: &Program, fault: &Fault<'_>) -> Option<String> {
    let calculation = &fault.trial.calculation;
    let Kind::Seconds(unit) = &program.destinations[calculation.destination].kind else {
        return fault.shown.statement();
    };
    let steps = &calculation.formula.steps;
    let units = *steps[calculation.root].operands.first()?;
    let amount = fault
        .shown
        .datum(*steps[units].operands.first()?)?
        .decimal()?;
    let start = "CAST('2000-01-01' AS TIMESTAMP)";
    let plain = program.formula.engine.client_dialect > Dialect::ONE && &**unit != "MILLISECOND";
    let added = format!("DATEADD({amount} {unit} TO {start})");
    (plain.then(|| format!("SELECT DATEDIFF(SECOND FROM {start} TO {added}) FROM RDB$DATABASE")))
        .or_else(|| fault.shown.statement())
}

/// The edit if there is one, and else what to do in general.
pub(super) fn fix(work: &Work<'_>, fault: &Fault<'_>, proposal: Option<&Proposal>) -> Text {
    if let Some(proposal) = proposal {
        return replacement(proposal);
    }
    let program = &work.workings.program;
    let site = &program.sites[fault.blamed];
    let advice = match (Loss::of(program, fault), &site.target) {
        (Loss::Binary, _) => "Keep the amounts in NUMERIC columns and variables.".to_owned(),
        (Loss::Quotient, _) => {
            "Multiply first and divide last, or give the dividend more decimals.".to_owned()
        }
        (Loss::Average, _) => "Give the argument of AVG more decimals.".to_owned(),
        (Loss::Mod, _) => "Multiply both arguments by a power of ten first.".to_owned(),
        (Loss::DateAdd(_), _) => "Add the amount in a smaller unit.".to_owned(),
        (_, Some(target)) => format!("Give {} more decimals.", target.name),
        (_, None) => "Cast it to a type with more decimals.".to_owned(),
    };
    match &program.units[site.unit].code {
        Some(code) => format!("The step is in {code}. {advice}").into(),
        None => advice.into(),
    }
}

pub(super) fn replacement(proposal: &Proposal) -> Text {
    let one_line = |sql: &str| sql.lines().map(str::trim).collect::<Vec<_>>().join(" ");
    let mut text = Text::default();
    for (at, edit) in proposal.edits.iter().enumerate() {
        text = text
            .words(if at == 0 { "Write " } else { "; " })
            .sql(one_line(&edit.new));
    }
    // A full stop after a number would be taken for a part of it.
    if let Some(left) = &proposal.left {
        text = text.words(format!(
            "\nNo exact form was found: of {} inputs tried, {} still came out wrong",
            left.tried, left.wrong
        ));
        text = match left.worst.is_zero() {
            true => text.words("."),
            false => text.words(format!(", by at most {}.", left.worst)),
        };
    } else if !proposal.clean {
        text = text.words("\nThat is right for more inputs, though not for all.");
    }
    (proposal.caveats.iter()).fold(text, |text, caveat| text.words(format!("\n{caveat}")))
}

//! The text of a filled formula.

use super::literal::{literal, type_name};
use crate::eval::formula::{Comparison, Formula, Function, Op, Step, StepId};
use crate::eval::server::is_sent_as_text;
use crate::sql::graph::Operator;

const MOST_BYTES: usize = 4000;
const DEEPEST: usize = 200;
const ONE_ROW: &str = " FROM RDB$DATABASE";

/// The last step assigns to the result column, and any other assignment is a variable.
pub(super) fn statement(formula: &Formula, block: bool) -> Option<String> {
    let (column, steps) = formula.steps.split_last()?;
    let mut writer = Writer {
        formula,
        variables: variables(formula),
        text: String::new(),
        depth: 0,
        rereads: column.data_type.is_wide(),
        in_query: false,
    };
    let root = *column.operands.first()?;
    if block {
        writer.block(column)?;
    } else if matches!(steps.get(root)?.op, Op::Sum | Op::Avg) {
        writer.rereads = false;
        writer.aggregate(&steps[root])?;
    } else {
        writer.put("SELECT ")?;
        writer.expression(root, Binding::Any)?;
        writer.put(ONE_ROW)?;
    }
    Some(writer.text)
}

/// The assignments that the last step depends on, in order.
fn variables(formula: &Formula) -> Vec<StepId> {
    let mut needed = vec![false; formula.steps.len()];
    for (id, step) in formula.steps.iter().enumerate().rev() {
        if needed[id] || id + 1 == needed.len() {
            step.operands
                .iter()
                .for_each(|&operand| needed[operand] = true);
        }
    }
    (0..needed.len())
        .filter(|&id| needed[id] && formula.steps[id].op == Op::Assign)
        .collect()
}

/// How tightly an operator holds its operands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Binding {
    Any,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Primary,
}

/// Each method gives None once the text is too long, or cannot be written.
struct Writer<'a> {
    formula: &'a Formula,
    variables: Vec<StepId>,
    text: String,
    depth: usize,
    /// The expression goes to an INT128 or a DECFLOAT, which changes how its literals are read.
    rereads: bool,
    in_query: bool,
}

impl Writer<'_> {
    fn put(&mut self, text: &str) -> Option<()> {
        self.text.push_str(text);
        (self.text.len() <= MOST_BYTES).then_some(())
    }

    fn put_type(&mut self, step: &Step) -> Option<()> {
        self.put(&type_name(step.data_type, self.formula.engine)?)
    }

    fn block(&mut self, column: &Step) -> Option<()> {
        let steps = &self.formula.steps;
        let variables = (self.variables.iter().enumerate())
            .map(|(at, &id)| (format!("v{}", at + 1), &steps[id]));
        let variables: Vec<_> = variables.collect();
        self.put("EXECUTE BLOCK RETURNS (result ")?;
        self.put_type(column)?;
        self.put(") AS ")?;
        for (name, step) in &variables {
            self.put(&format!("DECLARE {name} "))?;
            self.put_type(step)?;
            self.put("; ")?;
        }
        self.put("BEGIN ")?;
        for (name, step) in variables.into_iter().chain([("result".into(), column)]) {
            self.rereads = step.data_type.is_wide();
            self.put(&format!("{name} = "))?;
            self.expression(*step.operands.first()?, Binding::Any)?;
            self.put("; ")?;
        }
        self.put("SUSPEND; END")
    }

    /// In brackets if it binds less tightly than `least`.
    fn expression(&mut self, id: StepId, least: Binding) -> Option<()> {
        let step = self.formula.steps.get(id)?;
        let binding = match &step.op {
            Op::Or => Binding::Or,
            Op::And => Binding::And,
            Op::Not => Binding::Not,
            Op::Compare(_) | Op::IsNull => Binding::Comparison,
            Op::Arithmetic(Operator::Add | Operator::Subtract) => Binding::Sum,
            Op::Arithmetic(_) => Binding::Product,
            Op::Negate => Binding::Sign,
            Op::Constant(datum) if literal(datum, self.formula.engine)?.starts_with('-') => {
                Binding::Sign
            }
            _ => Binding::Primary,
        };
        let brackets = binding < least || matches!(step.op, Op::Sum | Op::Avg);
        self.depth += 1;
        (self.depth <= DEEPEST).then_some(())?;
        self.put(if brackets { "(" } else { "" })?;
        self.step(id, step)?;
        self.depth -= 1;
        self.put(if brackets { ")" } else { "" })
    }

    fn step(&mut self, id: StepId, step: &Step) -> Option<()> {
        match (&step.op, step.operands.as_slice()) {
            // How a subquery's literals are read then is not modelled.
            (Op::Constant(_), _) if self.in_query && self.rereads && is_sent_as_text(step) => None,
            (Op::Constant(datum), _) => self.put(&literal(datum, self.formula.engine)?),
            (Op::Assign, _) => {
                let colon = if self.in_query { ":" } else { "" };
                self.put(&format!(
                    "{colon}v{}",
                    self.variables.binary_search(&id).ok()? + 1
                ))
            }
            (Op::Arithmetic(operator), &[left, right]) => {
                let (own, tighter) = match operator {
                    Operator::Add | Operator::Subtract => (Binding::Sum, Binding::Product),
                    Operator::Multiply | Operator::Divide => (Binding::Product, Binding::Sign),
                };
                self.expression(left, own)?;
                self.put(operator.spelling())?;
                self.expression(right, tighter)
            }
            (Op::Negate, &[operand]) => {
                self.put("-")?;
                self.expression(operand, Binding::Primary)
            }
            (Op::Cast, &[operand]) => {
                self.put("CAST(")?;
                self.expression(operand, Binding::Any)?;
                self.put(" AS ")?;
                self.put_type(step)?;
                self.put(")")
            }
            (Op::Function(Function::Coalesce), &[only]) => self.call("COALESCE", &[only, only]),
            (Op::Function(function), operands) => self.call(function_name(*function), operands),
            (Op::Sum | Op::Avg, _) => self.aggregate(step),
            (Op::Case, operands @ [_, _, _]) => self.call("IIF", operands),
            (Op::Case, operands @ [_, _, ..]) => self.case(operands),
            (Op::Decode, operands) => self.decode(operands),
            (Op::Compare(comparison), operands @ [_, _]) => {
                self.list(operands, comparison.spelling(), Binding::Sum)
            }
            (Op::IsNull, &[operand]) => {
                self.expression(operand, Binding::Sum)?;
                self.put(" IS NULL")
            }
            (Op::And, operands) => self.list(operands, " AND ", Binding::And),
            (Op::Or, operands) => self.list(operands, " OR ", Binding::Or),
            (Op::Not, &[operand]) => {
                self.put("NOT ")?;
                self.expression(operand, Binding::Comparison)
            }
            _ => None,
        }
    }

    fn list(&mut self, operands: &[StepId], separator: &str, least: Binding) -> Option<()> {
        let (&first, rest) = operands.split_first()?;
        self.expression(first, least)?;
        rest.iter().try_for_each(|&id| {
            self.put(separator)?;
            self.expression(id, least)
        })
    }

    fn call(&mut self, name: &str, operands: &[StepId]) -> Option<()> {
        self.put(&format!("{name}("))?;
        self.list(operands, ", ", Binding::Any)?;
        self.put(")")
    }

    fn case(&mut self, operands: &[StepId]) -> Option<()> {
        self.put("CASE")?;
        for arm in operands.chunks(2) {
            self.put(if arm.len() == 2 { " WHEN " } else { " ELSE " })?;
            self.list(arm, " THEN ", Binding::Any)?;
        }
        self.put(" END")
    }

    /// Where the conditions do not all test one value, each is compared with TRUE.
    fn decode(&mut self, operands: &[StepId]) -> Option<()> {
        let steps = &self.formula.steps;
        let sides = |id: StepId| match (&steps[id].op, steps[id].operands.as_slice()) {
            (Op::Compare(Comparison::Equal), &[tested, wanted]) => Some((tested, wanted)),
            _ => None,
        };
        let mut conditions = operands
            .chunks_exact(2)
            .map(|arm| sides(arm[0]).map(|it| it.0));
        let tested = conditions
            .next()?
            .filter(|&first| conditions.all(|it| it == Some(first)));
        self.put("DECODE(")?;
        match tested {
            Some(id) => self.expression(id, Binding::Any)?,
            None => self.put("TRUE")?,
        }
        for arm in operands.chunks(2) {
            self.put(", ")?;
            match *arm {
                [condition, branch] if tested.is_some() => {
                    self.list(&[sides(condition)?.1, branch], ", ", Binding::Any)?;
                }
                _ => self.list(arm, ", ", Binding::Any)?,
            }
        }
        self.put(")")
    }

    fn aggregate(&mut self, step: &Step) -> Option<()> {
        let outer = std::mem::replace(&mut self.in_query, true);
        let name = if step.op == Op::Sum { "SUM" } else { "AVG" };
        self.put(&format!("SELECT {name}(x) FROM (SELECT "))?;
        let separator = format!(" x{ONE_ROW} UNION ALL SELECT ");
        self.list(&step.operands, &separator, Binding::Any)?;
        self.in_query = outer;
        self.put(&format!(" x{ONE_ROW})"))
    }
}

fn function_name(function: Function) -> &'static str {
    match function {
        Function::Abs => "ABS",
        Function::Sign => "SIGN",
        Function::Round => "ROUND",
        Function::Trunc => "TRUNC",
        Function::Floor => "FLOOR",
        Function::Ceiling => "CEILING",
        Function::Mod => "MOD",
        Function::Power => "POWER",
        Function::MinValue => "MINVALUE",
        Function::MaxValue => "MAXVALUE",
        Function::Coalesce => "COALESCE",
        Function::NullIf => "NULLIF",
    }
}

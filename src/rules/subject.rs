//! What the rules about values judge, and what they decide. A verdict is cheap; its words are put
//! together later, and only for the one that stands for its repeats.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::model::engine::Engine;
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::{Column, ColumnName, Schema};
use crate::number::{Decimal, NumberType};

/// What to do about an expression that lacks range. Its `limit` shows whether it has decimals.
pub(super) fn more_range_for_expression(limit: Option<&Decimal>) -> &'static str {
    if limit.is_some_and(|limit| limit.0.is_integer()) {
        return "CAST an operand to a wider type.";
    }
    "The decimals of factors add up, and each takes a digit of range. CAST a factor or a partial \
     product to fewer decimals, or an operand to a wider type."
}

/// A place that numbers go to or come from.
#[derive(Clone, Debug)]
pub struct Subject {
    pub place: Place,
    /// The type that the numbers have there.
    pub number: NumberType,
    /// The catalog's entry for the column that is named or fed, unless it is out of date.
    pub column: Option<Column>,
    pub schema: Arc<Schema>,
    pub engine: Engine,
    /// Set once the column's values look like random keys.
    pub random: Option<Arc<AtomicBool>>,
    /// The catalog as last read. It knows the keys of a table that `schema` has only from its DDL.
    pub newest: Option<Arc<Mutex<Arc<Schema>>>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    /// A column or a routine's argument.
    Column(ColumnName),
    /// A computed result.
    Expression {
        text: String,
        feeds: Option<ColumnName>,
    },
    /// A parameter inside an expression.
    Operand {
        text: String,
        feeds: Option<ColumnName>,
    },
    /// Known only by position, from 1.
    Parameter(usize),
    Result(usize),
}

#[derive(Clone, Debug)]
pub struct Verdict {
    pub rule: Rule,
    pub severity: Severity,
    /// Nothing for NaN or an infinity.
    pub value: Option<Decimal>,
    pub result: Option<Decimal>,
    pub detail: Detail,
    pub(super) explain: Explain,
}

/// A rule's way to finish a finding that names the subject and has the verdict's numbers.
pub(super) type Explain = fn(&Subject, &Verdict, Finding) -> Finding;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Detail {
    #[default]
    None,
    /// The value is near a limit, or past it.
    Range,
    /// The client gets the value in this type.
    ReadAs(NumberType),
    /// The value was text with too many digits, though the number itself would fit.
    Digits,
    /// The value is written in stored code, and not by one execution.
    Constant,
    /// There is no value, only a `?` as a factor.
    BareFactor,
    /// There is no value, since the server cannot read it.
    Stranded,
}

impl Verdict {
    /// By how much a rounding moved the value.
    pub fn moved(&self) -> Option<Decimal> {
        Some(self.result.as_ref()? - self.value.as_ref()?)
    }

    /// "7.2345 `verb` 7.235".
    pub(super) fn change(&self, text: Text, verb: &str) -> Text {
        let text = match &self.value {
            Some(value) => text.value(value),
            None => text.words("NaN"),
        };
        match &self.result {
            Some(result) => text.words(format!(" {verb} ")).value(result),
            None => text.words(format!(" {verb} another number")),
        }
    }
}

impl Place {
    pub fn name(&self) -> Option<&ColumnName> {
        match self {
            Self::Column(name) => Some(name),
            Self::Expression { feeds, .. } | Self::Operand { feeds, .. } => feeds.as_ref(),
            Self::Parameter(_) | Self::Result(_) => None,
        }
    }
}

impl Subject {
    pub fn new(
        place: Place,
        number: NumberType,
        column: Option<Column>,
        schema: &Arc<Schema>,
        engine: Engine,
    ) -> Self {
        Self {
            place,
            number,
            column,
            schema: Arc::clone(schema),
            engine,
            random: None,
            newest: None,
        }
    }

    /// A column of the schema, if it is a number.
    pub fn of_column(schema: &Arc<Schema>, name: &ColumnName, engine: Engine) -> Option<Self> {
        let column = schema.column_named(name)?;
        let (place, number) = (Place::Column(name.clone()), column.number_type()?);
        Some(Self::new(
            place,
            number,
            Some(column.clone()),
            schema,
            engine,
        ))
    }

    /// The column, if the numbers are its own and not an expression's.
    pub fn own_column(&self) -> Option<(&ColumnName, &Column)> {
        match &self.place {
            Place::Column(name) => Some((name, self.column.as_ref()?)),
            _ => None,
        }
    }

    pub fn is_random(&self) -> bool {
        self.random
            .as_ref()
            .is_some_and(|random| random.load(Ordering::Relaxed))
    }

    /// Puts a verdict on this subject into words.
    pub fn finding(&self, verdict: &Verdict) -> Finding {
        let mut finding = self.start(verdict.rule, verdict.severity);
        (finding.value, finding.result) = (verdict.value.clone(), verdict.result.clone());
        (verdict.explain)(self.updated().as_ref().unwrap_or(self), verdict, finding)
    }

    /// The same column in the newest catalog, if it still has its type there.
    fn updated(&self) -> Option<Self> {
        let (name, column) = self.own_column()?;
        let schema = Arc::clone(&self.newest.as_ref()?.lock());
        let newer = schema.column_named(name)?.clone();
        ((newer.data_type, newer.declared) == (column.data_type, column.declared)).then(|| Self {
            column: Some(newer),
            schema,
            ..self.clone()
        })
    }

    /// A finding whose message so far names the place and its type: "RATES.R is NUMERIC(4,3): ".
    pub fn start(&self, rule: Rule, severity: Severity) -> Finding {
        let mut finding = Finding::new(rule, severity, "");
        if let Some(name) = self.place.name() {
            finding = finding.on(name, self.column.as_ref());
        }
        finding.column.storage = Some(self.number.storage_name().to_owned());
        let own = self
            .own_column()
            .and_then(|(_, column)| column.declaration());
        let type_name = own.unwrap_or_else(|| self.number.to_string());
        finding.message = match &self.place {
            Place::Column(name) => format!("{name} is {type_name}: ").into(),
            Place::Expression { text, .. } => Text::default()
                .sql(text)
                .words(format!(" is {type_name}: ")),
            Place::Operand { text, .. } => Text::from("The ? in ")
                .sql(text)
                .words(format!(" is taken as {type_name}: ")),
            Place::Parameter(position) => format!("Parameter {position} is {type_name}: ").into(),
            Place::Result(position) => format!("Result column {position} is {type_name}: ").into(),
        };
        if let Place::Expression { text, .. } | Place::Operand { text, .. } = &self.place {
            finding.expression = Some(text.clone());
        }
        finding
    }

    /// What to do about a lack of range.
    pub fn more_range(&self) -> String {
        match self.own_column().filter(|(_, column)| !column.computed) {
            Some((name, column)) => crate::fix::more_range(name, column, &self.schema, self.engine),
            None if matches!(self.place, Place::Column(_) | Place::Parameter(_)) => {
                "Give it a wider type.".into()
            }
            None => more_range_for_expression(self.number.limit(false).as_ref()).into(),
        }
    }
}

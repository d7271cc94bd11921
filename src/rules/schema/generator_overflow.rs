use std::collections::HashSet;

use super::Facts;
use crate::fix;
use crate::model::engine::{Dialect, Engine};
use crate::model::finding::{ColumnFacts, Finding, Text};
use crate::model::rule::Rule;
use crate::model::schema::{Column, ColumnName, Schema};
use crate::number::{Decimal, NumberType, Storage};
use crate::rules::Page;
use crate::rules::value::near_overflow;
use crate::sql::{GeneratorUse, Linear};

pub const PAGE: Page = Page {
    title: "A generator nears the limit of the column it fills",
    why: "A generator counts to 64 bits, but the key that it fills is often an INTEGER or a SMALLINT, and every \
          insert fails from the day it is full. In dialect 1 nothing fails: the value wraps at 32 bits and turns \
          negative. Generators are tied to columns by identity, by stored code, and by GEN_ID or NEXT VALUE FOR in \
          statements, and are read without being advanced. This is a warning from 80% of the range and critical \
          from 95%, in the direction in which the generator counts.",
    example: "create table docs (id integer primary key);\n\
              alter sequence docs_seq restart with 2100000000;\n\
              insert into docs values (next value for docs_seq);  -- 97% of an INTEGER",
    fix: "Widen the column, and those that refer to it, to BIGINT; the finding has the DDL. A dialect 1 database \
          or client must move to dialect 3 first.",
};

/// A generator, and where its values go.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GeneratorTarget {
    pub generator: String,
    pub feeds: Option<ColumnName>,
    pub descending: bool,
    /// It is called in dialect 1, which keeps the low 32 bits.
    pub wraps: bool,
    pub line: Linear,
}

impl GeneratorTarget {
    /// The uses that the schema knows of, and one for each generator that fills no column.
    pub fn all(schema: &Schema, dialect: Option<Dialect>) -> Vec<Self> {
        let target = |generator: &String, feeds: Option<ColumnName>| Self {
            generator: generator.clone(),
            feeds,
            descending: schema
                .generators
                .get(generator)
                .is_some_and(|generator| generator.increment < 0),
            wraps: dialect == Some(Dialect::ONE),
            line: Linear::default(),
        };
        let mut targets = Vec::new();
        for (relation, found) in schema
            .relations
            .iter()
            .filter(|(_, relation)| !relation.system)
        {
            for column in &found.columns {
                let name = || ColumnName::new(relation, &column.name);
                targets.extend(
                    column
                        .generator
                        .as_ref()
                        .map(|generator| target(generator, Some(name()))),
                );
            }
        }
        let used: HashSet<String> = targets
            .iter()
            .map(|target| target.generator.clone())
            .collect();
        targets.extend(
            schema
                .generators
                .keys()
                .filter(|name| !used.contains(*name))
                .map(|name| target(name, None)),
        );
        targets.sort();
        targets
    }

    /// As a statement or a piece of code in this dialect uses it.
    pub fn of_use(used: &GeneratorUse, schema: &Schema, dialect: Dialect) -> Self {
        let own_step = schema.generators.get(&used.name).map(|it| it.increment);
        let step = used.step.filter(|&step| step != 0).or(own_step);
        Self {
            generator: used.name.clone(),
            feeds: used.feeds.as_ref().map(|target| target.name.clone()),
            descending: step.is_some_and(|step| step < 0),
            wraps: dialect == Dialect::ONE,
            line: used.line.clone(),
        }
    }

    /// The generator, with the column that it fills.
    pub fn facts(&self, schema: &Schema) -> ColumnFacts {
        let fed = self
            .feeds
            .as_ref()
            .map(|name| ColumnFacts::of(name, self.column(schema)));
        ColumnFacts {
            generator: Some(self.generator.clone()),
            ..fed.unwrap_or_default()
        }
    }

    /// The lowest and the highest value that work.
    pub fn limits(&self, schema: &Schema) -> (i128, i128) {
        (self.limit(schema, true), self.limit(schema, false))
    }

    pub fn column<'a>(&self, schema: &'a Schema) -> Option<&'a Column> {
        self.feeds
            .as_ref()
            .and_then(|name| schema.column_named(name))
    }

    /// The last value that works on one side of zero.
    pub fn limit(&self, schema: &Schema, negative: bool) -> i128 {
        let own = self.own_limit(negative);
        match self.column(schema).and_then(Column::number_type) {
            Some(NumberType::Exact { storage, scale }) => {
                let Linear { factor, offset, .. } = self.line;
                let end = storage.limit(negative != (factor < 0));
                let whole = 10_i128
                    .checked_pow(scale.unsigned_abs().into())
                    .map_or(0, |unit| end / unit);
                let room = whole.saturating_sub(offset.into());
                let whole = room.checked_div(factor.into()).unwrap_or(own);
                if negative {
                    whole.max(own)
                } else {
                    whole.min(own)
                }
            }
            _ => own,
        }
    }

    fn own_limit(&self, negative: bool) -> i128 {
        if self.wraps {
            Storage::Long
        } else {
            Storage::Int64
        }
        .limit(negative)
    }
}

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Generator {
        target,
        value,
        schema,
        engine,
    } = *facts
    else {
        return None;
    };
    judge(target, value, schema, engine)
}

pub fn judge(
    target: &GeneratorTarget,
    value: i64,
    schema: &Schema,
    engine: Engine,
) -> Option<Finding> {
    if value == 0 || (value < 0) != target.descending {
        return None;
    }
    let end = target.limit(schema, target.descending);
    // An offset alone can be beyond the column.
    let end = if target.descending {
        end.min(-1)
    } else {
        end.max(1)
    };
    let severity = near_overflow::closeness(value.into(), end)?;
    let (value, limit) = (Decimal::scaled(value.into(), 0), Decimal::scaled(end, 0));
    let message = Text::from(format!("Generator {} stands at ", target.generator))
        .value(&value)
        .words(", ");
    let message = message
        .value(near_overflow::percent(&value, &limit))
        .words(format!("% of {limit}, "));
    let column = target.feeds.as_ref().zip(target.column(schema));
    let (reason, fix) = match column {
        _ if target.wraps && end == target.own_limit(target.descending) => (
            "where dialect 1 wraps it without an error".into(),
            "Move the database and its clients to dialect 3, and make the column that it fills a BIGINT.".into(),
        ),
        Some((name, column)) if end != target.own_limit(target.descending) => {
            (match target.line.is_plain() {
                true => format!("the limit of {name}"),
                false => format!("beyond which the key that is made of it does not fit {name}"),
            }, fix::more_range(name, column, schema, engine))
        }
        _ => ("where it wraps without an error".into(), String::from("Restart it in a range that is not in use.")),
    };
    let mut finding =
        Finding::new(Rule::GeneratorOverflow, severity, message.words(reason)).fix(fix);
    if let Some(name) = &target.feeds {
        finding = finding.on(name, target.column(schema));
    }
    Some(Finding {
        value: Some(value),
        limit: Some(limit),
        ..finding.of_generator(&target.generator)
    })
}

use super::{Page, Rule, near_overflow};
use crate::engine::{Dialect, Engine};
use crate::finding::{Finding, Text};
use crate::number::{Decimal, NumberType, Storage};
use crate::remedy;
use crate::schema::{Column, ColumnName, Schema};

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
pub struct Draw {
    pub generator: String,
    pub feeds: Option<ColumnName>,
    pub descending: bool,
    /// It is drawn from in dialect 1, which keeps the low 32 bits.
    pub wraps: bool,
}

impl Draw {
    /// The draws that the schema knows of, and one for each generator that fills no column.
    pub fn all(schema: &Schema, dialect: Option<Dialect>) -> Vec<Self> {
        let draw = |generator: &String, feeds: Option<ColumnName>| Self {
            generator: generator.clone(),
            feeds,
            descending: schema
                .generators
                .get(generator)
                .is_some_and(|generator| generator.increment < 0),
            wraps: dialect == Some(Dialect::ONE),
        };
        let mut draws = Vec::new();
        for (relation, found) in schema
            .relations
            .iter()
            .filter(|(_, relation)| !relation.system)
        {
            for column in &found.columns {
                let name = || ColumnName {
                    relation: relation.clone(),
                    field: column.name.clone(),
                };
                draws.extend(
                    column
                        .generator
                        .as_ref()
                        .map(|generator| draw(generator, Some(name()))),
                );
            }
        }
        let used: std::collections::HashSet<String> =
            draws.iter().map(|draw| draw.generator.clone()).collect();
        draws.extend(
            schema
                .generators
                .keys()
                .filter(|name| !used.contains(*name))
                .map(|name| draw(name, None)),
        );
        draws.sort();
        draws
    }

    pub fn column<'a>(&self, schema: &'a Schema) -> Option<&'a Column> {
        self.feeds
            .as_ref()
            .and_then(|name| schema.column(&name.relation, &name.field))
    }

    /// The last value that works on one side of zero.
    pub fn limit(&self, schema: &Schema, negative: bool) -> i128 {
        let own = self.own_limit(negative);
        match self.column(schema).and_then(Column::number_type) {
            Some(NumberType::Exact { storage, scale }) => {
                let whole = 10_i128
                    .checked_pow(scale.unsigned_abs().into())
                    .map_or(0, |unit| storage.limit(negative) / unit);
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

pub fn judge(draw: &Draw, value: i64, schema: &Schema, engine: Engine) -> Option<Finding> {
    if value == 0 || (value < 0) != draw.descending {
        return None;
    }
    let end = draw.limit(schema, draw.descending);
    let severity = near_overflow::closeness(value.into(), end)?;
    let (value, limit) = (Decimal::scaled(value.into(), 0), Decimal::scaled(end, 0));
    let message = Text::from(format!("Generator {} stands at ", draw.generator))
        .value(&value)
        .words(", ");
    let message = message
        .value(near_overflow::percent(&value, &limit))
        .words(format!("% of {limit}, "));
    let column = draw.feeds.as_ref().zip(draw.column(schema));
    let (reason, fix) = match column {
        _ if draw.wraps && end == draw.own_limit(draw.descending) => (
            "where dialect 1 wraps it without an error".into(),
            "Move the database and its clients to dialect 3, and make the column that it fills a BIGINT.".into(),
        ),
        Some((name, column)) if end != draw.own_limit(draw.descending) => {
            (format!("the limit of {name}"), remedy::more_range(name, column, schema, engine))
        }
        _ => ("where it wraps without an error".into(), String::from("Restart it in a range that is not in use.")),
    };
    let mut finding =
        Finding::new(Rule::GeneratorOverflow, severity, message.words(reason)).fix(fix);
    if let Some(name) = &draw.feeds {
        finding = finding.on(name, draw.column(schema));
    }
    Some(Finding {
        generator: Some(draw.generator.clone()),
        value: Some(value),
        limit: Some(limit),
        ..finding
    })
}

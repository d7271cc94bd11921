//! The statements that give a column a new type, with what to do before and after them.

use std::collections::BTreeSet;

use super::keys::{self, Spread};
use super::names::spare;
use super::statements::{Copy, alter_column, alter_domain, copy};
use super::target::{Exact, Target};
use crate::model::definition::Field;
use crate::model::engine::{Dialect, Engine};
use crate::model::schema::{Column, ColumnName, ObjectKind, Schema};
use crate::number::NumberType;

/// With more keys than this a script is too long for a finding, and is described instead.
const MOST_KEYS: usize = 12;
const MOST_NAMES: usize = 8;
const WHOLE_SCRIPT: &str = "`fbaudit scan --fixes FILE` writes a script that does all that.";

/// Without it isql would carry on after a failed step, and drop what was not copied.
const STOP_AT_AN_ERROR: &str = "SET BAIL ON";

/// The column that is to change.
pub(super) struct Site<'a> {
    pub name: &'a ColumnName,
    pub column: &'a Column,
    pub schema: &'a Schema,
    pub engine: Engine,
}

pub(super) fn comment(advice: &str) -> String {
    format!("/* {} */", advice.replace("*/", "* /"))
}

fn script(before: &[String], statements: &[String], after: &[String]) -> String {
    let note = |advice: &[String]| (!advice.is_empty()).then(|| comment(&advice.join(" ")));
    let statements = statements.iter().map(|statement| format!("{statement};"));
    let pieces: Vec<String> = (note(before).into_iter())
        .chain(statements)
        .chain(note(after))
        .collect();
    pieces.join(" ")
}

fn listed(names: impl IntoIterator<Item = String>) -> Option<String> {
    let names: Vec<String> = names.into_iter().collect();
    match names.split_at_checked(MOST_NAMES) {
        Some((first, rest @ [_, ..])) => {
            Some(format!("{} and {} more", first.join(", "), rest.len()))
        }
        _ => (!names.is_empty()).then(|| names.join(", ")),
    }
}

impl Site<'_> {
    /// Of a routine or block; a variable counts too.
    fn is_argument(&self) -> bool {
        let owner = &self.name.relation;
        // Without a catalog, a name is most likely a table's.
        !self.schema.relations.is_empty() && !self.schema.relations.contains_key(owner)
            || self.schema.procedures.contains_key(owner)
    }

    fn is_derived(&self) -> bool {
        let relation = self.schema.relations.get(&self.name.relation);
        self.column.computed || relation.is_some_and(|relation| relation.view)
    }

    pub fn is_table(&self) -> bool {
        !self.is_argument() && !self.is_derived()
    }

    pub fn is_key(&self) -> bool {
        self.keys().next().is_some()
    }

    fn keys(&self) -> impl Iterator<Item = &str> {
        let of_table = self.schema.keys.iter();
        of_table
            .filter(|key| key.relation == self.name.relation)
            .filter(|key| key.columns.contains(&self.name.field))
            .map(|key| key.name.as_str())
    }

    /// Changes the type in place, through the domain if there is one.
    pub fn alter(&self, new: Target) -> String {
        let domain = self.domain_to_alter(new);
        if self.is_derived() || (self.is_argument() && domain.is_none()) {
            return self.redeclare(new);
        }
        let spread = Spread::new(self.name, domain, self.schema, new);
        let mut before = self.preconditions(new);
        if let Some(domain) = domain
            && let others @ 2.. = keys::columns_of(domain, self.schema).count()
        {
            before.push(format!("This changes all {others} columns of {domain}."));
        }
        let domains = spread.domains.iter().map(|it| alter_domain(it, new));
        let columns = spread.columns.iter().map(|it| alter_column(it, new));
        let mut statements: Vec<String> = domains.chain(columns).collect();
        let mut after = Vec::new();
        if spread.keys.len() > MOST_KEYS {
            let names = spread.keys.iter().map(|key| key.name.clone());
            before.push(format!(
                "First drop the keys that hold the type in place: {}. {WHOLE_SCRIPT}",
                listed(names).unwrap_or_default()
            ));
            after.push("Then add the keys again; isql -x shows their DDL.".to_owned());
            if statements.len() > MOST_KEYS {
                let more = statements.drain(MOST_KEYS..).count();
                after.insert(0, format!("Likewise {more} more that the keys link to."));
            }
        } else if !spread.keys.is_empty() {
            before.push("Keys are rebuilt: run this while nobody else is connected.".to_owned());
            before.extend(
                new.is_range_of(self.column)
                    .then(|| WHOLE_SCRIPT.to_owned()),
            );
            let drops = spread.keys.iter().map(|key| keys::drop_statement(key));
            let adds = (spread.keys.iter().rev()).map(|key| keys::add_statement(key, self.schema));
            // In one transaction, so that a step that fails leaves no key dropped.
            statements = [STOP_AT_AN_ERROR, "SET AUTODDL OFF"]
                .map(String::from)
                .into_iter()
                .chain(drops)
                .chain(statements)
                .chain(adds)
                .chain(["COMMIT", "SET AUTODDL ON"].map(String::from))
                .collect();
        }
        let keeps_types = |kind| !matches!(kind, ObjectKind::Check | ObjectKind::Index);
        if let Some(users) = listed(self.dependents(&spread.reached, keeps_types)) {
            after.push(format!("Then look for the old type in {users}."));
        }
        if self.column.number_type() == Some(NumberType::Float) {
            after.push("That keeps 15 digits; for money, copy it to a NUMERIC column.".to_owned());
        }
        script(&before, &statements, &after)
    }

    /// Copies the data to a new column, for the changes that Firebird does not make in place.
    pub fn replace(&self, new: Exact) -> String {
        let target = Target::Exact(new);
        if !self.is_table() {
            return self.redeclare(target);
        }
        let mut before = self.preconditions(target);
        let keys = self.keys().map(|key| format!("key {key}"));
        let users = self.dependents([self.name], |_| true);
        if let Some(users) = listed(keys.chain(users)) {
            before.push(format!("First drop, and afterwards restore, {users}."));
        }
        before.push(
            "Take a backup and stop all writers. The UPDATE fires the table's triggers.".to_owned(),
        );
        if Exact::of(self.column).is_none() {
            before.push(format!("It rounds to {} decimals.", new.decimals));
            before.push(WHOLE_SCRIPT.to_owned());
        }
        let ties = self.schema.ties.get(self.name);
        let column = Copy {
            name: &self.name.field,
            spare: self.spare_name(),
            new_type: target.to_string(),
            position: (self.siblings().position(|name| name == self.name.field)).map(|at| at + 1),
            field: Field {
                not_null: ties.is_some_and(|it| it.not_null),
                default: ties.and_then(|it| it.default.clone()),
                ..Field::default()
            },
        };
        let mut statements = vec![STOP_AT_AN_ERROR.to_owned()];
        for statement in copy(&self.name.relation, &[column], &[], self.engine.version) {
            // isql commits DDL by itself, but the UPDATE needs a transaction of its own.
            let commits = statement.starts_with("UPDATE") || statements.len() == 1;
            statements.push(statement);
            statements.extend(commits.then(|| "COMMIT".to_owned()));
        }
        let after = self.column.domain.as_ref().map(|domain| {
            format!("The column no longer has the domain {domain}, nor its CHECK if it has one.")
        });
        script(&before, &statements, after.as_slice())
    }

    /// For what takes its type from source code, which only its author can rewrite.
    fn redeclare(&self, new: Target) -> String {
        let ColumnName { relation, field } = self.name;
        let advice = if self.is_argument() {
            format!(
                "Declare {field} as {new} in {relation}, and the variables that it passes through."
            )
        } else {
            format!(
                "{relation}.{field} is computed: give its operands the room of {new}, by their \
                 types or a CAST, and define it again."
            )
        };
        let mut sentences = self.preconditions(new);
        sentences.insert(0, advice);
        sentences.join(" ")
    }

    /// Not the domain if it also types a counter, which Firebird keeps free of decimals.
    fn domain_to_alter(&self, new: Target) -> Option<&str> {
        let whole = matches!(new, Target::Exact(exact) if exact.decimals == 0);
        self.column.domain.as_deref().filter(|domain| {
            let mut columns = keys::columns_of(domain, self.schema);
            whole || columns.all(|(_, column)| column.generator.is_none())
        })
    }

    fn preconditions(&self, new: Target) -> Vec<String> {
        let mut advice = Vec::new();
        if new.needs_dialect_3() && self.engine.database_dialect == Some(Dialect::ONE) {
            advice.push(format!(
                "Dialect 1 has no exact {new}: first move the database and its clients to \
                 dialect 3 (gfix -sql_dialect 3)."
            ));
        } else if new.needs_dialect_3() && self.engine.client_dialect != Dialect::THREE {
            advice.push("Run this in dialect 3.".to_owned());
        }
        if new.needs_new_clients() {
            advice.push(format!("{new} needs drivers made for Firebird 4 or later."));
        }
        if let (Some(old), Target::Exact(new)) = (Exact::of(self.column), new)
            && !new.covers(old)
        {
            advice.push(format!(
                "The range shrinks: make sure that no value is beyond ±{}.",
                new.limit()
            ));
        }
        advice
    }

    fn dependents<'n>(
        &self,
        columns: impl IntoIterator<Item = &'n ColumnName>,
        wanted: impl Fn(ObjectKind) -> bool,
    ) -> impl Iterator<Item = String> {
        let ties = (columns.into_iter()).filter_map(|name| self.schema.ties.get(name));
        let users: BTreeSet<_> = ties
            .flat_map(|ties| &ties.dependents)
            .filter(|user| wanted(user.kind))
            .collect();
        (users.into_iter()).map(|user| format!("{} {}", user.kind.name(), user.name))
    }

    fn siblings(&self) -> impl Iterator<Item = &str> {
        let table = self.schema.relations.get(&self.name.relation).into_iter();
        table.flat_map(|table| table.columns.iter().map(|column| column.name.as_str()))
    }

    fn spare_name(&self) -> String {
        spare(&self.name.field, |spare| {
            self.siblings().any(|name| name == spare)
        })
    }
}

//! The types that one fix changes, and all that has to be taken down for it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Database, Fix};
use crate::fix::keys::{Links, columns_of};
use crate::fix::target::Exact;
use crate::model::code::{CodeKind, CodeName};
use crate::model::definition::Used;
use crate::model::engine::Dialect;
use crate::model::schema::{Column, ColumnName};
use crate::number::Storage;

/// Widening that rebuilds more keys is left to a person.
const MOST_KEYS: usize = 50;

#[derive(Clone, Debug, Default)]
pub(super) struct Job {
    /// Those of the `domains` too.
    pub columns: BTreeMap<ColumnName, Exact>,
    pub domains: BTreeMap<String, Exact>,
    pub code: BTreeSet<CodeName>,
    /// By their names.
    pub keys: BTreeSet<String>,
    /// Those that no key owns, with an expression or without.
    pub indexes: BTreeSet<String>,
    pub rebuilt: BTreeSet<String>,
}

/// Firebird makes an exact type wider in place, but does not make a double exact.
pub(super) fn needs_copy(column: &Column) -> bool {
    Exact::of(column).is_none()
}

impl Job {
    /// The error says why the fix is left out.
    pub fn new(
        database: Database<'_>,
        links: &Links<'_>,
        fix: &Fix,
        all: &[Fix],
    ) -> Result<Self, String> {
        let mut job = Self::default();
        match fix {
            Fix::Rebuild(index) => job.rebuilt.extend([index.clone()]),
            Fix::Rewrite(code) => job.take(database, code.clone(), true)?,
            Fix::Exact(name, decimals) => {
                let new = exact(database, name, *decimals, all)?;
                job.retype(database, links, name, new, all)?
            }
            Fix::Wider(name) => job.retype(database, links, name, wider(database, name)?, all)?,
        }
        Ok(job)
    }

    /// For a job that widens a column.
    pub fn in_proportion(&self) -> Result<(), String> {
        let (columns, keys) = (self.columns.len(), self.keys.len());
        (keys <= MOST_KEYS).then_some(()).ok_or_else(|| {
            format!(
                "it would change {columns} columns and rebuild {keys} keys. Either restart what fills it in a \
                 range that is free, or with a smaller offset, or plan that change by itself"
            )
        })
    }

    pub fn join(&mut self, other: Self) -> Result<(), String> {
        let differs = |(name, new): &(&ColumnName, &Exact)| {
            self.columns.get(name).is_some_and(|it| it != *new)
        };
        if let Some((name, _)) = other.columns.iter().find(differs) {
            return Err(format!("another fix gives {name} another type"));
        }
        self.columns.extend(other.columns);
        self.domains.extend(other.domains);
        self.code.extend(other.code);
        self.keys.extend(other.keys);
        self.indexes.extend(other.indexes);
        self.rebuilt.extend(other.rebuilt);
        Ok(())
    }

    pub fn copied<'a>(
        &'a self,
        database: Database<'a>,
    ) -> impl Iterator<Item = (&'a ColumnName, &'a Exact)> {
        let is_copied =
            move |name: &ColumnName| database.schema.column_named(name).is_some_and(needs_copy);
        self.columns.iter().filter(move |it| is_copied(it.0))
    }

    /// Changes a column, and all that a domain or a foreign key ties to it.
    fn retype(
        &mut self,
        database: Database<'_>,
        links: &Links<'_>,
        first: &ColumnName,
        new: Exact,
        all: &[Fix],
    ) -> Result<(), String> {
        let schema = database.schema;
        if new.storage >= Storage::Int64 && database.dialect() == Dialect::ONE {
            return Err(format!(
                "dialect 1 has no exact {new}. Run gfix -sql_dialect 3, and scan again"
            ));
        }
        let mut waiting = vec![first.clone()];
        while let Some(name) = waiting.pop() {
            let column = stored(database, &name)?;
            let is_wide = Exact::of(column).is_some_and(|it| it.covers(new));
            if is_wide || self.columns.insert(name.clone(), new).is_some() {
                continue;
            }
            let copied = needs_copy(column);
            match &column.domain {
                Some(domain) if !is_wanted_whole(database, domain, column, all) => {
                    let unchecked = database
                        .definitions
                        .domains
                        .get(domain)
                        .filter(|it| it.check.is_none());
                    unchecked.ok_or_else(|| format!("{name} would lose the check of {domain}, whose other columns are to stay as they are"))?;
                }
                Some(domain) if self.domains.insert(domain.clone(), new).is_none() => {
                    let tables = columns_of(domain, schema).map(|it| it.0);
                    waiting.extend(tables.filter(|it| stored(database, it).is_ok()));
                    let views = columns_of(domain, schema).filter_map(|it| owner(database, &it.0));
                    views
                        .collect::<Vec<_>>()
                        .into_iter()
                        .try_for_each(|it| self.take(database, it, copied))?;
                    self.take_users(database, &Used::Domain(domain.clone()), copied)?;
                }
                _ => {}
            }
            self.take_users(database, &Used::Column(name.clone()), copied)?;
            for (key, other) in links.of(&name) {
                self.keys.insert(key.name.clone());
                waiting.extend(other.clone());
            }
            for (index, it) in database.definitions.indexes.iter().filter(|_| copied) {
                let is_a_keys = schema.keys.iter().any(|key| key.index == *index);
                if it.table == name.relation && it.columns.contains(&name.field) && !is_a_keys {
                    self.indexes.insert(index.clone());
                }
            }
        }
        Ok(())
    }

    /// Unless they are `needed`, users that cannot be put back stay, and keep their old types.
    fn take_users(
        &mut self,
        database: Database<'_>,
        used: &Used,
        needed: bool,
    ) -> Result<(), String> {
        for user in database
            .definitions
            .dependents
            .get(used)
            .into_iter()
            .flatten()
        {
            match user {
                Ok(code) => self.take(database, code.clone(), needed)?,
                Err(what) if needed => return Err(format!("{what} depends on it")),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// The columns of a view, and a computed column, hand their types on to their own users.
    fn take(
        &mut self,
        database: Database<'_>,
        first: CodeName,
        needed: bool,
    ) -> Result<(), String> {
        let mut waiting = vec![(first, needed)];
        while let Some((code, needed)) = waiting.pop() {
            let is_plain_index =
                code.kind == CodeKind::Index && !database.schema.code.contains_key(&code);
            match obstacle(database, &code).filter(|_| !is_plain_index) {
                Some(why) if needed => return Err(format!("{code} could not be put back: {why}")),
                Some(_) => continue,
                None => {}
            }
            self.indexes
                .extend((code.kind == CodeKind::Index).then(|| code.name.clone()));
            if is_plain_index || !self.code.insert(code.clone()) {
                continue;
            }
            for column in columns_made_by(database, &code) {
                let users = database.definitions.dependents.get(&Used::Column(column));
                for user in users.into_iter().flatten().flatten() {
                    let shows_it = matches!(
                        user.kind,
                        CodeKind::View | CodeKind::Computed | CodeKind::Index
                    );
                    waiting.push((user.clone(), needed && shows_it));
                }
            }
        }
        Ok(())
    }
}

pub(super) fn columns_made_by(database: Database<'_>, code: &CodeName) -> Vec<ColumnName> {
    match (
        code.kind,
        &code.relation,
        database.schema.relations.get(&code.name),
    ) {
        (CodeKind::Computed, Some(table), _) => vec![ColumnName::new(table, &code.name)],
        (CodeKind::View, _, Some(view)) => view
            .columns
            .iter()
            .map(|it| ColumnName::new(&code.name, &it.name))
            .collect(),
        _ => Vec::new(),
    }
}

/// The view that a column is in, or its own formula.
pub(super) fn owner(database: Database<'_>, name: &ColumnName) -> Option<CodeName> {
    if database.schema.relations.get(&name.relation)?.view {
        return Some(CodeName::new(CodeKind::View, &name.relation));
    }
    database
        .schema
        .column_named(name)?
        .computed
        .then(|| CodeName::computed(&name.relation, &name.field))
}

fn obstacle(database: Database<'_>, name: &CodeName) -> Option<&'static str> {
    let definitions = database.definitions;
    let code = database.schema.code.get(name);
    let header = definitions.routines.get(name);
    let arguments = header
        .into_iter()
        .flat_map(|it| it.inputs.iter().chain(&it.outputs))
        .map(|it| &it.field);
    let columns = columns_made_by(database, name);
    let mut fields = arguments.chain(columns.iter().filter_map(|it| definitions.columns.get(it)));
    use CodeKind::{ArgumentDefault, ColumnDefault, DomainDefault};
    Some(match code.map(|it| (it.source.as_deref(), it.dialect)) {
        _ if matches!(name.kind, ArgumentDefault | ColumnDefault | DomainDefault) => {
            "it is a default"
        }
        None | Some((None, _)) => "its source has been removed",
        Some((Some(source), _)) if source.contains(['\u{fffd}', '\0']) => {
            "its source is not valid UTF-8"
        }
        Some((_, dialect)) if dialect > database.dialect() => {
            "it was compiled in dialect 3, and the database is in dialect 1"
        }
        _ if fields.any(|it| it.data_type.is_none()) => "it has an array",
        _ => return None,
    })
}

fn stored<'a>(database: Database<'a>, name: &ColumnName) -> Result<&'a Column, String> {
    let is_table = database
        .schema
        .relations
        .get(&name.relation)
        .is_some_and(|it| !it.view && !it.system);
    let column = database.schema.column_named(name);
    let column = column.filter(|it| is_table && !it.computed && it.number_type().is_some());
    column.ok_or_else(|| format!("{name} is not a stored number of a table"))
}

/// A domain of FLOATs may hold amounts in one column and measurements in another.
fn is_wanted_whole(database: Database<'_>, domain: &str, column: &Column, all: &[Fix]) -> bool {
    let wanted = |name: ColumnName| {
        all.iter()
            .any(|it| matches!(it, Fix::Exact(other, _) if *other == name))
    };
    let mut columns = columns_of(domain, database.schema).map(|it| it.0);
    !needs_copy(column) || columns.all(|it| stored(database, &it).is_err() || wanted(it))
}

/// The columns of one domain get the decimals that any of them needs.
fn exact(
    database: Database<'_>,
    name: &ColumnName,
    decimals: u8,
    all: &[Fix],
) -> Result<Exact, String> {
    let column = stored(database, name)?;
    let alike = |fix: &Fix| match fix {
        Fix::Exact(other, decimals) => {
            let other = stored(database, other).ok()?;
            (column.domain.is_some() && other.domain == column.domain).then_some(*decimals)
        }
        _ => None,
    };
    let decimals = all.iter().filter_map(alike).fold(decimals, u8::max);
    let new = Exact::bigint(column.declared.map(|it| it.family), decimals);
    match new.whole_digits() >= Exact::USEFUL_WHOLE_DIGITS.into() {
        true => Ok(new),
        false => Err(format!(
            "{new} leaves few digits before the point. Choose fewer decimals, or 128 bits"
        )),
    }
}

fn wider(database: Database<'_>, name: &ColumnName) -> Result<Exact, String> {
    let old = Exact::of(stored(database, name)?);
    match old.and_then(|old| old.wider(database.engine.version).next()) {
        Some(new) if new.storage < Storage::Int128 => Ok(new),
        Some(new) => Err(format!(
            "{new} needs drivers made for Firebird 4 or later. Choose that, or fewer decimals"
        )),
        None => Err(
            "this server has no wider type. Choose fewer decimals, or a newer server".to_owned(),
        ),
    }
}

//! The code that is put back: in the database's dialect, with variables that fit the new types, and
//! with the checked edits for whatever is wrong in it then.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::job::{Job, columns_made_by};
use super::{Database, Warnings};
use crate::fix::edit::patch::{self, Patch};
use crate::fix::target::Exact;
use crate::model::code::{CodeKind, CodeName};
use crate::model::definition::Used;
use crate::model::engine::Dialect;
use crate::model::finding::Edit;
use crate::model::schema::{Column, ColumnName, DataType, Schema};
use crate::model::text::literal;
use crate::number::{Declared, NumberType};
use crate::sql::flow::Detail;
use crate::sql::graph::{Graph, Node, NodeId, Op, Operator, Owner, exact};
use crate::sql::lexer::{Lexer, Token, TokenKind};
use crate::sql::{Source, Target, multiples};

/// An edit can bring the next fault to light.
const ROUNDS: usize = 3;

pub(super) struct Rewritten {
    pub name: CodeName,
    pub source: String,
    /// It was compiled in dialect 1.
    pub ported: bool,
    /// Its variables and arguments that get the new type of a column.
    pub retyped: BTreeMap<String, Exact>,
    pub edits: Vec<Edit>,
    /// The expressions that still get a warning.
    pub unmended: Vec<String>,
    /// A computed column whose type follows from its formula.
    pub inferred: bool,
}

/// Views and computed columns come first, each after those that it uses.
pub(super) fn all(database: Database<'_>, job: &Job, warnings: Warnings<'_>) -> Vec<Rewritten> {
    let mut schema = Arc::new(with_new_types(database.schema, job));
    let rewrite = |name: CodeName| {
        let old = graph(database, &name, database.schema);
        let code = &database.schema.code[&name];
        let mut rewritten = Rewritten {
            source: code.source.as_deref().unwrap_or_default().to_owned(),
            ported: code.dialect < database.dialect(),
            retyped: old.as_ref().map(|it| carriers(it, job)).unwrap_or_default(),
            edits: Vec::new(),
            unmended: Vec::new(),
            inferred: old
                .as_ref()
                .is_some_and(|it| has_inferred_type(database, &name, it)),
            name,
        };
        rewritten.retype(old.as_ref(), &mut schema);
        rewritten.port(database, &mut schema);
        rewritten.mend(warnings, database, &mut schema);
        rewritten.hand_types_on(database, &mut schema);
        rewritten
    };
    in_order(database, job).into_iter().map(rewrite).collect()
}

fn graph(database: Database<'_>, name: &CodeName, schema: &Schema) -> Option<Graph> {
    Source::code(name, schema, database.engine)?.analyze().graph
}

fn in_order(database: Database<'_>, job: &Job) -> Vec<CodeName> {
    let has_columns = |code: &&CodeName| matches!(code.kind, CodeKind::View | CodeKind::Computed);
    let users = |code: &CodeName| -> BTreeSet<CodeName> {
        let columns = columns_made_by(database, code).into_iter();
        let lists = columns.filter_map(|it| database.definitions.dependents.get(&Used::Column(it)));
        lists
            .flatten()
            .flatten()
            .filter(|it| *it != code)
            .cloned()
            .collect()
    };
    let mut waiting: Vec<_> = (job.code.iter().filter(has_columns))
        .map(|it| (it.clone(), users(it)))
        .collect();
    let mut ordered = Vec::new();
    while !waiting.is_empty() {
        let is_free = |code: &CodeName| waiting.iter().all(|it| !it.1.contains(code));
        let next = waiting.iter().position(|it| is_free(&it.0)).unwrap_or(0);
        ordered.push(waiting.remove(next).0);
    }
    ordered.extend(job.code.iter().filter(|it| !has_columns(it)).cloned());
    ordered
}

fn give(column: &mut Column, new: Exact) {
    column.data_type = DataType::Number(NumberType::Exact {
        storage: new.storage,
        scale: -i16::from(new.decimals),
    });
    column.declared = new.family.map(|family| Declared {
        family,
        precision: Some(new.precision),
        decimals: new.decimals,
    });
}

fn with_new_types(old: &Schema, job: &Job) -> Schema {
    let mut schema = old.clone();
    let of_domain = |column: &Column| job.domains.get(column.domain.as_ref()?);
    for (relation, table) in &mut schema.relations {
        for column in &mut Arc::make_mut(table).columns {
            let name = ColumnName::new(relation, &column.name);
            if let Some(&new) = old.shown_by(&name).find_map(|it| job.columns.get(it)) {
                give(column, new);
            }
        }
    }
    for routine in schema
        .procedures
        .values_mut()
        .chain(schema.functions.values_mut())
    {
        let routine = Arc::make_mut(routine);
        for argument in routine.inputs.iter_mut().chain(&mut routine.outputs) {
            if let Some(&new) = of_domain(argument) {
                give(argument, new);
            }
        }
    }
    for (name, &new) in &job.domains {
        schema
            .domains
            .get_mut(name)
            .into_iter()
            .for_each(|it| give(it, new));
    }
    schema
}

/// The variables and arguments that have the old type of a column, and are filled from it, stored
/// in it or compared with it.
fn carriers(graph: &Graph, job: &Job) -> BTreeMap<String, Exact> {
    let named = |node: NodeId| {
        let mut node = graph.origin(node);
        while let (Op::Pick | Op::Choice(_), Some(&inner)) =
            (&graph.nodes[node].op, graph.nodes[node].operands.first())
        {
            node = graph.origin(inner);
        }
        match &graph.nodes[node].op {
            Op::Column(target) | Op::Variable(target) => Some(&**target),
            _ => None,
        }
    };
    let assigned =
        (graph.assignments.iter()).filter_map(|it| Some((named(it.value)?, &*it.target)));
    let compared = graph.nodes.iter().filter_map(|node| match node.detail {
        Detail::Compare(_, left, right) => named(left).zip(named(right)),
        _ => None,
    });
    let pairs: Vec<(&Target, &Target)> = assigned
        .chain(compared)
        .flat_map(|(a, b)| [(a, b), (b, a)])
        .collect();
    let is_local = |it: &Target| {
        let read = |node: &Node| matches!(&node.op, Op::Column(own) if own.name == it.name);
        let declared = graph.flow.declarations.iter().any(|own| own.0 == it.name);
        declared
            || graph.owner == Some(Owner::Relation(it.name.relation.clone()))
                && !graph.nodes.iter().any(read)
    };
    let mut types = job.columns.clone();
    while let Some((variable, new)) = pairs.iter().find_map(|(variable, other)| {
        let alike =
            variable.data_type() == other.data_type() && !types.contains_key(&variable.name);
        (types.get(&other.name))
            .filter(|_| alike && is_local(variable))
            .map(|new| (variable, *new))
    }) {
        types.insert(variable.name.clone(), new);
    }
    let own = |(name, _): &(ColumnName, Exact)| !job.columns.contains_key(name);
    types
        .into_iter()
        .filter(own)
        .map(|(name, new)| (name.field, new))
        .collect()
}

fn has_inferred_type(database: Database<'_>, name: &CodeName, graph: &Graph) -> bool {
    let column =
        (name.relation.as_ref()).and_then(|table| database.schema.column(table, &name.name));
    let inferred = graph.flow.results.first().and_then(|&it| graph.number(it));
    name.kind == CodeKind::Computed
        && inferred.is_some()
        && inferred == column.and_then(Column::number_type)
}

impl Rewritten {
    fn publish(&self, dialect: Dialect, schema: &mut Arc<Schema>) {
        if let Some(code) = Arc::make_mut(&mut Arc::make_mut(schema).code).get_mut(&self.name) {
            (code.source, code.dialect) = (Some(self.source.as_str().into()), dialect);
        }
    }

    /// What is declared by a domain that changes, or by TYPE OF COLUMN, follows by itself.
    fn retype(&mut self, old: Option<&Graph>, schema: &mut Arc<Schema>) {
        let mut patches = Vec::new();
        let declarations = old.into_iter().flat_map(|it| &it.flow.declarations);
        let mut declared = BTreeSet::new();
        for (name, span) in declarations {
            let written = span.of(&self.source).to_uppercase();
            let Some(new) = self.retyped.get(&name.field) else {
                continue;
            };
            let mut domains = schema
                .domains
                .iter()
                .filter(|it| Exact::of(it.1) == Some(*new));
            let follows = written.starts_with("TYPE OF COLUMN")
                || domains.any(|it| written.trim_matches('"').ends_with(it.0));
            patches.extend((!follows).then(|| Patch::replace(*span, new.to_string())));
            declared.extend((!follows).then(|| name.field.clone()));
        }
        self.source = patch::apply(&self.source, &patches);
        let schema = Arc::make_mut(schema);
        let routine = match self.name.kind {
            CodeKind::Procedure => schema.procedures.get_mut(&self.name.name),
            CodeKind::Function => schema.functions.get_mut(&self.name.name),
            _ => None,
        };
        for routine in routine.into_iter().map(Arc::make_mut) {
            for argument in routine.inputs.iter_mut().chain(&mut routine.outputs) {
                let as_double = argument
                    .declared
                    .filter(|_| Exact::of(argument).is_none() && argument.domain.is_none());
                let exact = as_double.map(|it| Exact::bigint(Some(it.family), it.decimals));
                let new = self
                    .retyped
                    .get(&argument.name)
                    .copied()
                    .or(exact.filter(|_| self.ported));
                if let Some(new) = new.filter(|new| Exact::of(argument) != Some(*new)) {
                    give(argument, new);
                    self.retyped.insert(argument.name.clone(), new);
                    declared.insert(argument.name.clone());
                }
            }
        }
        self.retyped.retain(|name, _| declared.contains(name));
    }

    /// In dialect 1 double quotes make a string, a DATE has a time, and 1 / 2 is 0.5.
    fn port(&mut self, database: Database<'_>, schema: &mut Arc<Schema>) {
        if self.ported {
            let source = &self.source;
            let patch = |token: Token| {
                let text = token.span.of(source);
                let quoted = text.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
                match quoted.filter(|_| token.kind == TokenKind::String) {
                    Some(inner) => Some(Patch::replace(
                        token.span,
                        literal(&inner.replace("\"\"", "\"")),
                    )),
                    None => token
                        .is_word(source, "DATE")
                        .then(|| Patch::replace(token.span, "TIMESTAMP")),
                }
            };
            let patches: Vec<Patch> = Lexer::new(source, Dialect::ONE)
                .code()
                .filter_map(patch)
                .collect();
            self.source = patch::apply(source, &patches);
        }
        self.publish(database.dialect(), schema);
        let Some(graph) = self
            .ported
            .then(|| graph(database, &self.name, schema))
            .flatten()
        else {
            return;
        };
        let is_whole = |node: &&Node| {
            let cuts = matches!(node.op, Op::Arithmetic(Operator::Divide))
                && multiples::cuts(node, &graph.nodes);
            (cuts || matches!(node.op, Op::Avg))
                && exact(node.types.three).is_some_and(|it| it.1 == 0)
        };
        let mut patches: Vec<Patch> = Vec::new();
        for node in graph.nodes.iter().filter(is_whole) {
            let dividend = graph.nodes[node.operands[0]].span;
            if !patches.iter().any(|it| dividend.start == it.span.start) {
                patches.push(Patch::wrap(dividend, "CAST(", " AS DOUBLE PRECISION)"));
            }
        }
        self.source = patch::apply(&self.source, &patches);
    }

    fn mend(&mut self, warnings: Warnings<'_>, database: Database<'_>, schema: &mut Arc<Schema>) {
        for round in 0..=ROUNDS {
            self.publish(database.dialect(), schema);
            let findings = warnings(&self.name, schema);
            let before = self.edits.len();
            for finding in findings.iter().filter(|_| round < ROUNDS) {
                let edited =
                    (finding.worked.edits.iter()).try_fold(self.source.clone(), |text, edit| {
                        (text.matches(&edit.old).count() == 1)
                            .then(|| text.replace(&edit.old, &edit.new))
                    });
                if let Some(edited) = edited {
                    self.source = edited;
                    self.edits.extend(finding.worked.edits.iter().cloned());
                }
            }
            if self.edits.len() == before {
                self.unmended = findings
                    .into_iter()
                    .filter_map(|it| it.expression)
                    .collect();
                return;
            }
        }
    }

    /// Gives the columns of a view, or a computed column, the types that they will have.
    fn hand_types_on(&self, database: Database<'_>, schema: &mut Arc<Schema>) {
        let names = columns_made_by(database, &self.name);
        let follows = self.inferred || self.name.kind == CodeKind::View;
        let Some(graph) = follows
            .then(|| graph(database, &self.name, schema))
            .flatten()
        else {
            return;
        };
        for (name, &result) in names.iter().zip(&graph.flow.results) {
            let relation = Arc::make_mut(schema).relations.get_mut(&name.relation);
            let mut columns = relation
                .into_iter()
                .flat_map(|it| &mut Arc::make_mut(it).columns);
            let column = columns.find(|it| it.name == name.field && it.base.is_none());
            if let Some((column, number)) = column.zip(graph.number(result)) {
                (column.data_type, column.declared) = (DataType::Number(number), None);
            }
        }
    }
}

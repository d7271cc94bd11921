//! The SELECT that gives a formula its inputs, row by row.

use std::collections::BTreeSet;

use super::condition::{Condition, Piece};
use super::plain::Plain;
use crate::eval::calculation::Calculation;
use crate::eval::datum::Datum;
use crate::eval::formula::{Function, Op};
use crate::eval::lower::conjuncts;
use crate::eval::program::{Kind, OWN, Origin, Program};
use crate::eval::trial::Trial;
use crate::model::schema::DataType;
use crate::model::text::delimited;
use crate::sql::flow::{Join, TableId};
use crate::sql::graph::{self, Graph};

/// A formula is priced on a join of no more tables.
const MAX_TABLES: usize = 8;

pub(super) struct Select {
    pub from: String,
    pub tables: Vec<String>,
    pub inputs: Vec<Feed>,
    /// 1 in the rows that the formula runs on.
    pub applies: Option<String>,
}

pub(super) enum Feed {
    Column(String),
    /// 1 where it is true.
    Condition(String),
    Constant(Datum),
}

/// The tables of a formula in the order of their joining, each with its ON.
struct Joined {
    tables: Vec<(TableId, Vec<Condition>)>,
    /// The other conditions of their queries.
    rest: Vec<Condition>,
}

impl Select {
    /// Nothing unless each row of some tables gives the formula all its inputs.
    pub fn of(program: &Program, trial: &Trial, plain: &mut Plain<'_>) -> Option<Self> {
        let calculation = &trial.calculation;
        let graph = program.own_graph();
        let mut needed = BTreeSet::new();
        for input in &calculation.inputs {
            match &input.origin {
                Origin::Column(name, Some(table)) if plain.column(name) => {
                    needed.extend([*table]);
                }
                Origin::Carried(_) => {}
                Origin::Opaque if input.data_type == DataType::Boolean => {}
                _ => return None,
            }
        }
        is_row_by_row(program, calculation).then_some(())?;
        let joined = Joined::of(program, &needed, plain)?;
        let own = |step: usize| {
            Some(&program.sites[step])
                .filter(|it| it.unit == OWN)
                .map(|it| it.node)
        };
        // Of a condition that is to be true, the parts that can be written will do.
        let mut written = |step: usize, in_part: bool| {
            let node = own(step)?;
            let parts = if in_part {
                conjuncts(graph, node)
            } else {
                vec![node]
            };
            let part = |node| joined.sql(&Condition::of(program, node, plain)?);
            let parts: Vec<String> = parts.into_iter().filter_map(part).collect();
            (!parts.is_empty()).then(|| parts.join(" and "))
        };
        let mut inputs = Vec::new();
        for (id, step) in calculation.formula.steps.iter().enumerate() {
            let Op::Input(at) = step.op else {
                continue;
            };
            inputs.push(match &calculation.inputs[at].origin {
                _ if is_filled_when_null(program, calculation, id) => Feed::Constant(Datum::Null),
                Origin::Column(name, Some(table)) => {
                    Feed::Column(joined.column(*table, &name.field)?)
                }
                Origin::Carried(first) => Feed::Constant(first.clone()),
                // What no row tells, such as INSERTING, goes the way that leads to the fault.
                _ => {
                    let example = trial.example.as_ref().map(|it| &it.0[at]);
                    let leads = example.cloned().unwrap_or(Datum::Boolean(true));
                    match written(calculation.whole[id], leads == Datum::Boolean(true)) {
                        Some(condition) => Feed::Condition(flag(&condition)),
                        None => Feed::Constant(leads),
                    }
                }
            });
        }
        let mut conditions: Vec<String> =
            joined.rest.iter().filter_map(|it| joined.sql(it)).collect();
        for &(guard, holds) in &program.destinations[calculation.destination].guards {
            let wanted = u8::from(holds);
            conditions.extend(written(guard, holds).map(|it| format!("{} = {wanted}", flag(&it))));
        }
        let names = joined
            .tables
            .iter()
            .map(|it| graph.flow.tables[it.0].name.to_string());
        inputs
            .iter()
            .any(|it| matches!(it, Feed::Column(_)))
            .then_some(())?;
        Some(Self {
            from: joined.from(graph)?,
            tables: names.collect(),
            inputs,
            applies: (!conditions.is_empty()).then(|| flag(&conditions.join(" and "))),
        })
    }
}

fn flag(condition: &str) -> String {
    format!("case when {condition} then 1 else 0 end")
}

/// Whether what goes wrong does so in each row, and not in a total or in the course of a loop.
fn is_row_by_row(program: &Program, calculation: &Calculation) -> bool {
    let steps = &calculation.formula.steps;
    let mut total = vec![false; steps.len()];
    for &id in &calculation.valued {
        let (step, site) = (&steps[id], &program.sites[calculation.whole[id]]);
        let graph = program.graph(site);
        let picked = |&it: &usize| matches!(graph.nodes[graph.origin(it)].op, graph::Op::Pick);
        total[id] = step.values().any(|it| total[it])
            || match step.op {
                Op::Sum | Op::Avg => true,
                Op::Input(at) => matches!(calculation.inputs[at].origin, Origin::Carried(_)),
                _ => {
                    let null_if = step
                        .values()
                        .any(|it| steps[it].op == Op::Function(Function::NullIf));
                    !null_if && graph.nodes[site.node].operands.iter().any(picked)
                }
            };
    }
    !(calculation.suspects.iter().chain(&calculation.binary)).any(|&id| total[id])
}

/// `IF (NEW.PAY IS NULL) THEN NEW.PAY = ...`: the rows show the column as the trigger left it.
fn is_filled_when_null(program: &Program, calculation: &Calculation, id: usize) -> bool {
    let steps = &calculation.formula.steps;
    let (Op::Input(at), Kind::Stored(target)) = (
        &steps[id].op,
        &program.destinations[calculation.destination].kind,
    ) else {
        return false;
    };
    let users = || steps.iter().filter(|it| it.operands.contains(&id));
    matches!(&calculation.inputs[*at].origin, Origin::Column(name, _) if *name == target.name)
        && users().all(|it| {
            matches!(
                it.op,
                Op::IsNull | Op::Compare(_) | Op::Decode | Op::Function(Function::Coalesce)
            )
        })
        && users().any(|it| matches!(it.op, Op::IsNull | Op::Function(Function::Coalesce)))
}

impl Joined {
    /// Nothing unless equalities join all the tables that are `needed`.
    fn of(program: &Program, needed: &BTreeSet<TableId>, plain: &mut Plain<'_>) -> Option<Self> {
        let flow = &program.own_graph().flow;
        let queries: BTreeSet<usize> = needed.iter().map(|&it| flow.tables[it].query).collect();
        let mut waiting: Vec<(Option<TableId>, Condition)> = Vec::new();
        for filter in flow.filters.iter().filter(|it| queries.contains(&it.query)) {
            let parts = conjuncts(program.own_graph(), filter.condition).into_iter();
            waiting.extend(
                parts.filter_map(|it| Some((filter.left, Condition::of(program, it, plain)?))),
            );
        }
        let usable: Vec<TableId> = (0..flow.tables.len())
            .filter(|&it| {
                queries.contains(&flow.tables[it].query) && flow.tables[it].join != Join::Other
            })
            .filter(|&it| plain.relation(&flow.tables[it].name))
            .collect();
        let is_inner = |table: &TableId| flow.tables[*table].join == Join::Inner;
        let first =
            (usable.iter().copied().filter(is_inner)).min_by_key(|it| !needed.contains(it))?;
        let mut placed = BTreeSet::from([first]);
        let mut tables = vec![(first, Vec::new())];
        loop {
            let belongs = |table: TableId, (left, condition): &(Option<TableId>, Condition)| {
                let ready = condition
                    .tables
                    .iter()
                    .all(|it| *it == table || placed.contains(it));
                ready
                    && if is_inner(&table) {
                        left.is_none() && condition.joins && condition.tables.contains(&table)
                    } else {
                        *left == Some(table)
                    }
            };
            let joins = |table: &&TableId| {
                !placed.contains(table)
                    && waiting.iter().any(|it| it.1.joins && belongs(**table, it))
            };
            let Some(&next) = usable
                .iter()
                .find(joins)
                .filter(|_| tables.len() < MAX_TABLES)
            else {
                break;
            };
            let on = waiting
                .extract_if(.., |it| belongs(next, it))
                .map(|it| it.1)
                .collect();
            tables.push((next, on));
            placed.insert(next);
        }
        let rest = waiting
            .into_iter()
            .filter(|it| it.0.is_none())
            .map(|it| it.1)
            .collect();
        needed.is_subset(&placed).then_some(Self { tables, rest })
    }

    fn column(&self, table: TableId, field: &str) -> Option<String> {
        let at = self.tables.iter().position(|it| it.0 == table)?;
        Some(format!("t{at}.{}", delimited(field)))
    }

    /// Nothing if it asks about a table that is not joined.
    fn sql(&self, condition: &Condition) -> Option<String> {
        let piece = |piece: &Piece| match piece {
            Piece::Words(words) => Some(words.clone()),
            Piece::Column(table, name) => self.column(*table, &name.field),
        };
        condition.pieces.iter().map(piece).collect()
    }

    fn from(&self, graph: &Graph) -> Option<String> {
        let mut from = String::new();
        for (at, (table, on)) in self.tables.iter().enumerate() {
            let table = &graph.flow.tables[*table];
            let name = format!("{} t{at}", delimited(&table.name));
            let on: Vec<String> = on.iter().map(|it| self.sql(it)).collect::<Option<_>>()?;
            from += &match (at, table.join) {
                (0, _) => name,
                (_, Join::Left) => format!(" left join {name} on {}", on.join(" and ")),
                _ => format!(" join {name} on {}", on.join(" and ")),
            };
        }
        Some(from)
    }
}

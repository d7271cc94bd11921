//! A statement of one connection: its text, what the server said of it, and its plan.

use std::cell::RefCell;
use std::sync::Arc;

use super::plan::{Conditions, Plan};
use super::snapshot::PlanKey;
use crate::firebird::wire::describe::Description;
use crate::firebird::wire::{Handle, Rows};
use crate::log::{self, key_of};
use crate::model::engine::Dialect;
use crate::sql::{Literal, Shape};

/// The most description that is kept for a statement.
const MAX_DESCRIPTION: usize = 4 << 20;

/// A list of literals that has grown past this is not kept for the next statement.
const KEPT_LITERALS: usize = 1024;

thread_local! {
    static SHAPE: RefCell<Shape> = RefCell::default();
}

pub struct Statement {
    pub sql: Arc<str>,
    pub dialect: Dialect,
    shape: u128,
    pub literals: Vec<Literal>,
    /// The server's answers. They are parsed only if no plan is known for them.
    answers: Vec<Vec<u8>>,
    answer_bytes: usize,
    pub plan: Option<Arc<Plan>>,
    pub wide_types_reported: bool,
    /// Where it last ran.
    pub transaction: Handle,
    /// It has run, and its arithmetic is to be looked at once rows have shown the columns' sizes.
    pub steps_are_due: bool,
    /// It writes and has a cursor, whose first fetch will tell whether it worked.
    pub awaits_fetch: bool,
    /// It is an UPDATE, and was found to store a wrong value if it stored any.
    pub awaits_count: bool,
    pub batch: Batch,
}

/// The rows that wait in the server's batch. Only those with something to report are kept.
#[derive(Default)]
pub struct Batch {
    pub count: usize,
    pub notable: Vec<(usize, Rows<'static>)>,
    pub weight: usize,
}

/// A connection's statements, by handle. The server gives out the lowest handle that is free.
#[derive(Default)]
pub struct Statements {
    places: Vec<Option<Box<Statement>>>,
    pub count: usize,
    pub weight: usize,
}

impl Statements {
    pub fn take(&mut self, handle: Handle) -> Option<Box<Statement>> {
        let statement = self.places.get_mut(usize::from(handle))?.take()?;
        self.count -= 1;
        self.weight -= statement.weight();
        Some(statement)
    }

    /// Replaces any that has this handle.
    pub fn put(&mut self, handle: Handle, statement: Box<Statement>) {
        self.take(handle);
        let place = usize::from(handle);
        if self.places.len() <= place {
            self.places.resize_with(place + 1, || None);
        }
        self.count += 1;
        self.weight += statement.weight();
        self.places[place] = Some(statement);
    }
}

impl Statement {
    pub fn new(sql: &str, dialect: Dialect) -> Self {
        let (shape, literals) = SHAPE.with_borrow_mut(|shape| {
            shape.read(sql, dialect);
            let long = shape.literals.len() > KEPT_LITERALS;
            (
                shape.key,
                if long {
                    std::mem::take(&mut shape.literals)
                } else {
                    shape.literals.clone()
                },
            )
        });
        Self {
            sql: sql.into(),
            dialect,
            shape,
            literals,
            answers: Vec::new(),
            answer_bytes: 0,
            plan: None,
            wide_types_reported: false,
            transaction: 0,
            steps_are_due: false,
            awaits_fetch: false,
            awaits_count: false,
            batch: Batch::default(),
        }
    }

    /// Adds a part of the description. The plan is out of date if that is news.
    pub fn describe(&mut self, answer: &[u8]) {
        if self.answer_bytes + answer.len() <= MAX_DESCRIPTION
            && !self.answers.iter().any(|known| known == answer)
        {
            self.answers.push(answer.to_vec());
            self.answer_bytes += answer.len();
            self.plan = None;
        }
    }

    pub fn plan_key(&self, conditions: Conditions) -> PlanKey {
        (self.shape, key_of((conditions, &self.answers)))
    }

    /// Nothing while it is cut short, unless it is needed `anyway`.
    pub fn description(&self, anyway: bool) -> Option<Description> {
        let mut description = Description::default();
        let whole = self
            .answers
            .iter()
            .fold(true, |_, answer| description.merge(answer));
        (whole || anyway).then_some(description)
    }

    pub fn shown(&self, plan: &Plan) -> log::Statement {
        log::Statement::new(&self.sql, plan.analysis.fingerprint, self.dialect)
    }

    /// About how much memory this takes, without its plan.
    pub fn weight(&self) -> usize {
        self.sql.len() + size_of_val(&self.literals[..]) + self.answer_bytes + self.batch.weight
    }
}

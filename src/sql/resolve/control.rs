//! Follows IF, loops and handlers, to tell what a variable holds where it is read.
//!
//! A loop is followed once, with the variables that it assigns taken as unknown at its top.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Resolver;
use crate::sql::Target;
use crate::sql::ast::{Control, Name, Statement};
use crate::sql::flow::{Delivery, Guard, GuardId, Held, HeldId, TableId};
use crate::sql::graph::NodeId;

/// Merging variables at the end of each IF can multiply a routine's length.
const MAX_WORK: usize = 500_000;

/// A variable by its name, or a column of NEW by its name and table.
type Key = (String, Option<TableId>);

/// The state of one routine.
#[derive(Default)]
pub struct Variables {
    current: BTreeMap<Key, Slot>,
    /// Outputs, and the columns of NEW that have been assigned.
    outputs: BTreeMap<Key, Option<HeldId>>,
    open: Vec<Open>,
    pub guard: Option<GuardId>,
    /// EXIT, RETURN or EXCEPTION has been passed.
    left: bool,
    work: usize,
}

#[derive(Clone)]
struct Slot {
    target: Arc<Target>,
    held: HeldId,
}

/// An IF, loop or handler whose end has not come yet.
struct Open {
    condition: Option<NodeId>,
    is_loop: bool,
    guard: Option<GuardId>,
    /// What the variables that it has assigned held before.
    before: BTreeMap<Key, HeldId>,
    /// Once the ELSE has begun: what the THEN assigned, and whether it left the routine.
    then: Option<(BTreeMap<Key, HeldId>, bool)>,
}

impl Resolver<'_> {
    fn hold(&mut self, held: Held) -> HeldId {
        self.graph.flow.held.push(held);
        self.graph.flow.held.len() - 1
    }

    /// Starts a variable as null, or an argument as given.
    pub(super) fn introduce(&mut self, target: &Arc<Target>, given: bool, output: bool) {
        let held = self.hold(match given {
            true => Held::Given(target.clone()),
            false => Held::Null,
        });
        let (key, target) = ((target.name.field.clone(), None), target.clone());
        if output {
            self.state.outputs.insert(key.clone(), Some(held));
        }
        self.state.current.insert(key, Slot { target, held });
    }

    /// `row` is the table of NEW, for one of its columns.
    pub(super) fn held(&mut self, target: &Arc<Target>, row: Option<TableId>) -> HeldId {
        let key = (target.name.field.clone(), row);
        if let Some(slot) = self.state.current.get(&key) {
            return slot.held;
        }
        let held = self.hold(match row {
            Some(table) => Held::Row(target.clone(), table),
            None => Held::Given(target.clone()),
        });
        let target = target.clone();
        self.state.current.insert(key, Slot { target, held });
        held
    }

    /// Gives a variable or a column of NEW what `held` makes of its target and its value so far.
    pub(super) fn overwrite(
        &mut self,
        name: &Name,
        held: impl FnOnce(Arc<Target>, HeldId) -> Held,
    ) {
        let Some(target) = self.destination(name) else {
            return;
        };
        let row = self.new_row.filter(|_| name.qualifier.is_some());
        let before = self.held(&target, row);
        let key = (target.name.field.clone(), row);
        if row.is_some() {
            self.state.outputs.entry(key.clone()).or_default();
        }
        let held = self.hold(held(target, before));
        self.state.set(key, held);
    }

    /// `rest` is the body after this statement.
    pub(super) fn control(&mut self, control: &Control, rest: &[Statement]) {
        self.graph.flow.abandoned |= self.state.work > MAX_WORK;
        let condition = match control {
            Control::If(condition) | Control::Loop(Some(condition)) => Some(condition),
            _ => None,
        };
        if self.graph.flow.abandoned {
            self.expressions(condition.map(std::slice::from_ref).unwrap_or_default());
            return;
        }
        if let Control::Loop(_) = control {
            self.carry(rest);
        }
        let condition = condition.map(|condition| self.expression(condition));
        match control {
            Control::If(_) | Control::Handler | Control::Loop(_) => {
                self.state.open.push(Open {
                    condition,
                    is_loop: matches!(control, Control::Loop(_)),
                    guard: self.state.guard,
                    before: BTreeMap::new(),
                    then: None,
                });
                self.state.left = false;
                if let Control::If(_) | Control::Handler = control {
                    self.run_under(condition, true);
                }
            }
            Control::Else => self.otherwise(),
            Control::End => self.close(),
            Control::Suspend => self.deliver_outputs(),
            Control::Exit => {
                self.deliver_outputs();
                self.state.left = true;
            }
            Control::Leave => self.state.left = true,
        }
    }

    pub(super) fn deliver_outputs(&mut self) {
        let state = &mut self.state;
        state.work += state.outputs.len();
        for (key, delivered) in state.outputs.iter_mut().filter(|_| !state.left) {
            if let Some(Slot { target, held }) = state.current.get(key).cloned()
                && delivered.replace(held) != Some(held)
            {
                let guard = state.guard;
                (self.graph.flow.deliveries).push(Delivery {
                    target,
                    held,
                    guard,
                });
            }
        }
    }

    fn run_under(&mut self, condition: Option<NodeId>, holds: bool) {
        let guards = &mut self.graph.flow.guards;
        let outer = self.state.guard.replace(guards.len());
        guards.push(Guard {
            condition,
            holds,
            outer,
        });
    }

    fn carry(&mut self, rest: &[Statement]) {
        let mut depth = 1;
        let mut carried = Vec::new();
        for statement in rest {
            self.state.work += 1;
            match statement {
                Statement::Control(Control::If(_) | Control::Loop(_) | Control::Handler) => {
                    depth += 1;
                }
                Statement::Control(Control::End) if depth == 1 => break,
                Statement::Control(Control::End) => depth -= 1,
                Statement::Assign(name, _) => carried.push(name),
                Statement::Rows { into, .. } | Statement::Dynamic(into) => carried.extend(into),
                _ => {}
            }
        }
        carried.sort_by_key(|name| (&name.qualifier, &name.name));
        carried.dedup_by_key(|name| (&name.qualifier, &name.name));
        for name in carried {
            self.overwrite(name, Held::Carried);
        }
    }

    fn otherwise(&mut self) {
        let Some(mut open) = self.state.open.pop() else {
            return;
        };
        open.then = Some(self.state.rewind(&mut open));
        self.run_under(open.condition, false);
        self.state.open.push(open);
    }

    fn close(&mut self) {
        let Some(mut open) = self.state.open.pop() else {
            return;
        };
        let last = self.state.rewind(&mut open);
        let ((then, then_left), (otherwise, else_left)) = match open.then {
            Some(then) => (then, last),
            None => (last, Default::default()),
        };
        let only_otherwise = otherwise.keys().filter(|key| !then.contains_key(key));
        for key in then.keys().chain(only_otherwise) {
            let Some(before) = self.state.current.get(key).map(|slot| slot.held) else {
                continue;
            };
            let [then, otherwise] = [&then, &otherwise].map(|it| *it.get(key).unwrap_or(&before));
            let held = match (then_left, else_left || open.is_loop) {
                (false, true) => then,
                (true, _) => otherwise,
                (false, false) => self.hold(Held::Either {
                    condition: open.condition,
                    then,
                    otherwise,
                }),
            };
            self.state.set(key.clone(), held);
        }
        self.state.left = then_left && else_left;
        if then_left != else_left && !open.is_loop {
            self.run_under(open.condition, else_left);
        }
    }
}

impl Variables {
    fn set(&mut self, key: Key, held: HeldId) {
        self.work += 1;
        let Some(slot) = self.current.get_mut(&key) else {
            return;
        };
        let before = std::mem::replace(&mut slot.held, held);
        if let Some(open) = self.open.last_mut() {
            open.before.entry(key).or_insert(before);
        }
    }

    /// Goes back to the start of a branch. Tells what it assigned, and whether it left the routine.
    fn rewind(&mut self, open: &mut Open) -> (BTreeMap<Key, HeldId>, bool) {
        let mut assigned = std::mem::take(&mut open.before);
        for (key, held) in &mut assigned {
            if let Some(slot) = self.current.get_mut(key) {
                std::mem::swap(&mut slot.held, held);
            }
        }
        self.guard = open.guard;
        (assigned, std::mem::take(&mut self.left))
    }
}

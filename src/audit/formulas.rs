//! What the formula rules say of a plan, and when its formulas are evaluated on another thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::plan::PlanFinding;
use crate::eval::trial::may_lose;
use crate::model::rule::Rule;
use crate::model::schema::Schema;
use crate::rules::formula;
use crate::rules::statement::Judged;
use crate::sql::Analysis;

/// A statement is evaluated again, for other parameters or literals, this often at once, and from
/// then on once in `INTERVAL`.
const FREE_ROUNDS: u32 = 4;
const INTERVAL: Duration = Duration::from_secs(1);

/// All evaluation together gets this share of one core, and may run ahead of it by `BURST`.
const ONE_PART_IN: u32 = 4;
const BURST: Duration = Duration::from_secs(5);

pub struct Formulas {
    /// What the types tell alone.
    unworked: Arc<[PlanFinding]>,
    /// Nothing if evaluation could add nothing.
    state: Option<Mutex<State>>,
}

#[derive(Default)]
struct State {
    worked: Option<Worked>,
    rounds: u32,
    last: Option<Instant>,
}

struct Worked {
    findings: Arc<[PlanFinding]>,
    sql: Arc<str>,
    open: bool,
}

impl Formulas {
    pub fn new(key: u64, analysis: &Analysis, schema: &Schema) -> Self {
        let facts = formula::Facts::of(analysis, schema);
        let findings = facts.map_or_else(Vec::new, |facts| formula::judge(&facts));
        let overflows = findings
            .iter()
            .any(|it| it.rule == Rule::ExpressionOverflow);
        let needed = overflows || facts.is_some_and(|facts| may_lose(facts.graph));
        Self {
            unworked: PlanFinding::all(key, findings).into(),
            state: needed.then(Mutex::default),
        }
    }

    fn state(&self) -> Option<MutexGuard<'_, State>> {
        self.state.as_ref().map(Mutex::lock)
    }

    pub fn count(&self) -> usize {
        self.unworked.len() + usize::from(self.state.is_some())
    }

    /// Nothing where there are none, which saves most executions a shared counter.
    pub fn findings(&self) -> Option<Arc<[PlanFinding]>> {
        let state = self.state();
        let worked = state.as_ref().and_then(|it| it.worked.as_ref());
        let findings = worked.map_or(&self.unworked, |it| &it.findings);
        (!findings.is_empty()).then(|| Arc::clone(findings))
    }

    pub fn is_unworked(&self) -> bool {
        self.state().is_some_and(|state| state.worked.is_none())
    }

    /// Whether this execution is to be evaluated. If so, it counts as that.
    pub fn take_turn(&self, sql: &Arc<str>) -> bool {
        let Some(mut state) = self.state() else {
            return false;
        };
        if let Some(worked) = &state.worked {
            let has_other_literals = || !worked.findings.is_empty() && worked.sql != *sql;
            let is_due = || {
                state.rounds < FREE_ROUNDS || state.last.is_none_or(|it| it.elapsed() >= INTERVAL)
            };
            if !((worked.open || has_other_literals()) && is_due()) {
                return false;
            }
        }
        state.rounds = state.rounds.saturating_add(1);
        state.last = Some(Instant::now());
        true
    }

    pub fn keep(&self, key: u64, sql: &Arc<str>, judged: Judged) {
        if let Some(mut state) = self.state() {
            state.worked = Some(Worked {
                findings: PlanFinding::all(key, judged.findings).into(),
                sql: Arc::clone(sql),
                open: judged.open,
            });
        }
    }
}

/// The time that evaluation may still take.
#[derive(Default)]
pub struct Allowance {
    /// When all that was spent so far will have been earned.
    earned_at: Mutex<Option<Instant>>,
}

impl Allowance {
    pub fn is_spent(&self, now: Instant) -> bool {
        let earned_at = *self.earned_at.lock();
        earned_at.is_some_and(|it| it > now + BURST * ONE_PART_IN)
    }

    pub fn spend(&self, now: Instant, time: Duration) {
        let mut earned_at = self.earned_at.lock();
        *earned_at = Some(earned_at.map_or(now, |it| it.max(now)) + time * ONE_PART_IN);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evaluation_gets_a_burst_and_then_its_share() {
        let (allowance, start) = (Allowance::default(), Instant::now());
        allowance.spend(start, BURST);
        assert!(!allowance.is_spent(start));
        allowance.spend(start, Duration::from_secs(1));
        assert!(allowance.is_spent(start + Duration::from_secs(3)));
        assert!(!allowance.is_spent(start + Duration::from_secs(4)));
    }
}

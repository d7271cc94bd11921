//! Having a statement's formulas evaluated on another thread, before its execution is judged.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::Attachment;
use crate::audit::pace::{Pace, Wait};
use crate::audit::statement::Statement;
use crate::eval::calculation::TOO_LONG;
use crate::eval::datum::Datum;
use crate::firebird::wire::Rows;
use crate::model::cause::Cause;
use crate::rules::statement::{Judged, judge};
use crate::sql::Source;

/// Stays empty if the evaluation panics.
pub(super) type Evaluating = Arc<OnceLock<Judged>>;

impl Attachment {
    pub(super) fn evaluate(
        &mut self,
        statement: &Statement,
        input: Option<&Rows<'_>>,
        pace: Pace,
    ) -> Result<(), Wait> {
        let earlier = self.evaluating.take();
        let Some(plan) = &statement.plan else {
            return Ok(());
        };
        if let Some(earlier) = earlier {
            match Arc::into_inner(earlier).and_then(OnceLock::into_inner) {
                Some(judged) => {
                    if judged.incomplete && plan.formulas.is_unworked() {
                        self.unevaluated(
                            statement,
                            &format!("it has {TOO_LONG}"),
                            "Split it, or make it simpler.",
                        );
                    }
                    plan.formulas.keep(plan.key, &statement.sql, judged);
                }
                None => self.too_busy(statement),
            }
            return Ok(());
        }
        if !plan.formulas.take_turn(&statement.sql) {
            return Ok(());
        }
        let services = Arc::clone(&self.auditor.services);
        if pace.hurried || services.allowance.is_spent(Instant::now()) {
            self.too_busy(statement);
            return Ok(());
        }
        let parameter = |rows: &Rows<'_>, at| Datum::from_value(rows.value(0, at)?, None);
        let parameters: Vec<Option<Datum>> = (input.into_iter())
            .flat_map(|rows| (0..rows.width()).map(move |at| parameter(rows, at)))
            .collect();
        let (sql, engine) = (Arc::clone(&statement.sql), plan.engine);
        let schema = Arc::clone(&self.local_schema.snapshot.schema);
        let result = Arc::clone(self.evaluating.insert(Arc::default()));
        let work = move || {
            let started = Instant::now();
            result.get_or_init(|| judge(&Source::statement(&sql, &schema, engine), &parameters));
            services.allowance.spend(started, started.elapsed());
        };
        Err(Wait::Analysis(
            self.auditor.services.runtime.spawn_blocking(work),
        ))
    }

    fn too_busy(&self, statement: &Statement) {
        if (statement.plan.as_ref()).is_some_and(|plan| plan.formulas.is_unworked()) {
            let fix = "Run `fbaudit scan --statements` on this log, which evaluates them all.";
            self.unevaluated(
                statement,
                "new statements came faster than they could be",
                fix,
            );
        }
    }

    fn unevaluated(&self, statement: &Statement, why: &str, fix: &'static str) {
        let message = format!("Some formulas of a statement were not evaluated, since {why}");
        self.run(statement, 0, |run| {
            (self.auditor.services.log).gap(Cause::Unevaluated, message, fix, run.context());
        });
    }
}

//! Having a statement's formulas evaluated on another thread, before its execution is judged.

use std::sync::Arc;
use std::time::Instant;

use super::Attachment;
use crate::audit::pace::{Pace, Pending, Wait};
use crate::audit::statement::Statement;
use crate::eval::calculation::TOO_LONG;
use crate::eval::datum::Datum;
use crate::firebird::wire::Rows;
use crate::model::cause::Cause;
use crate::rules::statement::judge;
use crate::sql::Source;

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
            match earlier.take() {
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
        let (pending, wait) = Pending::start(&self.auditor.services.runtime, move || {
            let started = Instant::now();
            let judged = judge(&Source::statement(&sql, &schema, engine), &parameters);
            services.allowance.spend(started, started.elapsed());
            judged
        });
        self.evaluating = Some(pending);
        Err(wait)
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

//! Running a planned statement: its findings, and what it does to the connection's state.

use super::{Attachment, initial_rounding};
use crate::audit::run::Run;
use crate::audit::statement::Statement;
use crate::audit::transactions::TransactionLog;
use crate::firebird::wire::{Answer, Completion, Ending, Handle, Rows};
use crate::log::Occurrence;
use crate::log::record::{Direction, Outcome};
use crate::model::rule::Rule;
use crate::number::Rounding;
use crate::sql::lexer::Lexer;
use crate::sql::{Analysis, Kind, change};

impl Attachment {
    pub(super) fn execute(
        &mut self,
        statement: &mut Statement,
        transaction: Handle,
        input: Option<&Rows<'_>>,
        answer: &Answer<'_>,
    ) {
        statement.transaction = transaction;
        if let Answer::Rows(rows) = answer {
            return self.judge_rows(statement, rows);
        }
        let took = matches!(answer, Answer::Done { .. });
        // A cursor's rows are yet to show how large its columns are.
        statement.steps_are_due = took && !is_write(statement);
        self.has_written |= (statement.plan.as_ref())
            .is_some_and(|it| it.analysis.kind != Kind::Select || !it.targets.is_empty());
        let has_cursor = statement.plan.as_ref().is_some_and(|plan| plan.has_cursor);
        statement.awaits_fetch = took && has_cursor && is_write(statement);
        let found = self.run(statement, transaction, |run| {
            run.first_time();
            if let Some(input) = input.filter(|_| self.settings.log.all_values) {
                run.all_values(Direction::In, input);
            }
            run.add_planned();
            run.writes(input, took);
            match answer {
                Answer::Failed(failure) => run.blame(input, Some(failure)),
                _ if !statement.steps_are_due => run.steps(),
                _ => {}
            }
        });
        statement.awaits_count = took
            && !has_cursor
            && found.iter().any(is_of_a_stored_value)
            && self.may_match_nothing(statement);
        self.report(statement, found, outcome(answer));
        if statement.awaits_count
            && let Some(transaction) = self
                .transactions
                .get_mut(&transaction)
                .filter(|it| it.auto_commit)
        {
            self.auto_committed = transaction.take_aside(&statement.sql);
        }
        if let Some(plan) = &statement.plan {
            self.take_effect(statement, &plan.analysis, transaction, answer);
        }
    }

    /// The server's count of changed rows is to be trusted for a table, and not for a view.
    fn may_match_nothing(&self, statement: &Statement) -> bool {
        let relations = &self.local_schema.snapshot.schema.relations;
        let is_table = |name: &String| relations.get(name).is_some_and(|it| !it.view);
        let mut words = Lexer::new(&statement.sql, statement.dialect).code();
        let mut next_is = |word| {
            words
                .next()
                .is_some_and(|it| it.is_word(&statement.sql, word))
        };
        (statement.plan.as_ref()).is_some_and(|plan| plan.analysis.written.iter().all(is_table))
            && next_is("UPDATE")
            && !next_is("OR")
    }

    /// Takes the count of the UPDATE that has just run, if the server gave one. With no row, it has
    /// stored none of its values.
    pub fn counted(&mut self, handle: Handle, rows: Option<u32>) {
        let Some(mut statement) = self.statements.take(handle) else {
            return;
        };
        if rows == Some(0) && std::mem::take(&mut statement.awaits_count) {
            self.auto_committed.retain(|it| !is_of_a_stored_value(it));
            if let Some(transaction) = self.transactions.get_mut(&statement.transaction) {
                let mut found = transaction.take_aside(&statement.sql);
                found.retain(|it| !is_of_a_stored_value(it));
                self.report(&statement, found, Outcome::Open);
            }
        }
        self.statements.put(handle, statement);
        self.log_auto_committed();
    }

    pub(super) fn log_auto_committed(&mut self) {
        let found = std::mem::take(&mut self.auto_committed);
        self.log(found, Some(Outcome::Committed));
    }

    pub(super) fn fetch(&mut self, statement: &mut Statement, answer: &Answer<'_>) {
        if std::mem::take(&mut statement.awaits_fetch)
            && let Some(transaction) = self.transactions.get_mut(&statement.transaction)
        {
            let found = transaction.take_aside(&statement.sql);
            self.report(statement, found, outcome(answer));
        }
        match answer {
            Answer::Rows(rows) => self.judge_rows(statement, rows),
            Answer::Failed(failure) => {
                let found = self.run(statement, statement.transaction, |run| {
                    run.blame(None, Some(failure))
                });
                self.report(statement, found, Outcome::Failed);
            }
            _ if statement.steps_are_due => {
                let found = self.run(statement, statement.transaction, |run| run.steps());
                statement.steps_are_due = found.is_empty();
                self.log(found, None);
            }
            _ => {}
        }
    }

    pub(super) fn add_to_batch(&mut self, statement: &mut Statement, rows: &[Rows<'static>]) {
        let mut notable = Vec::new();
        self.run(statement, 0, |run| {
            for (index, row) in rows.iter().enumerate() {
                if self.settings.log.all_values {
                    run.all_values(Direction::In, row);
                }
                if run.writes(Some(row), true) || !run.found.is_empty() {
                    notable.push((statement.batch.count + index, row.clone()));
                    run.found.clear();
                }
            }
        });
        let batch = &mut statement.batch;
        batch.count += rows.len();
        batch.weight += notable
            .iter()
            .map(|kept| size_of_val(kept) + kept.1.weight())
            .sum::<usize>();
        batch.notable.extend(notable);
    }

    pub(super) fn execute_batch(
        &mut self,
        statement: &mut Statement,
        transaction: Handle,
        answer: &Answer<'_>,
    ) {
        statement.transaction = transaction;
        self.has_written = true;
        let batch = std::mem::take(&mut statement.batch);
        let nothing = Completion::default();
        let completion = if let Answer::Batch(completion) = answer {
            completion
        } else {
            &nothing
        };
        let failure_of = |row: usize| {
            completion
                .failures
                .binary_search_by_key(&row, |(row, _)| *row)
                .ok()
                .map(|at| &completion.failures[at].1)
        };
        // A value that the server cannot convert ends the whole batch with one error. The rows
        // before it have run and stay written, but nobody is told how each of them went.
        let aborted = if let Answer::Failed(failure) = answer {
            Some(failure)
        } else {
            None
        };
        let mut stopped = false;
        for (index, row) in &batch.notable {
            let failure = failure_of(*index);
            let found = self.run(statement, transaction, |run| {
                let stops = run.writes(Some(row), false) && !stopped && aborted.is_some();
                stopped |= stops;
                if stops || failure.is_some() {
                    run.blame(Some(row), failure.map_or(aborted, Option::as_ref));
                }
            });
            let outcome = match answer {
                Answer::Batch(_) if failure.is_none() && *index < completion.attempted => {
                    Outcome::Open
                }
                Answer::Batch(_) => Outcome::Failed,
                _ if stopped => Outcome::Failed,
                _ => Outcome::Unknown,
            };
            self.report(statement, found, outcome);
        }
        let others = completion.failures.iter().filter(|(row, _)| {
            batch
                .notable
                .binary_search_by_key(row, |(row, _)| *row)
                .is_err()
        });
        let found = self.run(statement, transaction, |run| {
            others.for_each(|(_, failure)| run.blame(None, failure.as_ref()));
            if aborted.is_some() && !stopped {
                run.blame(None, aborted);
            }
        });
        self.report(statement, found, Outcome::Failed);
        let found = self.run(statement, transaction, |run| {
            run.first_time();
            run.add_planned();
            run.steps();
        });
        self.report(statement, found, outcome(answer));
        self.commit_if_automatic(transaction, answer);
    }

    fn judge_rows(&self, statement: &Statement, rows: &Rows<'_>) {
        let found = self.run(statement, statement.transaction, |run| {
            run.reads(rows);
            if self.settings.log.all_values {
                run.all_values(Direction::Out, rows);
            }
        });
        self.log(found, None);
    }

    /// Lets `work` judge a statement that has a plan, and gives what it found.
    #[inline]
    pub(super) fn run(
        &self,
        statement: &Statement,
        transaction: Handle,
        work: impl FnOnce(&mut Run<'_>),
    ) -> Vec<Occurrence> {
        let Some(plan) = &statement.plan else {
            return Vec::new();
        };
        let mut run = Run {
            database: &self.database,
            snapshot: &self.local_schema.snapshot,
            origin: &self.origin,
            statement,
            plan,
            transaction: self
                .transactions
                .get(&transaction)
                .map(|transaction| transaction.number),
            rounding: self.rounding,
            found: Vec::new(),
        };
        work(&mut run);
        run.found
    }

    pub(super) fn log(&self, found: Vec<Occurrence>, outcome: Option<Outcome>) {
        found
            .into_iter()
            .for_each(|occurrence| self.auditor.services.log.finding(occurrence, outcome));
    }

    /// Logs a statement's findings. Those of a write get `outcome`, or wait for theirs if it is open.
    pub(super) fn report(
        &mut self,
        statement: &Statement,
        found: Vec<Occurrence>,
        outcome: Outcome,
    ) {
        if found.is_empty() {
            return;
        }
        match (
            is_write(statement).then_some(outcome),
            self.transactions.get_mut(&statement.transaction),
        ) {
            (Some(Outcome::Open), Some(transaction)) => {
                let log = &self.auditor.services.log;
                if statement.awaits_fetch || statement.awaits_count {
                    transaction.set_aside(&statement.sql, found, log);
                } else {
                    transaction.hold(found, log);
                }
                self.holds_findings = true;
            }
            (Some(Outcome::Open), None) => self.log(found, Some(Outcome::Unknown)),
            (outcome, _) => self.log(found, outcome),
        }
    }

    fn take_effect(
        &mut self,
        statement: &Statement,
        analysis: &Analysis,
        handle: Handle,
        answer: &Answer<'_>,
    ) {
        let transaction_log = TransactionLog {
            log: &self.auditor.services.log,
            origin: &self.origin,
        };
        match (&analysis.kind, answer, self.transactions.get_mut(&handle)) {
            (Kind::Commit { retain }, ..) => self.end(handle, Ending::Commit, *retain, answer),
            (Kind::Rollback { retain }, ..) => self.end(handle, Ending::Rollback, *retain, answer),
            (_, Answer::Failed(_) | Answer::Missing, _) => {}
            (Kind::Ddl, _, Some(transaction)) => {
                let earlier = transaction.ddl.take();
                self.local_schema
                    .alter(&self.database, analysis, earlier.is_none());
                transaction.ddl = Some(change(&statement.sql, statement.dialect).join(earlier));
            }
            (Kind::Savepoint(name), _, Some(transaction)) => transaction.savepoint(name),
            (Kind::Release { name, only }, _, Some(transaction)) => {
                transaction.release(name, *only)
            }
            (Kind::RollbackTo(name), _, Some(transaction)) => {
                transaction.roll_back_to(name, transaction_log);
                if transaction.ddl.is_some() {
                    self.local_schema.distrust();
                }
            }
            (Kind::SetTransaction { auto_commit }, Answer::Done { object, .. }, _) => {
                self.begin(*object, *auto_commit)
            }
            (Kind::SetBind { .. }, ..) => self.rebinds = true,
            (Kind::SetDecFloatRound(mode), ..) => {
                self.rounding = Rounding::from_name(mode).unwrap_or_default()
            }
            (Kind::SessionReset, ..) => {
                // It rolls the transaction back, and starts another under the same handle.
                self.settle(handle, Outcome::RolledBack);
                (self.rebinds, self.rounding) =
                    (self.attach.rebinds, initial_rounding(&self.attach));
            }
            _ => {}
        }
        if matches!(analysis.kind, Kind::Write | Kind::Ddl) {
            self.commit_if_automatic(handle, answer);
        }
    }

    fn commit_if_automatic(&mut self, handle: Handle, answer: &Answer<'_>) {
        if outcome(answer) == Outcome::Open
            && self
                .transactions
                .get(&handle)
                .is_some_and(|transaction| transaction.auto_commit)
        {
            self.settle(handle, Outcome::Committed);
        }
    }
}

fn is_write(statement: &Statement) -> bool {
    statement
        .plan
        .as_ref()
        .is_some_and(|plan| matches!(plan.analysis.kind, Kind::Write | Kind::Ddl))
}

fn is_of_a_stored_value(occurrence: &Occurrence) -> bool {
    use Rule::{BeyondDeclaredPrecision, HiddenDigits, NearOverflow, RoundedOnWrite};
    matches!(
        occurrence.evidence.rule(),
        RoundedOnWrite | BeyondDeclaredPrecision | HiddenDigits | NearOverflow
    )
}

/// Of a write that got this answer.
fn outcome(answer: &Answer<'_>) -> Outcome {
    match answer {
        Answer::Failed(_) => Outcome::Failed,
        Answer::Missing => Outcome::Unknown,
        _ => Outcome::Open,
    }
}

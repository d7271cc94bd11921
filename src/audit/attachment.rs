//! One client's use of one database: its statements and transactions, exchange by exchange.

mod evaluate;
mod execute;
mod prepare;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use super::Auditor;
use super::charset::Charset;
use super::database::{AttachedClient, Database};
use super::local_schema::LocalSchema;
use super::pace::{Pace, Pending, Wait};
use super::statement::{Statement, Statements};
use super::transactions::{Transaction, TransactionLog};
use crate::firebird::catalog::Admitted;
use crate::firebird::wire::attach::Attach;
use crate::firebird::wire::info::{DatabaseInfo, changed_rows};
use crate::firebird::wire::legacy::SentPassword;
use crate::firebird::wire::{Answer, Ending, Handle, Request, Source};
use crate::log::Occurrence;
use crate::log::record::{Origin, Outcome};
use crate::number::Rounding;
use crate::rules::statement::Judged;
use crate::settings::Settings;

/// What the handshake settled.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub protocol: u16,
    /// The newest protocol that the client knows.
    pub newest_offered: u16,
    pub exposure: Exposure,
}

/// What the network between us and the server has seen of a login.
#[derive(Clone, Copy, Debug)]
pub enum Exposure {
    Encrypted,
    /// With the legacy password that was sent ahead of the attach.
    Plaintext(Option<SentPassword>),
}

pub struct Attachment {
    auditor: Arc<Auditor>,
    pub database: Arc<Database>,
    pub client: Option<AttachedClient>,
    /// It has run a statement that may have moved a generator or changed the schema.
    pub has_written: bool,
    /// An UPDATE whose findings depend on whether it found a row.
    pub uncounted: Option<Handle>,
    /// Its findings, if the server has already committed it.
    auto_committed: Vec<Occurrence>,
    /// Those of its start: only the rules follow a reload at once.
    settings: Arc<Settings>,
    pub origin: Arc<Origin>,
    pub attach: Arc<Attach>,
    link: Link,
    /// What the connection itself was told, for lack of a catalog.
    told: DatabaseInfo,
    local_schema: LocalSchema,
    analyzing: Option<prepare::Analyzing>,
    evaluating: Option<Pending<Judged>>,
    charset: Charset,
    rebinds: bool,
    rounding: Rounding,
    statements: Statements,
    transactions: HashMap<Handle, Transaction>,
    transactions_begun: u64,
    /// Whether a transaction may hold findings that no timer is set for.
    pub holds_findings: bool,
    /// A statement whose parameters' types the server should be asked for.
    pub undescribed: Option<Handle>,
}

/// Why an exchange was not audited.
#[derive(Debug)]
pub enum Halt {
    Wait(Wait),
    /// Names the setting.
    Limit(&'static str),
}

impl From<Wait> for Halt {
    fn from(wait: Wait) -> Self {
        Self::Wait(wait)
    }
}

impl Attachment {
    pub fn new(
        auditor: Arc<Auditor>,
        database: Arc<Database>,
        attach: Arc<Attach>,
        origin: Origin,
        link: Link,
    ) -> Self {
        let settings = auditor.services.settings();
        let uses_catalog = settings.catalog.enabled && !attach.maintenance;
        let admitted = Admitted {
            user: origin.user.clone().unwrap_or_default(),
            legacy_password: match link.exposure {
                Exposure::Encrypted => None,
                Exposure::Plaintext(sent) => attach.legacy_password.or(sent),
            },
        };
        Self {
            client: uses_catalog.then(|| database.add_client(admitted)),
            local_schema: LocalSchema::new(&database, uses_catalog),
            origin: Arc::new(origin),
            link,
            told: DatabaseInfo::default(),
            has_written: false,
            uncounted: None,
            auto_committed: Vec::new(),
            analyzing: None,
            evaluating: None,
            charset: attach
                .character_set
                .as_deref()
                .map(Charset::new)
                .unwrap_or_default(),
            rebinds: attach.rebinds,
            rounding: initial_rounding(&attach),
            statements: Statements::default(),
            transactions: HashMap::default(),
            transactions_begun: 0,
            holds_findings: false,
            undescribed: None,
            auditor,
            database,
            settings,
            attach,
        }
    }

    pub fn exchange(
        &mut self,
        request: &Request,
        answer: &Answer<'_>,
        pace: Pace,
    ) -> Result<(), Halt> {
        if let (Request::CountRows { statement }, Answer::Done { data, .. }) = (request, answer) {
            self.counted(*statement, changed_rows(data));
        }
        self.log_auto_committed();
        match (request, answer) {
            (
                Request::Execute {
                    source: Source::Prepared(handle),
                    transaction,
                    input,
                },
                _,
            ) => {
                self.with_statement(*handle, pace, |this, statement| {
                    this.evaluate(statement, input.as_ref(), pace)?;
                    this.execute(statement, *transaction, input.as_ref(), answer);
                    this.uncounted = (statement.awaits_count && !pace.lagging).then_some(*handle);
                    if pace.lagging {
                        this.log_auto_committed();
                    }
                    Ok(())
                })?;
            }
            (
                Request::Execute {
                    source: Source::Immediate(sql),
                    transaction,
                    input,
                },
                _,
            ) => {
                let mut statement = self.read(sql)?;
                self.plan(&mut statement, pace, true)?;
                self.evaluate(&statement, input.as_ref(), pace)?;
                if !matches!(answer, Answer::Rows(_)) {
                    self.announce(&statement);
                }
                self.execute(&mut statement, *transaction, input.as_ref(), answer);
                self.log_auto_committed();
            }
            (Request::Fetch { statement }, _) => {
                self.with_statement(*statement, pace, |this, statement| {
                    this.fetch(statement, answer);
                    Ok(())
                })?
            }
            (Request::Prepare { statement, sql }, _) => {
                self.prepare(*statement, sql, answer, pace)?
            }
            (Request::Describe { statement }, Answer::Done { data, .. }) => {
                self.describe(*statement, data, pace)?
            }
            (Request::Free { statement }, Answer::Done { .. }) => {
                drop(self.statements.take(*statement))
            }
            (Request::BatchAdd { statement, rows }, Answer::Done { .. }) => {
                self.with_statement(*statement, pace, |this, statement| {
                    this.add_to_batch(statement, rows);
                    Ok(())
                })?;
            }
            (
                Request::BatchExecute {
                    statement,
                    transaction,
                },
                _,
            ) => {
                self.with_statement(*statement, pace, |this, statement| {
                    this.evaluate(statement, None, pace)?;
                    this.execute_batch(statement, *transaction, answer);
                    Ok(())
                })?;
            }
            (Request::BatchClear { statement }, Answer::Done { .. }) => {
                self.with_statement(*statement, pace, |_, statement| {
                    statement.batch = Default::default();
                    Ok(())
                })?;
            }
            (Request::Begin { auto_commit }, Answer::Done { object, .. }) => {
                self.begin(*object, *auto_commit)
            }
            (Request::PrepareCommit { transaction }, Answer::Done { .. } | Answer::Missing) => {
                self.transactions
                    .get_mut(transaction)
                    .into_iter()
                    .for_each(|transaction| transaction.prepared = true);
            }
            (
                Request::End {
                    transaction,
                    ending,
                    retaining,
                },
                _,
            ) => self.end(*transaction, *ending, *retaining, answer),
            _ => {}
        }
        let limits = &self.settings.limits;
        if self.statements.count > limits.statements {
            Err(Halt::Limit("limits.statements"))
        } else if self.statements.weight > limits.packet_bytes {
            Err(Halt::Limit("limits.packet_bytes"))
        } else {
            Ok(())
        }
    }

    /// Takes what the server says of the database on this very connection.
    pub fn learn(&mut self, info: DatabaseInfo) {
        self.database.learn(&info);
        self.told = info;
    }

    /// Writes the findings that have waited long enough, and tells when the next will have.
    pub fn write_overdue(&mut self) -> Option<Instant> {
        let (now, patience): (Instant, Duration) = (Instant::now(), self.settings.log.open);
        for transaction in self
            .transactions
            .values_mut()
            .filter(|transaction| transaction.due(patience).is_some_and(|due| due <= now))
        {
            transaction.write_open(&self.auditor.services.log);
        }
        let next = self
            .transactions
            .values()
            .filter_map(|transaction| transaction.due(patience))
            .min();
        self.holds_findings = next.is_some();
        next
    }

    /// The server rolls back what a client leaves open. If only the audit ends, nobody can tell.
    pub fn close(mut self, connection_ended: bool) {
        self.log_auto_committed();
        let open: Vec<(Handle, bool)> = self
            .transactions
            .iter()
            .map(|(handle, transaction)| (*handle, transaction.prepared))
            .collect();
        for (handle, prepared) in open {
            self.settle(
                handle,
                if connection_ended && !prepared {
                    Outcome::RolledBack
                } else {
                    Outcome::Unknown
                },
            );
        }
    }

    fn begin(&mut self, handle: Handle, auto_commit: bool) {
        self.settle(handle, Outcome::Unknown);
        self.transactions_begun += 1;
        self.transactions.insert(
            handle,
            Transaction::new(self.transactions_begun, auto_commit),
        );
    }

    fn end(&mut self, handle: Handle, ending: Ending, retaining: bool, answer: &Answer<'_>) {
        let outcome = match (answer, ending) {
            (Answer::Done { .. }, Ending::Commit) => Outcome::Committed,
            (Answer::Done { .. }, Ending::Rollback) => Outcome::RolledBack,
            (Answer::Missing, Ending::Commit) => Outcome::Unknown,
            _ => return,
        };
        self.settle(handle, outcome);
        if !retaining {
            self.transactions.remove(&handle);
        }
    }

    fn settle(&mut self, handle: Handle, outcome: Outcome) {
        let Some(transaction) = self.transactions.get_mut(&handle) else {
            return;
        };
        transaction.settle(
            outcome,
            TransactionLog {
                log: &self.auditor.services.log,
                origin: &self.origin,
            },
        );
        if let Some(change) = transaction.ddl.take() {
            self.local_schema.settle(
                (outcome != Outcome::RolledBack)
                    .then(|| self.auditor.count_change(&self.database, change)),
            );
        }
    }

    /// Works on a statement that is about to be used, and so must have a plan.
    fn with_statement(
        &mut self,
        handle: Handle,
        pace: Pace,
        work: impl FnOnce(&mut Self, &mut Statement) -> Result<(), Wait>,
    ) -> Result<(), Wait> {
        let Some(mut statement) = self.statements.take(handle) else {
            return Ok(());
        };
        // One that was prepared while the catalog could not be read gains from it later.
        let is_ready = statement
            .plan
            .as_ref()
            .is_some_and(|plan| plan.from_catalog || !self.local_schema.has_news(&self.database));
        let planned = if is_ready {
            Ok(())
        } else {
            self.plan(&mut statement, pace, true)
        };
        let done = planned.and_then(|()| work(self, &mut statement));
        self.statements.put(handle, statement);
        done
    }
}

fn initial_rounding(attach: &Attach) -> Rounding {
    attach
        .decfloat_round
        .as_deref()
        .and_then(Rounding::from_name)
        .unwrap_or_default()
}

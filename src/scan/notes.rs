//! The records of a scan, under the same settings for ignoring and redacting as the proxy's.

use jiff::Timestamp;

use super::statements::Statement;
use crate::firebird::client::Error;
use crate::firebird::wire::error_code;
use crate::log::record::{Body, FindingRecord, Gap, Origin, Peak, Record};
use crate::log::render::{Renderer, apply_settings};
use crate::model::cause::Cause;
use crate::model::code::{Code, CodeName};
use crate::model::engine::Dialect;
use crate::model::finding::Finding;
use crate::rules::value::survey::Rows;
use crate::settings::Settings;
use crate::sql::{fingerprint, scrub};

pub struct Notes<'a> {
    settings: &'a Settings,
    pub origin: Origin,
    records: Vec<Record>,
}

impl<'a> Notes<'a> {
    pub fn new(settings: &'a Settings, origin: Origin) -> Self {
        let records = Vec::new();
        Self {
            settings,
            origin,
            records,
        }
    }

    pub fn findings(&mut self, findings: Vec<Finding>, code: Option<(&CodeName, &Code)>) {
        for finding in findings {
            // An object goes by its name, so that an ignore or a baseline outlives an edit of its code.
            let text = code.map(|(name, code)| {
                let label = name.to_string();
                (fingerprint(&label, Dialect::THREE), label, code.dialect)
            });
            self.add(finding, text, Rows::counted(1));
        }
    }

    pub fn in_statement(&mut self, findings: Vec<Finding>, statement: &Statement) {
        let known = u32::from_str_radix(&statement.fingerprint, 16).ok();
        let fingerprint = known.unwrap_or_else(|| fingerprint(&statement.sql, statement.dialect));
        let sql = scrub(&statement.sql, statement.dialect, self.settings.log.redact);
        for finding in findings {
            let text = (fingerprint, sql.clone(), statement.dialect);
            self.add(finding, Some(text), Rows::counted(1));
        }
    }

    pub fn in_rows(&mut self, finding: Finding, rows: Rows) {
        self.add(finding, None, rows);
    }

    pub fn peak(&mut self, mut peak: Peak) {
        apply_settings(&mut peak, self.settings);
        self.push(Body::Peak(Box::new(peak)), self.origin.clone());
    }

    pub fn gap(&mut self, cause: Cause, message: String, fix: &str) {
        let (cause, fix) = (cause.name().to_owned(), Some(fix.to_owned()));
        let gap = Gap {
            cause,
            message,
            fix,
            count: 1,
        };
        self.push(Body::Gap(gap), self.origin.clone());
    }

    /// One gap for many things that were left out for the same reason.
    pub fn gaps(&mut self, cause: Cause, what: &str, names: &[String], fix: &str) {
        const MOST_NAMES: usize = 20;
        let (shown, hidden) = names.split_at(names.len().min(MOST_NAMES));
        let more = match hidden.len() {
            0 => String::new(),
            count => format!(" and {count} more"),
        };
        if !shown.is_empty() {
            self.gap(cause, format!("{what}: {}{more}", shown.join(", ")), fix);
        }
    }

    /// What the server refuses is a gap. A table that may not be read has its gap already.
    pub fn unless_refused(&mut self, read: Result<(), Error>, what: &str) -> Result<(), Error> {
        match read {
            Err(Error::Refused(failure)) if failure.has(error_code::NO_PRIV) => Ok(()),
            Err(Error::Refused(failure)) if !failure.has(error_code::SHUTDOWN) => {
                let message = format!("{what} could not be checked: {failure}");
                self.gap(Cause::Unevaluated, message, "Scan as the database's owner.");
                Ok(())
            }
            other => other,
        }
    }

    pub fn records(&self) -> &[Record] {
        &self.records
    }

    pub fn redacts(&self) -> bool {
        self.settings.log.redact
    }

    pub fn finish(self) -> Vec<Record> {
        self.records
    }

    /// `text` is the fingerprint, the `sql` and the dialect of what the finding is in.
    fn add(&mut self, finding: Finding, text: Option<(u32, String, Dialect)>, rows: Rows) {
        let (statement, dialect) = text.as_ref().map(|it| (it.0, it.2)).unzip();
        let (net, absolute) = finding.worked.sums.clone().unzip();
        let (relation, field) = (
            finding.column.relation.as_deref(),
            finding.column.field.as_deref(),
        );
        let user = self.origin.user.as_deref();
        if self
            .settings
            .mutes(finding.rule, relation, field, user, statement)
        {
            return;
        }
        let renderer = self.renderer(dialect);
        let record = FindingRecord {
            count: rows.count,
            net: renderer.private(rows.net.or(net)),
            absolute: renderer.private(rows.absolute.or(absolute)),
            ..renderer.finding(finding)
        };
        let origin = Origin {
            sql: text.map(|it| it.1),
            fingerprint: statement.map(|statement| format!("{statement:08x}")),
            client_dialect: dialect,
            ..self.origin.clone()
        };
        self.push(Body::Finding(Box::new(record)), origin);
    }

    fn renderer(&self, dialect: Option<Dialect>) -> Renderer {
        Renderer {
            redact: self.settings.log.redact,
            dialect: dialect.unwrap_or(Dialect::THREE),
        }
    }

    fn push(&mut self, body: Body, origin: Origin) {
        self.records
            .push(Record::new(Timestamp::now(), body, origin));
    }
}

//! `fbaudit report`

use std::path::PathBuf;
use std::process::ExitCode;

use jiff::Timestamp;

use super::Exit;
use crate::model::finding::Severity;
use crate::model::rule::Rule;
use crate::model::text::printable;
use crate::report::{Baseline, Filter, Format, Report, Tally, moment, read_logs};

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0, or 1 if --fail-on or --fail-on-gaps is met, or 2 on an error."
)]
pub struct Arguments {
    /// Audit logs, in any order, plain or packed with gzip or xz; a folder of them; or - for standard input
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// html is one page that works offline
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,
    /// Shorten no list in the text
    #[arg(long)]
    all: bool,
    /// From this date (2026-01-05), time (2026-01-05T09:30, UTC) or span ago (7d, 12h)
    #[arg(long, value_name = "WHEN", value_parser = |typed: &str| moment(typed, Timestamp::now(), false))]
    since: Option<Timestamp>,
    /// Up to this time, or to the end of this date
    #[arg(long, value_name = "WHEN", value_parser = |typed: &str| moment(typed, Timestamp::now(), true))]
    until: Option<Timestamp>,
    /// Only this database, by alias, path or file name; may be repeated
    #[arg(long, value_name = "NAME")]
    database: Vec<String>,
    /// Only these rules
    #[arg(long, value_delimiter = ',')]
    rule: Vec<Rule>,
    /// Only this severity and worse
    #[arg(long, value_enum, ignore_case = true)]
    severity: Option<Severity>,
    #[command(flatten)]
    gate: Gate,
    /// Leave out the findings that this file accepts
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Write a baseline that accepts every finding, instead of a report
    #[arg(long, value_name = "FILE", conflicts_with_all = ["fail_on", "fail_on_gaps", "baseline", "format"])]
    write_baseline: Option<PathBuf>,
}

/// What makes the exit status 1.
#[derive(Clone, Copy, clap::Args)]
pub struct Gate {
    /// Exit with 1 if a finding has this severity or worse
    #[arg(long, value_enum, value_name = "SEVERITY", ignore_case = true)]
    fail_on: Option<Severity>,
    /// Exit with 1 if anything was not audited: a gap, a connection, a skipped line, an empty log
    #[arg(long)]
    fail_on_gaps: bool,
}

impl From<Option<Severity>> for Gate {
    fn from(fail_on: Option<Severity>) -> Self {
        Self {
            fail_on,
            fail_on_gaps: false,
        }
    }
}

pub fn run(arguments: Arguments) -> Exit {
    if let (Some(since), Some(until)) = (arguments.since, arguments.until)
        && since > until
    {
        return Err(format!("--since ({since:.0}) is after --until ({until:.0})").into());
    }
    let filter = Filter {
        since: arguments.since,
        until: arguments.until,
        databases: arguments.database,
        rules: arguments.rule,
        severity: arguments.severity,
    };
    let baseline = arguments.baseline.as_deref().map(Baseline::load);
    let mut tally = Tally::new(filter, baseline.transpose()?.unwrap_or_default());
    for (one, other) in read_logs(&arguments.logs, &mut tally)? {
        eprintln!("fbaudit: {one} and {other} begin with the same record: a copy counts twice");
    }
    tally.check_databases()?;
    let report = tally.finish(Timestamp::now());
    if let Some(path) = arguments.write_baseline {
        let entries = Baseline::save(&report, &path)?;
        eprintln!(
            "fbaudit: wrote {}; findings accepted: {entries}",
            path.display()
        );
        return Ok(ExitCode::SUCCESS);
    }
    conclude(&report, arguments.format, arguments.all, arguments.gate)
}

/// Prints a report, and applies the gate.
pub fn conclude(report: &Report, format: Format, all: bool, gate: impl Into<Gate>) -> Exit {
    let printed = report.print(format, all);
    printed.map_err(|error| format!("cannot write the report: {error}"))?;
    let (gate, gaps, mut status) = (gate.into(), report.gaps(), ExitCode::SUCCESS);
    if gate.fail_on_gaps && !gaps.is_empty() {
        let gaps = Vec::from_iter(gaps).join(", ");
        eprintln!("fbaudit: the audit is incomplete: {}", printable(&gaps));
        status = ExitCode::FAILURE;
    }
    if let Some(severity) = gate.fail_on {
        if !gate.fail_on_gaps && report.has_uncounted_gaps() {
            eprintln!(
                "fbaudit: the log is empty, or has gaps that --fail-on does not count; see --fail-on-gaps"
            );
        }
        if let failures @ 1.. = report.failures(severity) {
            let severity = severity.name();
            eprintln!("fbaudit: findings at {severity} or worse: {failures}");
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}

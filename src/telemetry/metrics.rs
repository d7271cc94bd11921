//! What Prometheus scrapes. The number of series has a bound, whatever clients send.

use std::sync::atomic::AtomicU64;
use std::time::Instant;

use prometheus_client::encoding::{EncodeLabelSet, prometheus_text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::{Metric, Registry};
pub use prometheus_text::CONTENT_TYPE;

use crate::model::cause::Cause;
use crate::model::finding::Severity;
use crate::model::rule::Rule;
use crate::model::text::printable;
use crate::rules::unaudited_connection::Unaudited;

/// How many columns and generators have a series; the fullest are kept.
const MAX_RANGES: usize = 500;
const MAX_LABEL_CHARACTERS: usize = 255;

/// The gaps that a proxy can have; the other causes are `scan`'s.
const GAPS: [Cause; 7] = [
    Cause::NoCatalog,
    Cause::UnparsedSql,
    Cause::StaleLogin,
    Cause::FailedLogin,
    Cause::Refused,
    Cause::Unevaluated,
    Cause::NewerServer,
];

/// One for each label.
const UNAUDITED: [Unaudited; 4] = [
    Unaudited::NoLogin,
    Unaudited::Undecodable(String::new()),
    Unaudited::Limit(""),
    Unaudited::Panic,
];

type Counters<const LABELS: usize> = Family<[(&'static str, &'static str); LABELS], Counter>;

#[derive(Debug)]
pub struct Metrics {
    registry: Registry,
    findings: Counters<2>,
    accepted: Counter,
    open: Gauge,
    audited: Counter,
    unaudited: Counters<1>,
    gaps: Counters<1>,
    lost: Counter,
    ranges: Family<Range, Gauge<f64, AtomicU64>>,
    /// Lets an alert see what was counted before the first scrape.
    uptime: Gauge<f64, AtomicU64>,
    started: Instant,
}

/// A column, or a generator with the column that it fills.
#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Range {
    pub database: String,
    pub relation: String,
    pub field: String,
    pub generator: String,
}

impl Default for Metrics {
    fn default() -> Self {
        Self::new()
    }
}

impl Metrics {
    pub fn new() -> Self {
        fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
            let metric = M::default();
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("fbaudit");
        let version = Info::new([("version", env!("CARGO_PKG_VERSION"))]);
        registry.register("build", "The running release", version);
        let to = &mut registry;
        let metrics = Self {
            findings: add(to, "findings", "Occurrences of each rule"),
            accepted: add(to, "connections", "Client connections accepted"),
            open: add(to, "open_connections", "Client connections open now"),
            audited: add(to, "audited_connections", "Connections whose audit began"),
            unaudited: add(to, "unaudited_connections", "Connections not audited"),
            gaps: add(to, "gaps", "Lesser things that were not audited"),
            lost: add(to, "lost_records", "Records that did not reach the log"),
            ranges: add(to, "range_used_ratio", "Share of its range that is used"),
            uptime: add(to, "uptime_seconds", "Time since the counters were at zero"),
            started: Instant::now(),
            registry,
        };
        // `increase()` misses the first event of a series that is born above zero.
        for &rule in Rule::ALL {
            for severity in [Severity::Info, Severity::Warning, Severity::Critical] {
                metrics.finding(rule, severity, 0);
            }
        }
        for cause in GAPS {
            metrics.gap(cause, 0);
        }
        for reason in UNAUDITED {
            let labels = [("cause", reason.label())];
            metrics.unaudited.get_or_create(&labels).inc_by(0);
        }
        metrics
    }

    pub fn finding(&self, rule: Rule, severity: Severity, count: u64) {
        let labels = [("rule", rule.id()), ("severity", severity.name())];
        self.findings.get_or_create(&labels).inc_by(count);
    }

    pub fn connection_opened(&self) {
        self.accepted.inc();
        self.open.inc();
    }

    pub fn connection_closed(&self) {
        self.open.dec();
    }

    pub fn connection_audited(&self) {
        self.audited.inc();
    }

    pub fn connection_unaudited(&self, cause: &'static str) {
        self.unaudited.get_or_create(&[("cause", cause)]).inc();
    }

    pub fn gap(&self, cause: Cause, count: u64) {
        if cause == Cause::LostRecords {
            self.lost.inc_by(count);
        } else {
            self.gaps
                .get_or_create(&[("cause", cause.name())])
                .inc_by(count);
        }
    }

    /// Everything, in Prometheus's text format. `shares` are the ranges in use now, from 0 to 1.
    pub fn render(&self, mut shares: Vec<(Range, f64)>) -> String {
        shares.retain(|(_, share)| share.is_finite());
        shares.sort_by(|a, b| b.1.total_cmp(&a.1));
        self.ranges.clear();
        // Backwards, so that of two with the same labels the fuller stays.
        for (range, share) in shares.iter().take(MAX_RANGES).rev() {
            let range = Range {
                database: label(&range.database),
                relation: label(&range.relation),
                field: label(&range.field),
                generator: label(&range.generator),
            };
            self.ranges.get_or_create(&range).set(*share);
        }
        self.uptime.set(self.started.elapsed().as_secs_f64());
        let mut text = String::new();
        // Writing to a String cannot fail.
        let _ = prometheus_text::encode(&mut text, &self.registry);
        text
    }
}

/// The encoder escapes quotes and backslashes; this bounds the length and tames the rest.
fn label(name: &str) -> String {
    printable(name).chars().take(MAX_LABEL_CHARACTERS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(database: &str, relation: &str, field: &str) -> Range {
        let [database, relation, field, generator] =
            [database, relation, field, "G"].map(String::from);
        Range {
            database,
            relation,
            field,
            generator,
        }
    }

    #[test]
    fn counts_add_up_under_their_documented_names() {
        let metrics = Metrics::new();
        metrics.finding(Rule::RoundedOnWrite, Severity::Warning, 2);
        metrics.finding(Rule::RoundedOnWrite, Severity::Warning, 3);
        metrics.connection_opened();
        metrics.connection_opened();
        metrics.connection_closed();
        metrics.connection_audited();
        metrics.connection_unaudited("encrypted");
        metrics.gap(Cause::NoCatalog, 4);
        metrics.gap(Cause::LostRecords, 7);
        let text = metrics.render(Vec::new());
        for line in [
            r#"fbaudit_findings_total{rule="rounded-on-write",severity="warning"} 5"#,
            r#"fbaudit_findings_total{rule="overflow-error",severity="critical"} 0"#,
            "fbaudit_connections_total 2",
            "fbaudit_open_connections 1",
            "fbaudit_audited_connections_total 1",
            r#"fbaudit_unaudited_connections_total{cause="encrypted"} 1"#,
            r#"fbaudit_gaps_total{cause="no-catalog"} 4"#,
            r#"fbaudit_gaps_total{cause="unevaluated"} 0"#,
            r#"fbaudit_gaps_total{cause="newer-server"} 0"#,
            "fbaudit_lost_records_total 7",
        ] {
            assert!(text.lines().any(|found| found == line), "{line} in {text}");
        }
    }

    #[test]
    fn a_name_cannot_forge_a_series() {
        let text = Metrics::new().render(vec![(range("C:\\db", "T\"} 1\nforged", "F\u{1b}"), 0.5)]);
        let labels = r#"database="C:\\db",relation="T\"} 1 forged",field="F\\u{1b}",generator="G""#;
        let line = format!("fbaudit_range_used_ratio{{{labels}}} 0.5");
        assert!(text.lines().any(|found| found == line), "{text}");
    }

    #[test]
    fn only_the_fullest_ranges_keep_a_series() {
        let ranked = (0..2000).map(|step| step * 7 % 2000);
        let ranked = ranked.map(|rank| {
            (
                range("d", "T", &format!("F{rank}")),
                f64::from(rank) / 2000.0,
            )
        });
        let text =
            Metrics::new().render(ranked.chain([(range("d", "T", "NAN"), f64::NAN)]).collect());
        let shares: Vec<f64> = text
            .lines()
            .filter(|line| line.starts_with("fbaudit_range_used_ratio{"))
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .collect();
        assert_eq!(shares.len(), MAX_RANGES);
        assert!(shares.iter().all(|&share| share >= 0.75));
    }
}

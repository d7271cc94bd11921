//! Which records a report is about.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use crate::model::finding::Severity;
use crate::model::rule::Rule;

/// Its default lets everything through.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub databases: Vec<String>,
    pub rules: Vec<Rule>,
    /// The least that is shown.
    pub severity: Option<Severity>,
}

impl Filter {
    pub(super) fn covers(&self, time: Timestamp) -> bool {
        self.since.is_none_or(|since| time >= since) && self.until.is_none_or(|until| time <= until)
    }

    pub(super) fn admits(&self, rule: &str, severity: Severity) -> bool {
        self.severity.is_none_or(|least| severity >= least)
            && (self.rules.is_empty() || self.rules.iter().any(|wanted| wanted.id() == rule))
    }
}

/// Reads a time, a date, or a span back from `now`. What has no offset is in UTC, like the log.
/// A date stands for its first instant, or with `end_of_day` for its last.
pub fn moment(typed: &str, now: Timestamp, end_of_day: bool) -> Result<Timestamp, String> {
    let typed = typed.trim();
    let in_utc = |time: DateTime| TimeZone::UTC.to_timestamp(time).ok();
    let absolute = || {
        if !typed.contains(['T', 't', ' ']) {
            let date: Date = typed.parse().ok()?;
            return in_utc(match end_of_day {
                true => date.at(23, 59, 59, 999_999_999),
                false => date.into(),
            });
        }
        typed.parse().ok().or_else(|| in_utc(typed.parse().ok()?))
    };
    let relative = || {
        let span = typed.to_lowercase().parse::<Span>().ok()?.abs();
        in_utc(TimeZone::UTC.to_datetime(now).checked_sub(span).ok()?)
    };
    absolute().or_else(relative).ok_or_else(|| {
        "expected a date (2026-01-05), a time (2026-01-05T09:30, in UTC unless it has an offset) \
         or a span back from now (90m, 12h, 7d, 3mo)"
            .into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_are_read_as_people_type_them() {
        let now = "2026-03-10T12:00:00Z".parse().unwrap();
        for (typed, end_of_day, expected) in [
            ("2026-01-05", false, "2026-01-05T00:00:00Z"),
            ("2026-01-05", true, "2026-01-05T23:59:59.999999999Z"),
            ("2026-01-05 09:30", true, "2026-01-05T09:30:00Z"),
            ("2026-01-05T09:30:00+02:00", false, "2026-01-05T07:30:00Z"),
            ("2026-01-05T09:30:00.120Z", false, "2026-01-05T09:30:00.12Z"),
            ("7d", false, "2026-03-03T12:00:00Z"),
            ("7D", false, "2026-03-03T12:00:00Z"),
            ("90m", false, "2026-03-10T10:30:00Z"),
            ("2 weeks ago", false, "2026-02-24T12:00:00Z"),
            ("1mo", true, "2026-02-10T12:00:00Z"),
        ] {
            let found = moment(typed, now, end_of_day).unwrap();
            assert_eq!(found.to_string(), expected, "{typed}");
        }
        for typed in ["", "7", "2026-02-30", "05.01.2026", "19000y"] {
            assert!(moment(typed, now, false).is_err(), "{typed}");
        }
    }
}

//! Made-up histories with known answers. Day 0 is 2026-01-01, and the limit is that of INTEGER.

use jiff::{SignedDuration, Timestamp};

use super::Source::{self, Column, Generator};
use crate::log::record::Peak;
use crate::model::finding::Severity;
use crate::number::Decimal;
use crate::report::history::History;
use crate::report::model::{Headroom, Trend};

const LIMIT: i128 = i32::MAX as i128;

fn hour(hours: i128) -> Timestamp {
    "2026-01-01T00:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_hours(hours as i64)
}

fn peak(source: Source, value: i128, limit: i128) -> Peak {
    let exact = |raw| Some(Decimal::scaled(raw, 0));
    let mut peak = Peak {
        min: exact(value),
        max: exact(value),
        min_limit: exact(!limit),
        max_limit: exact(limit),
        ..Peak::default()
    };
    peak.column.generator = (source == Generator).then(|| "G".into());
    peak
}

fn headroom(peaks: impl IntoIterator<Item = (i128, Peak)>) -> Headroom {
    let (mut history, mut last) = (History::default(), 0);
    for (hours, peak) in peaks {
        history.add(hour(hours), peak);
        last = last.max(hours);
    }
    history.headroom(None, hour(last)).unwrap()
}

fn daily(source: Source, days: i128, value: impl Fn(i128) -> i128) -> Headroom {
    headroom((0..=days).map(|day| (day * 24, peak(source, value(day), LIMIT))))
}

fn hourly(days: i128, mut value: impl FnMut(i128) -> i128) -> Headroom {
    headroom((0..=days * 24).map(|at| (at, peak(Column, value(at), LIMIT))))
}

#[track_caller]
fn assert_due(row: &Headroom, day: i64, tolerance: i64) {
    let date = row
        .forecast
        .date
        .unwrap_or_else(|| panic!("{:?}", row.forecast));
    let found = date
        .duration_since(jiff::civil::date(2026, 1, 1))
        .as_hours()
        / 24;
    assert!((found - day).abs() <= tolerance, "day {found}, not {day}");
}

#[track_caller]
fn assert_undated(row: &Headroom, trend: Trend) {
    assert_eq!((row.forecast.trend, row.forecast.date), (trend, None));
}

#[test]
fn linear_growth_is_dated_to_the_day() {
    for source in [Column, Generator] {
        for days in [3, 30, 999] {
            let row = daily(source, days, |day| LIMIT - (1000 - day) * 1_000_000);
            assert_due(&row, 1000, 0);
            assert_eq!(row.forecast.per_day.unwrap().round(), 1e6);
        }
    }
}

#[test]
fn growth_near_the_top_of_int128_is_not_lost_in_a_float() {
    let at = |day| peak(Generator, i128::MAX - (50 - day) * 3, i128::MAX);
    assert_due(&headroom((0..10).map(|day| (day * 24, at(day)))), 50, 0);
}

#[test]
fn bursts_count_at_their_average() {
    for source in [Column, Generator] {
        let weekly = daily(source, 90, |day| LIMIT - (40 - day / 7) * 7_000_000);
        assert_due(&weekly, 280, 10);
        let monthly = daily(source, 149, |day| LIMIT - (12 - day / 30) * 30_000_000);
        assert_due(&monthly, 375, 30);
    }
}

#[test]
fn keys_grow_although_some_hours_touch_only_old_rows() {
    for seed in 0..50 {
        let mut random = fastrand::Rng::with_seed(seed);
        let row = hourly(5, |at| match random.u8(0..10) {
            0..3 => random.i128(0..1_000_000_000),
            _ => LIMIT - (100 * 24 - at) * 100_000,
        });
        assert_due(&row, 100, 10);
    }
}

#[test]
fn a_large_static_value_gets_no_date() {
    for source in [Column, Generator] {
        let row = daily(source, 60, |_| 2_100_000_000);
        assert_undated(&row, Trend::Static);
        assert_eq!((row.used_percent, row.severity), (97.7, Severity::Critical));
        let one_step = daily(source, 60, |day| 1_000_000_000 * (1 + day / 50));
        assert_undated(&one_step, Trend::Static);
        assert_undated(&daily(source, 60, |day| day.min(10) << 27), Trend::Static);
    }
}

#[test]
fn amounts_that_merely_vary_get_no_date() {
    for seed in 0..500 {
        let mut random = fastrand::Rng::with_seed(seed);
        let row = hourly(1 + seed as i128 % 20, |_| random.i128(0..LIMIT));
        assert_eq!(
            (row.forecast.date, row.forecast.reset),
            (None, None),
            "seed {seed}"
        );
    }
}

#[test]
fn a_short_history_gets_no_date() {
    assert_undated(&daily(Generator, 0, |_| 5), Trend::TooLittleHistory);
    assert_undated(&daily(Column, 2, |day| day << 28), Trend::TooLittleHistory);
    let hours = (0..20).map(|at| (at, peak(Generator, at << 26, LIMIT)));
    assert_undated(&headroom(hours), Trend::TooLittleHistory);
}

#[test]
fn descent_heads_for_the_negative_limit() {
    for source in [Column, Generator] {
        let row = daily(source, 30, |day| !LIMIT + (200 - day) * 10_000_000);
        assert_due(&row, 200, 0);
        assert_eq!(row.limit.unwrap().to_string(), "-2147483648");
        assert_eq!(row.forecast.per_day.unwrap().round(), -1e7);
    }
}

#[test]
fn a_stock_that_runs_down_gets_no_date() {
    let row = daily(Column, 30, |day| 2_000_000_000 - day * 10_000_000);
    assert_undated(&row, Trend::Shrinking);
}

#[test]
fn only_the_history_since_a_reset_counts() {
    for source in [Column, Generator] {
        for (before, after) in [(60_000_000, LIMIT / 500), (1_000_000, LIMIT / 500)] {
            let value = |day| {
                if day < 30 {
                    day * before
                } else {
                    (day - 30) * after
                }
            };
            let row = daily(source, 60, value);
            assert_due(&row, 530, 0);
            assert_eq!(row.forecast.reset, Some(hour(30 * 24)));
            assert_eq!(row.value, Some(Decimal::scaled(value(60), 0)));
        }
        let thrice = daily(source, 59, |day| day % 20 * (LIMIT / 100));
        assert_due(&thrice, 140, 0);
    }
}

#[test]
fn a_generator_that_has_just_been_reset_is_empty() {
    let row = daily(Generator, 400, |day| day % 400 * 5_000_000);
    assert_undated(&row, Trend::TooLittleHistory);
    assert_eq!((row.used_percent, row.severity), (0.0, Severity::Info));
}

#[test]
fn the_recent_pace_outweighs_the_old() {
    let imported = daily(Column, 100, |day| (day.min(5) << 27) + day * 1_000_000);
    assert_due(&imported, 1476, 0);
    let faster = daily(Column, 100, |day| {
        day * 1000 + (day - 85).max(0) * 10_000_000
    });
    assert_due(&faster, 299, 1);
}

#[test]
fn widening_moves_the_date_out_of_sight() {
    let limit = |day| if day < 30 { LIMIT } else { i64::MAX.into() };
    let row = headroom((0..=30).map(|day| (day * 24, peak(Column, day << 26, limit(day)))));
    assert_undated(&row, Trend::Growing);
    assert_eq!(row.severity, Severity::Info);
}

#[test]
fn random_keys_and_sentinels_are_no_cause_for_alarm() {
    let random = |day| Peak {
        random: true,
        ..peak(Column, LIMIT - 100 + day, LIMIT)
    };
    let row = headroom((0..30).map(|day| (day * 24, random(day))));
    assert_undated(&row, Trend::RandomKeys);
    assert_eq!(row.severity, Severity::Info);
    assert_eq!(daily(Column, 30, |_| LIMIT).severity, Severity::Info);
    assert_eq!(daily(Generator, 30, |_| LIMIT).severity, Severity::Critical);
}

#[test]
fn a_redacted_history_is_forecast_from_percentages() {
    let redacted = |day: i128| Peak {
        used_percent: Some(50 + day as u32 / 2),
        ..Peak::default()
    };
    let row = headroom((0..=40).map(|day| (day * 24, redacted(day))));
    assert_due(&row, 100, 2);
    assert_eq!((row.value, row.used_percent), (None, 70.0));
}

#[test]
fn a_long_history_stays_small_in_any_order() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut peaks: Vec<_> = (0..20_000)
        .map(|at| {
            (
                at,
                peak(Column, at * 50_000 + random.i128(0..90_000), LIMIT),
            )
        })
        .collect();
    let ordered = headroom(peaks.clone());
    random.shuffle(&mut peaks);
    let shuffled = headroom(peaks);
    assert_due(&ordered, 1789, 2);
    assert!(ordered.plot.len() <= 128);
    assert_eq!(
        (ordered.plot, ordered.forecast),
        (shuffled.plot, shuffled.forecast)
    );
}

//! The peaks of one column or generator, in bounded memory, and the headroom that they show.

use std::cmp::Ordering;

use bigdecimal::{BigDecimal, Signed, ToPrimitive};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::forecast::{self, DAY, Projection, Source};
use super::model::{Forecast, Headroom, Trend};
use crate::log::record::Peak;
use crate::model::finding::Severity;
use crate::number::Decimal;
use crate::rules::near_overflow::is_sentinel;

const MAX_POINTS: usize = 128;
/// No date is given beyond this.
const HORIZON_DAYS: f64 = 36_525.0;
const WARNING: (f64, i32) = (80.0, 365);
const CRITICAL: (f64, i32) = (95.0, 30);

#[derive(Debug, Default)]
pub struct History {
    /// Its limits are the ones that hold: the column may have been widened.
    latest: Option<(Timestamp, Peak)>,
    /// Made from a finding, for as long as there is no peak.
    hint: Option<(Timestamp, Peak)>,
    highs: Series,
    /// Negated, so that further from zero is greater here too.
    lows: Series,
    /// All that a redacted peak has.
    percents: Series,
}

/// The greatest value in each slot of time. Slots double in length as they become too many, and
/// what is kept does not depend on the order of arrival.
#[derive(Debug, Default)]
struct Series {
    /// A slot is 2 to the power of this many seconds long.
    shift: u32,
    points: Vec<(BigDecimal, i64)>,
    /// Apart from the slots, where a reset would be hidden by what went before it.
    newest: Option<(i64, BigDecimal)>,
}

impl Series {
    fn add(&mut self, second: i64, value: BigDecimal) {
        match &mut self.newest {
            Some((at, newest)) if second.cmp(at).then_with(|| value.cmp(newest)).is_gt() => {
                *at = second;
                value.to_ref().clone_into(newest);
            }
            Some(_) => {}
            None => self.newest = Some((second, value.clone())),
        }
        let slot = |point: &(BigDecimal, i64)| point.1 >> self.shift;
        let point = (value, second);
        // A log is nearly in order.
        let found = match self.points.last().map(|last| slot(last).cmp(&slot(&point))) {
            Some(Ordering::Equal) => Ok(self.points.len() - 1),
            Some(Ordering::Less) | None => Err(self.points.len()),
            Some(Ordering::Greater) => self.points.binary_search_by_key(&slot(&point), slot),
        };
        match found {
            Ok(at) if point > self.points[at] => self.points[at] = point,
            Ok(_) => {}
            Err(at) => self.points.insert(at, point),
        }
        while self.points.len() >= MAX_POINTS {
            self.coarsen(self.shift + 1);
        }
    }

    fn coarsen(&mut self, shift: u32) {
        self.shift = shift;
        self.points.dedup_by(|later, earlier| {
            let same_slot = later.1 >> shift == earlier.1 >> shift;
            if same_slot && later > earlier {
                std::mem::swap(later, earlier);
            }
            same_slot
        });
    }

    fn merge(&mut self, other: Self) {
        self.coarsen(self.shift.max(other.shift));
        let newest = other.newest.map(|(second, value)| (value, second));
        for (value, second) in other.points.into_iter().chain(newest) {
            self.add(second, value);
        }
    }

    /// Where the series is heading, on its way up to `limit`.
    fn side(&self, limit: BigDecimal, negated: bool, source: Source) -> Option<Side> {
        let (newest, base) = self.newest.as_ref().filter(|_| limit.is_positive())?;
        let mut exact: Vec<_> = self.points.iter().map(|(v, second)| (*second, v)).collect();
        if exact.last()?.0 < *newest {
            exact.push((*newest, base));
        }
        // Differences are taken exactly: a float cannot tell neighbours apart near 2^63.
        let offset = |&(second, value): &(i64, &BigDecimal)| (second, float(&(value - base)));
        let projection = forecast::assess(&exact.iter().map(offset).collect::<Vec<_>>(), source);
        let share = |value: &BigDecimal| (float(value) / float(&limit)).clamp(-1e6, 1e6);
        let value = exact[projection.level].1.clone();
        Some(Side {
            share: share(&value),
            plot: exact
                .iter()
                .map(|&(at, value)| (at, share(value)))
                .collect(),
            reset: (projection.start > 0).then(|| exact[projection.start].0),
            newest: *newest,
            value,
            limit,
            negated,
            projection,
        })
    }
}

/// One end of the range. For the lower end, everything is negated.
struct Side {
    negated: bool,
    value: BigDecimal,
    limit: BigDecimal,
    share: f64,
    newest: i64,
    reset: Option<i64>,
    projection: Projection,
    plot: Vec<(i64, f64)>,
}

impl Side {
    fn days_left(&self) -> Option<f64> {
        Some(float(&(&self.limit - &self.value)).max(0.0) / self.projection.per_day?)
    }

    fn signed(&self, number: &BigDecimal) -> Decimal {
        Decimal(if self.negated {
            -number
        } else {
            number.clone()
        })
    }
}

impl History {
    pub fn add(&mut self, time: Timestamp, peak: Peak) {
        let second = time.as_second();
        if let Some(high) = peak.max.as_ref().or(peak.min.as_ref()) {
            self.highs.add(second, high.0.clone());
            self.lows.add(second, -&peak.min.as_ref().unwrap_or(high).0);
        } else if let Some(percent) = peak.used_percent {
            self.percents.add(second, percent.into());
        }
        keep_later(&mut self.latest, Some((time, peak)));
    }

    pub fn hint(&mut self, time: Timestamp, peak: Peak) {
        keep_later(&mut self.hint, Some((time, peak)));
    }

    pub fn merge(&mut self, other: Self) {
        keep_later(&mut self.latest, other.latest);
        keep_later(&mut self.hint, other.hint);
        self.highs.merge(other.highs);
        self.lows.merge(other.lows);
        self.percents.merge(other.percents);
    }

    /// Nothing if no limit is known.
    pub fn headroom(mut self, database: Option<String>, now: Timestamp) -> Option<Headroom> {
        if let (None, Some((time, peak))) = (&self.latest, self.hint.take()) {
            self.add(time, peak);
        }
        let (_, peak) = self.latest.take()?;
        let redacted = peak.max.is_none() && peak.min.is_none();
        let source = match peak.column.generator {
            Some(_) => Source::Generator,
            None => Source::Column,
        };
        let (side, mut trend) = if redacted {
            let side = self.percents.side(100.into(), false, source)?;
            let trend = side.projection.trend;
            (side, trend)
        } else {
            self.pressing_side(&peak, source)?
        };
        if peak.random {
            trend = Trend::RandomKeys;
        }
        let growing = trend == Trend::Growing;
        let days = side
            .days_left()
            .filter(|days| growing && *days < HORIZON_DAYS);
        let due = days.map(|days| side.newest + (days * DAY as f64).round() as i64);
        let due = due.and_then(|second| Timestamp::from_second(second).ok());
        // Cut, not rounded: 100% has to mean full. The nudge undoes the error of the division.
        let used_percent = (side.share.max(0.0) * 1000.0 + 1e-9).floor() / 10.0;
        let reaches = |(percent, days): (f64, i32)| {
            let soon = now.as_second() + i64::from(days) * DAY;
            used_percent >= percent || due.is_some_and(|due| due.as_second() <= soon)
        };
        let (value, limit) = (side.signed(&side.value), side.signed(&side.limit));
        let sentinel =
            source == Source::Column && !growing && !redacted && is_sentinel(&value, &limit);
        let severity = match (reaches(CRITICAL), reaches(WARNING)) {
            _ if peak.random || peak.ignored || sentinel => Severity::Info,
            (true, _) => Severity::Critical,
            (_, true) => Severity::Warning,
            _ => Severity::Info,
        };
        let per_day = side.projection.per_day.filter(|_| growing);
        let reset = side.reset.and_then(|at| Timestamp::from_second(at).ok());
        Some(Headroom {
            database,
            column: peak.column,
            severity,
            ignored: peak.ignored,
            value: (!redacted).then_some(value),
            limit: (!redacted).then_some(limit),
            used_percent,
            forecast: Forecast {
                trend,
                date: due.map(|due| TimeZone::UTC.to_datetime(due).date()),
                per_day: per_day.map(|rate| if side.negated { -rate } else { rate }),
                reset: reset.filter(|_| !matches!(trend, Trend::Shrinking | Trend::RandomKeys)),
            },
            plot: side.plot,
        })
    }

    /// The end of the range that will be reached first, or else the one that is nearer.
    fn pressing_side(&self, peak: &Peak, source: Source) -> Option<(Side, Trend)> {
        let limits = (peak.max_limit.as_ref(), peak.min_limit.as_ref());
        let upper = (limits.0).and_then(|limit| self.highs.side(limit.0.clone(), false, source));
        let lower = (limits.1).and_then(|limit| self.lows.side(-&limit.0, true, source));
        let mut sides: Vec<Side> = upper.into_iter().chain(lower).collect();
        // A stock that runs down stops at zero; a generator that counts down does not.
        let approaching = |side: &Side| {
            let days = side.days_left();
            days.filter(|_| source == Source::Generator || side.value.is_positive())
        };
        let moving = sides.iter().any(|side| side.days_left().is_some());
        let fullest = sides.iter().map(|side| side.share).fold(0.0, f64::max);
        let urgency = |side: &Side| {
            // Growth that ends in no century must not hide a side that is all but full.
            let matters = |days: &f64| *days < HORIZON_DAYS || side.share >= fullest;
            let days = approaching(side).filter(matters);
            (days.unwrap_or(f64::INFINITY), -side.share)
        };
        sides.sort_by(|a, b| {
            let (a, b) = (urgency(a), urgency(b));
            a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))
        });
        let side = sides.into_iter().next()?;
        let trend = match approaching(&side) {
            Some(_) => Trend::Growing,
            None if moving && side.projection.falls => Trend::Shrinking,
            None if side.projection.trend == Trend::Growing => Trend::Shrinking,
            None => side.projection.trend,
        };
        Some((side, trend))
    }
}

fn keep_later(kept: &mut Option<(Timestamp, Peak)>, other: Option<(Timestamp, Peak)>) {
    if other.as_ref().map(|(time, _)| time) >= kept.as_ref().map(|(time, _)| time) {
        *kept = other;
    }
}

/// Kept well short of infinity, so that sums and squares of it stay numbers.
fn float(number: &BigDecimal) -> f64 {
    number.to_f64().unwrap_or(0.0).clamp(-1e100, 1e100)
}

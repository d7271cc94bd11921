//! The extremes that have been seen in one column, across all connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use parking_lot::Mutex;

use crate::log::record::{Direction, Peak};
use crate::model::finding::ColumnFacts;
use crate::number::{Decimal, Storage};
use crate::rules::near_overflow;

/// A peak that sets no record is written only after this many intervals, to keep the log small.
const QUIET_INTERVALS: u32 = 24;

/// Fewer large values than this prove nothing about their spread.
const ENOUGH_VALUES: u32 = 8;

pub struct Gauge {
    pub facts: ColumnFacts,
    pub storage: Storage,
    pub scale: i16,
    /// Whether the values look like random keys.
    pub random: Arc<AtomicBool>,
    /// Goes up whenever the extremes have grown enough to matter to an expression.
    growth: AtomicU32,
    may_be_random: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    ever: Extremes,
    /// `ever` as of the last step of `growth`.
    announced: Extremes,
    peaks: Peaks,
    written: Spread,
    read: Spread,
}

/// The smallest and the largest of some integers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Extremes(pub Option<(i128, i128)>);

/// Decides which intervals get a `peak` record.
#[derive(Default)]
pub struct Peaks {
    unwritten: Extremes,
    written: Extremes,
    intervals: u32,
}

/// How the large values of a column lie in its range.
#[derive(Default)]
struct Spread {
    /// A bit for each sixteenth of the range, lowest first.
    parts: u16,
    count: u32,
    /// How many lay next to the one before, and how many below it.
    neighbours: u32,
    descents: u32,
    last: i128,
}

impl Extremes {
    /// Tells whether that widened them.
    pub fn include(&mut self, (min, max): (i128, i128)) -> bool {
        let wider = Some(
            self.0
                .map_or((min, max), |(low, high)| (low.min(min), high.max(max))),
        );
        std::mem::replace(&mut self.0, wider) != wider
    }
}

impl FromIterator<i128> for Extremes {
    fn from_iter<I: IntoIterator<Item = i128>>(raws: I) -> Self {
        Self(
            raws.into_iter()
                .map(|raw| (raw, raw))
                .reduce(|(min, max), (raw, _)| (min.min(raw), max.max(raw))),
        )
    }
}

impl Peaks {
    pub fn include(&mut self, extremes: (i128, i128)) {
        self.unwritten.include(extremes);
    }

    /// At the end of an interval: the extremes since the last record, if one is due.
    pub fn take(&mut self, last_chance: bool) -> Option<(i128, i128)> {
        self.intervals = self.intervals.saturating_add(1);
        let is_record = self.written.include(self.unwritten.0?);
        (is_record || last_chance || self.intervals >= QUIET_INTERVALS).then(|| {
            self.intervals = 0;
            self.unwritten.0.take()
        })?
    }
}

/// The record of extremes within limits, all at one scale.
pub fn peak(column: ColumnFacts, extremes: (i128, i128), limits: (i128, i128), scale: i16) -> Peak {
    let [min, max, min_limit, max_limit] =
        [extremes.0, extremes.1, limits.0, limits.1].map(|raw| Decimal::scaled(raw, scale));
    let used = |value: &Decimal| {
        near_overflow::percent(
            value,
            if value.is_negative() {
                &min_limit
            } else {
                &max_limit
            },
        )
    };
    Peak {
        column,
        used_percent: Some(used(&min).max(used(&max))),
        min: Some(min),
        max: Some(max),
        min_limit: Some(min_limit),
        max_limit: Some(max_limit),
        ..Peak::default()
    }
}

/// The share of a range that is used, for a metric.
pub fn share((min, max): (i128, i128), (low, high): (i128, i128)) -> f64 {
    (min as f64 / low as f64)
        .max(max as f64 / high as f64)
        .max(0.0)
}

impl Gauge {
    /// A column that a generator fills is never taken for random.
    pub fn new(facts: ColumnFacts, storage: Storage, scale: i16, generated: bool) -> Self {
        let may_be_random = scale == 0 && !generated;
        Self {
            facts,
            storage,
            scale,
            random: Arc::default(),
            growth: AtomicU32::new(0),
            may_be_random,
            state: Mutex::default(),
        }
    }

    /// Takes in `values`, whose smallest and largest are `extremes`.
    pub fn measure(
        &self,
        extremes: (i128, i128),
        direction: Direction,
        values: impl Iterator<Item = i128>,
    ) {
        let mut state = self.state.lock();
        state.peaks.include(extremes);
        if state.ever.include(extremes) {
            let outgrows = |new: i128, old: i128| {
                new.unsigned_abs() > old.unsigned_abs() + old.unsigned_abs() / 256
            };
            if state
                .announced
                .0
                .is_none_or(|(low, high)| outgrows(extremes.0, low) || outgrows(extremes.1, high))
            {
                state.announced = state.ever;
                self.growth.fetch_add(1, Ordering::Release);
            }
        }
        let shift = self.storage.bits() - 4;
        let is_large = |raw: i128| !(-1..=0).contains(&(raw >> shift));
        if self.may_be_random && (is_large(extremes.0) || is_large(extremes.1)) {
            let spread = if direction == Direction::In {
                &mut state.written
            } else {
                &mut state.read
            };
            values
                .filter(|&raw| is_large(raw))
                .for_each(|raw| spread.add(raw, shift));
            self.random
                .store(state.looks_random(self.storage), Ordering::Relaxed);
        }
    }

    pub fn growth(&self) -> u32 {
        self.growth.load(Ordering::Acquire)
    }

    pub fn extremes(&self) -> Option<(Decimal, Decimal)> {
        let (min, max) = self.state.lock().ever.0?;
        Some((
            Decimal::scaled(min, self.scale),
            Decimal::scaled(max, self.scale),
        ))
    }

    pub fn take_peak(&self, last_chance: bool) -> Option<Peak> {
        let extremes = self.state.lock().peaks.take(last_chance)?;
        let random = self.random.load(Ordering::Relaxed);
        Some(Peak {
            random,
            ..peak(self.facts.clone(), extremes, self.limits(), self.scale)
        })
    }

    /// The share of the range that is used. Random keys use none, since an alert on them would
    /// never end.
    pub fn share(&self) -> Option<f64> {
        let extremes = self.state.lock().ever.0?;
        Some(if self.random.load(Ordering::Relaxed) {
            0.0
        } else {
            share(extremes, self.limits())
        })
    }

    fn limits(&self) -> (i128, i128) {
        (self.storage.min_raw(), self.storage.max_raw())
    }
}

impl State {
    fn looks_random(&self, storage: Storage) -> bool {
        let (written, read) = (&self.written, &self.read);
        if written.fills_both_signs() || read.fills_both_signs() {
            return true;
        }
        // A counter that is nearly full fills the positive half too. Its new values give it away,
        // by rising; and a SMALLINT's values are too close together to tell.
        storage > Storage::Short
            && if written.count >= ENOUGH_VALUES {
                written.fills_positive_half() && written.descents >= written.count / 5
            } else {
                read.fills_positive_half() && written.descents >= written.count / 3
            }
    }
}

impl Spread {
    fn add(&mut self, raw: i128, shift: u32) {
        if self.count == u32::MAX {
            return;
        }
        self.parts |= 1 << ((raw >> shift) + 8).clamp(0, 15);
        self.neighbours += u32::from(self.count > 0 && raw.abs_diff(self.last) <= 1 << (shift / 3));
        self.descents += u32::from(self.count > 0 && raw < self.last);
        self.count += 1;
        self.last = raw;
    }

    fn fills_both_signs(&self) -> bool {
        let [low, high] = self.parts.to_le_bytes().map(u8::count_ones);
        self.count >= ENOUGH_VALUES && low >= 2 && high >= 2 && low + high >= 5
    }

    fn fills_positive_half(&self) -> bool {
        self.count >= ENOUGH_VALUES
            && (self.parts >> 8).count_ones() >= 5
            && self.neighbours < self.count / 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_random(
        storage: Storage,
        direction: Direction,
        values: impl IntoIterator<Item = i128>,
    ) -> bool {
        let gauge = Gauge::new(ColumnFacts::default(), storage, 0, false);
        values
            .into_iter()
            .for_each(|raw| gauge.measure((raw, raw), direction, [raw].into_iter()));
        gauge.random.load(Ordering::Relaxed)
    }

    #[test]
    fn random_keys_are_told_from_counters() {
        let mut random = fastrand::Rng::with_seed(7);
        for direction in [Direction::In, Direction::Out] {
            assert!(is_random(
                Storage::Long,
                direction,
                (0..30).map(|_| random.i32(..).into())
            ));
            assert!(is_random(
                Storage::Int64,
                direction,
                (0..30).map(|_| random.i64(0..).into())
            ));
            assert!(!is_random(Storage::Short, direction, 1..32_000));
            assert!(!is_random(
                Storage::Long,
                direction,
                2_000_000_000..2_000_001_000
            ));
        }
        assert!(!is_random(
            Storage::Long,
            Direction::In,
            (1..=21).map(|step| step * 100_000_000)
        ));
    }

    #[test]
    fn a_peak_is_written_for_a_record_and_otherwise_once_in_a_while() {
        let mut peaks = Peaks::default();
        let mut interval = |max: i128| {
            peaks.include((1, max));
            peaks.take(false)
        };
        assert_eq!(interval(5), Some((1, 5)));
        assert_eq!(interval(9), Some((1, 9)));
        assert!((1..QUIET_INTERVALS).all(|_| interval(7).is_none()));
        assert_eq!(interval(3), Some((1, 7)));
    }
}

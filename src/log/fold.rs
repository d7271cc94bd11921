//! Folding repeats: the first is written soon, and later ones together, ever more seldom.

use std::hash::Hash;
use std::time::{Duration, Instant};

use foldhash::HashMap;

/// How long each record of a series gathers repeats. The last is also the most that a crash loses.
const WINDOWS: [Duration; 4] = [
    Duration::from_millis(500),
    Duration::from_secs(10),
    Duration::from_secs(60),
    Duration::from_secs(300),
];

const MAX_SERIES: usize = 10_000;

pub struct Folds<K, T> {
    series: HashMap<K, Series<T>>,
}

struct Series<T> {
    /// Boxed, since most series are waiting for a repeat that has not come.
    waiting: Option<Box<T>>,
    due: Instant,
    written: usize,
}

impl<K, T> Default for Folds<K, T> {
    fn default() -> Self {
        Self {
            series: HashMap::default(),
        }
    }
}

impl<K: Hash + Eq, T> Folds<K, T> {
    /// The item that a repeat is to be counted into.
    pub fn waiting(&mut self, key: &K) -> Option<&mut T> {
        self.series.get_mut(key)?.waiting.as_deref_mut()
    }

    /// Keeps an item for which none is waiting, or gives it back if there is no room.
    pub fn start(&mut self, key: K, item: T, now: Instant) -> Result<(), T> {
        if self.series.len() >= MAX_SERIES && !self.series.contains_key(&key) {
            return Err(item);
        }
        let series = self.series.entry(key).or_insert(Series {
            waiting: None,
            due: now + WINDOWS[0],
            written: 0,
        });
        series.waiting = Some(Box::new(item));
        Ok(())
    }

    /// The items that are due at `now`, or all of them. A series ends with a window without repeats.
    pub fn take_due(&mut self, now: Option<Instant>) -> Vec<T> {
        let mut due = Vec::new();
        self.series.retain(|_, series| {
            if now.is_some_and(|now| now < series.due) {
                return true;
            }
            series.written += 1;
            series.due = now.unwrap_or(series.due) + WINDOWS[series.written.min(WINDOWS.len() - 1)];
            series.waiting.take().map(|item| due.push(*item)).is_some()
        });
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_minutes_of_repeats_are_five_records_that_add_up() {
        let (mut folds, start) = (Folds::default(), Instant::now());
        let mut counts = Vec::new();
        for tick in 0..6000 {
            let now = start + Duration::from_millis(100 * tick);
            match folds.waiting(&"key") {
                Some(count) => *count += 1,
                None => folds.start("key", 1, now).unwrap(),
            }
            counts.extend(folds.take_due(Some(now)));
        }
        counts.extend(folds.take_due(None));
        assert_eq!(counts, [6, 100, 600, 3000, 2294]);
    }

    #[test]
    fn a_full_table_gives_new_keys_back_until_a_series_ends() {
        let (mut folds, now) = (Folds::default(), Instant::now());
        (0..MAX_SERIES).for_each(|key| folds.start(key, (), now).unwrap());
        assert!(folds.start(MAX_SERIES, (), now).is_err());
        assert_eq!(folds.take_due(Some(now + WINDOWS[0])).len(), MAX_SERIES);
        assert!(
            folds
                .take_due(Some(now + WINDOWS[0] + WINDOWS[1]))
                .is_empty()
        );
        assert!(folds.start(MAX_SERIES, (), now).is_ok());
    }
}

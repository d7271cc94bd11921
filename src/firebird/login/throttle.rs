//! Slowing down repeated failures to log in.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const FREE_FAILURES: u32 = 2;

/// Firebird's own delay.
const LONGEST_DELAY: Duration = Duration::from_secs(8);

/// Failures this far apart are not repeats.
const MEMORY: Duration = Duration::from_secs(60);

const MAX_TRACKED: usize = 10_000;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Who {
    User(String),
    Address(IpAddr),
}

/// As in Firebird, only a failure is delayed, so that nobody can lock a user out.
#[derive(Default)]
pub struct Throttle {
    failures: Mutex<HashMap<Who, (u32, Instant)>>,
}

impl Throttle {
    /// Counts a failure, and tells how long to wait before answering it.
    pub fn failed(&self, user: &str, address: IpAddr, now: Instant) -> Duration {
        let mut failures = self.failures.lock();
        if failures.len() >= MAX_TRACKED {
            failures.retain(|_, (_, last)| now - *last < MEMORY);
            if failures.len() >= MAX_TRACKED {
                return LONGEST_DELAY;
            }
        }
        let counts = [Who::User(user.to_owned()), Who::Address(address)].map(|who| {
            let (count, last) = failures.entry(who).or_insert((0, now));
            *count = if now - *last < MEMORY {
                count.saturating_add(1)
            } else {
                1
            };
            *last = now;
            *count
        });
        match counts[0].max(counts[1]).checked_sub(FREE_FAILURES + 1) {
            Some(repeats) => Duration::from_secs(1 << repeats.min(8)).min(LONGEST_DELAY),
            None => Duration::ZERO,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_grow_by_user_and_by_address_and_are_forgotten() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let address = |last: u8| IpAddr::from([127, 0, 0, last]);
        let by_user: Vec<u64> = (0..7)
            .map(|n| throttle.failed("APP", address(n), now).as_secs())
            .collect();
        assert_eq!(by_user, [0, 0, 1, 2, 4, 8, 8]);
        let by_address =
            ["A", "B", "C"].map(|user| throttle.failed(user, address(99), now).as_secs());
        assert_eq!(by_address, [0, 0, 1]);
        assert_eq!(
            throttle.failed("APP", address(1), now + MEMORY),
            Duration::ZERO
        );
    }
}

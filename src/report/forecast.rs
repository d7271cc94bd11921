//! Whether a series of peaks is growing, and how fast.
//!
//! A generator's peak is its true value. A column's is only the greatest that crossed the wire in
//! an interval, so it dips whenever the newest rows were not touched, and an amount that merely
//! varies sets a new record now and then. Neither may be taken for a reset or for growth.

use super::model::Trend;

pub const DAY: i64 = 86_400;
const MIN_POINTS: usize = 4;
/// How many standard deviations of Kendall's statistic set growth apart from chance.
const SIGNIFICANCE: f64 = 3.5;

/// Seconds since 1970, and a value.
pub type Point = (i64, f64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Column,
    Generator,
}

#[derive(Debug)]
pub struct Projection {
    pub trend: Trend,
    /// Above zero, and there exactly if it is growing.
    pub per_day: Option<f64>,
    /// The first point after the last reset.
    pub start: usize,
    /// The point that says how full it is now.
    pub level: usize,
    /// It ends lower than it began.
    pub falls: bool,
}

/// `points` are in order of time, and there is at least one.
pub fn assess(points: &[Point], source: Source) -> Projection {
    let start = last_reset(points, source);
    let current = &points[start..];
    let level = match source {
        Source::Generator => points.len() - 1,
        Source::Column => (start..points.len())
            .max_by(|&a, &b| points[a].1.total_cmp(&points[b].1))
            .unwrap_or(start),
    };
    let enough = current.len() >= MIN_POINTS && span(current) >= DAY;
    let per_day = (enough && is_growing(current)).then(|| pace(&envelope(current)));
    let per_day = per_day.filter(|pace| *pace > 0.0);
    Projection {
        trend: match (enough, per_day) {
            (false, _) => Trend::TooLittleHistory,
            (true, None) => Trend::Static,
            (true, Some(_)) => Trend::Growing,
        },
        per_day,
        start,
        level,
        falls: points[points.len() - 1].1 < points[0].1,
    }
}

fn last_reset(points: &[Point], source: Source) -> usize {
    let (mut start, mut high, mut in_trough) = (0, points[0].1, false);
    for (at, &(_, value)) in points.iter().enumerate() {
        let reset = value < high
            && match source {
                // Two proxies that read one generator may log it slightly out of order.
                Source::Generator => high - value > (high - points[start].1) / 10.0,
                Source::Column => {
                    let below = points[at..].iter().take_while(|point| point.1 < high);
                    let fell = !in_trough || points[at - 1].1 - value > (high - value) / 2.0;
                    fell && climbs(&points[start..at], &points[at..at + below.count()])
                }
            };
        in_trough = value < high && !reset;
        if reset {
            (start, high) = (at, value);
        }
        high = high.max(value);
    }
    start
}

/// Whether the points `after` a fall go up step by step, as keys do once a table was emptied.
fn climbs(before: &[Point], after: &[Point]) -> bool {
    let orderly = |points: &[Point]| {
        let falls = points.windows(2).filter(|pair| pair[1].1 < pair[0].1);
        points.len() >= MIN_POINTS && falls.count() * 8 < points.len()
    };
    // Noise climbs for a few steps by chance, so a series that was not orderly needs more.
    (orderly(before) || after.len() >= 4 * MIN_POINTS)
        && orderly(after)
        && rises(&envelope(after)) >= 3
}

fn is_growing(points: &[Point]) -> bool {
    let (mut up, mut down) = (0.0, 0.0);
    for (at, earlier) in points.iter().enumerate() {
        for later in &points[at + 1..] {
            up += f64::from(later.1 > earlier.1);
            down += f64::from(later.1 < earlier.1);
        }
    }
    let n = points.len() as f64;
    let deviation = (n * (n - 1.0) * (2.0 * n + 5.0) / 18.0).sqrt();
    let envelope = envelope(points);
    // One step up is an event, not a trend; and growth that ended long ago is over.
    (down == 0.0 || up - down > SIGNIFICANCE * deviation)
        && rises(&envelope) >= 2
        && rises(latest(&envelope, 2)) > 0
}

/// The latest half sets the pace, so that a first import is forgotten, unless it has too few
/// bursts to average. A clear and lasting speed-up overrides both.
fn pace(envelope: &[Point]) -> f64 {
    let half = latest(envelope, 2);
    let usual = slope(if rises(half) >= 4 { half } else { envelope });
    let lately = latest(envelope, 8);
    let middle = lately.len() / 2;
    let faster = |part: &[Point]| slope(part) > 2.0 * usual;
    if span(lately) >= 7 * DAY && faster(&lately[..=middle]) && faster(&lately[middle..]) {
        return slope(lately);
    }
    usual
}

/// The greatest value so far, at each point.
fn envelope(points: &[Point]) -> Vec<Point> {
    let mut high = f64::MIN;
    let raised = points.iter().map(|&(second, value)| {
        high = high.max(value);
        (second, high)
    });
    raised.collect()
}

/// The points that cover the last 1/`part` of the time.
fn latest(points: &[Point], part: i64) -> &[Point] {
    let from = points[points.len() - 1].0 - span(points) / part;
    let inside = points.partition_point(|point| point.0 <= from);
    &points[inside.saturating_sub(1)..]
}

fn rises(points: &[Point]) -> usize {
    let steps = points.windows(2);
    steps.filter(|pair| pair[1].1 > pair[0].1).count()
}

fn span(points: &[Point]) -> i64 {
    points[points.len() - 1].0 - points[0].0
}

/// Per day, by least squares.
fn slope(points: &[Point]) -> f64 {
    let days = |point: &Point| (point.0 - points[0].0) as f64 / DAY as f64;
    let mean = points.iter().map(days).sum::<f64>() / points.len() as f64;
    let (mut covariance, mut variance) = (0.0, 0.0);
    for point in points {
        covariance += (days(point) - mean) * (point.1 - points[0].1);
        variance += (days(point) - mean).powi(2);
    }
    if variance > 0.0 {
        covariance / variance
    } else {
        0.0
    }
}

#[cfg(test)]
mod tests;

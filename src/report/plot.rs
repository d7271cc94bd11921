//! The growth of one column or generator, as a small inline SVG.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::model::Headroom;
use super::words;

const WIDTH: f64 = 220.0;
const TOP: f64 = 4.0;
const BOTTOM: f64 = 46.0;
const HEIGHT: f64 = 60.0;
/// A date further off than this many lengths of the history would squeeze the history to a dot.
const MAX_REACH: i64 = 6;

/// The top edge is the limit. Nothing if there is too little to draw.
pub fn plot(row: &Headroom) -> Option<Markup> {
    let (&(first, _), &(last, _)) = (row.plot.first()?, row.plot.last()?);
    if row.plot.len() < 3 {
        return None;
    }
    let due = row.forecast.date.map(|date| date.at(12, 0, 0, 0));
    let due = due.and_then(|noon| TimeZone::UTC.to_timestamp(noon).ok());
    let due = due.map(|due| due.as_second().max(last + 1));
    let end = due.map_or(last, |due| due.min(last + MAX_REACH * (last - first)));
    let floor = row.plot.iter().map(|point| point.1).fold(0.0, f64::min);
    let point = |second: i64, share: f64| {
        let x = 3.0 + (second - first) as f64 / (end - first) as f64 * (WIDTH - 6.0);
        let y = BOTTOM - (share.min(1.0) - floor) / (1.0 - floor) * (BOTTOM - TOP);
        format!("{x:.1},{y:.1} ")
    };
    let line: String = row
        .plot
        .iter()
        .map(|&(at, share)| point(at, share))
        .collect();
    let ahead = due.map(|due| {
        let now = row.used_percent / 100.0;
        let then = now + (1.0 - now) * (end - last) as f64 / (due - last) as f64;
        point(last, now) + &point(end, then)
    });
    let date = |second: i64| Some(words::day(Timestamp::from_second(second).ok()?));
    let (from, to) = (date(first)?, date(end)?);
    Some(html! {
        svg.plot viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img"
            aria-label={ "Share of the range used, from " (from) " to " (to) } {
            polygon.area points={ (point(first, floor)) (line) (point(last, floor)) } {}
            polyline.limit points={ (point(first, 1.0)) (point(end, 1.0)) } {}
            polyline.axis points={ (point(first, floor)) (point(end, floor)) } {}
            polyline.past points=(line) {}
            @if let Some(ahead) = ahead { polyline.ahead points=(ahead) {} }
            text x="3" y=(HEIGHT - 2.0) { (from) }
            text x=(WIDTH - 3.0) y=(HEIGHT - 2.0) text-anchor="end" { (to) }
        }
    })
}

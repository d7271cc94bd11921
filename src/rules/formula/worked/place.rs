//! Where in its text a finding is, and in how many rows.

use crate::eval::trial::Price;
use crate::model::code::Position;
use crate::model::finding::{Excerpt, Finding, Worked};
use crate::sql::graph::Span;

/// Of the step, and of the line on either side of it.
const STEP_CHARACTERS: usize = 100;
const CONTEXT_CHARACTERS: usize = 40;

const CUT: &str = "...";

/// `start` is where the server counts `text` to begin.
pub fn mark(worked: &mut Worked, text: &str, start: Position, step: Span, note: String) {
    let (before, after) = (&text[..step.start], &text[step.end..]);
    let position = start.after(before);
    (worked.line, worked.column) = (Some(position.line), Some(position.column));
    let before = before
        .rsplit(['\n', '\r'])
        .next()
        .unwrap_or_default()
        .trim_start();
    let after = after
        .split(['\n', '\r'])
        .next()
        .unwrap_or_default()
        .trim_end();
    let lines: Vec<&str> = step.of(text).lines().map(str::trim).collect();
    worked.excerpt = Some(Excerpt {
        before: last_words(before).replace('\t', " "),
        step: first_words(&lines.join(" "), STEP_CHARACTERS),
        after: first_words(after, CONTEXT_CHARACTERS),
        note,
    });
}

fn first_words(text: &str, most: usize) -> String {
    let cut = text.char_indices().nth(most).map(|(at, _)| &text[..at]);
    let words = cut.map(|it| format!("{} {CUT}", it.rsplit_once(' ').map_or(it, |it| it.0)));
    words.as_deref().unwrap_or(text).replace('\t', " ")
}

fn last_words(text: &str) -> String {
    let cut = text
        .char_indices()
        .nth_back(CONTEXT_CHARACTERS)
        .map(|(at, _)| &text[at..]);
    let words = cut.map(|it| format!("{CUT} {}", it.split_once(' ').map_or(it, |it| it.1)));
    words.unwrap_or_else(|| text.to_owned())
}

pub fn price(finding: &mut Finding, price: &Price) {
    let worked = &mut finding.worked;
    (worked.tried_rows, worked.wrong_rows) = (Some(price.tried), Some(price.wrong));
    worked.sums = price.sums();
}

//! A line of source with one step marked, as a terminal shows it.

use console::measure_text_width;

use crate::model::finding::Worked;
use crate::model::text::printable;

/// The line, and under it the marks with what happens there.
pub fn lines(worked: &Worked) -> Option<[String; 2]> {
    let excerpt = worked.excerpt.as_ref()?;
    let [before, step, after, note] = [
        &excerpt.before,
        &excerpt.step,
        &excerpt.after,
        &excerpt.note,
    ]
    .map(|it| printable(it));
    let number = worked.line.map(|it| format!("{it} ")).unwrap_or_default();
    let (margin, indent) = (
        " ".repeat(number.len()),
        " ".repeat(measure_text_width(&before)),
    );
    let marks = "^".repeat(measure_text_width(&step));
    Some([
        format!("{number}| {before}{step}{after}"),
        format!("{margin}| {indent}{marks} {note}")
            .trim_end()
            .to_owned(),
    ])
}

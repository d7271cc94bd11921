//! The report for a terminal. Every piece of text passes through [`printable`].

use console::{Alignment, Color, Style, Term, measure_text_width, pad_str};

use super::groups::Group;
use super::model::{Case, Headroom, Problem, Report};
use super::source;
use super::words::{self, grouped};
use crate::log::excerpt;
use crate::model::finding::Severity;
use crate::model::text::printable;

const STATEMENTS_PER_FINDING: usize = 3;
const ITEMS_PER_LIST: usize = 20;
const OTHER_PLACES: usize = 8;
const SQL_CHARACTERS: usize = 300;
const BAR_CELLS: usize = 10;
const INDENT: &str = "    ";

#[derive(Clone, Copy, Debug, Default)]
pub struct Layout {
    /// Shorten no list.
    pub all: bool,
    pub colour: bool,
    /// Where sentences wrap. In a pipe they do not, so that `grep` finds them.
    pub width: Option<usize>,
}

impl Layout {
    pub fn of_stdout(all: bool) -> Self {
        let columns = Term::stdout().size_checked().map(|(_, columns)| columns);
        Self {
            all,
            colour: console::colors_enabled(),
            width: columns.map(|columns| usize::from(columns).clamp(60, 120)),
        }
    }
}

struct Sheet<'a> {
    report: &'a Report,
    layout: Layout,
    out: String,
}

pub fn render(report: &Report, layout: Layout) -> String {
    let out = String::new();
    let mut sheet = Sheet {
        report,
        layout,
        out,
    };
    sheet.prose("fbaudit report: ", &words::scope(report), Style::new());
    sheet.not_audited();
    sheet.in_short();
    sheet.findings();
    sheet.roundings();
    sheet.headroom();
    sheet.worklist();
    let pressing = |row: &Headroom| row.severity > Severity::Info;
    let hint = if !report.findings.is_empty() {
        Some("`fbaudit explain RULE` says why a rule matters.")
    } else {
        let hint = "`fbaudit explain near-overflow` says how to widen a column.";
        report.headroom.iter().any(pressing).then_some(hint)
    };
    if let Some(hint) = hint {
        sheet.prose(sheet.gap(), hint, Style::new().dim());
    }
    sheet.out
}

fn tone(severity: Severity) -> Style {
    Style::new().bold().fg(match severity {
        Severity::Critical => Color::Red,
        Severity::Warning => Color::Yellow,
        Severity::Info => Color::Cyan,
    })
}

impl Sheet<'_> {
    fn not_audited(&mut self) {
        let (report, skipped) = (self.report, words::skipped(self.report));
        if report.not_audited.is_empty() && skipped.is_empty() {
            return;
        }
        self.heading("NOT AUDITED");
        self.list(
            report.not_audited.iter(),
            ITEMS_PER_LIST,
            |sheet, problem| {
                sheet.problem(problem, "!", Severity::Warning);
            },
        );
        for line in skipped {
            self.prose("  ", &line, Style::new());
        }
    }

    fn in_short(&mut self) {
        self.heading("IN SHORT");
        for (label, sentence) in words::in_short(self.report) {
            self.prose(&format!("  {label:<17}"), &sentence, Style::new());
        }
    }

    fn findings(&mut self) {
        let all = self.layout.all;
        let (full, brief): (Vec<_>, Vec<_>) =
            (self.report.groups.iter()).partition(|group| all || group.severity > Severity::Info);
        if !full.is_empty() {
            self.heading("FINDINGS, WORST FIRST");
        }
        self.list(full.into_iter(), ITEMS_PER_LIST, Self::group);
        if !brief.is_empty() {
            self.heading("FOR INFORMATION");
        }
        self.list(brief.into_iter(), ITEMS_PER_LIST, |sheet, group| {
            sheet.group_headline(group);
            let (_, case) = sheet.report.member(group.members[0]);
            sheet.prose(INDENT, &case.example.message, Style::new());
        });
    }

    fn group_headline(&mut self, group: &Group) {
        let place = words::group_place(self.report, group);
        self.headline(
            group.severity.name(),
            group.severity,
            &place,
            &group.rule,
            group.count,
        );
    }

    fn group(&mut self, group: &Group) {
        self.group_headline(group);
        let report = self.report;
        let cases: Vec<&Case> = group
            .members
            .iter()
            .map(|&it| report.member(it).1)
            .collect();
        match group.cause {
            Some(_) if !self.layout.all => {
                self.cases(&cases[..1]);
                let others = words::others(report, group, OTHER_PLACES);
                self.prose(&format!("{INDENT}  also "), &others, Style::new());
            }
            _ => self.cases(&cases),
        }
        self.out.push('\n');
    }

    fn roundings(&mut self) {
        let report = self.report;
        if report.roundings.is_empty() {
            return;
        }
        self.heading("MOVED BY COMMITTED ROUNDINGS");
        let shown = self.at_most(ITEMS_PER_LIST);
        let mut rows = vec![["column", "type", "writes", "net", "absolute", ""].map(String::from)];
        rows.extend(report.roundings.iter().take(shown).map(|row| {
            [
                words::place(report, &row.database, &row.column),
                words::type_name(&row.column).into(),
                grouped(row.committed.count),
                words::signed(&row.committed.net),
                words::number(&row.committed.absolute),
                words::caveat(row),
            ]
            .map(|cell| printable(&cell).into_owned())
        }));
        let width = |at: usize| rows.iter().map(|row| measure_text_width(&row[at])).max();
        let widths = [0, 1, 2, 3, 4, 5].map(|at| width(at).unwrap_or(0));
        for (number, row) in rows.iter().enumerate() {
            let cells = row
                .iter()
                .zip(widths)
                .enumerate()
                .map(|(at, (cell, width))| {
                    let figure = (2..5).contains(&at);
                    let side = if figure {
                        Alignment::Right
                    } else {
                        Alignment::Left
                    };
                    pad_str(cell, width, side, None)
                });
            let line = cells.collect::<Vec<_>>().join("  ");
            let style = if number == 0 {
                Style::new().dim()
            } else {
                Style::new()
            };
            self.verbatim("  ", line.trim_end(), style);
        }
        self.more(report.roundings.len().saturating_sub(shown));
    }

    fn headroom(&mut self) {
        let rows = &self.report.headroom;
        if rows.is_empty() {
            return;
        }
        self.heading("HEADROOM");
        self.list(rows.iter(), self.report.notable_rows(), Self::range);
    }

    fn range(&mut self, row: &Headroom) {
        let full = ((row.used_percent / 100.0 * BAR_CELLS as f64) as usize).min(BAR_CELLS);
        let bar = "█".repeat(full) + &"░".repeat(BAR_CELLS - full);
        let gauge = format!("{bar} {:>5.1}%", row.used_percent);
        let gauge = self.paint(&gauge, tone(row.severity));
        let place = words::place(self.report, &row.database, &row.column);
        let (kind, extent) = (words::type_name(&row.column), words::extent(row));
        let parts = [place.as_str(), kind, &extent];
        let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        self.verbatim(&format!("  {gauge}  "), &parts.join("  "), Style::new());
        let style = match row.forecast.date {
            Some(_) => Style::new().bold(),
            None => Style::new().dim(),
        };
        let projection = words::projection(row, self.report.now);
        self.prose(&" ".repeat(BAR_CELLS + 11), &projection, style);
    }

    fn worklist(&mut self) {
        let report = self.report;
        if !report.worklist.is_empty() {
            self.heading("WORKLIST: FROM DIALECT 1 TO 3");
        }
        for (number, step) in (1..).zip(&report.worklist) {
            let task = format!("{} ({})", step.task, grouped(step.items as u64));
            self.prose(&format!("  {number}. "), &task, Style::new().bold());
            self.list(report.items(step), ITEMS_PER_LIST, |sheet, problem| {
                sheet.problem(problem, problem.severity.name(), problem.severity);
            });
        }
    }

    fn headline(&mut self, label: &str, severity: Severity, place: &str, rule: &str, count: u64) {
        let parts = [
            self.paint(label, tone(severity)),
            self.paint(place, Style::new().bold()),
            self.paint(rule, Style::new()),
            words::times(count),
        ];
        let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        self.out += &format!("  {}\n", parts.join("  "));
    }

    fn problem(&mut self, problem: &Problem, label: &str, severity: Severity) {
        let place = words::place(self.report, &problem.database, &problem.column);
        self.headline(label, severity, &place, &problem.rule, problem.count);
        self.cases(&problem.statements.iter().collect::<Vec<_>>());
        self.out.push('\n');
    }

    fn cases(&mut self, all: &[&Case]) {
        let shown = self.at_most(STATEMENTS_PER_FINDING).min(all.len());
        let cases = &all[..shown];
        for (at, case) in cases.iter().enumerate() {
            if let Some(price) = case.price() {
                self.prose(INDENT, &words::price(&price), Style::new().bold());
            }
            if at == 0 || cases[at - 1].example.message != case.example.message {
                self.prose(INDENT, &case.example.message, Style::new());
            }
            for line in excerpt::lines(&case.example.worked).iter().flatten() {
                self.verbatim(&format!("{INDENT}  "), line, Style::new().cyan());
            }
            self.case(case);
            // Statements that share a fix have it once, after the last of them.
            let shared = cases.get(at + 1).map(|next| &next.example.fix) == Some(&case.example.fix);
            if let (Some(fix), false) = (&case.example.fix, shared) {
                self.fix(fix);
            }
        }
        self.more(all.len() - shown);
    }

    fn case(&mut self, case: &Case) {
        if let Some(sql) = case
            .example
            .sql
            .as_ref()
            .or(case.example.expression.as_ref())
        {
            let sql = words::shorten(sql.clone(), self.at_most(SQL_CHARACTERS));
            for (at, line) in source::sql_lines(&sql).enumerate() {
                let lead = format!("{INDENT}  {} ", if at == 0 { "in  " } else { "    " });
                self.verbatim(&lead, line, Style::new());
            }
        }
        if let Some(statement) = &case.example.worked.reproduce {
            self.verbatim(&format!("{INDENT}  try  "), statement, Style::new());
        }
        let circumstances = words::circumstances(case);
        self.prose(
            &format!("{INDENT}  seen "),
            &circumstances,
            Style::new().dim(),
        );
    }

    fn fix(&mut self, fix: &str) {
        for (at, line) in source::fix_lines(fix).into_iter().enumerate() {
            let lead = format!("{INDENT}  {} ", if at == 0 { "fix " } else { "    " });
            // A break inside a quoted name would spoil what is pasted.
            if source::is_sql(line) {
                self.verbatim(&lead, line, Style::new().green());
            } else {
                self.prose(&lead, line, Style::new().green());
            }
        }
    }

    fn at_most(&self, limit: usize) -> usize {
        if self.layout.all { usize::MAX } else { limit }
    }

    fn list<T>(
        &mut self,
        mut items: impl Iterator<Item = T>,
        limit: usize,
        show: fn(&mut Self, T),
    ) {
        for item in items.by_ref().take(self.at_most(limit)) {
            show(self, item);
        }
        self.more(items.count());
    }

    fn more(&mut self, hidden: usize) {
        if hidden > 0 {
            let text = format!("and {} more, which --all shows", grouped(hidden as u64));
            self.verbatim(INDENT, &text, Style::new().dim());
        }
    }

    /// What it takes to have one blank line.
    fn gap(&self) -> &'static str {
        if self.out.ends_with("\n\n") { "" } else { "\n" }
    }

    fn heading(&mut self, title: &str) {
        self.verbatim(self.gap(), title, Style::new().bold().underlined());
    }

    fn paint(&self, text: &str, style: Style) -> String {
        let style = style.force_styling(self.layout.colour && !text.is_empty());
        style.apply_to(printable(text)).to_string()
    }

    fn verbatim(&mut self, lead: &str, text: &str, style: Style) {
        self.out += &format!("{lead}{}\n", self.paint(text, style));
    }

    /// Wraps `text`, with its later lines under its first.
    fn prose(&mut self, lead: &str, text: &str, style: Style) {
        let Some(width) = self.layout.width else {
            return self.verbatim(lead, text, style);
        };
        let indent = measure_text_width(lead.trim_start_matches('\n'));
        let (mut lead, mut line) = (lead.to_owned(), String::new());
        for word in printable(text).split_inclusive(' ') {
            let length = indent + measure_text_width(&line) + measure_text_width(word.trim_end());
            if length > width && !line.is_empty() {
                self.verbatim(&lead, line.trim_end(), style.clone());
                (lead, line) = (" ".repeat(indent), String::new());
            }
            line += word;
        }
        self.verbatim(&lead, &line, style);
    }
}

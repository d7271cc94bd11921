//! The report as one page that needs nothing else. maud escapes all that is spliced in.

use std::collections::BTreeSet;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::groups::Group;
use super::model::{Case, Headroom, Problem, Report};
use super::plot::plot;
use super::source;
use super::words::{self, grouped};
use crate::model::finding::Severity;
use crate::model::rule::Rule;
use crate::model::text::printable;

/// Forbids every request, so that no text in a log can make the page call out.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const MAX_PLOTS: usize = 200;

pub fn render(report: &Report) -> String {
    let skipped = words::skipped(report);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { "fbaudit report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header { h1 { "fbaudit report" } p.faint { (printable(&words::scope(report))) } }
                @if !report.not_audited.is_empty() || !skipped.is_empty() {
                    section #not-audited {
                        h2 { "Not audited" }
                        @for problem in &report.not_audited { (card(report, problem, false)) }
                        @for line in &skipped { p { (printable(line)) } }
                    }
                }
                dl #in-short {
                    @for (label, sentence) in words::in_short(report) {
                        div { dt { (label) } dd { (printable(&sentence).replacen(": ", "\n", 1)) } }
                    }
                }
                (filters(report))
                main {
                    (headroom(report))
                    (roundings(report))
                    (findings(report))
                    p #nothing .faint hidden { "Nothing matches these filters." }
                }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    page.into_string() + "\n"
}

fn filters(report: &Report) -> Markup {
    let rules: BTreeSet<_> = report.findings.iter().map(|one| &one.rule).collect();
    html! {
        // The script shows it; without one the page is simply whole.
        form #filters hidden {
            input type="search" name="text" aria-label="Search"
                placeholder="Filter by table, column, statement or user";
            select name="severity" aria-label="Severity" {
                option value="" { "Any severity" }
                option value="warning critical" { "Warning and critical" }
                option value="critical" { "Critical" }
            }
            select name="rule" aria-label="Rule" {
                option value="" { "Any rule" }
                @for rule in rules { option value=(rule) { (printable(rule)) } }
            }
            select name="database" aria-label="Database" hidden[report.databases.len() < 2] {
                option value="" { "Any database" }
                @for one in &report.databases { option value=(one.name) { (printable(&one.name)) } }
            }
        }
    }
}

fn headroom(report: &Report) -> Markup {
    let rows = &report.headroom;
    let (shown, folded) = rows.split_at(report.notable_rows());
    html! {
        @if !rows.is_empty() {
            section #headroom {
                h2 { "Headroom" }
                @for row in shown { (range(report, row, true)) }
                @if !folded.is_empty() {
                    details.rest {
                        summary { (grouped(folded.len() as u64)) " more" }
                        @for (at, row) in folded.iter().enumerate() {
                            (range(report, row, at < MAX_PLOTS))
                        }
                    }
                }
            }
        }
    }
}

fn range(report: &Report, row: &Headroom, plotted: bool) -> Markup {
    let rule = Rule::for_range(row.column.generator.is_some());
    html! {
        div.item.range data-severity=(row.severity.name()) data-rule=(rule.id())
            data-database=[&row.database] {
            div {
                b { (printable(&words::place(report, &row.database, &row.column))) }
                div.faint { (printable(words::type_name(&row.column))) " " (words::extent(row)) }
            }
            div {
                div.gauge {
                    div.bar { div style={ "width:" (row.used_percent.min(100.0)) "%" } {} }
                    b { (format!("{:.1}%", row.used_percent)) }
                }
                div.faint[row.forecast.date.is_none()] { (words::projection(row, report.now)) }
            }
            div { @if let Some(plot) = plotted.then(|| plot(row)).flatten() { (plot) } }
        }
    }
}

fn roundings(report: &Report) -> Markup {
    let rules = [Rule::RoundedOnWrite.id(), Rule::InexactFloat.id()].join(" ");
    html! {
        @if !report.roundings.is_empty() {
            section #roundings {
                h2 { "Moved by committed roundings" }
                div.scroll { table {
                    tr {
                        th { "Column" } th { "Type" }
                        th.figure { "Writes" } th.figure { "Net" } th.figure { "Absolute" }
                    }
                    @for row in &report.roundings {
                        tr.item data-severity="warning" data-rule=(rules)
                            data-database=[&row.database] {
                            td {
                                b { (printable(&words::place(report, &row.database, &row.column))) }
                                " " span.faint { (words::caveat(row)) }
                            }
                            td { (printable(words::type_name(&row.column))) }
                            td.figure { (grouped(row.committed.count)) }
                            td.figure { (words::signed(&row.committed.net)) }
                            td.figure { (words::number(&row.committed.absolute)) }
                        }
                    }
                } }
            }
        }
    }
}

fn findings(report: &Report) -> Markup {
    html! {
        @if !report.groups.is_empty() {
            section #findings {
                h2 { "Findings, worst first" }
                @for group in &report.groups { (group_card(report, group)) }
            }
        }
        @if !report.worklist.is_empty() {
            section #worklist {
                h2 { "Worklist: from dialect 1 to 3" }
                @for (number, step) in (1..).zip(&report.worklist) {
                    section {
                        h3 { (number) ". " (step.task) }
                        @for problem in report.items(step) { (card(report, problem, true)) }
                    }
                }
            }
        }
    }
}

fn group_card(report: &Report, group: &Group) -> Markup {
    let (first, _) = report.member(group.members[0]);
    let cases: Vec<&Case> = group
        .members
        .iter()
        .map(|&it| report.member(it).1)
        .collect();
    let place = words::group_place(report, group);
    entry(first, Some(group.severity), &place, group.count, &cases)
}

fn card(report: &Report, problem: &Problem, finding: bool) -> Markup {
    let place = words::place(report, &problem.database, &problem.column);
    let cases: Vec<&Case> = problem.statements.iter().collect();
    entry(
        problem,
        finding.then_some(problem.severity),
        &place,
        problem.count,
        &cases,
    )
}

/// What was not audited has no severity.
fn entry(
    problem: &Problem,
    severity: Option<Severity>,
    place: &str,
    count: u64,
    cases: &[&Case],
) -> Markup {
    let (finding, severity) = (severity.is_some(), severity.unwrap_or(Severity::Warning));
    let (worst, others) = cases.split_at(1);
    html! {
        details.card.item[finding] open[severity > Severity::Info] data-severity=(severity.name())
            data-rule=(problem.rule) data-database=[&problem.database] {
            summary {
                @if finding { span.badge { (severity.name()) } }
                @if !place.is_empty() { b { (printable(place)) } }
                @if let Some(title) = words::title(problem) { span { (title) } }
                code.faint { (printable(&problem.rule)) }
                span.count { (words::times(count)) }
            }
            (case(worst[0], None))
            @if !others.is_empty() {
                details.rest {
                    summary { (grouped(others.len() as u64)) " more" }
                    @for other in others { (case(other, worst[0].example.fix.as_ref())) }
                }
            }
        }
    }
}

fn case(case: &Case, known_fix: Option<&String>) -> Markup {
    let example = &case.example;
    html! {
        div.case {
            @if let Some(price) = case.price() { p.price { (words::price(&price)) } }
            p { (printable(&example.message)) }
            @if let Some(excerpt) = &example.worked.excerpt {
                pre.excerpt {
                    @if let Some(line) = example.worked.line { span.faint { (line) " | " } }
                    (printable(&excerpt.before)) mark { (printable(&excerpt.step)) } (printable(&excerpt.after))
                    @if !excerpt.note.is_empty() { "\n" span.faint { (printable(&excerpt.note)) } }
                }
            }
            @if let Some(sql) = example.sql.as_ref().or(example.expression.as_ref()) {
                pre { (lines(source::sql_lines(sql))) }
            }
            @if let Some(fix) = example.fix.as_ref().filter(|&fix| Some(fix) != known_fix) {
                pre.fix { (lines(source::fix_lines(fix))) }
            }
            @if let Some(statement) = &example.worked.reproduce {
                pre { span.faint { "-- Shows it on any database:\n" } (printable(statement)) }
            }
            p.faint { (printable(&words::circumstances(case))) }
        }
    }
}

fn lines<'a>(lines: impl IntoIterator<Item = &'a str>) -> String {
    let lines: Vec<_> = lines.into_iter().map(printable).collect();
    lines.join("\n")
}

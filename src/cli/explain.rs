//! `fbaudit explain`, and the manual's page of rules, both from the text beside each rule.

use std::io::Write;
use std::process::ExitCode;

use super::Exit;
use crate::model::cause::{Cause, RuleOrCause};
use crate::model::rule::Rule;
use crate::rules::Page;

const WIDTH: usize = 96;

#[derive(clap::Args)]
pub struct Arguments {
    /// A rule's id, as in a finding; without one, the rules are listed
    rule: Option<String>,
    /// Print docs/rules.md
    #[arg(long, hide = true, conflicts_with = "rule")]
    markdown: bool,
}

pub fn run(arguments: &Arguments) -> Exit {
    let text = match &arguments.rule {
        Some(typed) => match typed.parse()? {
            RuleOrCause::Rule(rule) => explanation(rule),
            RuleOrCause::Cause(cause) => gap(cause),
        },
        None if arguments.markdown => manual(),
        None => list(),
    };
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn list() -> String {
    let width = Rule::ids().map(str::len).max().unwrap_or(0);
    let line = |rule: &Rule| {
        format!(
            "{:width$}  {}\n",
            rule.id(),
            crate::rules::page(*rule).title
        )
    };
    let lines: String = Rule::ALL.iter().map(line).collect();
    format!("{lines}\n`fbaudit explain RULE` says why a rule matters and what to do about it.\n")
}

fn gap(cause: Cause) -> String {
    let (name, meaning) = (cause.name(), cause.meaning());
    format!(
        "{name}: {meaning}\n\nThis is a gap in the audit, not a rule. Its record says what to do.\n"
    )
}

fn explanation(rule: Rule) -> String {
    let page = crate::rules::page(rule);
    let example: String = (page.example.trim().lines())
        .map(|line| format!("    {line}").trim_end().to_owned() + "\n")
        .collect();
    format!(
        "{}: {}\n\n{}\nExample\n\n{example}\nFix\n\n{}",
        rule.id(),
        page.title,
        wrapped(page.why),
        wrapped(page.fix)
    )
}

fn manual() -> String {
    let mut text = "# Rules\n\n\
        <!-- Generated from src/rules by `fbaudit explain --markdown > docs/rules.md`. -->\n\n\
        `fbaudit explain RULE` prints the same text. The settings file can switch a rule off, or\n\
        ignore it by table, column, user or statement.\n\n\
        | rule | meaning |\n|---|---|\n"
        .to_owned();
    for rule in Rule::ALL {
        text += &format!(
            "| [`{0}`](#{0}) | {1} |\n",
            rule.id(),
            crate::rules::page(*rule).title
        );
    }
    for rule in Rule::ALL {
        let Page {
            title,
            why,
            example,
            fix,
        } = crate::rules::page(*rule);
        text += &format!(
            "\n## {}\n\n{title}.\n\n{}\n```sql\n{}\n```\n\n{}",
            rule.id(),
            wrapped(why),
            example.trim(),
            wrapped(&format!("**Fix.** {}", fix.trim()))
        );
    }
    text
}

/// Breaks the lines of prose that are too long. Tables and indented code are left as they are.
fn wrapped(text: &str) -> String {
    let mut out = String::new();
    for line in text.trim().lines() {
        let mut rest = line;
        let indent = if line.starts_with("- ") { "  " } else { "" };
        while rest.len() > WIDTH
            && !line.starts_with(['|', ' '])
            && let Some(at) = rest.bytes().take(WIDTH).rposition(|byte| byte == b' ')
        {
            out.extend([&rest[..at], "\n", indent]);
            rest = &rest[at + 1..];
        }
        out.extend([rest, "\n"]);
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_is_in_step_with_the_rules() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/rules.md");
        if std::env::var("INSTA_UPDATE").is_ok_and(|mode| mode == "always") {
            std::fs::write(path, manual()).unwrap();
        }
        assert!(
            manual() == std::fs::read_to_string(path).unwrap(),
            "run this test with INSTA_UPDATE=always"
        );
    }

    #[test]
    fn every_rule_is_explained() {
        for rule in Rule::ALL {
            let page = crate::rules::page(*rule);
            let parts = [page.title, page.why, page.example, page.fix];
            assert!(parts.iter().all(|part| !part.trim().is_empty()), "{rule:?}");
        }
    }

    #[test]
    fn prose_wraps_between_words_and_tables_do_not() {
        let long = "größer ".repeat(20);
        let text = wrapped(&long);
        assert_eq!(text.lines().count(), 2);
        assert!(text.split_whitespace().eq(long.split_whitespace()));
        assert_eq!(wrapped(&format!("| {long}|")).lines().count(), 1);
    }
}

//! The place that the server names for an error in PSQL.

use super::step::blame_within;
use super::{in_step, with_extent};
use crate::model::code::{CodeKind, CodeName, Position};
use crate::model::finding::{Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::rules::formula::Extremes;
use crate::rules::formula::worked::place;
use crate::sql::Source;
use crate::sql::graph::Span;
use crate::sql::lexer::{Lexer, TokenKind};

/// The innermost line of a stack trace, such as `At procedure 'BUMP' line: 3, col: 3`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Trace {
    /// Nothing for the statement's own EXECUTE BLOCK.
    code: Option<CodeName>,
    /// Code that was compiled without debug information has none.
    position: Option<(u32, u32)>,
}

impl Trace {
    pub fn read(arguments: &[String]) -> Option<Self> {
        let line = arguments
            .iter()
            .find_map(|it| it.lines().next()?.strip_prefix("At "))?;
        let (what, position) = match line.rsplit_once(" line: ") {
            Some((what, numbers)) => {
                let (line, column) = numbers.split_once(", col: ")?;
                (what, line.parse().ok().zip(column.trim().parse().ok()))
            }
            None => (line, None),
        };
        let (kind, name) = what.split_once(" '").unwrap_or((what, ""));
        let name = name.strip_suffix('\'').unwrap_or(name);
        let code = match kind {
            "block" => None,
            "procedure" => Some(CodeName::new(CodeKind::Procedure, name)),
            "function" => Some(CodeName::new(CodeKind::Function, name)),
            "trigger" => Some(CodeName::new(CodeKind::Trigger, name)),
            _ => return None,
        };
        Some(Self { code, position })
    }

    /// `statement` is the client's. Nothing if the trace tells no more than that does.
    pub fn finding(&self, statement: &Source<'_>, extremes: Extremes<'_>) -> Option<Finding> {
        let packaged = self.code.as_ref().and_then(|it| it.name.split_once('.'));
        let package = packaged.map(|(package, _)| CodeName::new(CodeKind::Package, package));
        let source = match &self.code {
            Some(code) => [Some(code), package.as_ref()]
                .into_iter()
                .find_map(|it| Source::code(it?, statement.schema, statement.engine)),
            None => Some(*statement),
        };
        let place = match (&self.code, self.position) {
            (Some(code), Some((line, _))) => format!("{code}, line {line}"),
            (Some(code), None) => code.to_string(),
            (None, position) => format!("line {} of the block", position?.0),
        };
        let blamed = source.and_then(|source| self.in_source(&source, &place, extremes));
        blamed.or_else(|| {
            let message = Text::from(format!("The server raised a numeric overflow in {place}"));
            let mut finding = Finding::new(Rule::OverflowError, Severity::Critical, message);
            (finding.worked.line, finding.worked.column) = self.position.unzip();
            self.code.as_ref()?;
            Some(finding.fix(super::SCAN))
        })
    }

    fn in_source(
        &self,
        source: &Source<'_>,
        place: &str,
        extremes: Extremes<'_>,
    ) -> Option<Finding> {
        let (line, column) = self.position?;
        let analysis = source.analyze();
        let graph = analysis.graph.as_ref()?;
        let mut tokens = Lexer::new(&graph.source, graph.engine.client_dialect).code();
        let (mut position, mut passed) = (source.start, 0);
        let first = tokens.find(|token| {
            position = position.after(&graph.source[passed..token.span.start]);
            passed = token.span.start;
            (position.line, position.column) >= (line, column)
        })?;
        (position == Position { line, column }).then_some(())?;
        let header = first.is_any(&graph.source, &["IF", "WHILE", "FOR"]);
        let last = tokens.find(|it| {
            it.kind == TokenKind::Symbol(b';')
                || header && it.is_any(&graph.source, &["BEGIN", "DO"])
        });
        let span = Span {
            start: first.span.start,
            end: last.map_or(graph.source.len(), |it| it.span.start),
        };
        let blame = blame_within(&analysis, span, extremes);
        let step = blame.as_ref().map_or(span, |it| it.span);
        let mut finding = blame.map_or_else(|| with_extent(graph.excerpt(span)), in_step);
        finding.message = finding.message.words(format!(", in {place}"));
        place::mark(
            &mut finding.worked,
            &graph.source,
            source.start,
            step,
            String::new(),
        );
        Some(finding)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_innermost_line_of_a_trace_is_read() {
        let read = |text: &str| Trace::read(&["other".to_owned(), text.to_owned()]);
        let trace = |code, position| Some(Trace { code, position });
        let named = |kind, name| Some(CodeName::new(kind, name));
        assert_eq!(
            read("At trigger 'T' line: 3, col: 5\nAt procedure 'P' line: 9, col: 1"),
            trace(named(CodeKind::Trigger, "T"), Some((3, 5)))
        );
        assert_eq!(read("At procedure 'A line: B'"), None);
        assert_eq!(
            read("At function 'F'"),
            trace(named(CodeKind::Function, "F"), None)
        );
        assert_eq!(
            read("At block line: 1, col: 40"),
            trace(None, Some((1, 40)))
        );
        assert_eq!(read("At last"), None);
    }
}

use super::wording::{MAX_INPUTS, MAX_PLACES, about, on};
use super::worked::place;
use super::{Facts, distinct};
use crate::eval::datum::Fault;
use crate::eval::print::type_name;
use crate::eval::program::{Kind, OWN, Program};
use crate::eval::shown::as_returned;
use crate::eval::trial::{Seen, Workings};
use crate::eval::upgrade::{Change, Difference, Side, differences};
use crate::model::engine::{Dialect, Engine, Version};
use crate::model::finding::{Basis, Finding, Severity, Text};
use crate::model::rule::Rule;
use crate::model::schema::DataType;
use crate::number::{Decimal, NumberType};
use crate::rules::Page;
use crate::sql::graph::{Graph, NodeId, Op};
use crate::sql::typing::Typing;
use crate::sql::{self, Source};

pub const PAGE: Page = Page {
    title: "A statement gives another value, type or overflow on a later Firebird",
    why: "From Firebird 4 on, a SUM, a product or a quotient of BIGINT-sized numbers is an INT128. \
          A program that binds it as 64 bits fails, and an old client library cannot read it at \
          all. A literal of more than 18 digits is an INT128 or a DECFLOAT. From Firebird 3 on, \
          COUNT is a BIGINT.\n\n\
          `fbaudit scan --target VERSION` works each formula of the stored code, and of the \
          statements in `--statements`, as both versions compute. Another value, another type of a \
          result column, or a new error is a `warning`. An overflow that goes away is `info`. \
          `result` is today's number, and `value` that of the target.\n\n\
          In front of Firebird 2.5 or 3, the proxy logs each statement that may change as `info`, \
          for that scan to work.",
    example: "\
-- amount is NUMERIC(18,2)
SELECT SUM(amount) FROM invoice;  -- Firebird 3: NUMERIC(18,2)
                                  -- Firebird 4: NUMERIC(38,2)",
    fix: "CAST the result to the type that it has today. `SET BIND OF INT128 TO LEGACY` does that \
          for a whole connection, and `DataTypeCompatibility` in firebird.conf for the server.",
};

const RULE: Rule = Rule::VersionDependentSql;

/// Collects a client's statement by its types alone, since no target is known yet.
pub(super) fn check(facts: &Facts<'_>) -> Vec<Finding> {
    let (graph, kind) = (facts.graph, &facts.analysis.kind);
    let computes = facts.code.is_none() && matches!(kind, sql::Kind::Select | sql::Kind::Write);
    if !computes || graph.engine.version.has_wide_types() {
        return Vec::new();
    }
    let first = (0..graph.nodes.len()).find_map(|id| Some((id, newest_type(graph, id)?)));
    let finding = first.map(|(id, later)| {
        let (today, later) = (name(graph.data_type(id)), name(later));
        let said = format!("is {today} here, and {later} on {}", Version::NEWEST);
        about(graph, id, RULE, Severity::Info, said).fix(
            "Before an upgrade, give this log to `fbaudit scan --target VERSION --statements`.",
        )
    });
    finding.into_iter().collect()
}

/// Nothing if the node keeps its type, given those that its operands have today.
fn newest_type(graph: &Graph, id: NodeId) -> Option<DataType> {
    let (node, dialect) = (&graph.nodes[id], graph.engine.client_dialect);
    let operand = |at: usize| node.operands.get(at).map(|&it| graph.data_type(it));
    let typed = |version| {
        let typing = Typing { version, dialect };
        match node.op {
            Op::Arithmetic(operator) => Some(typing.arithmetic(operator, operand(0)?, operand(1)?)),
            Op::Sum => Some(typing.unary(&node.op, operand(0)?, true)),
            Op::Other if node.result && is_count(graph, id) => typing.function("COUNT", None, &[]),
            _ => None,
        }
    };
    typed(Version::NEWEST)
        .filter(|&later| !node.opaque && Some(later) != typed(graph.engine.version))
}

fn is_count(graph: &Graph, id: NodeId) -> bool {
    let text = graph.nodes[id].span.of(&graph.source);
    text.split_once('(')
        .is_some_and(|it| it.0.trim().eq_ignore_ascii_case("COUNT"))
}

/// What `source` does differently on `target`, and whether every formula was tried.
pub fn compare(source: &Source<'_>, target: Version, seen: Seen<'_>) -> (Vec<Finding>, bool) {
    let upgraded = Source {
        engine: Engine {
            version: target,
            ..source.engine
        },
        ..*source
    };
    let (today, later) = (source.analyze_whole(), upgraded.analyze_whole());
    let both = today.graph.as_ref().zip(later.graph.as_ref());
    let Some((graph, later)) = both.filter(|it| !it.0.system) else {
        return (Vec::new(), true);
    };
    let workings = Workings::untried(graph, source);
    let (found, complete) = differences(&workings, &Workings::untried(later, &upgraded), seen);
    let move_to = Upgrade {
        program: &workings.program,
        target,
        is_stored: source.stored.is_some(),
    };
    // Stored code that is only called here has a finding of its own.
    let is_own = |it: &&Difference| {
        source.stored.is_none()
            || it.change == Change::Type
            || move_to.program.sites[it.blamed].unit == OWN
    };
    let worked = found.iter().filter(is_own).map(|it| move_to.finding(it));
    let is_worked = |node: NodeId| {
        found
            .iter()
            .any(|it| move_to.program.destinations[it.destination].node == node)
    };
    let results = graph.flow.results.iter().zip(&later.flow.results);
    let retyped = results.filter_map(|(&own, &other)| {
        let types = (graph.number(own)?, later.number(other)?);
        (types.0 != types.1 && !is_worked(own))
            .then(|| move_to.retyped(own, DataType::Number(types.1)))
    });
    let literals = graph.nodes.iter().zip(&later.nodes).enumerate();
    let long = literals.filter_map(|(id, (own, _))| {
        let is_unread =
            matches!(own.op, Op::Literal { .. }) && graph.data_type(id) == DataType::Other;
        Some(move_to.long_literal(id, later.number(id).filter(|_| is_unread)?))
    });
    (
        distinct(worked.chain(retyped).chain(long).take(MAX_PLACES).collect()),
        complete,
    )
}

struct Upgrade<'a> {
    program: &'a Program,
    target: Version,
    is_stored: bool,
}

impl Upgrade<'_> {
    fn finding(&self, difference: &Difference) -> Finding {
        let (program, target) = (self.program, self.target);
        let Difference { today, later, .. } = difference;
        let (destination, site) = (
            &program.destinations[difference.destination],
            &program.sites[difference.blamed],
        );
        let node = match difference.change != Change::Type && site.unit == OWN {
            true => site.node,
            false => destination.node,
        };
        let mut finding = match difference.change {
            Change::Type => self.retyped(node, later.data_type),
            Change::Value => self
                .about(
                    node,
                    Severity::Warning,
                    format!("gives another number on {target}"),
                )
                .fix("Decide which is right, and say so with a CAST or a ROUND."),
            Change::StartsFailing => self
                .about(
                    node,
                    Severity::Warning,
                    format!("fails on {target}, where it works today"),
                )
                .fix("CAST its operands to smaller types, or its result to a larger one."),
            Change::StopsFailing => self
                .about(
                    node,
                    Severity::Info,
                    format!("fails today, where it works on {target}"),
                )
                .fix("None is needed, unless some code counts on that error."),
        };
        let mut message = std::mem::take(&mut finding.message).words(". For example, ");
        for (at, (name, value)) in difference.inputs.iter().take(MAX_INPUTS).enumerate() {
            message = message
                .words(if at == 0 { "with " } else { "and " })
                .sql(name)
                .words(" = ")
                .value(value)
                .words(" ");
        }
        let number = |side: &Side| side.value.as_ref().ok().and_then(as_returned);
        (finding.result, finding.value) = (number(today), number(later));
        message = outcome(message.words("it gives "), today);
        finding.message = match finding.result.is_some() && finding.result == finding.value {
            true => message.words(", in the one type or the other"),
            false => outcome(message.words(" here, and "), later).words(" there"),
        };
        let worked = &mut finding.worked;
        (worked.inputs, worked.basis) = (
            Some(difference.inputs.iter().cloned().collect()),
            Some(Basis::Example),
        );
        worked.reproduce = difference
            .statement
            .clone()
            .filter(|_| finding.result.is_some());
        match &destination.kind {
            Kind::Stored(target) => on(finding, target),
            _ => finding,
        }
    }

    fn retyped(&self, node: NodeId, later: DataType) -> Finding {
        let graph = self.program.own_graph();
        let (today, later, target) = (name(graph.data_type(node)), name(later), self.target);
        let when = if self.is_stored {
            ", once it is compiled again"
        } else {
            ""
        };
        let fix = Text::from("To keep its type, write CAST(")
            .sql(graph.text(node))
            .words(format!(" AS {today})."));
        let said = format!("is {today} here, and {later} on {target}{when}");
        let mut finding = self.about(node, Severity::Warning, said).fix(fix);
        if is_count(graph, node) {
            let one = Some(Decimal::scaled(1, 0));
            (finding.result, finding.value) = (one.clone(), one);
            let worked = &mut finding.worked;
            (worked.inputs, worked.basis) = (Some(Default::default()), Some(Basis::Example));
            worked.reproduce = Some("select count(*) from rdb$database".to_owned());
        }
        finding
    }

    /// Before Firebird 4 nearly all of them are errors. One in code that has compiled is a double.
    fn long_literal(&self, node: NodeId, later: NumberType) -> Finding {
        let (severity, today) = match self.is_stored {
            true => (Severity::Warning, "a double"),
            false => (Severity::Info, "an error or a double"),
        };
        let said = format!(
            "is {today} here, and {} on {}",
            name(DataType::Number(later)),
            self.target
        );
        self.about(node, severity, said)
            .fix("To keep a double, write it with at most 18 digits and an exponent.")
    }

    fn about(&self, node: NodeId, severity: Severity, predicate: String) -> Finding {
        let unit = &self.program.units[OWN];
        let mut finding = about(&unit.graph, node, RULE, severity, predicate);
        let span = unit.graph.bare_span(node);
        place::mark(
            &mut finding.worked,
            &unit.graph.source,
            unit.start,
            span,
            String::new(),
        );
        finding
    }
}

fn outcome(text: Text, side: &Side) -> Text {
    match &side.value {
        Ok(datum) => text.value(datum),
        Err(Fault::Overflow) => text.words("an overflow"),
        Err(_) => text.words("an error"),
    }
}

fn name(data_type: DataType) -> String {
    let has_all_types = Engine {
        version: Version::NEWEST,
        client_dialect: Dialect::THREE,
        database_dialect: None,
    };
    type_name(data_type, has_all_types)
        .unwrap_or_else(|| "a number with more than 18 decimals".into())
}

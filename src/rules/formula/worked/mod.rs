//! The findings that come of evaluating a text's formulas: one for each step to blame.

pub mod place;
mod sentence;

use std::cmp::Reverse;

use super::wording::{MAX_PLACES, on};
use super::{Facts, unworked};
use crate::eval::formula::StepId;
use crate::eval::program::{Kind, OWN, Site};
use crate::eval::shown::Shown;
use crate::eval::trial::{Price, Seen, Trial, Workings};
use crate::fix::edit::{self, Proposal, Subject};
use crate::model::finding::{Basis, Edit, Finding, Severity};
use crate::sql::graph::Span;
use crate::sql::{Analysis, Source};

/// Each edit costs several analyses of the whole text, so only the worst faults get one.
const MAX_EDITED: usize = 12;

/// A text whose formulas have been evaluated.
#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub source: &'a Source<'a>,
    pub workings: &'a Workings,
    pub seen: Seen<'a>,
}

/// A formula with inputs that it gets wrong.
struct Fault<'a> {
    trial: &'a Trial,
    shown: Shown<'a>,
    basis: Basis,
    /// In the program.
    blamed: StepId,
}

impl Work<'_> {
    pub(super) fn findings(&self) -> Vec<Finding> {
        let mut faults: Vec<Fault<'_>> =
            self.workings.trials.iter().filter_map(Fault::of).collect();
        faults.retain(|fault| !self.is_reported_elsewhere(fault));
        faults.sort_by_key(|fault| {
            let price = fault.trial.price.as_ref();
            Reverse((
                fault.trial.is_warning(),
                price.map(|it| (it.wrong, it.sums().map(|it| it.1))),
            ))
        });
        let mut findings = Vec::new();
        let mut said: Vec<String> = Vec::new();
        let mut edited: Vec<(Vec<usize>, Option<Proposal>)> = Vec::new();
        for (at, fault) in faults.iter().enumerate() {
            let key = self.step_text(fault.blamed);
            if findings.len() == MAX_PLACES || said.contains(&key) {
                continue;
            }
            said.push(key);
            let mut finding = self.finding(fault);
            let earlier = edited.iter().find(|it| it.0.contains(&at));
            if let Some((_, proposal)) = earlier {
                finding.fix = Some(sentence::fix(self, fault, proposal.as_ref()));
            } else if fault.trial.is_warning() && edited.len() < MAX_EDITED {
                let group = self.sharing_steps(&faults, at);
                let trials: Vec<&Trial> = group.iter().map(|&it| faults[it].trial).collect();
                let proposal =
                    self.with_subject(|it| edit::for_trials(it, &trials, fault.shown.binary));
                finding.fix = Some(sentence::fix(self, fault, proposal.as_ref()));
                let edits = proposal
                    .as_ref()
                    .filter(|it| it.clean)
                    .map(|it| it.edits.clone());
                let text = self.source.text;
                let taken = |other: &Finding| {
                    overlap(
                        text,
                        &other.worked.edits,
                        edits.as_deref().unwrap_or_default(),
                    )
                };
                if !findings.iter().any(taken) {
                    finding.worked.edits = edits.unwrap_or_default();
                }
                edited.push((group, proposal));
            }
            findings.push(finding);
        }
        findings
    }

    /// Gives a finding about an overflowing step its place and an edit.
    pub(super) fn make_room(&self, span: Span, finding: &mut Finding) {
        let program = &self.workings.program;
        let unit = &program.units[OWN];
        let is_there = |site: &Site| site.unit == OWN && unit.graph.nodes[site.node].span == span;
        let Some(step) = program.sites.iter().position(is_there) else {
            return;
        };
        let span = unit.graph.bare_span(program.sites[step].node);
        place::mark(
            &mut finding.worked,
            self.text(OWN),
            unit.start,
            span,
            String::new(),
        );
        if let Some(proposal) = self.with_subject(|it| edit::for_overflow(it, step)) {
            finding.fix = Some(sentence::replacement(&proposal));
            finding.worked.edits = if proposal.clean {
                proposal.edits
            } else {
                Vec::new()
            };
        }
    }

    /// What the rows say of the formulas that a step is a suspect in, if they were tried.
    pub(super) fn price_at(&self, span: Span) -> Option<&Price> {
        let program = &self.workings.program;
        let is_there = |step: StepId| {
            let site = &program.sites[step];
            site.unit == OWN && program.graph(site).nodes[site.node].span == span
        };
        self.workings.trials.iter().find_map(|trial| {
            let calculation = &trial.calculation;
            let mut suspects = calculation.suspects.iter().map(|&it| calculation.whole[it]);
            trial
                .price
                .as_ref()
                .filter(|it| it.wrong == 0 && suspects.any(is_there))
        })
    }

    fn with_subject<T>(&self, edit: impl FnOnce(Subject<'_>) -> T) -> T {
        let warnings = |analysis: &Analysis| {
            let facts = Facts::of(analysis, self.source.schema);
            let extremes = self.seen.extremes;
            let findings = facts.map(|facts| unworked(&Facts { extremes, ..facts }));
            (findings
                .iter()
                .flatten()
                .filter(|it| it.severity > Severity::Info))
            .count()
        };
        edit(Subject {
            source: self.source,
            workings: self.workings,
            seen: self.seen,
            warnings: &warnings,
        })
    }

    /// The text of a unit, with its secrets blanked.
    fn text(&self, unit: usize) -> &str {
        match unit {
            OWN => &self.workings.text,
            _ => &self.workings.program.units[unit].graph.source,
        }
    }

    /// The same for the copies of a step, as in GROUP BY.
    fn step_text(&self, step: StepId) -> String {
        let program = &self.workings.program;
        let site = &program.sites[step];
        let target = site.target.as_ref().map(|it| &it.name.field);
        format!(
            "{} {} {target:?}",
            site.unit,
            program.graph(site).text(site.node).to_uppercase()
        )
    }

    /// The warnings that cannot be mended apart from the one at `first`.
    fn sharing_steps(&self, faults: &[Fault<'_>], first: usize) -> Vec<usize> {
        let steps = |fault: &Fault<'_>| -> Vec<String> {
            let calculation = &fault.trial.calculation;
            let suspects = calculation.suspects.iter().map(|&it| calculation.whole[it]);
            suspects
                .chain([fault.blamed])
                .map(|it| self.step_text(it))
                .collect()
        };
        let all: Vec<Vec<String>> = faults.iter().map(steps).collect();
        let mut group = vec![first];
        while let Some(next) = (0..faults.len()).find(|at| {
            let shares = |&member: &usize| all[member].iter().any(|it| all[*at].contains(it));
            faults[*at].trial.is_warning() && !group.contains(at) && group.iter().any(shares)
        }) {
            group.push(next);
        }
        group
    }

    /// A scan reports what is wrong within a view, a computed column or a function there.
    fn is_reported_elsewhere(&self, fault: &Fault<'_>) -> bool {
        let program = &self.workings.program;
        let site = &program.sites[fault.blamed];
        let code = program.units[site.unit].code.as_ref();
        let source = code.filter(|_| self.source.stored.is_some());
        let source =
            source.and_then(|code| Source::code(code, self.source.schema, self.source.engine));
        let own = source.and_then(|source| Workings::of(&source, &source.analyze(), self.seen));
        own.is_some_and(|own| {
            // What is no amount is no worse for being averaged or returned with more decimals.
            let lenient = fault.trial.calculation.lenient.is_some();
            let warnings = own.trials.iter().filter(|it| lenient || it.is_warning());
            let mut blamed = warnings
                .filter_map(Fault::of)
                .map(|it| &own.program.sites[it.blamed]);
            blamed.any(|it| it.unit != OWN || it.node == site.node)
        })
    }

    fn finding(&self, fault: &Fault<'_>) -> Finding {
        let program = &self.workings.program;
        let (site, calculation) = (&program.sites[fault.blamed], &fault.trial.calculation);
        let (graph, destination) = (
            program.graph(site),
            &program.destinations[calculation.destination],
        );
        let severity = if fault.trial.is_warning() {
            Severity::Warning
        } else {
            Severity::Info
        };
        let said = sentence::Said::of(program, fault);
        let mut finding = Finding::new(said.rule, severity, said.message);
        finding.expression = Some(graph.text(site.node));
        (finding.value, finding.result) = (
            Some(fault.shown.value.clone()),
            Some(fault.shown.result.clone()),
        );
        finding.fix = Some(sentence::fix(self, fault, None));
        let worked = &mut finding.worked;
        worked.inputs = Some(fault.shown.inputs().into_iter().collect());
        worked.basis = Some(fault.basis);
        worked.reproduce = sentence::reproduce(program, fault);
        let (text, start) = (self.text(site.unit), program.units[site.unit].start);
        place::mark(worked, text, start, graph.bare_span(site.node), said.note);
        if site.unit != OWN {
            (worked.line, worked.column) = (None, None);
        }
        if let Some(price) = &fault.trial.price {
            place::price(&mut finding, price);
        }
        let stored = match &destination.kind {
            Kind::Stored(target) => Some(target),
            _ => program.own_graph().nodes[destination.node].feeds.as_ref(),
        };
        let own = site
            .target
            .as_ref()
            .or(graph.nodes[site.node].feeds.as_ref());
        match own
            .filter(|_| site.unit == OWN && !fault.shown.binary)
            .or(stored)
        {
            Some(target) => on(finding, target),
            None => finding,
        }
    }
}

impl<'a> Fault<'a> {
    fn of(trial: &'a Trial) -> Option<Self> {
        let (inputs, basis) = trial.example.as_ref()?;
        let shown = Shown::of(&trial.calculation, inputs)?;
        Some(Self {
            trial,
            basis: *basis,
            blamed: trial.calculation.whole[shown.blamed],
            shown,
        })
    }
}

/// Whether some edit of one set touches the text that one of the other replaces.
fn overlap(text: &str, left: &[Edit], right: &[Edit]) -> bool {
    let place = |edit: &Edit| text.find(&edit.old).map(|at| (at, at + edit.old.len()));
    (left.iter().filter_map(place)).any(|a| {
        right
            .iter()
            .filter_map(place)
            .any(|b| a.0 < b.1 && b.0 < a.1)
    })
}

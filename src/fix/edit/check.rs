//! Whether an edited text gives the numbers that the original was meant to.

use super::patch::{self, Patch};
use super::writer::Writer;
use super::{Candidate, Subject};
use crate::eval::calculation::{Answer, Calculation, Values};
use crate::eval::datum::{Datum, Fault};
use crate::eval::exact::{self, Ratio};
use crate::eval::examples::Examples;
use crate::eval::formula::Op;
use crate::eval::print::type_name;
use crate::eval::program::{Kind, OWN, Program};
use crate::eval::trial::{Trial, Workings};
use crate::number::Decimal;
use crate::sql::{Analysis, Source};

const SAMPLES: usize = 400;

/// An edit that leaves more of them wrong is no fix.
const MOST_WRONG: usize = SAMPLES / 20;

/// An edit that changes more destinations is not checked, and so not offered.
const MAX_DESTINATIONS: usize = 64;

/// What an edit leaves wrong.
#[derive(Clone, Debug, Default)]
pub struct Left {
    pub wrong: usize,
    pub tried: usize,
    /// Zero for a comparison.
    pub worst: Decimal,
}

impl Left {
    /// Per million.
    pub(super) fn share(&self) -> usize {
        self.wrong * 1_000_000 / self.tried.max(1)
    }
}

pub(super) struct Checked {
    pub candidate: Candidate,
    pub clean: bool,
    pub left: Option<Left>,
}

pub(super) struct Checker<'a> {
    subject: Subject<'a>,
    trials: &'a [&'a Trial],
    original: Analysis,
    /// The warnings that the edited text may get without evaluation.
    warnings: usize,
}

impl<'a> Checker<'a> {
    /// With `fewer`, the edit has to do away with a warning that needs no evaluation.
    pub fn new(subject: Subject<'a>, trials: &'a [&'a Trial], fewer: bool) -> Self {
        let original = subject.source.analyze_whole();
        Self {
            warnings: (subject.warnings)(&original).saturating_sub(fewer.into()),
            subject,
            trials,
            original,
        }
    }

    /// Nothing if the edit changes what it should not, overflows, or helps too little.
    pub fn check(&self, mut candidate: Candidate) -> Option<Checked> {
        let (mut analysis, mut edited) = self.edited(&candidate)?;
        let casts = self.casts_back(&edited.program);
        if casts.as_ref().is_none_or(|casts| !casts.is_empty()) {
            if candidate.frees_results {
                (candidate.caveats).push("The result then has another type.".to_owned());
            } else {
                candidate.patches.extend(casts?);
                (analysis, edited) = self.edited(&candidate)?;
            }
        }
        let types = |it: &Analysis| it.parameters.iter().map(|it| it.number).collect::<Vec<_>>();
        if !candidate.retypes_parameters && types(&analysis) != types(&self.original)
            || (self.subject.warnings)(&analysis) > self.warnings
        {
            return None;
        }
        let (mut left, mut changed) = (Left::default(), Vec::new());
        for at in self.reached(&candidate.patches)? {
            let old = self.subject.workings.calculation(at, self.subject.seen)?;
            let new = edited.calculation(at, self.subject.seen)?;
            self.compare(&old, &new, &mut left)?;
            changed.push(new);
        }
        let mut work = usize::MAX;
        let mut doubtful = changed.into_iter().filter(Calculation::is_doubtful);
        let warns = doubtful.any(|new| Trial::new(new, self.subject.seen, &mut work).is_warning());
        (left.tried > 0).then(|| Checked {
            candidate,
            clean: !warns,
            left: Some(left).filter(|it| it.wrong > 0),
        })
    }

    fn edited(&self, candidate: &Candidate) -> Option<(Analysis, Workings)> {
        let text = &patch::apply(self.subject.source.text, &candidate.patches);
        let source = Source {
            text,
            ..*self.subject.source
        };
        let analysis = source.analyze_whole();
        let edited = Workings::untried(analysis.graph.as_ref()?, &source);
        let count = |workings: &Workings| workings.program.destinations.len();
        (count(&edited) == count(self.subject.workings)).then_some((analysis, edited))
    }

    /// What gives each result the type that programs have bound to. Nothing if no CAST can.
    fn casts_back(&self, edited: &Program) -> Option<Vec<Patch>> {
        let program = &self.subject.workings.program;
        let writer = Writer::new(program);
        let mut casts = Vec::new();
        for (old, new) in program.destinations.iter().zip(&edited.destinations) {
            let described = program.formula.data_type(old.root);
            if matches!(old.kind, Kind::Result | Kind::Operand)
                && described != edited.formula.data_type(new.root)
            {
                casts.push(writer.cast(old.node, &type_name(described, program.formula.engine)?));
            }
        }
        Some(casts)
    }

    /// The destinations whose values pass through what is changed.
    fn reached(&self, patches: &[Patch]) -> Option<Vec<usize>> {
        let program = &self.subject.workings.program;
        let graph = program.own_graph();
        let mut changed: Vec<bool> = Vec::new();
        for (step, site) in program.formula.steps.iter().zip(&program.sites) {
            let declared = (graph.flow.declarations.iter())
                .filter(|(name, _)| site.target.as_ref().is_some_and(|it| it.name == *name));
            let own = (site.unit == OWN && !step.operands.is_empty() && step.op != Op::Decode)
                .then(|| graph.nodes[site.node].span);
            let mut spans = own.into_iter().chain(declared.map(|it| it.1));
            let touched = spans.any(|span| patches.iter().any(|it| span.contains(it.span)));
            changed.push(touched || step.values().any(|it| changed[it]));
        }
        let destinations = program.destinations.iter().enumerate();
        let reached: Vec<usize> = (destinations.filter(|(_, it)| changed[it.root]))
            .map(|(at, _)| at)
            .collect();
        (reached.len() <= MAX_DESTINATIONS).then_some(reached)
    }

    fn compare(&self, old: &Calculation, new: &Calculation, left: &mut Left) -> Option<()> {
        let position = |key: &String| old.inputs.iter().position(|it| it.key == *key);
        let positions: Vec<usize> =
            (new.inputs.iter().map(|it| position(&it.key))).collect::<Option<_>>()?;
        let trial = (self.trials.iter()).find(|it| it.calculation.destination == old.destination);
        let known = trial.and_then(|it| Some(it.example.as_ref()?.0.clone()));
        let made_up = Examples::new(old, self.subject.seen.extremes);
        let samples = if old.inputs.is_empty() { 1 } else { SAMPLES };
        let (mut before, mut after) = (Values::default(), Values::default());
        let mut wrong = 0;
        let shown = usize::from(known.is_some());
        for (count, inputs) in known.into_iter().chain(made_up.take(samples)).enumerate() {
            let had = old.result(&inputs, &mut before);
            let Some(value) = old.meant(&mut before, |_| false) else {
                continue;
            };
            let inputs: Vec<Datum> = positions.iter().map(|&at| inputs[at].clone()).collect();
            let Some(result) = new.result(&inputs, &mut after) else {
                (had.is_none() || !fails_on_the_way(new, &after)).then_some(())?;
                continue;
            };
            left.tried += 1;
            if old.agree(&result, &value) || count >= shown && !same_way(old, &before, new, &after)
            {
                continue;
            }
            wrong += 1;
            (count >= shown && wrong <= MOST_WRONG.min(samples - 1)).then_some(())?;
            if let (Answer::Number(result), Answer::Number(value)) = (&result, &value) {
                let error: Ratio = exact::distance(result, value);
                left.worst = exact::decimal(&error, old.decimals)?.max(left.worst.clone());
            }
        }
        left.wrong += wrong;
        Some(())
    }
}

/// A step raises an error or is not modelled. A right number that is too large to store is not that.
fn fails_on_the_way(calculation: &Calculation, values: &Values) -> bool {
    let steps = &calculation.formula.steps;
    let mut stored = vec![false; steps.len()];
    stored[calculation.root] = true;
    for id in (0..steps.len()).rev() {
        if stored[id] && steps[id].op == Op::Decode {
            steps[id].values().for_each(|it| stored[it] = true);
        }
    }
    values.server[calculation.root].is_err()
        && calculation
            .valued
            .iter()
            .any(|&id| match values.server[id] {
                Err(Fault::Overflow) => !stored[id],
                Err(fault) => fault != Fault::DivisionByZero,
                Ok(_) => false,
            })
}

/// An edit that corrects a comparison sends some inputs down another branch.
fn same_way(old: &Calculation, before: &Values, new: &Calculation, after: &Values) -> bool {
    let conditions = |calculation: &Calculation, values: &Values| -> Vec<bool> {
        let steps = calculation
            .formula
            .steps
            .iter()
            .zip(&values.server)
            .take(calculation.root);
        (steps.filter(|(step, _)| matches!(step.op, Op::Compare(_))))
            .map(|(_, value)| *value == Ok(Datum::Boolean(true)))
            .collect()
    };
    conditions(old, before) == conditions(new, after)
}

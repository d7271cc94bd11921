//! Edits to a formula. Each is made on a copy of the text, which is analyzed and evaluated anew.

mod binary;
mod check;
mod digits;
mod overflow;
pub(super) mod patch;
mod writer;

pub use check::Left;
use check::{Checked, Checker};
use patch::Patch;

use crate::eval::formula::StepId;
use crate::eval::trial::{Seen, Trial, Workings};
use crate::model::finding::Edit;
use crate::sql::{Analysis, Source};

/// A text with its formulas worked.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub source: &'a Source<'a>,
    pub workings: &'a Workings,
    pub seen: Seen<'a>,
    /// The warnings that a text gets without evaluation.
    pub warnings: &'a dyn Fn(&Analysis) -> usize,
}

#[derive(Clone, Debug)]
pub struct Proposal {
    pub edits: Vec<Edit>,
    /// The edited text gets no warning. Otherwise this is only the best that was found.
    pub clean: bool,
    /// What is still wrong with it.
    pub left: Option<Left>,
    /// What the reader has to know before making it.
    pub caveats: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Candidate {
    patches: Vec<Patch>,
    /// The type of a result is itself the fault, so it may change.
    frees_results: bool,
    /// It gives a `?` another type.
    retypes_parameters: bool,
    caveats: Vec<String>,
}

/// One set of edits for formulas that share their faulty steps.
pub fn for_trials(subject: Subject<'_>, trials: &[&Trial], binary: bool) -> Option<Proposal> {
    let candidates = match binary {
        true => binary::candidates(subject, trials),
        false => digits::candidates(subject, trials),
    };
    best(subject, &Checker::new(subject, trials, false), candidates)
}

/// For a product that has too many decimals to fit its integer.
pub fn for_overflow(subject: Subject<'_>, step: StepId) -> Option<Proposal> {
    let candidates = overflow::candidates(subject, step);
    best(subject, &Checker::new(subject, &[], true), candidates)
}

/// The first that leaves nothing wrong, or else the one that leaves least.
fn best(subject: Subject<'_>, checker: &Checker<'_>, all: Vec<Candidate>) -> Option<Proposal> {
    let mut tried: Vec<Candidate> = Vec::new();
    let mut best: Option<Checked> = None;
    let rank = |it: &Checked| (!it.clean, it.left.as_ref().map(Left::share));
    for candidate in all {
        if candidate.patches.is_empty() || tried.contains(&candidate) {
            continue;
        }
        tried.push(candidate.clone());
        let better = |it: &Checked| best.as_ref().is_none_or(|best| rank(it) < rank(best));
        if let Some(checked) = checker.check(candidate).filter(better) {
            let done = checked.clean && checked.left.is_none();
            best = Some(checked);
            if done {
                break;
            }
        }
    }
    let Checked {
        candidate,
        clean,
        left,
    } = best?;
    let graph = subject.workings.program.own_graph();
    let edits = patch::edits(subject.source.text, graph, &candidate.patches);
    let holds_no_secret = (edits.iter()).all(|it| subject.workings.text.contains(&it.old));
    holds_no_secret.then_some(Proposal {
        edits,
        clean,
        left,
        caveats: candidate.caveats,
    })
}

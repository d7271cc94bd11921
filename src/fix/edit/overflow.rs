//! Edits that give a product room.

use super::patch::Patch;
use super::writer::Writer;
use super::{Candidate, Subject};
use crate::eval::formula::StepId;
use crate::eval::meant::decimals;
use crate::sql::graph::{NodeId, Op, Operator};

pub(super) fn candidates(subject: Subject<'_>, step: StepId) -> Vec<Candidate> {
    let writer = Writer::new(&subject.workings.program);
    let graph = writer.graph;
    let product = writer
        .node(step)
        .and_then(|node| writer.product(node, |_| false));
    let Some((product, &first)) = product
        .as_ref()
        .and_then(|it| Some((it, it.factors.first()?)))
    else {
        return Vec::new();
    };
    let has = |node: NodeId| decimals(graph.data_type(node)).unwrap_or(0);
    let inner: Vec<NodeId> = (0..product.top)
        .filter(|&id| {
            matches!(
                graph.nodes[id].op,
                Op::Arithmetic(Operator::Multiply | Operator::Divide)
            )
        })
        .filter(|&id| graph.nodes[product.top].span.contains(graph.nodes[id].span))
        .collect();
    let mut all: Vec<(Vec<Patch>, Option<&str>)> = Vec::new();
    if writer.has_int128() {
        all.push((
            vec![writer.cast(first, &format!("NUMERIC(38,{})", has(first)))],
            None,
        ));
    }
    for kept in [8, 6, 4].into_iter().filter(|_| writer.has_bigint()) {
        let wide = inner.iter().filter(|&&id| has(id) > kept);
        all.push((
            wide.map(|&id| writer.cast(id, &writer.numeric(kept)))
                .collect(),
            None,
        ));
    }
    let double = writer.cast(first, "DOUBLE PRECISION");
    let caveat = Some("A double keeps 15 digits.");
    for kept in [12, 8, 6] {
        all.push((
            vec![double.clone(), writer.round(product.top, kept)],
            caveat,
        ));
    }
    all.push((vec![double], caveat));
    let candidate = |(patches, caveat): (Vec<Patch>, Option<&str>)| Candidate {
        patches,
        frees_results: true,
        retypes_parameters: false,
        caveats: caveat.into_iter().map(str::to_owned).collect(),
    };
    all.into_iter().map(candidate).collect()
}

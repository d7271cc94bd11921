//! From a text's graph to its `Program`: variables become the values that they hold, and views,
//! computed columns and stored functions become their own formulas.

mod destination;
mod expression;
mod inline;
mod variable;

use std::collections::HashMap;
use std::sync::Arc;

pub use destination::{conjuncts, seconds_in};

use super::datum::Datum;
use super::formula::{Formula, Op, StepId};
use super::program::{Input, OWN, Origin, Program, Site, Unit};
use crate::model::code::CodeName;
use crate::model::schema::DataType;
use crate::sql::flow::{Detail, TableId};
use crate::sql::graph::{Graph, NodeId};
use crate::sql::{Shape, Source, Target};

pub fn lower(graph: &Graph, source: &Source<'_>) -> Program {
    let graph = Arc::new(graph.clone());
    let mut lowering = Lowering {
        source,
        program: Program {
            formula: Formula {
                engine: graph.engine,
                steps: Vec::new(),
            },
            sites: Vec::new(),
            sources: Vec::new(),
            destinations: Vec::new(),
            filters: Vec::new(),
            nodes: Vec::new(),
            units: vec![Unit {
                graph: Arc::clone(&graph),
                code: None,
                start: source.start,
            }],
        },
        inputs: HashMap::new(),
        units: HashMap::new(),
        inlined: HashMap::new(),
        calls: 0,
    };
    let mut scope = Scope::new(OWN, graph, String::new());
    lowering.unit(&mut scope);
    lowering.destinations(&mut scope);
    Program {
        nodes: scope.nodes,
        ..lowering.program
    }
}

struct Lowering<'a> {
    source: &'a Source<'a>,
    program: Program,
    /// By `Input::key`.
    inputs: HashMap<String, StepId>,
    /// Nothing for code that cannot be followed.
    units: HashMap<CodeName, Option<usize>>,
    /// The results of a view or computed column, by its unit and the row that it is read in.
    inlined: HashMap<(usize, String), Vec<StepId>>,
    calls: usize,
}

/// One reading of a unit.
struct Scope {
    unit: usize,
    graph: Arc<Graph>,
    shape: Shape,
    in_quotient: Vec<bool>,
    depth: usize,
    /// Tells its inputs from those of other readings.
    prefix: String,
    /// For a computed column, the row that its columns are in.
    row: Option<Row>,
    /// For a function, the value of each argument.
    arguments: HashMap<String, StepId>,
    nodes: Vec<StepId>,
    held: Vec<StepId>,
    assignments: HashMap<usize, StepId>,
    /// The values that a function was called with, if it was followed.
    followed: Vec<NodeId>,
}

#[derive(Clone)]
struct Row {
    key: String,
    table: Option<TableId>,
}

impl Scope {
    fn new(unit: usize, graph: Arc<Graph>, prefix: String) -> Self {
        let shape = Shape::of(&graph.source, graph.engine.client_dialect);
        Self {
            unit,
            in_quotient: expression::in_quotient(&graph),
            graph,
            shape,
            depth: 0,
            prefix,
            row: None,
            arguments: HashMap::new(),
            nodes: Vec::new(),
            held: Vec::new(),
            assignments: HashMap::new(),
            followed: Vec::new(),
        }
    }

    fn site(&self, node: NodeId) -> Site {
        Site {
            unit: self.unit,
            node,
            target: None,
            returns: false,
        }
    }

    /// Nothing if one of them comes later in the text.
    fn steps(&self, nodes: &[NodeId]) -> Option<Vec<StepId>> {
        let step = |&node: &NodeId| self.nodes.get(node).copied();
        nodes.iter().map(step).collect()
    }

    fn row(&self, table: TableId) -> Row {
        self.row.clone().unwrap_or_else(|| Row {
            key: format!("{}t{table}", self.prefix),
            table: (self.unit == OWN).then_some(table),
        })
    }
}

impl Lowering<'_> {
    fn unit(&mut self, scope: &mut Scope) {
        let graph = Arc::clone(&scope.graph);
        let widened = expression::widened_parameters(&graph);
        for (id, node) in graph.nodes.iter().enumerate() {
            if let Detail::Reads(held) = node.detail {
                self.hold_up_to(scope, held, id);
            }
            let step = match widened.get(&id) {
                Some(target) => self.parameter(scope, id, Some(target)),
                None => self.expression(scope, id),
            };
            let step = step.unwrap_or_else(|| self.opaque(scope, id));
            scope.nodes.push(step);
        }
    }

    fn push(&mut self, site: Site, op: Op, operands: Vec<StepId>) -> StepId {
        self.program.sites.push(site);
        self.program.formula.push(op, operands)
    }

    fn push_typed(&mut self, site: Site, op: Op, operands: Vec<StepId>, to: DataType) -> StepId {
        self.program.sites.push(site);
        self.program.formula.push_typed(op, operands, to)
    }

    fn constant(&mut self, site: Site, datum: Datum) -> StepId {
        self.push(site, Op::Constant(datum), Vec::new())
    }

    fn assign(&mut self, site: Site, value: StepId, target: &Arc<Target>) -> StepId {
        let site = Site {
            target: Some(Arc::clone(target)),
            ..site
        };
        self.push_typed(site, Op::Assign, vec![value], target.data_type())
    }

    fn data_type(&self, step: StepId) -> DataType {
        self.program.formula.data_type(step)
    }

    fn is_number(&self, step: StepId) -> bool {
        matches!(self.data_type(step), DataType::Number(_))
    }

    /// One step for each key.
    fn input(&mut self, site: Site, input: Input) -> StepId {
        if let Some(&step) = self.inputs.get(&input.key) {
            return step;
        }
        let op = Op::Input(self.program.sources.len());
        let step = self.push_typed(site, op, Vec::new(), input.data_type);
        self.inputs.insert(input.key.clone(), step);
        self.program.sources.push(input);
        step
    }

    /// What cannot be computed is an input: the same one where the text and its operands are.
    fn opaque(&mut self, scope: &Scope, id: NodeId) -> StepId {
        let graph = &scope.graph;
        let name = graph.text(id);
        let mut key = format!("{}{}", scope.prefix, name.to_uppercase());
        for step in scope.steps(&graph.nodes[id].operands).unwrap_or_default() {
            if let Op::Input(at) = self.program.formula.steps[step].op {
                key.extend(self.program.sources[at].key.chars().take(64));
            }
        }
        let data_type = graph.data_type(id);
        let input = Input {
            name,
            key: format!("{key}{data_type:?}"),
            origin: Origin::Opaque,
            data_type,
            target: None,
        };
        self.input(scope.site(id), input)
    }

    /// A condition that is not known may go either way.
    fn condition(&mut self, scope: &Scope, node: Option<NodeId>, near: NodeId) -> StepId {
        let known = node.and_then(|node| scope.nodes.get(node).copied());
        let known = known.filter(|&step| self.data_type(step) == DataType::Boolean);
        known.unwrap_or_else(|| {
            let input = Input {
                name: "a condition".to_owned(),
                key: format!("{}if{}", scope.prefix, scope.held.len()),
                origin: Origin::Opaque,
                data_type: DataType::Boolean,
                target: None,
            };
            self.input(scope.site(near), input)
        })
    }
}

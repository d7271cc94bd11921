//! Functions, built in and stored.

use super::Resolver;
use super::scope::target;
use crate::model::schema::{DataType, Routine};
use crate::sql::ast::Call;
use crate::sql::flow::Detail;
use crate::sql::graph::{Choice, NodeId, Op, Receiver, Types};
use crate::sql::lexer::Span;

impl Resolver<'_> {
    pub(super) fn call(&mut self, span: Span, call: &Call) -> NodeId {
        self.expressions(&call.clauses);
        let arguments = self.expressions(&call.arguments);
        let id = self.function(span, call, arguments.clone());
        let name = call.name.as_str().into();
        let detail = match (&self.node(id).detail, &call.keyword) {
            (Detail::StoredFunction(..), _) => Detail::StoredFunction(name, arguments),
            _ if call.quoted => Detail::None,
            (_, Some(unit)) if call.name == "DATEADD" => Detail::DateAdd(unit.as_str().into()),
            _ => Detail::Function(name, arguments),
        };
        self.detailed(id, detail)
    }

    fn function(&mut self, span: Span, call: &Call, arguments: Vec<NodeId>) -> NodeId {
        // A UDF that is named like a built-in, as old ROUNDs are, has to be called in quotes.
        let built_in = if call.quoted { "" } else { call.name.as_str() };
        let kept = arguments
            .get(1)
            .map_or(Some(0), |&it| self.whole_constant(it));
        let op = match built_in {
            "COALESCE" | "MAXVALUE" | "MINVALUE" => {
                return self.choice(span, Choice::List, &arguments);
            }
            "NULLIF" | "MIN" | "MAX" | "FIRST_VALUE" | "LAST_VALUE" | "NTH_VALUE" | "LAG"
            | "LEAD" => {
                let id = self.derive(span, Op::Pick, arguments.iter().take(1).copied().collect());
                if let ("NULLIF", &[value, other]) = (built_in, &arguments[..]) {
                    self.compare(other, value, id);
                }
                return id;
            }
            "ABS" => Op::Abs,
            "ROUND" => Op::Round(kept),
            "TRUNC" => Op::Trunc(kept),
            "CEIL" | "CEILING" => Op::Ceiling,
            "FLOOR" => Op::Floor,
            "SUM" => Op::Sum,
            "AVG" => Op::Avg,
            _ => return self.other_function(span, call, built_in, arguments),
        };
        self.derive(span, op, arguments)
    }

    fn other_function(
        &mut self,
        span: Span,
        call: &Call,
        built_in: &str,
        arguments: Vec<NodeId>,
    ) -> NodeId {
        let infer = |dialect| {
            let types = arguments.iter().map(|&it| self.node(it).types.get(dialect));
            let types: Vec<DataType> = types.collect();
            (self.typing(dialect)).function(built_in, call.keyword.as_deref(), &types)
        };
        if infer(self.graph.engine.client_dialect).is_some() {
            let types = Types::by_dialect(|dialect| infer(dialect).unwrap_or_default());
            let id = self.push(span, Op::Other, arguments, types);
            self.graph.nodes[id].opaque |=
                ["HASH", "RAND"].contains(&built_in) || built_in.starts_with("BIN_");
            return id;
        }
        let Some(function) = self.signature(&call.name, true) else {
            return self.push(span, Op::Other, arguments, Types::default());
        };
        self.pass(
            &call.name,
            Some(&function),
            &arguments,
            Receiver::FunctionArgument,
        );
        let data_type = function.outputs.first().map(|result| result.data_type);
        let id = self.leaf(span, Op::Other, data_type.unwrap_or_default());
        self.graph.nodes[id].opaque = ["HASH", "CRC"].iter().any(|it| call.name.contains(it));
        self.detailed(id, Detail::StoredFunction(Box::default(), Vec::new()))
    }

    /// Assigns values to a routine's arguments.
    pub(super) fn pass(
        &mut self,
        name: &str,
        routine: Option<&Routine>,
        values: &[NodeId],
        receiver: Receiver,
    ) {
        for (at, &value) in values.iter().enumerate() {
            let argument = routine.and_then(|routine| routine.inputs.get(at));
            self.assign_to(
                value,
                argument.map(|it| target(name, &it.name, Some(it))),
                receiver,
            );
        }
    }
}

//! A text together with all that it takes to analyze it, or an edited copy of it.

use super::{Analysis, Stored, analyze, analyze_stored, unquote};
use crate::model::code::{CodeKind, CodeName, Position};
use crate::model::engine::Engine;
use crate::model::schema::Schema;

/// The `relation` under which a domain's default is read.
const DOMAIN: &str = "DOMAIN";

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub text: &'a str,
    /// Nothing for a client's statement.
    pub stored: Option<Stored<'a>>,
    /// Where the server counts the text to begin.
    pub start: Position,
    pub schema: &'a Schema,
    pub engine: Engine,
}

impl<'a> Source<'a> {
    pub fn statement(text: &'a str, schema: &'a Schema, engine: Engine) -> Self {
        Self {
            text,
            stored: None,
            start: Position::START,
            schema,
            engine,
        }
    }

    /// Stored code, in the dialect that it was compiled in. Nothing if its source was removed.
    pub fn code(name: &'a CodeName, schema: &'a Schema, engine: Engine) -> Option<Self> {
        let code = schema.code.get(name)?;
        Some(Self {
            text: code.source.as_deref()?,
            stored: Some(Stored::of(name, code.table.as_deref(), schema)?),
            start: code.start,
            schema,
            engine: Engine {
                client_dialect: code.dialect,
                ..engine
            },
        })
    }

    pub fn analyze(&self) -> Analysis {
        match self.stored {
            Some(what) => analyze_stored(self.text, what, self.schema, self.engine),
            None => analyze(self.text, self.schema, self.engine),
        }
    }

    /// As `analyze`, with the constant text of each EXECUTE STATEMENT read as if it were code.
    pub fn analyze_whole(&self) -> Analysis {
        let plain = self.analyze();
        self.with_dynamic_text(&plain).unwrap_or(plain)
    }

    /// Nothing if `plain`, the text's own analysis, leaves nothing more to read.
    pub fn with_dynamic_text(&self, plain: &Analysis) -> Option<Analysis> {
        plain.graph.as_ref().filter(|graph| graph.flow.dynamic)?;
        let text = &unquote(self.text, self.engine.client_dialect)?;
        Some(Source { text, ..*self }.analyze()).filter(|analysis| analysis.graph.is_some())
    }
}

impl<'a> Stored<'a> {
    /// How the source of a piece of code is to be read.
    pub fn of(code: &'a CodeName, table: Option<&'a str>, schema: &'a Schema) -> Option<Self> {
        let (name, table) = (code.name.as_str(), code.relation.as_deref().or(table));
        let (relation, field) = (table.unwrap_or(DOMAIN), name);
        Some(match code.kind {
            CodeKind::Procedure => Self::Routine {
                name,
                routine: schema.procedures.get(name)?,
            },
            CodeKind::Function => Self::Routine {
                name,
                routine: schema.functions.get(name)?,
            },
            CodeKind::Package => Self::Package { name },
            CodeKind::Trigger => Self::Trigger {
                name,
                relation: table,
            },
            CodeKind::View => Self::View { name },
            CodeKind::Check | CodeKind::Index => Self::Check { relation },
            CodeKind::DomainCheck => Self::DomainCheck { domain: name },
            CodeKind::Computed => Self::Computed { relation, field },
            CodeKind::ColumnDefault | CodeKind::DomainDefault | CodeKind::ArgumentDefault => {
                Self::Default { relation, field }
            }
        })
    }
}

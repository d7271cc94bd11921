//! A statement's syntax, with only what bears on numbers.
//!
//! Runs of operators, joins and PSQL statements are flat lists, so the tree is no deeper than the
//! text's brackets, which the parser limits.

use super::flow::{Comparison, Join, Logic};
use super::graph::Operator;
use super::lexer::Span;
use crate::model::schema::DataType;
use crate::number::Declared;

#[derive(Debug)]
pub struct Expr {
    /// Includes its brackets.
    pub span: Span,
    pub kind: ExprKind,
}

#[derive(Debug)]
pub enum ExprKind {
    Literal {
        index: usize,
        negated: bool,
    },
    Parameter(usize),
    Null,
    Name(Box<Name>),
    Negate(Box<Expr>),
    /// Operators of one precedence, applied from the left.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Cast(Box<Expr>, Box<TypeName>),
    Call(Box<Call>),
    Case(Box<Case>),
    /// The first is compared with each of the others.
    Compare(Predicate, Vec<Expr>),
    Logic(Logic, Vec<Expr>),
    Generator(Box<str>, Option<Box<Expr>>),
    Subquery(Box<Query>),
    /// Whatever has a fixed type and computes no number from its parts: LIKE, `||`, TRUE.
    Other(DataType, Vec<Expr>),
}

#[derive(Clone, Copy, Debug)]
pub enum Predicate {
    /// With any of the others, for IN.
    Is(Comparison),
    Between,
    /// With the rows of a subquery, or with nulls as values.
    Other,
}

#[derive(Debug)]
pub struct Name {
    pub qualifier: Option<String>,
    pub name: String,
    /// Written with a colon, so never a column of the query.
    pub variable: bool,
}

#[derive(Debug, Default)]
pub struct Call {
    /// `PACKAGE.NAME` for a packaged function.
    pub name: String,
    /// Written in quotes, so never a built-in.
    pub quoted: bool,
    pub arguments: Vec<Expr>,
    /// The unit of EXTRACT or DATEDIFF, or the algorithm of HASH.
    pub keyword: Option<String>,
    /// From FILTER and OVER.
    pub clauses: Vec<Expr>,
}

/// CASE, IIF or DECODE.
#[derive(Debug, Default)]
pub struct Case {
    /// The first test is a value that is compared with the others.
    pub simple: bool,
    pub tests: Vec<Expr>,
    pub branches: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub enum TypeName {
    Plain(DataType),
    /// NUMERIC or DECIMAL, whose storage depends on the dialect.
    Scaled(Declared),
    /// FLOAT(p), where p counts decimal digits up to Firebird 3 and bits after it.
    Float(usize),
    Domain(String),
    Column {
        relation: String,
        field: String,
    },
}

#[derive(Debug, Default)]
pub struct Query {
    pub ctes: Vec<Cte>,
    /// The members of a UNION.
    pub selects: Vec<Select>,
}

#[derive(Debug)]
pub struct Cte {
    pub name: String,
    pub columns: Vec<String>,
    pub query: Query,
}

#[derive(Debug, Default)]
pub struct Select {
    pub items: Vec<Item>,
    pub from: From,
}

/// The rows that a statement works on.
#[derive(Debug, Default)]
pub struct From {
    pub sources: Vec<Source>,
    /// NATURAL or USING, which change what `*` stands for.
    pub merges_columns: bool,
    /// From ON, WHERE, GROUP BY, HAVING, WINDOW and ORDER BY.
    pub clauses: Vec<Expr>,
    /// The positions of the clauses that are a WHERE, or an ON with the source before it.
    pub filters: Vec<(usize, Option<usize>)>,
    pub limits: Vec<Expr>,
}

#[derive(Debug)]
pub enum Item {
    Star(Option<String>, Span),
    Value(Expr, Option<String>),
}

#[derive(Debug)]
pub struct Source {
    pub kind: SourceKind,
    pub alias: Option<String>,
    pub join: Join,
}

#[derive(Debug)]
pub enum SourceKind {
    /// A table, view, CTE or selectable procedure.
    Named(String, Vec<Expr>),
    Derived {
        query: Query,
        columns: Vec<String>,
        lateral: bool,
    },
}

/// INSERT, UPDATE, DELETE, UPDATE OR INSERT or MERGE.
#[derive(Debug, Default)]
pub struct Change {
    pub relation: String,
    pub alias: Option<String>,
    pub from: From,
    pub actions: Vec<Action>,
    pub returning: Vec<Item>,
}

#[derive(Debug)]
pub enum Action {
    Set(String, Expr),
    Values(Vec<String>, Vec<Expr>),
    Select(Vec<String>, Query),
}

/// What yields a row: to the client, or in PSQL to the variables after INTO.
#[derive(Debug)]
pub enum Rows {
    Query(Query),
    Change(Box<Change>),
    Procedure(String, Vec<Expr>),
    Fetch(String),
}

#[derive(Debug)]
pub enum Statement {
    Rows {
        rows: Rows,
        into: Vec<Name>,
        cursor: Option<String>,
    },
    Assign(Name, Expr),
    Return(Expr),
    /// An expression whose value is stored nowhere.
    Evaluate(Expr),
    Declare(Box<Definition>),
    Routine(Box<Routine>),
    /// An EXECUTE STATEMENT, with the variables after INTO.
    Dynamic(Vec<Name>),
    Control(Control),
}

/// Each `If`, `Loop` and `Handler` has its `End` further on in the list.
#[derive(Debug)]
pub enum Control {
    If(Expr),
    Else,
    /// WHILE with its condition, or FOR with its query as the next statement.
    Loop(Option<Expr>),
    Handler,
    End,
    Suspend,
    Exit,
    /// RETURN or EXCEPTION, which leave the routine without its outputs.
    Leave,
}

/// A column, domain, argument or variable.
#[derive(Debug, Default)]
pub struct Definition {
    pub name: String,
    pub type_name: Option<TypeName>,
    /// Of a variable.
    pub type_span: Span,
    /// Its default, or the `?` of an EXECUTE BLOCK.
    pub value: Option<Expr>,
    pub computed: Option<Expr>,
    pub checks: Vec<Expr>,
}

#[derive(Debug, Default)]
pub struct Routine {
    pub name: String,
    pub function: bool,
    pub inputs: Vec<Definition>,
    pub outputs: Vec<Definition>,
    /// Declarations, then every statement in the order of the text.
    pub body: Vec<Statement>,
}

#[derive(Debug)]
pub enum Top {
    Rows(Rows),
    Block(Routine),
    Ddl(Ddl),
    /// Transaction and session control, which `Kind` says all about.
    Control,
}

#[derive(Debug)]
pub enum Ddl {
    Table {
        name: String,
        create: bool,
        changes: Vec<Alteration>,
    },
    DropRelation(String),
    CreateDomain(Definition),
    AlterDomain(String, Vec<Alteration>),
    DropDomain(String),
    View {
        name: String,
        columns: Vec<String>,
        query: Query,
    },
    Routine(Routine),
    Package(String, Vec<Statement>),
    Trigger {
        name: String,
        relation: Option<String>,
        body: Vec<Statement>,
    },
    /// Holds no expression and changes nothing that a `Schema` keeps.
    Neutral,
    /// Holds no expression, and only the catalog can tell what it changed.
    Unmodelled,
}

#[derive(Debug)]
pub enum Alteration {
    Add(Definition),
    /// Gives a column whichever of a type, default and expression the definition has.
    Alter(Definition),
    Drop(String),
    Rename(String, String),
    Position(String, usize),
    Check(Expr),
    /// A change to an identity.
    Unmodelled,
}

//! Whatever looks like a function call, and the windows that may follow one.

use super::Parser;
use crate::model::schema::DataType;
use crate::sql::ast::{Call, Case, Expr, ExprKind};
use crate::sql::lexer::TokenKind;

const UNITS: &[&str] = &[
    "YEAR",
    "QUARTER",
    "MONTH",
    "WEEK",
    "DAY",
    "WEEKDAY",
    "YEARDAY",
    "HOUR",
    "MINUTE",
    "SECOND",
    "MILLISECOND",
    "TIMEZONE_HOUR",
    "TIMEZONE_MINUTE",
    "TIMEZONE_NAME",
];

/// The words that stand between the arguments of a built-in, in place of commas.
fn separators(function: &str) -> Option<&'static [&'static str]> {
    Some(match function {
        "EXTRACT" | "DATEADD" | "DATEDIFF" | "FIRST_DAY" | "LAST_DAY" => &["OF", "FROM", "TO"],
        "SUBSTRING" | "OVERLAY" => &["FROM", "FOR", "SIMILAR", "ESCAPE", "PLACING"],
        "TRIM" => &["BOTH", "LEADING", "TRAILING", "FROM"],
        "POSITION" => &["IN"],
        "HASH" | "CRYPT_HASH" => &[],
        "ENCRYPT" | "DECRYPT" | "RSA_ENCRYPT" | "RSA_DECRYPT" | "RSA_SIGN_HASH"
        | "RSA_VERIFY_HASH" => &[
            "KEY",
            "IV",
            "CTR_BIG_ENDIAN",
            "CTR_LITTLE_ENDIAN",
            "CTR_LENGTH",
            "COUNTER",
            "LPARAM",
            "SALT_LENGTH",
            "SIGNATURE",
            "PKCS_1_5",
        ],
        _ => return None,
    })
}

impl Parser<'_> {
    pub(super) fn call(&mut self) -> Option<ExprKind> {
        let mut call = Box::<Call>::default();
        call.quoted = self.kind(0) == Some(TokenKind::QuotedName);
        call.name = if self.is_symbol(1, b'.') {
            self.routine_name()?
        } else {
            self.identifier()?
        };
        let built_in = if call.quoted { "" } else { call.name.as_str() };
        match built_in {
            "CAST" => return self.cast(),
            "GEN_ID" => return self.gen_id(),
            "IIF" | "DECODE" => return self.abbreviated_case(built_in == "DECODE"),
            "EXISTS" | "SINGULAR" => {
                let query = self.nested(Self::primary)?;
                return Some(ExprKind::Other(DataType::Boolean, vec![query]));
            }
            _ => {}
        }
        let separators = separators(built_in);
        self.expect_symbol(b'(')?;
        if let Some(separators) = separators {
            self.worded_arguments(&mut call, separators)?;
        } else if !self.symbol(b'*') && !self.is_symbol(0, b')') {
            self.any(&["ALL", "DISTINCT"]);
            call.arguments = self.list(Self::expression)?;
        }
        self.expect_symbol(b')')?;
        self.call_clauses(&mut call.clauses)?;
        Some(ExprKind::Call(call))
    }

    fn cast(&mut self) -> Option<ExprKind> {
        self.expect_symbol(b'(')?;
        let value = Box::new(self.expression()?);
        self.expect("AS")?;
        let type_name = Box::new(self.type_name()?);
        self.expect_symbol(b')')?;
        Some(ExprKind::Cast(value, type_name))
    }

    fn gen_id(&mut self) -> Option<ExprKind> {
        self.expect_symbol(b'(')?;
        let name = self.name()?;
        self.expect_symbol(b',')?;
        let step = Box::new(self.expression()?);
        self.expect_symbol(b')')?;
        Some(ExprKind::Generator(name.into(), Some(step)))
    }

    fn abbreviated_case(&mut self, decode: bool) -> Option<ExprKind> {
        let arguments = self.bracketed(Self::expression)?;
        let last = arguments.len().checked_sub(1)?;
        let mut case = Case {
            simple: decode,
            ..Case::default()
        };
        for (index, argument) in arguments.into_iter().enumerate() {
            if index == 0 || decode && index % 2 == 1 && index < last {
                case.tests.push(argument);
            } else {
                case.branches.push(argument);
            }
        }
        Some(ExprKind::Case(Box::new(case)))
    }

    fn worded_arguments(&mut self, call: &mut Call, separators: &[&str]) -> Option<()> {
        let has_unit = separators.contains(&"OF");
        // Some of these words are not reserved, so they can name a column where a value is due.
        let mut value_due = true;
        while !self.is_symbol(0, b')') {
            let unit_due = has_unit && call.keyword.is_none() && !self.is_symbol(1, b'.');
            if unit_due && self.is_any(UNITS) || !value_due && self.any(&["USING", "MODE", "HASH"])
            {
                call.keyword = Some(self.identifier()?);
                value_due = false;
            } else if self.symbol(b',')
                || (!value_due || !separators.contains(&"KEY")) && self.any(separators)
            {
                let flag = ["CTR_BIG_ENDIAN", "CTR_LITTLE_ENDIAN"];
                value_due = !self.tokens[self.at - 1].is_any(self.sql, &flag);
            } else {
                call.arguments.push(self.nested(Self::sum)?);
                value_due = false;
            }
        }
        Some(())
    }

    fn call_clauses(&mut self, clauses: &mut Vec<Expr>) -> Option<()> {
        if self.is("FILTER") && self.is_symbol(1, b'(') {
            self.at += 2;
            self.expect("WHERE")?;
            clauses.push(self.expression()?);
            self.expect_symbol(b')')?;
        }
        if self.is("FROM") && self.is_at(1, &["FIRST", "LAST"]) && self.is_at(2, &["OVER"]) {
            self.at += 2;
        }
        if self.word("OVER") && self.name().is_none() {
            self.window(clauses)?;
        }
        Some(())
    }

    pub(super) fn window(&mut self, clauses: &mut Vec<Expr>) -> Option<()> {
        self.expect_symbol(b'(')?;
        if !self.is_any(&["PARTITION", "RANGE"]) {
            self.name();
        }
        if self.words(&["PARTITION", "BY"]) {
            clauses.extend(self.list(Self::expression)?);
        }
        self.order_by(clauses)?;
        if self.any(&["ROWS", "RANGE"]) {
            self.word("BETWEEN");
            self.frame_bound(clauses)?;
            if self.word("AND") {
                self.frame_bound(clauses)?;
            }
            if self.word("EXCLUDE") {
                while self.any(&["NO", "OTHERS", "CURRENT", "ROW", "GROUP", "TIES"]) {}
            }
        }
        self.expect_symbol(b')')
    }

    fn frame_bound(&mut self, clauses: &mut Vec<Expr>) -> Option<()> {
        if self.words(&["CURRENT", "ROW"]) {
            return Some(());
        }
        if !self.word("UNBOUNDED") {
            clauses.push(self.nested(Self::sum)?);
        }
        self.any(&["PRECEDING", "FOLLOWING"]).then_some(())
    }
}

//! Which objects a reading is of.

use std::collections::BTreeSet;

use super::Layout;
use crate::model::text::literal;

pub struct Selection {
    pub layout: Layout,
    /// As a list in SQL. Nothing stands for all.
    names: Option<String>,
}

impl Selection {
    pub fn all(layout: Layout) -> Self {
        Self {
            layout,
            names: None,
        }
    }

    pub fn of(layout: Layout, names: &BTreeSet<String>) -> Self {
        let literals: Vec<String> = names.iter().map(|name| literal(name)).collect();
        Self {
            layout,
            names: Some(literals.join(", ")),
        }
    }

    pub fn is_all(&self) -> bool {
        self.names.is_none()
    }

    /// The condition that a column names one of the objects.
    pub fn has(&self, column: &str) -> String {
        self.has_any(&[column])
    }

    pub fn has_any(&self, columns: &[&str]) -> String {
        let Some(names) = &self.names else {
            return "1 = 1".to_owned();
        };
        let each: Vec<String> = columns
            .iter()
            .map(|column| format!("{column} in ({names})"))
            .collect();
        format!("({})", each.join(" or "))
    }
}

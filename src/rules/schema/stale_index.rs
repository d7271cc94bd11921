use super::Facts;
use crate::model::finding::{Finding, Severity};
use crate::model::rule::Rule;
use crate::number::Decimal;
use crate::rules::Page;

pub const PAGE: Page = Page {
    title: "An index misses rows, since the scale of its column was lowered",
    why: "ALTER leaves old rows as they are and rounds their values each time they are read. It \
          does not rebuild the indexes, whose keys keep the old decimals. A search through such an \
          index does not find those rows, though a table scan does, and a unique index lets their \
          values in a second time.\n\n\
          `scan` looks at each active index on a column that once had more decimals, and searches \
          it for every value in the table. It is `critical` if a row is missed.",
    example: "\
CREATE TABLE gauge (v NUMERIC(12,3));
CREATE INDEX gauge_v ON gauge (v);
INSERT INTO gauge VALUES (6.478);
COMMIT;
ALTER TABLE gauge ALTER v TYPE NUMERIC(12,1);
COMMIT;
SELECT COUNT(*) FROM gauge WHERE v = 6.5;      -- 0
SELECT COUNT(*) FROM gauge WHERE v + 0 = 6.5;  -- 1",
    fix: "Rebuild the index with `ALTER INDEX name ACTIVE`. A unique one needs its duplicates \
          removed first.",
};

/// What searching an index for each value in its table gave.
#[derive(Clone, Debug, Default)]
pub struct Searches {
    pub index: String,
    pub rows: u64,
    pub missed: u64,
    /// A value, the rows that hold it, and those that the index finds.
    pub example: Option<(Decimal, u64, u64)>,
}

pub(super) fn check(facts: &Facts<'_>) -> Option<Finding> {
    let Facts::Index { subject, searches } = *facts else {
        return None;
    };
    let (key, rows, found) = searches.example.as_ref()?;
    let mut finding = subject.start(Rule::StaleIndex, Severity::Critical);
    let said = format!(
        "index {} has keys from before its scale was lowered, and misses {} of {} rows. A search for ",
        searches.index, searches.missed, searches.rows
    );
    let counts = format!(" finds {found} through it, and {rows} without");
    finding.message = finding.message.words(said).value(key).words(counts);
    finding.value = Some(key.clone());
    finding.expression = Some(searches.index.clone());
    finding.worked.tried_rows = Some(searches.rows);
    finding.worked.wrong_rows = Some(searches.missed);
    Some(finding.fix(crate::fix::rebuild_index(&searches.index)))
}

//! The comment that a script begins with: what it will do, and what it leaves out.

use std::collections::BTreeMap;

use super::script::Parts;
use super::{Copied, Fix};
use crate::model::code::CodeKind;
use crate::model::finding::Edit;

pub(super) const TITLE: &str = "Fixes for";

impl Parts<'_> {
    pub(super) fn head(&self) -> Vec<String> {
        let mut lines = vec![
            format!("{TITLE} {}, written by fbaudit scan.", self.database.name),
            String::new(),
        ];
        let changes = self.changes();
        if changes.is_empty() {
            lines.push("There is nothing that a script can fix.".to_owned());
        } else {
            lines.extend(
                [
                    "Read it, take a backup, and try it on a copy. Nobody else may be connected. Run it as the",
                    "owner or as SYSDBA:",
                    "",
                    "  isql -charset UTF8 -nodbtriggers -input THIS_FILE DATABASE",
                    "",
                    "If it stops half way, code that it has taken down stays empty until it is run again, and",
                    "then it goes on where it stopped. After a whole run, another changes nothing.",
                    "",
                    "It will:",
                ]
                .map(str::to_owned),
            );
            lines.extend(changes.iter().map(|it| format!("  {it}")));
        }
        let unmended = self.rewritten.iter().flat_map(|code| {
            code.unmended
                .iter()
                .map(|it| format!("  {it}, in {}", code.name))
        });
        let mut reasons: BTreeMap<&String, (&Fix, usize)> = BTreeMap::new();
        for (fix, why) in self.left_out {
            reasons.entry(why).or_insert((fix, 0)).1 += 1;
        }
        let left_out = reasons.into_iter().map(|(why, (fix, count))| {
            let what = match fix {
                Fix::Rebuild(index) => format!("Rebuilding index {index}"),
                Fix::Exact(name, _) => format!("Making {name} exact"),
                Fix::Wider(name) => format!("Widening {name}"),
                Fix::Rewrite(code) => format!("Rewriting {code}"),
            };
            match count - 1 {
                0 => format!("  {what}: {why}."),
                more => format!("  {what}, and {more} more like it: {why}."),
            }
        });
        let lists: [(&str, Vec<String>); 2] = [
            (
                "It has no checked edit for these, which will give wrong numbers:",
                unmended.collect(),
            ),
            ("Left out:", left_out.collect()),
        ];
        for (title, list) in lists.into_iter().filter(|it| !it.1.is_empty()) {
            lines.extend([String::new(), title.to_owned()]);
            lines.extend(list);
        }
        lines
    }

    fn changes(&self) -> Vec<String> {
        let job = self.job;
        let mut lines: Vec<String> = job
            .rebuilt
            .iter()
            .map(|it| format!("rebuild index {it}"))
            .collect();
        lines.extend(
            job.domains
                .iter()
                .map(|(name, new)| format!("make domain {name} {new}")),
        );
        lines.extend(job.columns.iter().map(|(name, new)| match self.copied.get(name) {
            Some(Copied { rows, changed, .. }) => {
                format!("make {name} {new}: {rows} rows are copied, with no trigger firing, and {changed} of them are rounded")
            }
            None => format!("make {name} {new}: no row is touched"),
        }));
        for code in self.rewritten {
            let name = &code.name;
            lines.extend(code.ported.then(|| format!("compile {name} in dialect 3")));
            lines.extend(
                code.retyped
                    .iter()
                    .map(|(it, new)| format!("declare {it} as {new} in {name}")),
            );
            let one_line = |sql: &str| sql.split_whitespace().collect::<Vec<_>>().join(" ");
            let edit = |it: &Edit| {
                format!(
                    "write {} for {} in {name}",
                    one_line(&it.new),
                    one_line(&it.old)
                )
            };
            lines.extend(code.edits.iter().map(edit));
        }
        if !job.columns.is_empty() {
            let code = self
                .rewritten
                .iter()
                .filter(|it| it.name.kind != CodeKind::Index)
                .count();
            let (keys, indexes) = (job.keys.len(), job.indexes.len());
            lines.push(format!(
                "take down and put back: pieces of code: {code}, keys: {keys}, indexes: {indexes}"
            ));
        }
        lines
    }
}

//! The text of the script: its checks and its steps.
//!
//! An exception of the script's own counts the steps. Each step runs only if the count is that of
//! the step before it, and raises the count in the same transaction. So a script that is cut off
//! goes on where it stopped.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::job::Job;
use super::rewrite::Rewritten;
use super::{Copied, Database, Fix, column};
use crate::model::code::CodeKind;
use crate::model::schema::ColumnName;
use crate::model::text::{literal, printable};
use crate::number::Storage;

const COUNTER: &str = "FBAUDIT_FIXES";

/// A literal in UTF-8 holds at most 16,383.
const LITERAL_CHARACTERS: usize = 8_000;

pub(super) struct Parts<'a> {
    pub database: Database<'a>,
    pub job: &'a Job,
    pub steps: &'a [(&'static str, Vec<String>)],
    pub rewritten: &'a [Rewritten],
    pub copied: &'a BTreeMap<ColumnName, Copied>,
    pub left_out: &'a [(Fix, String)],
}

/// No name can end a comment of this kind, or begin a statement in it.
fn comment(text: &str) -> String {
    format!("-- {}", printable(text)).trim_end().to_owned() + "\n"
}

/// An error of one's own wording needs an exception that exists. So this returns the reason as a
/// row, and then makes an error for isql to stop at.
fn stop(message: &str) -> String {
    format!("begin stopped = {message}; suspend; n = 'fbaudit has stopped: see above'; end")
}

impl Parts<'_> {
    pub fn text(&self) -> String {
        let mut text: String = self.head().iter().map(|it| comment(it)).collect();
        let total: usize = self.steps.iter().map(|it| it.1.len()).sum();
        if total == 0 {
            return text;
        }
        let mut hasher = DefaultHasher::new();
        (self.steps, self.database.definitions.fingerprint).hash(&mut hasher);
        let id = format!("{:016x}", hasher.finish());
        let dialect = self.database.dialect().0;
        text += &format!(
            "\nSET BAIL ON;\nSET AUTODDL OFF;\nSET LIST ON;\nSET SQL DIALECT {dialect};\nSET TERM ^;\n\n"
        );
        text +=
            &comment("Check that this is the database that was scanned, and that its values fit.");
        text += &self.start(&id);
        let mut done = 0;
        for (title, statements) in self.steps.iter().filter(|it| !it.1.is_empty()) {
            text += &format!("\n{}", comment(&format!("{title}.")));
            for statement in statements {
                done += 1;
                let count = format!("ALTER EXCEPTION {COUNTER} '{id} {done}'");
                text += &step(&id, done - 1, &[statement, &count]);
            }
        }
        text += &format!("\n{}", comment("All is done."));
        text += &step(&id, total, &[&format!("DROP EXCEPTION {COUNTER}")]);
        text + "SET TERM ;^\n"
    }

    fn start(&self, id: &str) -> String {
        let database = self.database;
        let dialect = database.dialect().0;
        let mut checks = String::new();
        for (name, &new) in self.job.copied(database) {
            let (survey, called) = (
                literal(&column::survey(database, name, new)),
                literal(&name.to_string()),
            );
            let announced = self.copied.get(name).map_or(0, |it| it.changed);
            let too_large = stop(&format!(
                "large || ' too large, such as ' || one_large || ', in ' || {called}"
            ));
            let changed = stop(&format!(
                "changed || ' would be rounded, such as ' || one_changed || ', in ' || {called}"
            ));
            checks += &format!(
                "  execute statement {survey}\n    into n, large, changed, one_large, one_changed;\n  \
                 if (large > 0) then {too_large}\n  if (changed > {announced}) then {changed}\n"
            );
        }
        format!(
            "EXECUTE BLOCK RETURNS (stopped varchar(400) character set utf8) AS
  declare n double precision; declare large integer; declare changed integer;
  declare one_large double precision; declare one_changed double precision;
BEGIN
  if (exists (select 1 from rdb$exceptions where rdb$exception_name = '{COUNTER}')) then begin
    if (exists (select 1 from rdb$exceptions where rdb$message starting with '{id}')) then exit;
    {other}
  end
  if ((select mon$sql_dialect from mon$database) <> {dialect}) then {wrong_dialect}
  if ((select s.rdb$character_set_name from mon$attachments a join rdb$character_sets s
      on s.rdb$character_set_id = a.mon$character_set_id where a.mon$attachment_id = current_connection) <> 'UTF8')
    then {wrong_names}
  {query}
    into n;
  if (n <> {fingerprint}) then begin
    if ({done}) then exit;
    {wrong_schema}
  end
{checks}  execute statement 'CREATE EXCEPTION {COUNTER} ''{id} 0''';
END^
COMMIT^
",
            other = stop("'another script of fixes was cut off here; run that one to its end first'"),
            wrong_dialect = stop(&format!("'this script is for a database in dialect {dialect}'")),
            wrong_names = stop("'run isql with -charset UTF8'"),
            wrong_schema = stop("'this is not the schema that was scanned; scan again'"),
            query = database.definitions.fingerprint_query,
            fingerprint = database.definitions.fingerprint,
            done = self.signs_of_a_whole_run().join("\n      and "),
        )
    }

    /// Conditions that hold once the script has run.
    fn signs_of_a_whole_run(&self) -> Vec<String> {
        const MOST: usize = 20;
        let types = self.job.columns.iter().take(MOST).map(|(name, new)| {
            let code = match new.storage {
                Storage::Short => 7,
                Storage::Long => 8,
                Storage::Int64 => 16,
                Storage::Int128 => 26,
            };
            format!(
                "exists (select 1 from rdb$relation_fields c join rdb$fields f on f.rdb$field_name = c.rdb$field_source\n        \
                 where c.rdb$relation_name = {} and c.rdb$field_name = {} and f.rdb$field_type = {code})",
                literal(&name.relation),
                literal(&name.field)
            )
        });
        let old = |it: &Rewritten| {
            self.database.schema.code[&it.name].source.as_deref() != Some(&it.source)
        };
        let sources = self
            .rewritten
            .iter()
            .filter(|it| old(it))
            .take(MOST)
            .map(|code| {
                let (table, column) = match code.name.kind {
                    CodeKind::Procedure => ("procedures", "procedure_source"),
                    CodeKind::Function => ("functions", "function_source"),
                    CodeKind::Package => ("packages", "package_body_source"),
                    CodeKind::View => ("relations", "view_source"),
                    CodeKind::Index => ("indices", "expression_source"),
                    CodeKind::Computed => ("fields", "computed_source"),
                    CodeKind::DomainCheck => ("fields", "validation_source"),
                    _ => ("triggers", "trigger_source"),
                };
                let before = self.database.schema.code[&code.name]
                    .source
                    .as_deref()
                    .unwrap_or_default();
                let same = before
                    .chars()
                    .zip(code.source.chars())
                    .take_while(|it| it.0 == it.1)
                    .count();
                let near = code.source.chars().skip(same.saturating_sub(20)).take(60);
                let piece = literal(near.collect::<String>().trim());
                format!(
                    "exists (select 1 from rdb${table} where position({piece} in rdb${column}) > 0)"
                )
            });
        let signs: Vec<String> = types.chain(sources).collect();
        if signs.is_empty() {
            vec!["1 = 0".to_owned()]
        } else {
            signs
        }
    }
}

/// Runs `statements` in one transaction, if the count stands at `after`.
fn step(id: &str, after: usize, statements: &[&String]) -> String {
    let mut body = String::new();
    let mut long = false;
    for statement in statements {
        let characters: Vec<char> = statement.chars().collect();
        if characters.len() <= LITERAL_CHARACTERS {
            body += &format!("  execute statement {};\n", literal(statement));
            continue;
        }
        for piece in characters.chunks(LITERAL_CHARACTERS) {
            body += &format!(
                "  s = s || {};\n",
                literal(&piece.iter().collect::<String>())
            );
        }
        body += "  execute statement s;\n";
        long = true;
    }
    let declared = if long {
        " declare s blob sub_type text character set utf8 = '';"
    } else {
        ""
    };
    format!(
        "EXECUTE BLOCK AS{declared} BEGIN if (not exists (select 1 from rdb$exceptions where rdb$message = '{id} {after}')) then exit;\n{body}END^ COMMIT^\n"
    )
}

//! Indexes on columns that once had more decimals.

use super::Scan;
use crate::firebird::catalog::byte_at;
use crate::firebird::client::Error;
use crate::firebird::wire::Rows;
use crate::model::engine::Version;
use crate::model::text::delimited;
use crate::rules::schema::stale_index::Searches;
use crate::rules::schema::{Facts, catalog, judge};

/// The segments of the active indexes, and for each whether an old format of its table gave the
/// column more decimals. A format has 12 bytes for each field, from Firebird 3 on after a count:
/// its type, which is 8, 9, 19 or 24 for an exact number, and then its scale.
fn segments_query(version: Version) -> String {
    let start = if version < Version::V3 { 1 } else { 3 };
    let [kind, scale] = [start, start + 1]
        .map(|at| byte_at("rdb$descriptor", &format!("{at} + 12 * c.rdb$field_id")));
    format!(
        "select i.rdb$relation_name, i.rdb$index_name, s.rdb$field_name, \
           (select count(*) from rdb$formats where rdb$relation_id = r.rdb$relation_id \
              and {kind} in (8, 9, 19, 24) and {scale} between 128 and 255 + f.rdb$field_scale) {SEGMENTS}"
    )
}

const SEGMENTS: &str = "\
from rdb$relations r \
join rdb$indices i on i.rdb$relation_name = r.rdb$relation_name \
join rdb$index_segments s on s.rdb$index_name = i.rdb$index_name \
join rdb$relation_fields c on c.rdb$relation_name = r.rdb$relation_name \
  and c.rdb$field_name = s.rdb$field_name \
join rdb$fields f on f.rdb$field_name = c.rdb$field_source \
where r.rdb$format > 1 and coalesce(r.rdb$system_flag, 0) = 0 \
  and coalesce(r.rdb$relation_type, 0) = 0 and coalesce(i.rdb$index_inactive, 0) = 0 \
order by 1, 2, s.rdb$field_position";

struct Segment {
    table: String,
    index: String,
    field: String,
    lowered: bool,
}

impl Scan<'_> {
    pub(super) async fn indexes(&mut self) -> Result<(), Error> {
        let mut segments = Vec::new();
        let segment = |row: &Rows<'_>| {
            Some(Segment {
                table: row.cell(0, 0).text()?,
                index: row.cell(0, 1).text()?,
                field: row.cell(0, 2).text()?,
                lowered: row.cell(0, 3).integer()? > 0,
            })
        };
        let listed = self
            .client
            .query(&segments_query(self.engine.version), |row| {
                segments.extend(segment(row))
            })
            .await;
        self.notes
            .unless_refused(listed, "The history of the indexed columns")?;
        for index in segments.chunk_by(|left, right| left.index == right.index) {
            if let Some(last) = index.iter().rposition(|it| it.lowered) {
                let searched = self.search(&index[..=last]).await;
                self.notes
                    .unless_refused(searched, &format!("Index {}", index[0].index))?;
                self.client.commit().await?;
            }
        }
        Ok(())
    }

    /// Searches an index for each key that its table has in these leading segments.
    async fn search(&mut self, segments: &[Segment]) -> Result<(), Error> {
        let Some(last) = segments.last() else {
            return Ok(());
        };
        let fields: Vec<String> = segments.iter().map(|it| delimited(&it.field)).collect();
        let keys: Vec<String> = (0..fields.len()).map(|at| format!("k{at}")).collect();
        let same: Vec<String> = (fields.iter().zip(&keys))
            .map(|(field, key)| format!("i.{field} is not distinct from g.{key}"))
            .collect();
        let sql = format!(
            "select g.{key}, g.n, (select count(*) from {table} i where {same} plan (i index ({index}))) \
             from (select {fields}, count(*) from {table} t group by {fields} plan sort (t natural)) \
             g ({keys}, n) where g.{key} is not null",
            key = keys[keys.len() - 1],
            table = delimited(&last.table),
            index = delimited(&last.index),
            same = same.join(" and "),
            fields = fields.join(", "),
            keys = keys.join(", "),
        );
        let mut searches = Searches {
            index: last.index.clone(),
            ..Searches::default()
        };
        let each = |row: &Rows<'_>| {
            let count = |at| row.cell(0, at).integer().unwrap_or(0).unsigned_abs();
            let (rows, found) = (count(1), count(2));
            searches.rows += rows;
            searches.missed += rows.saturating_sub(found);
            if found < rows && searches.example.is_none() {
                searches.example = (|| Some((row.value(0, 0)?.decimal()?, rows, found)))();
            }
        };
        self.stream(&last.index, &sql, &mut 0, each).await?;
        if let Some(subject) =
            &catalog::subject(&self.schema, &last.table, &last.field, self.engine)
        {
            for finding in judge(&Facts::Index {
                subject,
                searches: &searches,
            }) {
                self.notes.findings(vec![finding], None);
            }
        }
        Ok(())
    }
}

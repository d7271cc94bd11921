//! Judging the rows that a client reads.

use super::Run;
use crate::audit::gauge::Extremes;
use crate::audit::plan::{PlanFinding, Site};
use crate::firebird::wire::Rows;
use crate::firebird::wire::format::Kind;
use crate::log::record::Direction;
use crate::number::{NumberType, Value};
use crate::rules::formula::float_arithmetic;
use crate::rules::value::{self, Facts, lossy_read};

impl Run<'_> {
    /// Judges result rows, a column at a time.
    pub fn reads(&mut self, rows: &Rows<'_>) {
        for (field, site) in self.plan.outputs.iter().enumerate() {
            let (Some(site), Some(kind)) = (site, rows.kind(field)) else {
                continue;
            };
            let held = site.subject.number;
            match (held, kind) {
                (NumberType::Double, _) if self.plan.sums.contains(&field) => {
                    let mut values = rows.column(field);
                    let residue = values
                        .find_map(|it| float_arithmetic::residue(it, &self.plan.analysis, field));
                    self.add_all(&residue.map(|it| PlanFinding::new(self.plan.key, it)));
                }
                (NumberType::Float | NumberType::Double, _) => {}
                (
                    NumberType::Exact { scale, .. },
                    Kind::Number(NumberType::Exact { scale: sent, .. }),
                ) if sent == scale => {
                    let raws = rows.column(field).filter_map(|value| {
                        if let Value::Exact { raw, .. } = value {
                            Some(raw)
                        } else {
                            None
                        }
                    });
                    if site.quiet.is_some() || site.generator.is_some() {
                        self.read_range(site, rows.extremes(field), raws);
                    }
                }
                _ => self.converted_reads(site, kind, rows, field),
            }
        }
    }

    /// For a column that the client gets in another type than it has.
    fn converted_reads(&mut self, site: &Site, kind: Kind, rows: &Rows<'_>, field: usize) {
        let held = site.subject.number;
        if let Kind::Number(read) = kind
            && lossy_read::applies(held, read)
        {
            self.tally(
                site,
                rows.column(field)
                    .map(|received| Facts::Read { received, read }),
            );
        }
        if site.quiet.is_some() {
            let raws = || {
                rows.column(field)
                    .filter_map(|received| value::held(received, &site.subject))
            };
            self.read_range(site, raws().collect::<Extremes>().0, raws());
        }
    }

    fn read_range(
        &mut self,
        site: &Site,
        extremes: Option<(i128, i128)>,
        raws: impl Iterator<Item = i128> + Clone,
    ) {
        if let Some((name, (min, max))) = site.generator.as_ref().zip(extremes) {
            let last = i64::try_from(if max > 0 { max } else { min }).unwrap_or(0);
            self.database
                .with_generators(self.snapshot, |generators, log| {
                    generators.observe(name, last, false, log)
                });
        }
        self.range(
            site,
            site.gauge.as_deref().map(|gauge| (gauge, Direction::Out)),
            extremes,
            raws,
        );
    }
}

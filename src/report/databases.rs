//! Tells databases apart, and brings together the names of each.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::model::Database;
use crate::log::record::Origin;
use crate::model::text::printable;

/// Each way in which a record has named its database.
#[derive(Debug, Default)]
pub struct Spellings(foldhash::HashMap<Spelling, SpellingId>);

pub type SpellingId = usize;

#[derive(Debug, PartialEq, Eq, Hash)]
struct Spelling {
    upstream: Option<String>,
    file: Option<String>,
    alias: Option<String>,
}

/// Known only at the end: the record that links an alias to its file may be the last one.
pub struct Databases {
    pub chosen: Vec<Database>,
    names: HashMap<SpellingId, String>,
}

#[derive(Debug, thiserror::Error)]
#[error("the logs have no database `{typed}`; they have {known}")]
pub struct UnknownDatabase {
    typed: String,
    known: String,
}

impl Spellings {
    pub fn of(&mut self, origin: &mut Origin) -> Option<SpellingId> {
        origin.database.as_ref().or(origin.database_file.as_ref())?;
        let spelling = Spelling {
            upstream: origin.upstream.take(),
            file: origin.database_file.take(),
            alias: origin.database.take(),
        };
        Some(self.id(spelling))
    }

    fn id(&mut self, spelling: Spelling) -> SpellingId {
        let next = self.0.len();
        *self.0.entry(spelling).or_insert(next)
    }

    /// Gives the id here for each id there.
    pub fn merge(&mut self, other: Self) -> HashMap<SpellingId, SpellingId> {
        other
            .0
            .into_iter()
            .map(|(spelling, there)| (there, self.id(spelling)))
            .collect()
    }

    pub fn resolve(&self, wanted: &[String]) -> Databases {
        let mut files: HashMap<_, BTreeSet<&String>> = HashMap::new();
        for spelling in self.0.keys() {
            let known = files.entry((&spelling.upstream, &spelling.alias));
            known.or_default().extend(&spelling.file);
        }
        let mut found: BTreeMap<_, (Database, Vec<SpellingId>)> = BTreeMap::new();
        for (spelling, &id) in &self.0 {
            // An alias that has pointed at two files says nothing about which is meant.
            let known = &files[&(&spelling.upstream, &spelling.alias)];
            let only = known.first().copied().filter(|_| known.len() == 1);
            let file = spelling.file.as_ref().or(only).or(spelling.alias.as_ref());
            let (database, ids) = found.entry((&spelling.upstream, file)).or_insert_with(|| {
                let database = Database {
                    name: String::new(),
                    upstream: spelling.upstream.clone(),
                    file: file.cloned().unwrap_or_default(),
                    aliases: BTreeSet::new(),
                };
                (database, Vec::new())
            });
            database.aliases.extend(spelling.alias.clone());
            ids.push(id);
        }
        let mut uses: HashMap<String, usize> = HashMap::new();
        for (database, _) in found.values() {
            for name in BTreeSet::from(database.names()) {
                *uses.entry(name).or_default() += 1;
            }
        }
        let (mut chosen, mut names) = (Vec::new(), HashMap::new());
        for (mut database, ids) in found.into_values() {
            let [short, qualified, full] = database.names();
            let unique = [short, qualified].into_iter().find(|name| uses[name] == 1);
            database.name = unique.unwrap_or(full);
            if wanted.is_empty() || wanted.iter().any(|typed| database.answers_to(typed)) {
                names.extend(ids.into_iter().map(|id| (id, database.name.clone())));
                chosen.push(database);
            }
        }
        Databases { chosen, names }
    }

    /// A misspelt name would otherwise give a clean report and pass the gate.
    pub fn check(&self, wanted: &[String]) -> Result<(), UnknownDatabase> {
        let all = self.resolve(&[]).chosen;
        let unknown = |typed: &&String| !all.iter().any(|database| database.answers_to(typed));
        let Some(typed) = wanted.iter().find(unknown).filter(|_| !all.is_empty()) else {
            return Ok(());
        };
        let known: Vec<_> = all.iter().take(20).map(|one| one.name.as_str()).collect();
        Err(UnknownDatabase {
            typed: typed.clone(),
            known: printable(&known.join(", ")).into_owned(),
        })
    }
}

impl Databases {
    /// The name for a record's database, or `None` if that is filtered out.
    pub fn name(&self, id: Option<SpellingId>) -> Option<Option<String>> {
        id.map_or(Some(None), |id| self.names.get(&id).cloned().map(Some))
    }
}

impl Database {
    /// From the handiest to the one that is sure to be unique.
    fn names(&self) -> [String; 3] {
        let alias = self.aliases.iter().min_by_key(|alias| alias.len());
        let short = base_name(alias.unwrap_or(&self.file));
        [short.into(), self.qualify(short), self.qualify(&self.file)]
    }

    fn qualify(&self, name: &str) -> String {
        match &self.upstream {
            Some(upstream) => format!("{upstream}:{name}"),
            None => name.into(),
        }
    }

    fn answers_to(&self, typed: &str) -> bool {
        let typed = typed.to_lowercase();
        self.aliases.iter().chain([&self.file]).any(|name| {
            let base = base_name(name);
            let stem = base.rsplit_once('.').map_or(base, |(stem, _)| stem);
            let forms = [name, base, stem].map(|form| [form.into(), self.qualify(form)]);
            let mut forms = forms.iter().flatten();
            forms.any(|form: &String| form.to_lowercase() == typed)
        })
    }
}

fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

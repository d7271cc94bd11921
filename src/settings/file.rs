//! The settings file: its sections and keys, and the cure for each mistake.

use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::input::{Input, Problem};
use super::login::{self, Draft};
use super::{Error, Ignore, Settings, Variables, keys, read_text};

const SECTIONS: [&str; 6] = ["log", "catalog", "encryption", "events", "limits", "rules"];

/// The keys whose values can hold a backslash of their own: paths, and names such as `DOMAIN\user`.
const NAMING_KEYS: [&str; 7] = [
    "log",
    "path",
    "password_file",
    "databases",
    "user",
    "table",
    "column",
];

const BACKSLASH_HINT: &str = "; put text with a backslash in 'single quotes'";

/// What the log calls the things that an `[[ignore]]` matches.
const LOG_NAMES: [(&str, &str); 4] = [
    ("relation", "table"),
    ("field", "column"),
    ("fingerprint", "statement"),
    ("sql", "statement"),
];

pub(super) fn apply(
    path: &Path,
    settings: &mut Settings,
    catalog_login: &mut Draft,
    variables: &Variables,
) -> Result<(), Error> {
    let text = read_text(path).map_err(|problem| {
        let problem = format!("cannot read the settings: {problem}");
        Error::new(path.display().to_string(), problem)
    })?;
    let source = Source { path, text: &text };
    let root = DeTable::parse(&text).map_err(|error| source.syntax_error(&error))?;
    let mut reader = Reader {
        source,
        settings,
        catalog_login,
        variables,
    };
    reader.section("", root.get_ref())
}

#[derive(Clone, Copy)]
struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

struct Entry<'a> {
    /// In lower case, with underscores for hyphens.
    key: String,
    value: &'a Spanned<DeValue<'a>>,
    place: String,
}

impl Source<'_> {
    fn line_index(&self, offset: usize) -> usize {
        let before = self.text.bytes().take(offset);
        before.filter(|&byte| byte == b'\n').count()
    }

    fn place(&self, offset: usize) -> String {
        format!("{}:{}", self.path.display(), self.line_index(offset) + 1)
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// The parser's own rendering shows the line, which may hold a password.
    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let offset = error.span().map_or(0, |span| span.start);
        let line = self.text.lines().nth(self.line_index(offset)).unwrap_or("");
        let hint = if line.contains(['“', '”', '‘', '’']) {
            "; use straight quotes"
        } else if line.contains('\u{a0}') {
            "; retype its no-break space as a plain one"
        } else if line.starts_with("```") {
            "; leave out the lines of backticks"
        } else if line.contains('\\') {
            BACKSLASH_HINT
        } else if is_switch(line) {
            "; write true and false in small letters"
        } else if line.contains('=') && !line.contains(['"', '\'']) {
            "; text needs \"quotes\""
        } else {
            ""
        };
        Error::new(self.place(offset), format!("{}{hint}", error.message()))
    }

    /// In the file's order, so that the first mistake is the one that is reported.
    fn entries<'t>(&self, table: &'t DeTable<'t>) -> Result<Vec<Entry<'t>>, Error> {
        let mut pairs: Vec<_> = table.iter().collect();
        pairs.sort_by_key(|(key, _)| key.span().start);
        let mut entries: Vec<Entry<'t>> = Vec::new();
        for (typed, value) in pairs {
            let key = typed.get_ref().to_lowercase().replace('-', "_");
            let place = self.place(typed.span().start);
            if entries.iter().any(|entry| entry.key == key) {
                return Err(Error::new(place, format!("`{key}` is given twice")));
            }
            if NAMING_KEYS.contains(&&*key) {
                self.refuse_escapes(&key, value)?;
            }
            entries.push(Entry { key, value, place });
        }
        Ok(entries)
    }

    /// In double quotes, TOML reads `D:\base\new.fdb` with a backspace and a line end in it.
    fn refuse_escapes(&self, key: &str, value: &Spanned<DeValue<'_>>) -> Result<(), Error> {
        if let DeValue::Array(items) = value.get_ref() {
            return (items.iter()).try_for_each(|item| self.refuse_escapes(key, item));
        }
        let typed = self.text.get(value.span()).unwrap_or_default();
        if !value.get_ref().is_str() || !typed.starts_with('"') {
            return Ok(());
        }
        let mut characters = typed.chars();
        while characters.any(|character| character == '\\') {
            if let Some(letter @ ('b' | 'e' | 'f' | 'n' | 'r' | 't' | 'x')) = characters.next() {
                let problem = format!(
                    "`{key}`: in double quotes, \\{letter} stands for another character{BACKSLASH_HINT}"
                );
                return Err(Error::new(self.place(value.span().start), problem));
            }
        }
        Ok(())
    }
}

impl Entry<'_> {
    fn input(&self) -> Input<'_> {
        Input::Toml(self.value.get_ref())
    }

    fn blame(&self, problem: Problem) -> Error {
        Error::new(&self.place, format!("`{}`: {problem}", self.key))
    }

    /// `section` is where the key stands, and `own` are the keys that may stand there.
    fn unknown(&self, section: &str, own: &[&str]) -> Error {
        let key = self.key.as_str();
        let is_section = self.value.get_ref().is_table();
        let advice = match all_keys().find(|(_, name)| *name == key && !is_section) {
            _ if section.is_empty() && matches!(key, "host" | "port") => {
                "it goes into `listen` or `upstream`, as \"host:port\"".to_owned()
            }
            Some(("", _)) => "move it above the first section".to_owned(),
            Some((home, _)) => format!("move it to {}", heading(home)),
            None => {
                let meant = LOG_NAMES
                    .iter()
                    .find(|row| row.0 == key && own.contains(&row.1));
                let nearest = (meant.map(|row| row.1))
                    .or_else(|| crate::model::text::nearest(key, own.iter().copied()));
                format!("the nearest is `{}`", nearest.unwrap_or_default())
            }
        };
        let here = match section {
            "" => String::new(),
            _ => format!(" in {}", heading(section)),
        };
        let problem = format!("there is no setting `{key}`{here}; {advice}");
        Error::new(&self.place, problem)
    }
}

struct Reader<'a> {
    source: Source<'a>,
    settings: &'a mut Settings,
    catalog_login: &'a mut Draft,
    variables: &'a Variables,
}

impl Reader<'_> {
    fn section(&mut self, section: &str, table: &DeTable<'_>) -> Result<(), Error> {
        for entry in self.source.entries(table)? {
            let dotted = format!("{section}.{}", entry.key);
            let name = dotted.trim_start_matches('.');
            match (name, entry.value.get_ref()) {
                ("login" | "ignore", DeValue::Array(items)) => {
                    for item in items.iter() {
                        self.item(&entry, item)?;
                    }
                }
                ("login" | "ignore", _) => self.item(&entry, entry.value)?,
                (_, DeValue::Table(inner)) if SECTIONS.contains(&name) => {
                    self.section(name, inner)?;
                }
                // As the flag and the variable have it.
                ("log", DeValue::String(_)) => self.plain("log.path", &entry)?,
                _ if SECTIONS.contains(&name) => {
                    return Err(entry.blame(format!("is a section: write [{name}]")));
                }
                _ => self.plain(name, &entry)?,
            }
        }
        Ok(())
    }

    fn plain(&mut self, name: &str, entry: &Entry<'_>) -> Result<(), Error> {
        if let Some(set) = keys::setter(name) {
            set(self.settings, entry.input()).map_err(|problem| {
                // A list can run over many lines.
                let mut items = entry.value.get_ref().as_array().into_iter().flatten();
                let culprit = items.find(|item| {
                    let alone = set(&mut Settings::default(), Input::Toml(item.get_ref()));
                    alone.is_err_and(|own| own == problem)
                });
                let mut error = entry.blame(problem);
                if let Some(item) = culprit {
                    error.place = self.source.place(item.span().start);
                }
                error
            })
        } else if catalog_login_keys().any(|key| key == split(name)) {
            let folder = self.source.folder();
            self.catalog_login
                .set(&entry.key, entry.input(), folder, &entry.place)
                .map_err(|problem| entry.blame(problem))
        } else {
            let (section, _) = split(name);
            let here = all_keys().filter(|(home, _)| *home == section);
            let mut own: Vec<&str> = here.map(|(_, key)| key).collect();
            if section.is_empty() {
                own.extend(SECTIONS.iter().chain(&["login", "ignore"]));
            }
            Err(entry.unknown(section, &own))
        }
    }

    /// One `[[login]]` or `[[ignore]]`.
    fn item(&mut self, list: &Entry<'_>, item: &Spanned<DeValue<'_>>) -> Result<(), Error> {
        let DeValue::Table(table) = item.get_ref() else {
            return Err(list.blame(format!("is a section: write {}", heading(&list.key))));
        };
        let is_login = list.key == "login";
        let own = if is_login {
            login::KEYS
        } else {
            keys::IGNORE_KEYS
        };
        let entries = self.source.entries(table)?;
        if let Some(stray) = entries.iter().find(|entry| !own.contains(&&*entry.key)) {
            return Err(stray.unknown(&list.key, &own));
        }
        let place = self.source.place(item.span().start);
        if is_login {
            self.login(&entries, place)
        } else {
            self.ignore(&entries, place)
        }
    }

    fn login(&mut self, entries: &[Entry<'_>], place: String) -> Result<(), Error> {
        let mut draft = Draft::default();
        for entry in entries {
            draft
                .set(
                    &entry.key,
                    entry.input(),
                    self.source.folder(),
                    &entry.place,
                )
                .map_err(|problem| entry.blame(problem))?;
        }
        let Some(login) = draft.finish(self.variables)? else {
            return Err(Error::new(place, "a [[login]] needs a user and a password"));
        };
        if self
            .settings
            .logins
            .iter()
            .any(|other| other.rivals(&login))
        {
            let problem = format!("{} already has a login for the same database", login.user);
            return Err(Error::new(place, problem));
        }
        self.settings.logins.push(login);
        Ok(())
    }

    fn ignore(&mut self, entries: &[Entry<'_>], place: String) -> Result<(), Error> {
        if entries.is_empty() {
            let problem = "an [[ignore]] without keys would hide every finding";
            return Err(Error::new(place, problem));
        }
        let mut ignore = Ignore::default();
        for entry in entries {
            keys::set_ignore(&mut ignore, &entry.key, entry.input())
                .map_err(|problem| entry.blame(problem))?;
        }
        // As the report prints it.
        if let (None, Some(name)) = (&ignore.table, ignore.column.clone())
            && let Some((table, column)) = name.rsplit_once('.')
        {
            (ignore.table, ignore.column) = (Some(table.into()), Some(column.into()));
        }
        self.settings.ignore.push(ignore);
        Ok(())
    }
}

/// Each with its section.
fn all_keys() -> impl Iterator<Item = (&'static str, &'static str)> {
    (keys::names().map(split))
        .chain(login::KEYS.map(|key| ("login", key)))
        .chain(keys::IGNORE_KEYS.map(|key| ("ignore", key)))
        .chain(catalog_login_keys())
}

fn catalog_login_keys() -> impl Iterator<Item = (&'static str, &'static str)> {
    login::user_and_password_keys().map(|key| ("catalog", key))
}

fn is_switch(line: &str) -> bool {
    let value = line.split(['=', '#']).nth(1).unwrap_or_default();
    matches!(value.trim().to_lowercase().as_str(), "true" | "false")
}

fn split(name: &str) -> (&str, &str) {
    name.split_once('.').unwrap_or(("", name))
}

fn heading(section: &str) -> String {
    match section {
        "login" | "ignore" => format!("[[{section}]]"),
        _ => format!("[{section}]"),
    }
}

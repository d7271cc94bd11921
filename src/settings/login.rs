//! The logins that fbaudit knows, and what it may use to run them.

use std::fmt;
use std::path::Path;

use toml::de::DeValue;
use zeroize::Zeroizing;

use super::input::{Input, Problem};
use super::{Error, Variables, text};
use crate::model::text::{has_password, same_in_any_case};

/// The keys of `[[login]]`.
pub(super) const KEYS: [&str; 5] = [
    "user",
    "password",
    "password_file",
    "password_env",
    "databases",
];

/// Those that `[catalog]` and the variables take too.
pub(super) fn user_and_password_keys() -> impl Iterator<Item = &'static str> {
    KEYS.into_iter().filter(|&key| key != "databases")
}

const UNSET: &str =
    "is in a variable that is not set; give the variable's name, and set it where fbaudit runs";

#[derive(Clone, PartialEq)]
pub struct Login {
    /// As [`user_name`] gives it.
    pub user: String,
    pub password: Zeroizing<String>,
    /// As clients name them. Empty stands for all.
    pub databases: Vec<String>,
}

impl Login {
    pub fn covers(&self, database: &str) -> bool {
        let named = |name: &String| same_in_any_case(name, database);
        self.databases.is_empty() || self.databases.iter().any(named)
    }

    /// Each can have a security database of its own. The empty name reaches the server's main one.
    pub fn databases_to_try(&self) -> impl Iterator<Item = &str> {
        let main = self.databases.is_empty().then_some("");
        self.databases.iter().map(String::as_str).chain(main)
    }

    /// Whether some connection would have to choose between the two.
    pub(super) fn rivals(&self, other: &Self) -> bool {
        self.user == other.user
            && self.databases.is_empty() == other.databases.is_empty()
            && (self.databases.is_empty() || self.databases.iter().any(|name| other.covers(name)))
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login")
            .field("user", &self.user)
            .field("databases", &self.databases)
            .finish_non_exhaustive()
    }
}

/// The name that Firebird makes of a login as it was typed, and that SRP hashes.
pub fn user_name(typed: &str) -> String {
    let unquoted = |quote: char| {
        let inside = typed.strip_prefix(quote)?.strip_suffix(quote)?;
        Some(inside.replace(&format!("{quote}{quote}"), &quote.to_string()))
    };
    if let Some(name) = unquoted('"') {
        return name;
    }
    let name = unquoted('\'').unwrap_or_else(|| typed.to_owned());
    let in_identifier = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '$';
    if name.chars().all(in_identifier) && !name.starts_with(|c: char| c.is_ascii_digit()) {
        name.to_ascii_uppercase()
    } else {
        name
    }
}

enum Password {
    Given(Zeroizing<String>),
    File(std::path::PathBuf),
    Variable(String),
}

/// A login whose keys are still being read.
#[derive(Default)]
pub(super) struct Draft {
    /// Of the password, or else of the latest key.
    place: String,
    /// What the names of its variables start with; nothing in a file.
    prefix: &'static str,
    user: Option<String>,
    password: Option<Password>,
    databases: Vec<String>,
}

impl Draft {
    pub fn of_variables(prefix: &'static str) -> Self {
        Self {
            prefix,
            ..Self::default()
        }
    }

    /// `key` is one of [`KEYS`]. A relative `password_file` starts at `folder`.
    pub fn set(
        &mut self,
        key: &str,
        value: Input<'_>,
        folder: &Path,
        place: &str,
    ) -> Result<(), Problem> {
        if self.password.is_none() {
            place.clone_into(&mut self.place);
        }
        let password = match key {
            "user" => {
                self.user = Some(user_name(&value.filled()?));
                return Ok(());
            }
            "databases" => {
                // One name may stand without brackets, and a path may hold spaces.
                self.databases = match value {
                    Input::Toml(DeValue::Array(_)) => value.list(database_name)?,
                    _ => vec![database_name(&value.filled()?)?],
                };
                return Ok(());
            }
            "password" => Password::Given(Zeroizing::new(value.text()?.to_owned())),
            "password_file" => Password::File(folder.join(value.filled()?)),
            _ => Password::Variable(value.filled()?),
        };
        match self.password.replace(password) {
            None => Ok(()),
            Some(_) => Err("the password is given twice; keep one".into()),
        }
    }

    /// Lays what the variables gave over what the file gave.
    pub fn overrule(&mut self, stronger: Self) {
        if stronger.user.is_some() || stronger.password.is_some() {
            (self.place, self.prefix) = (stronger.place, stronger.prefix);
            self.user = stronger.user.or(self.user.take());
            self.password = stronger.password.or(self.password.take());
        }
    }

    /// `None` if neither a user nor a password was given.
    pub fn finish(self, variables: &Variables) -> Result<Option<Login>, Error> {
        let refuse = |problem: String| Error::new(&self.place, problem);
        let [user_key, password_key, file_key, ..] = KEYS.map(|key| match self.prefix {
            "" => format!("`{key}`"),
            prefix => format!("{prefix}{}", key.to_uppercase()),
        });
        let (user, source) = match (self.user, self.password) {
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                let problem = format!("a password is given, but no user; set {user_key}");
                return Err(refuse(problem));
            }
            (Some(user), None) => {
                let cure = format!("set {password_key} or {file_key}");
                return Err(refuse(format!("no password is given for {user}; {cure}")));
            }
            (Some(user), Some(source)) => (user, source),
        };
        // No error names the file or the variable: a password typed there by mistake would show.
        let password = match source {
            Password::Given(password) => Ok(password),
            Password::File(path) => from_file(&path),
            Password::Variable(name) => variables
                .get(&name)
                .map(|password| Zeroizing::new(password.to_owned()))
                .ok_or_else(|| UNSET.to_owned()),
        };
        match password {
            Ok(password) if !password.is_empty() => Ok(Some(Login {
                user,
                password,
                databases: self.databases,
            })),
            Ok(_) => Err(refuse(format!("the password of {user} is empty"))),
            Err(problem) => Err(refuse(format!("the password of {user} {problem}"))),
        }
    }
}

/// A database as a client names it to the server. What this lets through is safe to print.
pub fn database_name(typed: &str) -> Result<String, Problem> {
    match has_password(typed) {
        true => Err("needs only the database's alias, or its path on the server".into()),
        false => Ok(typed.to_owned()),
    }
}

fn from_file(path: &Path) -> Result<Zeroizing<String>, Problem> {
    let mut text = text::read_password(path).map_err(|why| {
        let cure = "give the whole path of a text file that fbaudit's user may read";
        format!("is in a file that cannot be read: {why}; {cure}")
    })?;
    // A space can be part of a password, so only blank lines after it are dropped.
    let length = text.find('\n').unwrap_or(text.len());
    if !text[length..].trim().is_empty() {
        return Err("is in a file of several lines; leave only the password".into());
    }
    text.truncate(length);
    Ok(text)
}

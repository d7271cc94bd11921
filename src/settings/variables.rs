//! Settings from the environment.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::input::Input;
use super::login::{self, Draft};
use super::{Error, Settings, keys};

const PREFIX: &str = "FBAUDIT_";
const CATALOG_PREFIX: &str = "FBAUDIT_CATALOG_";

/// Those that are not empty: Compose and systemd pass an unset variable on as an empty one.
pub(super) struct Variables(BTreeMap<String, Zeroizing<String>>);

impl Variables {
    pub fn new(all: impl IntoIterator<Item = (String, String)>) -> Self {
        let filled = all.into_iter().filter(|(_, value)| !value.is_empty());
        Self(filled.map(|(name, value)| (name, value.into())).collect())
    }

    pub fn of_this_process() -> Self {
        let text = |raw: std::ffi::OsString| raw.to_string_lossy().into_owned();
        Self::new(std::env::vars_os().map(|(name, value)| (text(name), text(value))))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        // A file of variables that was saved on Windows leaves a carriage return on each.
        Some(self.0.get(name)?.trim_end_matches('\r')).filter(|value| !value.is_empty())
    }

    pub fn config(&self) -> Option<PathBuf> {
        self.get("FBAUDIT_CONFIG").map(PathBuf::from)
    }

    pub fn apply(&self, settings: &mut Settings, catalog_login: &mut Draft) -> Result<(), Error> {
        self.refuse_misspellings()?;
        let named = keys::names().map(|key| (variable(key), key));
        for (name, key) in named.chain([("FBAUDIT_LOG".to_owned(), "log.path")]) {
            if let (Some(value), Some(set)) = (self.get(&name), keys::setter(key)) {
                set(settings, Input::Text(value)).map_err(|problem| Error::new(name, problem))?;
            }
        }
        catalog_login.overrule(self.login(CATALOG_PREFIX)?);
        if let Some(login) = self.login("ISC_")?.finish(self)? {
            settings.logins.retain(|other| !other.rivals(&login));
            settings.logins.insert(0, login);
        }
        Ok(())
    }

    fn login(&self, prefix: &'static str) -> Result<Draft, Error> {
        let mut draft = Draft::of_variables(prefix);
        for key in login::user_and_password_keys() {
            let name = format!("{prefix}{}", key.to_uppercase());
            if let Some(value) = self.get(&name) {
                draft
                    .set(key, Input::Text(value), Path::new(""), &name)
                    .map_err(|problem| Error::new(&name, problem))?;
            }
        }
        Ok(draft)
    }

    /// Only near misses: Kubernetes fills the environment with FBAUDIT_PORT and the like for a
    /// service of that name.
    fn refuse_misspellings(&self) -> Result<(), Error> {
        let plain = keys::names().chain(["config", "log"]).map(variable);
        let of_catalog = login::user_and_password_keys()
            .map(|key| format!("{CATALOG_PREFIX}{}", key.to_uppercase()));
        let known: Vec<String> = plain.chain(of_catalog).collect();
        for name in self.0.keys().filter(|name| !known.contains(name)) {
            let Some(typed) = name.strip_prefix(PREFIX) else {
                continue;
            };
            let meant = known.iter().find(|right| {
                let lacks_its_section = right.ends_with(&format!("_{typed}"))
                    && matches!(
                        typed,
                        "REDACT" | "ALL_VALUES" | "REFUSE_UNAUDITED" | "DOWNGRADE" | "LEGACY_LOGIN"
                    );
                lacks_its_section
                    || strsim::damerau_levenshtein(name, right) <= 1 + usize::from(typed.len() > 7)
            });
            if let Some(meant) = meant {
                let problem = format!("there is no such variable; the nearest is {meant}");
                return Err(Error::new(name, problem));
            }
        }
        Ok(())
    }
}

fn variable(key: &str) -> String {
    format!("{PREFIX}{}", key.to_uppercase().replace('.', "_"))
}

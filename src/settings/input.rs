//! One setting's value, from the file or as the text of a variable or flag.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use toml::de::DeValue;

/// Far enough for any use, and near enough to add to a clock without overflow.
const MAX_SECONDS: f64 = 366.0 * 86_400.0;

/// What is wrong with a value. It quotes the value only where that cannot be a password.
pub(super) type Problem = String;

#[derive(Clone, Copy)]
pub(super) enum Input<'a> {
    Toml(&'a DeValue<'a>),
    Text(&'a str),
}

impl<'a> Input<'a> {
    pub fn text(self) -> Result<&'a str, Problem> {
        match self {
            Self::Text(text) => Ok(text),
            Self::Toml(value) => value.as_str().ok_or_else(|| "needs text in quotes".into()),
        }
    }

    /// Any single value as it was typed, so that quotes around a number make no difference.
    pub fn word(self) -> Result<String, Problem> {
        match self {
            Self::Toml(DeValue::Integer(number)) => Ok(number.to_string()),
            Self::Toml(DeValue::Float(number)) => Ok(number.as_str().to_owned()),
            Self::Toml(DeValue::Boolean(switch)) => Ok(switch.to_string()),
            Self::Toml(DeValue::Array(_) | DeValue::Table(_)) => Err("needs a single value".into()),
            _ => Ok(self.text()?.trim().to_owned()),
        }
    }

    pub fn filled(self) -> Result<String, Problem> {
        Some(self.word()?)
            .filter(|word| !word.is_empty())
            .ok_or_else(|| "is empty".into())
    }

    pub fn switch(self) -> Result<bool, Problem> {
        match self.word()?.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            other => Err(format!("needs true or false, not `{other}`")),
        }
    }

    pub fn whole<T>(self, range: RangeInclusive<T>) -> Result<T, Problem>
    where
        T: std::str::FromStr + PartialOrd + Display,
    {
        let word = self.word()?;
        let number = word.replace('_', "").parse().ok();
        number.filter(|n| range.contains(n)).ok_or_else(|| {
            let (least, most) = range.into_inner();
            format!("needs a whole number from {least} to {most}, not `{word}`")
        })
    }

    pub fn seconds(self, least: f64) -> Result<Duration, Problem> {
        let word = self.word()?;
        word.parse()
            .ok()
            .filter(|seconds| (least..=MAX_SECONDS).contains(seconds))
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .ok_or_else(|| format!("needs seconds from {least} to {MAX_SECONDS}, not `{word}`"))
    }

    /// An array, or text whose items are set apart by commas or spaces.
    pub fn list<T>(self, read: impl Fn(&str) -> Result<T, Problem>) -> Result<Vec<T>, Problem> {
        if let Self::Toml(DeValue::Array(items)) = self {
            let word = |item| Input::Toml(item).filled();
            return items.iter().map(|i| read(&word(i.get_ref())?)).collect();
        }
        self.word()?
            .split(|c: char| c.is_whitespace() || ",[]\"'".contains(c))
            .filter(|item| !item.is_empty())
            .map(read)
            .collect()
    }
}

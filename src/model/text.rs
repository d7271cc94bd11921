//! Text that a person typed or is going to read.

use std::borrow::Cow;

/// The candidate that `typed` most likely stands for.
pub fn nearest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness = |candidate: &str| strsim::jaro_winkler(typed, candidate);
    candidates
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// An id as it is spelt in the log, however it was typed: in any case, with hyphens or underscores.
pub fn as_id(typed: &str) -> String {
    typed.trim().to_lowercase().replace('_', "-")
}

/// Whether this is a connection string with a password in it, as JDBC, .NET and ODBC write them.
pub fn has_password(typed: &str) -> bool {
    let packed = typed.to_lowercase().replace(char::is_whitespace, "");
    packed.contains("password=") || packed.contains("pwd=")
}

/// Whether a character could break a line, drive a terminal or reorder what is shown.
pub fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text from a client or a database, made safe to show on one line of a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' | '\r' | '\t' => safe.push(' '),
            _ if is_unprintable(character) => safe.extend(character.escape_unicode()),
            _ => safe.push(character),
        }
    }
    Cow::Owned(safe)
}

/// JSON leaves some characters alone that a terminal would obey. This escapes them too.
pub fn printable_json(json: String) -> String {
    let is_left = |character: char| character != '\n' && is_unprintable(character);
    if !json.contains(is_left) {
        return json;
    }
    let escape = |character: char| match is_left(character) {
        true => format!("\\u{:04x}", u32::from(character)),
        false => character.to_string(),
    };
    json.chars().map(escape).collect()
}

pub fn same_in_any_case(one: &str, other: &str) -> bool {
    let folded = |text| str::chars(text).flat_map(char::to_uppercase);
    folded(one).eq(folded(other))
}

/// A name in double quotes, which keep its case.
pub fn delimited(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A string as SQL spells it.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

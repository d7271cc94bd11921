//! Statements and fixes, split into the lines that the text and the page show.

/// A statement's own lines, with every space: a line break ends a comment, and a literal's spaces
/// are data.
pub fn sql_lines(sql: &str) -> impl Iterator<Item = &str> {
    sql.trim().lines().flat_map(|line| line.split('\r'))
}

/// A fix, with each statement and comment of a script on a line of its own.
pub fn fix_lines(fix: &str) -> Vec<&str> {
    fix.lines().flat_map(statements).collect()
}

fn statements(fix: &str) -> Vec<&str> {
    if !is_sql(fix) && !fix.starts_with("/*") {
        return vec![fix];
    }
    let (mut lines, mut start, mut closer) = (Vec::new(), 0, None);
    for (at, character) in fix.char_indices() {
        let so_far = &fix[start..at + character.len_utf8()];
        let ends = match closer {
            Some(mark) if so_far.ends_with(mark) => closer.take() == Some("*/"),
            Some(_) => false,
            None => {
                let marks = [("/*", "*/"), ("--", "\n"), ("'", "'"), ("\"", "\"")];
                let opened = marks.iter().find(|(open, _)| so_far.ends_with(open));
                closer = opened.map(|&(_, close)| close);
                character == ';'
            }
        };
        if ends {
            lines.extend(so_far.trim().lines());
            start += so_far.len();
        }
    }
    lines.extend(fix[start..].trim().lines());
    lines
}

/// Our statements begin with a keyword in capitals, and our sentences do not.
pub fn is_sql(line: &str) -> bool {
    const KEYWORDS: [&str; 6] = ["ALTER", "COMMIT", "CREATE", "DROP", "SET", "UPDATE"];
    KEYWORDS.contains(&line.split([' ', ';']).next().unwrap_or(line))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_is_split_between_its_statements_only() {
        let script =
            r#"/* It's a key; mind. */ ALTER TABLE "a;""b" ADD C CHECK (C <> ';'); COMMIT;"#;
        let alter = r#"ALTER TABLE "a;""b" ADD C CHECK (C <> ';');"#;
        assert_eq!(
            fix_lines(script),
            ["/* It's a key; mind. */", alter, "COMMIT;"]
        );
        assert_eq!(fix_lines("Or:\nSET A; SET B;"), ["Or:", "SET A;", "SET B;"]);
        assert_eq!(fix_lines("Round it; or don't."), ["Round it; or don't."]);
    }
}

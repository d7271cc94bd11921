//! Splits an isql script. It has a scanner of its own, so that it cannot share our lexer's faults.

/// The statements, each without its terminator and the comments before it.
pub fn statements(script: &str) -> Vec<&str> {
    let (mut found, mut terminator, mut rest) = (Vec::new(), ";", script);
    while !rest.is_empty() {
        let (mut start, mut at) = (None, 0);
        while at < rest.len() && !rest[at..].starts_with(terminator) {
            let (length, is_code) = piece(&rest[at..]);
            start = start.or(is_code.then_some(at));
            at += length;
        }
        let statement = rest[start.unwrap_or(at)..at].trim_end();
        rest = rest.get(at + terminator.len()..).unwrap_or_default();
        let words: Vec<&str> = statement.split_whitespace().take(3).collect();
        match words[..] {
            [set, term, new]
                if set.eq_ignore_ascii_case("set") && term.eq_ignore_ascii_case("term") =>
            {
                terminator = new;
            }
            [] => {}
            _ => found.push(statement),
        }
    }
    found
}

/// The length of the comment, string or character that a text starts with.
fn piece(text: &str) -> (usize, bool) {
    let until = |from: usize, end: &[u8]| {
        let found = text.as_bytes()[from..]
            .windows(end.len())
            .position(|it| it == end);
        found.map_or(text.len(), |at| from + at + end.len())
    };
    match *text.as_bytes() {
        [b'-', b'-', ..] => (until(2, b"\n"), false),
        [b'/', b'*', ..] => (until(2, b"*/"), false),
        [b'q' | b'Q', b'\'', open, ..] => {
            let pair = [b"{}", b"()", b"[]", b"<>"]
                .into_iter()
                .find(|it| it[0] == open);
            (until(3, &[pair.map_or(open, |it| it[1]), b'\'']), true)
        }
        [quote @ (b'\'' | b'"'), ..] => (until(1, &[quote]), true),
        _ => {
            let first = text.chars().next().unwrap();
            (first.len_utf8(), !first.is_whitespace())
        }
    }
}

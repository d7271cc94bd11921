//! Where a stored source stood in the statement that created it.
//!
//! The catalog keeps a routine's source without its header, but the server's errors count lines
//! from CREATE. RDB$DEBUG_INFO has the position of each declaration and statement, so the first of
//! those, found again in the source, gives the difference.

use crate::model::code::{CodeKind, Position};

const FB_DBG_VERSION: u8 = 1;
const FB_DBG_MAP_SRC2BLR: u8 = 2;
const FB_DBG_MAP_VARNAME: u8 = 3;
const FB_DBG_MAP_ARGUMENT: u8 = 4;
const FB_DBG_SUBPROC: u8 = 5;
const FB_DBG_SUBFUNC: u8 = 6;
const FB_DBG_MAP_CURNAME: u8 = 7;
const FB_DBG_MAP_FOR_CURNAME: u8 = 8;
const FB_DBG_END: u8 = 255;

/// The earliest position in the debug information, which may be cut short.
pub fn first_position(info: &[u8]) -> Option<Position> {
    let [FB_DBG_VERSION, version, ref items @ ..] = *info else {
        return None;
    };
    let (mut rest, width) = (items, if version == 1 { 2 } else { 4 });
    let mut positions = Vec::new();
    while item(&mut rest, width, &mut positions).is_some() {}
    positions.into_iter().filter(|it| it.line > 0).min()
}

/// Reads one item. A subroutine's items lie inside its own, and are read like the others.
fn item(rest: &mut &[u8], width: usize, positions: &mut Vec<Position>) -> Option<()> {
    let (before_name, after_name) = match *rest.split_off_first()? {
        FB_DBG_MAP_SRC2BLR => {
            let (line, column) = (number(rest, width)?, number(rest, width)?);
            positions.push(Position { line, column });
            return rest.split_off(..width).map(drop);
        }
        FB_DBG_SUBPROC | FB_DBG_SUBFUNC => {
            // Firebird 4 has no position for a subroutine's DECLARE, so that of 3 is not used.
            positions.pop();
            // A length and the version follow the name.
            (0, 6)
        }
        FB_DBG_MAP_VARNAME | FB_DBG_MAP_CURNAME => (2, 0),
        FB_DBG_MAP_ARGUMENT => (3, 0),
        FB_DBG_MAP_FOR_CURNAME => (4, 0),
        FB_DBG_END => return Some(()),
        _ => return None,
    };
    rest.split_off(..before_name)?;
    let name = number(rest, 1)?;
    rest.split_off(..name as usize + after_name).map(drop)
}

fn number(rest: &mut &[u8], width: usize) -> Option<u32> {
    let bytes = rest.split_off(..width)?.iter().rev();
    Some(bytes.fold(0, |sum, &byte| sum << 8 | u32::from(byte)))
}

/// The column is 1 if the source's first line holds no code, and so nothing to point at.
pub fn start(source: &str, kind: CodeKind, first: Position) -> Option<Position> {
    let own = Position::START.after(&source[..first_code(source, kind)?]);
    let column = if own.line == 1 {
        first.column.checked_sub(own.column)?
    } else {
        0
    };
    Some(Position {
        line: first.line.checked_sub(own.line)? + 1,
        column: column + 1,
    })
}

/// The offset of the first DECLARE or BEGIN of a body, other than a package's own BEGIN and the
/// DECLARE of a subroutine.
fn first_code(source: &str, kind: CodeKind) -> Option<usize> {
    let is_name = |letter: char| letter.is_alphanumeric() || "_$".contains(letter);
    let (mut rest, mut declare) = (source, None);
    let mut before_package = kind == CodeKind::Package;
    loop {
        let word = &rest[..rest.find(|letter| !is_name(letter)).unwrap_or(rest.len())];
        let (at, is) = (source.len() - rest.len(), |keyword| {
            word.eq_ignore_ascii_case(keyword)
        });
        if is("PROCEDURE") || is("FUNCTION") {
            declare = None;
        } else if declare.is_some() && !word.is_empty() {
            return declare;
        } else if is("DECLARE") {
            declare = Some(at);
        } else if is("BEGIN") && !std::mem::take(&mut before_package) {
            return Some(at);
        }
        let quotes = [("--", "\n"), ("/*", "*/"), ("'", "'"), ("\"", "\"")];
        rest = match quotes.iter().find(|(open, _)| rest.starts_with(open)) {
            Some((open, close)) => rest[open.len()..].split_once(close)?.1,
            None => &rest[word.len().max(rest.chars().next()?.len_utf8())..],
        };
    }
}

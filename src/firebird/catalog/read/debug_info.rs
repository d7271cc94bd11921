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

/// The earliest position in the debug information, which may be cut short.
pub fn first_position(info: &[u8]) -> Option<Position> {
    let [FB_DBG_VERSION, version, ref items @ ..] = *info else {
        return None;
    };
    let (mut rest, width) = (items, if version == 1 { 2 } else { 4 });
    let positions = std::iter::from_fn(|| item(&mut rest, width)).flatten();
    positions.filter(|position| position.line > 0).min()
}

/// Reads one item, which may be a position.
fn item(rest: &mut &[u8], width: usize) -> Option<Option<Position>> {
    let tag = *rest.split_off_first()?;
    let before_name = match tag {
        FB_DBG_MAP_SRC2BLR => {
            let (line, column) = (number(rest, width)?, number(rest, width)?);
            number(rest, width)?;
            return Some(Some(Position { line, column }));
        }
        FB_DBG_SUBPROC | FB_DBG_SUBFUNC => 0,
        FB_DBG_MAP_VARNAME | FB_DBG_MAP_CURNAME => 2,
        FB_DBG_MAP_ARGUMENT => 3,
        FB_DBG_MAP_FOR_CURNAME => 4,
        _ => return None,
    };
    rest.split_off(..before_name)?;
    let name = number(rest, 1)?;
    rest.split_off(..name as usize)?;
    if matches!(tag, FB_DBG_SUBPROC | FB_DBG_SUBFUNC) {
        let length = number(rest, 4)?;
        rest.split_off(..length as usize)?;
    }
    Some(None)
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

/// The offset of the first DECLARE or BEGIN of a body. A package's own BEGIN starts none.
fn first_code(source: &str, kind: CodeKind) -> Option<usize> {
    let is_name = |letter: char| letter.is_alphanumeric() || "_$".contains(letter);
    let mut skip = usize::from(kind == CodeKind::Package);
    let mut rest = source;
    loop {
        let word = &rest[..rest.find(|letter| !is_name(letter)).unwrap_or(rest.len())];
        if word.eq_ignore_ascii_case("DECLARE") || word.eq_ignore_ascii_case("BEGIN") {
            match skip.checked_sub(1) {
                Some(left) => skip = left,
                None => return Some(source.len() - rest.len()),
            }
        }
        let quotes = [("--", "\n"), ("/*", "*/"), ("'", "'"), ("\"", "\"")];
        rest = match quotes.iter().find(|(open, _)| rest.starts_with(open)) {
            Some((open, close)) => rest[open.len()..].split_once(close)?.1,
            None => &rest[word.len().max(rest.chars().next()?.len_utf8())..],
        };
    }
}

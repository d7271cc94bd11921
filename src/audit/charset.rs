//! SQL and the names in descriptions come in the connection's character set; the catalog is UTF-8.

use std::borrow::Cow;

use encoding_rs::Encoding;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Charset {
    own: Option<&'static Encoding>,
    /// For a connection in NONE, that of its database.
    fallback: Option<&'static Encoding>,
}

impl Charset {
    /// From Firebird's name for it.
    pub fn new(name: &str) -> Self {
        let name = name.trim().to_ascii_uppercase();
        let label = match name.as_str() {
            "KOI8R" => "koi8-r".into(),
            "KOI8U" => "koi8-u".into(),
            "DOS866" | "DOS_866" => "ibm866".into(),
            "SJIS_0208" | "SJIS" | "CP943C" => "shift_jis".into(),
            "EUCJ_0208" | "EUCJ" => "euc-jp".into(),
            "BIG_5" | "DOS_950" | "WIN_950" => "big5".into(),
            "KSC_5601" | "DOS_949" | "WIN_949" => "euc-kr".into(),
            "GB_2312" | "DOS_936" | "WIN_936" => "gbk".into(),
            "TIS620" => "tis-620".into(),
            "CYRL" => "windows-1251".into(),
            _ => match (name.strip_prefix("WIN"), name.strip_prefix("ISO8859_")) {
                (Some(page), _) => format!("windows-{}", page.trim_start_matches('_')),
                (_, Some(part)) => format!("iso-8859-{part}"),
                _ => name,
            },
        };
        let own = Encoding::for_label(label.as_bytes()).filter(|it| it.is_ascii_compatible());
        Self {
            own,
            fallback: None,
        }
    }

    pub fn in_database(self, default: Self) -> Self {
        let fallback = default.own.filter(|_| self.own.is_none());
        Self { fallback, ..self }
    }

    /// With NONE, or a set that we have no table for, bytes that are not UTF-8 are read in the
    /// database's character set, or else as Latin-1.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        match (self.own, std::str::from_utf8(bytes)) {
            (None, Ok(text)) => Cow::Borrowed(text),
            (encoding, _) => {
                encoding
                    .or(self.fallback)
                    .unwrap_or(encoding_rs::WINDOWS_1252)
                    .decode_without_bom_handling(bytes)
                    .0
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_in_the_connections_character_set() {
        assert_eq!(Charset::new("win1251").decode(b"\xd6\xc5\xcd\xc0"), "ЦЕНА");
        assert_eq!(Charset::new("ISO8859_2").decode(b"ZAP\xa3ATA"), "ZAPŁATA");
        assert_eq!(
            Charset::new("SJIS_0208").decode(b"\x8b\xe0\x8a\x7a"),
            "金額"
        );
        assert_eq!(Charset::new("UTF8").decode("GRÖßE".as_bytes()), "GRÖßE");
        assert_eq!(Charset::new("NONE").decode(b"GR\xd6SSE"), "GRÖSSE");
    }
}

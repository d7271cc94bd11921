//! Names as they have to be typed.

use crate::model::text::delimited;

/// The words that Firebird 3, 4 or 5 takes as a name only in quotes.
const RESERVED: &str = "\
    ADD ADMIN ALL ALTER AND ANY AS AT AVG BEGIN BETWEEN BIGINT BINARY BIT_LENGTH BLOB BOOLEAN \
    BOTH BY CASE CAST CHAR CHARACTER CHARACTER_LENGTH CHAR_LENGTH CHECK CLOSE COLLATE COLUMN \
    COMMENT COMMIT CONNECT CONSTRAINT CORR COUNT COVAR_POP COVAR_SAMP CREATE CROSS CURRENT \
    CURRENT_CONNECTION CURRENT_DATE CURRENT_ROLE CURRENT_TIME CURRENT_TIMESTAMP \
    CURRENT_TRANSACTION CURRENT_USER CURSOR DATE DAY DEC DECFLOAT DECIMAL DECLARE DEFAULT DELETE \
    DELETING DETERMINISTIC DISCONNECT DISTINCT DOUBLE DROP ELSE END ESCAPE EXECUTE EXISTS \
    EXTERNAL EXTRACT FALSE FETCH FILTER FLOAT FOR FOREIGN FROM FULL FUNCTION GDSCODE GLOBAL GRANT \
    GROUP HAVING HOUR IN INDEX INNER INSENSITIVE INSERT INSERTING INT INT128 INTEGER INTO IS JOIN \
    LATERAL LEADING LEFT LIKE LOCAL LOCALTIME LOCALTIMESTAMP LONG LOWER MAX MERGE MIN MINUTE \
    MONTH NATIONAL NATURAL NCHAR NO NOT NULL NUMERIC OCTET_LENGTH OF OFFSET ON ONLY OPEN OR ORDER \
    OUTER OVER PARAMETER PLAN POSITION POST_EVENT PRECISION PRIMARY PROCEDURE PUBLICATION REAL \
    RECORD_VERSION RECREATE RECURSIVE REFERENCES REGR_AVGX REGR_AVGY REGR_COUNT REGR_INTERCEPT \
    REGR_R2 REGR_SLOPE REGR_SXX REGR_SXY REGR_SYY RELEASE RESETTING RETURN RETURNING_VALUES \
    RETURNS REVOKE RIGHT ROLLBACK ROW ROWS ROW_COUNT SAVEPOINT SCROLL SECOND SELECT SENSITIVE SET \
    SIMILAR SMALLINT SOME SQLCODE SQLSTATE START STDDEV_POP STDDEV_SAMP SUM TABLE THEN TIME \
    TIMESTAMP TIMEZONE_HOUR TIMEZONE_MINUTE TO TRAILING TRIGGER TRIM TRUE UNBOUNDED UNION UNIQUE \
    UNKNOWN UPDATE UPDATING UPPER USER USING VALUE VALUES VARBINARY VARCHAR VARIABLE VARYING \
    VAR_POP VAR_SAMP VIEW WHEN WHERE WHILE WINDOW WITH WITHOUT YEAR";

/// A stored name, in double quotes if it needs them. Dialect 1 has no way to write such a name.
pub fn quoted(name: &str) -> String {
    let regular = |byte: u8| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'$');
    if name.starts_with(|first: char| first.is_ascii_uppercase())
        && name.bytes().all(regular)
        && !RESERVED.split(' ').any(|word| word == name)
    {
        return name.to_owned();
    }
    delimited(name)
}

/// The longest name that every version takes.
const NAME_BYTES: usize = 31;

/// A name like `name` for its copy, which is not `taken`.
pub(super) fn spare(name: &str, taken: impl Fn(&str) -> bool) -> String {
    let with = |suffix: String| {
        let mut stem = name.to_owned();
        while stem.len() + suffix.len() > NAME_BYTES {
            stem.pop();
        }
        stem + &suffix
    };
    let numbered = (2..).map(|number| format!("_NEW{number}"));
    let mut spares = std::iter::once("_NEW".to_owned()).chain(numbered).map(with);
    spares.find(|spare| !taken(spare)).unwrap_or_default()
}

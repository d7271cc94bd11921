//! The kinds of object, as RDB$DEPENDENCIES and RDB$USER_PRIVILEGES number them.

pub const VIEW: i64 = 1;
pub const TRIGGER: i64 = 2;
pub const COMPUTED: i64 = 3;
pub const VALIDATION: i64 = 4;
pub const PROCEDURE: i64 = 5;
pub const INDEX_EXPRESSION: i64 = 6;
pub const FIELD: i64 = 9;
pub const USER_GROUP: i64 = 12;
pub const SQL_ROLE: i64 = 13;
pub const UDF: i64 = 15;
pub const PACKAGE_HEADER: i64 = 18;
pub const PACKAGE_BODY: i64 = 19;
pub const INDEX_CONDITION: i64 = 37;

/// The RDB$SYSTEM_FLAG of a trigger, which tells what it stands for.
pub mod trigger {
    pub const USER: i64 = 0;
    pub const CHECK_CONSTRAINT: i64 = 3;
    pub const REFERENTIAL_CONSTRAINT: i64 = 4;
    pub const VIEW_CHECK: i64 = 5;
}

//! The status codes that we raise or act on, under Firebird's names without the `isc_`.

pub const ARITH_EXCEPT: u32 = 335_544_321;
pub const CONVERT_ERROR: u32 = 335_544_334;
pub const IO_ERROR: u32 = 335_544_344;
pub const ADM_TASK_DENIED: u32 = 335_544_788;
pub const NO_PRIV: u32 = 335_544_352;
pub const IMP_EXC: u32 = 335_544_381;
/// Its only text is its argument.
pub const RANDOM: u32 = 335_544_382;
pub const CONNECT_REJECT: u32 = 335_544_421;
pub const LOGIN: u32 = 335_544_472;
pub const SHUTDOWN: u32 = 335_544_528;
pub const NETWORK_ERROR: u32 = 335_544_721;
pub const EXCEPTION_FLOAT_OVERFLOW: u32 = 335_544_775;
pub const EXCEPTION_INTEGER_OVERFLOW: u32 = 335_544_779;
pub const ATT_SHUTDOWN: u32 = 335_544_856;
pub const STRING_TRUNCATION: u32 = 335_544_914;
pub const NUMERIC_OUT_OF_RANGE: u32 = 335_544_916;
pub const SYSF_FP_OVERFLOW: u32 = 335_544_981;
pub const UDF_FP_OVERFLOW: u32 = 335_544_982;
pub const WIRECRYPT_INCOMPATIBLE: u32 = 335_545_064;
pub const MISS_WIRECRYPT: u32 = 335_545_065;
pub const LOGIN_ERROR: u32 = 335_545_106;
pub const DECFLOAT_INVALID_OPERATION: u32 = 335_545_141;
pub const DECFLOAT_OVERFLOW: u32 = 335_545_142;

/// What a code means, for those that our own connections are likely to meet.
pub fn meaning(code: u32) -> Option<&'static str> {
    Some(match code {
        ARITH_EXCEPT => "an arithmetic error",
        CONVERT_ERROR => "a value could not be converted",
        IO_ERROR => "the database file could not be opened",
        NO_PRIV => "the user lacks a permission",
        IMP_EXC => "a limit of the server was passed",
        CONNECT_REJECT => "the connection was rejected",
        LOGIN => "the user name or password is wrong",
        LOGIN_ERROR => "the server failed to check the login; see firebird.log",
        SHUTDOWN => "the database is shut down",
        ATT_SHUTDOWN => "the connection was shut down",
        NUMERIC_OUT_OF_RANGE | EXCEPTION_INTEGER_OVERFLOW => "a number is out of range",
        WIRECRYPT_INCOMPATIBLE | MISS_WIRECRYPT => {
            "the WireCrypt settings of the two sides do not agree"
        }
        _ => return None,
    })
}

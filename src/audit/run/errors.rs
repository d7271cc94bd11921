//! Which of the server's errors are overflows.

use crate::firebird::wire::error_code::{
    ARITH_EXCEPT, DECFLOAT_INVALID_OPERATION, DECFLOAT_OVERFLOW, EXCEPTION_FLOAT_OVERFLOW,
    EXCEPTION_INTEGER_OVERFLOW, NUMERIC_OUT_OF_RANGE, SYSF_FP_OVERFLOW, UDF_FP_OVERFLOW,
};

const OVERFLOWS: [u32; 6] = [
    NUMERIC_OUT_OF_RANGE,
    EXCEPTION_INTEGER_OVERFLOW,
    EXCEPTION_FLOAT_OVERFLOW,
    DECFLOAT_OVERFLOW,
    SYSF_FP_OVERFLOW,
    UDF_FP_OVERFLOW,
];

/// Whether an error is an overflow by its codes alone.
pub fn is_overflow(codes: &[u32]) -> bool {
    codes.iter().any(|code| OVERFLOWS.contains(code))
}

/// Whether an error can come from a value that does not fit. Overlong text fails as a string
/// truncation, and a large DECFLOAT as an invalid operation.
pub fn may_be_overflow(codes: &[u32]) -> bool {
    is_overflow(codes)
        || codes.contains(&ARITH_EXCEPT)
        || codes.contains(&DECFLOAT_INVALID_OPERATION)
}

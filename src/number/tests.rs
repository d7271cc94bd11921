//! Known answers and laws. The comparison with real servers is in tests/server.

use proptest::prelude::*;

use super::Storage::{Int64, Int128, Long, Short};
use super::{Version, *};

fn exact(storage: Storage, decimals: i16) -> NumberType {
    NumberType::Exact {
        storage,
        scale: -decimals,
    }
}

fn text(text: &str) -> Value<'_> {
    Value::Text(text.as_bytes())
}

fn number(text: &str) -> Decimal {
    text.parse().unwrap()
}

fn stored_by(version: Version, value: Value, target: NumberType) -> String {
    match convert(value, target, version, Rounding::default()) {
        Ok(stored) => stored
            .decimal(target)
            .map_or(format!("{stored:?}"), |number| number.to_string()),
        Err(refusal) => format!("{refusal:?}"),
    }
}

fn stored(value: Value, target: NumberType) -> String {
    stored_by(Version::V4, value, target)
}

#[test]
fn ties_go_away_from_zero() {
    let tie = |raw| Value::Exact { raw, scale: -4 };
    assert_eq!(stored(tie(72345), exact(Short, 3)), "7.235");
    assert_eq!(stored(tie(-72345), exact(Short, 3)), "-7.235");
    assert_eq!(stored(tie(327675), exact(Short, 3)), "Overflow");
    assert_eq!(stored(Value::Double(1.005), exact(Long, 2)), "1.01");
    assert_eq!(stored(Value::Float(2.675), exact(Long, 2)), "2.68");
}

#[test]
fn text_is_gathered_at_a_width_that_depends_on_the_version() {
    let rate = exact(Short, 3);
    assert_eq!(stored_by(Version::V3, text("7.2345"), rate), "7.235");
    assert_eq!(stored(text("7.2345"), rate), "TooManyDigits");
    assert_eq!(stored(text("72.345"), rate), "Overflow");
    let zeros = text("1.500000000000");
    assert_eq!(stored(zeros, rate), "1.500");
    assert_eq!(stored_by(Version::V3, zeros, rate), "TooManyDigits");
    let past_the_end = text("170141183460469231731687303715884105728");
    assert_eq!(stored(past_the_end, exact(Int128, 0)), "Overflow");
}

#[test]
fn nan_becomes_the_lowest_integer() {
    let nan = Value::Double(f64::NAN);
    assert_eq!(stored(nan, exact(Long, 2)), "-21474836.48");
    assert_eq!(stored(nan, NumberType::Double), "NonFinite");
    let infinity = Value::Double(f64::INFINITY);
    assert_eq!(stored(infinity, exact(Int64, 0)), "Overflow");
}

#[test]
fn a_float_result_shows_every_binary_digit() {
    assert_eq!(stored(text("1234567.4"), NumberType::Float), "1234567.375");
    assert_eq!(stored(text("100"), NumberType::Double), "100");
}

#[test]
fn values_read_as_they_were_meant() {
    for (value, meant) in [
        (Value::Double(0.1), Some("0.1")),
        (Value::Double(-0.0), Some("0")),
        (Value::Float(1e10), Some("10000000000")),
        (Value::DecFloat16(0x2238_0000_0000_0001), Some("1")),
        (Value::DecFloat16(0xA230_0000_0000_03D0), Some("-7.50")),
        (Value::DecFloat16(0x7800_0000_0000_0000), None),
        (text(" +1.50e1 "), Some("15.0")),
        (text("0e5"), Some("0")),
        (text("0xFFFFFFFF"), Some("-1")),
        (text("0x0FFFFFFFF"), Some("4294967295")),
        (text("1,5"), None),
        (text("."), None),
        (text("1e99999999999999"), None),
    ] {
        let read = value.decimal().map(|number| number.to_string());
        assert_eq!(read.as_deref(), meant, "{value:?}");
    }
}

#[test]
fn sums_keep_their_decimals() {
    let mut net = Decimal::default();
    net += number("7.235") - number("7.2345");
    assert_eq!(net.to_string(), "0.0005");
    assert_eq!(number("1200.0").significant_digits(), 2);
    assert_eq!(number("0.09996").round_to_digits(3), number("0.1"));
}

#[test]
fn binary_noise_needs_a_short_neighbour_that_the_target_holds() {
    let money = exact(Int64, 2);
    assert!(is_binary_noise(&number("0.30000000000000004"), money));
    assert!(is_binary_noise(&number("-434.99999999999994"), money));
    assert!(!is_binary_noise(&number("0.30000000000000005"), money));
    assert!(!is_binary_noise(&number("0.3333333333333333"), money));
    assert!(!is_binary_noise(&number("0.12500000000000003"), money));
    assert!(!is_binary_noise(&number("0.3000000000000002"), money));
}

#[test]
fn ordinary_values_need_no_closer_look() {
    for (value, target) in [
        (Value::Double(19.99), exact(Long, 2)),
        (Value::Float(19.99), exact(Long, 2)),
        (text("19.9900"), exact(Long, 2)),
        (Value::Exact { raw: 7, scale: 0 }, exact(Short, 3)),
        (text("0.1"), NumberType::Double),
        (Value::Double(0.1), NumberType::Float),
        (Value::Double(0.5), NumberType::DecFloat34),
        (text("19.99"), NumberType::DecFloat16),
    ] {
        assert!(is_lossless(value, target), "{value:?} to {target}");
    }
}

fn targets() -> impl Strategy<Value = NumberType> {
    use NumberType::{DecFloat16, DecFloat34, Double, Float};
    let storage = prop::sample::select(vec![Short, Long, Int64, Int128]);
    let scale = prop_oneof![9 => -20..=0_i16, 1 => any::<i16>()];
    prop_oneof![
        (storage, scale).prop_map(|(storage, scale)| NumberType::Exact { storage, scale }),
        prop::sample::select(vec![Float, Double, DecFloat16, DecFloat34]),
    ]
}

/// Runs everything on a value, and holds `is_lossless` to its word.
fn check(value: Value, target: NumberType) {
    let meant = value.decimal();
    assert!(!value.is_nan() || meant.is_none());
    for (version, rounding) in [(Version::V3, Rounding::Up), (Version::V4, Rounding::Down)] {
        let stored = convert(value, target, version, rounding);
        let result = stored.ok().and_then(|stored| stored.decimal(target));
        let (Some(meant), Some(mut result)) = (&meant, result) else {
            continue;
        };
        if matches!(target, NumberType::Float | NumberType::Double) {
            if matches!(value, Value::Float(_) | Value::Double(_)) {
                continue;
            }
            result = result.round_to_digits(meant.significant_digits());
        }
        if is_lossless(value, target) {
            assert_eq!(*meant, result, "{value:?} to {target}");
        }
    }
}

proptest! {
    #[test]
    fn any_bits_convert_without_a_panic(bits: u128, scale: i8, target in targets()) {
        check(Value::Exact { raw: bits as i128, scale: scale.into() }, target);
        check(Value::Float(f32::from_bits(bits as u32)), target);
        check(Value::Double(f64::from_bits(bits as u64)), target);
        check(Value::DecFloat16(bits as u64), target);
        check(Value::DecFloat34(bits), target);
    }

    #[test]
    fn any_text_converts_without_a_panic(
        typed in " ?[-+]?[0-9]{0,45}\\.?[0-9]{0,45}0{0,9}([eE][-+]?[0-9]{0,12})? ?|[-+.eE 0-9sna]{0,6}",
        target in targets(),
    ) {
        check(text(&typed), target);
    }

    #[test]
    fn what_is_called_lossless_is_stored_as_meant(
        raw: i64, shift in 0..64_u32, scale in -9..=0_i16, target in targets(),
    ) {
        let meant = Decimal::scaled((raw >> shift).into(), scale);
        check(Value::Exact { raw: (raw >> shift).into(), scale }, target);
        check(Value::Double(meant.to_double()), target);
        check(Value::Float(meant.to_double() as f32), target);
        check(text(&meant.to_string()), target);
    }
}

//! Numbers, decimals and timestamps.

use spinfix_codec::{Decimal, FromValue, Precision, Timestamp, TimestampCache};
use spinfix_test_support::codec::text;

fn decimal(text: &str) -> Decimal {
    text.parse().unwrap()
}

fn timestamp(text: &str) -> Option<Timestamp> {
    Timestamp::from_value(text.as_bytes())
}

#[test]
fn integers_may_have_leading_zeros_but_no_other_characters() {
    assert_eq!(u32::from_value(b"007"), Some(7));
    assert_eq!(i64::from_value(b"-9223372036854775808"), Some(i64::MIN));
    for bad in ["", "-", "+1", "1.0", " 1", "-1", "4294967296"] {
        assert_eq!(u32::from_value(bad.as_bytes()), None, "{bad}");
    }
}

#[test]
fn decimals_keep_their_scale_and_compare_by_value() {
    assert_eq!(decimal("002000.00").to_string(), "2000.00");
    assert_eq!(decimal("-.5").to_string(), "-0.5");
    assert_eq!(decimal("23.").to_string(), "23");
    assert_eq!(decimal("1.50"), decimal("1.5"));
    assert_eq!(decimal("1234.500000000000000000000000"), decimal("1234.5"));
    assert!(decimal("-0.1") < decimal("0.000000000000000001"));
}

#[test]
fn a_decimal_is_never_rounded() {
    for bad in
        ["", ".", "-", "+1", "1e3", "1.2.3", "1,5", "--1", "9223372036854775808", "0.0000000000000000001"]
    {
        assert!(bad.parse::<Decimal>().is_err(), "{bad}");
    }
    assert_eq!(decimal("0.1").checked_add(decimal("0.2")), Some(decimal("0.3")));
    assert_eq!(decimal("1").checked_sub(decimal("1.25")), Some(decimal("-0.25")));
    assert_eq!(decimal("1.0825").checked_mul(decimal("300")), Some(decimal("324.75")));
    assert_eq!(Decimal::from(i64::MAX).checked_add(decimal("1")), None);
    assert_eq!(decimal("1.5").rescale(4).map(Decimal::mantissa), Some(15_000));
    assert_eq!(decimal("1.55").rescale(1), None);
    assert_eq!(decimal("1").rescale(19), None);
}

#[test]
fn timestamps_match_the_calendar() {
    for (written, seconds) in [
        ("19700101-00:00:00", 0),
        ("20000229-12:00:00", 951_825_600),
        ("20380119-03:14:08", 1 << 31),
        ("99991231-23:59:59", 253_402_300_799),
        ("00000101-00:00:00", -62_167_219_200),
    ] {
        let parsed = timestamp(written).unwrap();
        assert_eq!(parsed.unix_seconds(), seconds);
        assert_eq!(text(parsed.with(Precision::Seconds)), written);
    }
    assert_eq!(timestamp("20161231-23:59:60"), timestamp("20170101-00:00:00"));
}

#[test]
fn timestamps_have_any_precision() {
    let fine = timestamp("20240102-03:04:05.123456789012").unwrap();
    assert_eq!(text(fine), "20240102-03:04:05.123");
    assert_eq!(text(fine.with(Precision::Micros)), "20240102-03:04:05.123456");
    assert_eq!(text(fine.with(Precision::Nanos)), "20240102-03:04:05.123456789");
    assert_eq!(timestamp("20240102-03:04:05.5").unwrap().subsec_nanos(), 500_000_000);
}

#[test]
fn impossible_timestamps_are_refused() {
    let bad = "20040415 20230229-00:00:00 19000229-00:00:00 20241301-00:00:00 20240431-00:00:00 20240100-00:00:00 \
               20240101-24:00:00 20240101-00:60:00 20240101-00:00:00. 20240101-00:00:00Z 20240101T00:00:00 \
               2024010a-00:00:00 20240101-00000:00 20240101-00:00:00.1234567890x";
    for bad in bad.split_whitespace() {
        assert_eq!(timestamp(bad), None, "{bad}");
        assert_eq!(TimestampCache::default().parse(bad.as_bytes()), None, "{bad}");
    }
}

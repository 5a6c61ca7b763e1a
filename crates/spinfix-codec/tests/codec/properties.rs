//! Property tests. The seed is fixed; set `PROPTEST_RNG_SEED` or `PROPTEST_CASES` for a different run.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use spinfix_codec::tag::*;
use spinfix_codec::*;
use spinfix_test_support::codec::{
    check_frame, check_salvage, check_stream, check_value, framed, frames_of, text,
};

use crate::messages::{decode_with, soh};

/// Pieces of messages, and bytes of any kind.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![
        2 => select(&["|", "|95=", "|96=", "|58=", "|10=", "8=FIX.4.4|9=", "8=FI", "=", "-"][..]).prop_map(soh),
        1 => (0..100u8).prop_map(|number| number.to_string().into_bytes()),
        1 => vec(any::<u8>(), 0..4),
    ];
    vec(piece, 0..30).prop_map(|pieces| pieces.concat())
}

/// A body that usually decodes. It has fields that end anywhere in a SIMD block, data that looks like fields, and credentials.
fn body() -> impl Strategy<Value = Vec<u8>> {
    let tag = prop_oneof![select(&[11, 58, 95, 96, 453, 448, 554, 925][..]), 0..20_000u64, any::<u64>()];
    let value =
        prop_oneof![(0..70usize).prop_map(|len| "v".repeat(len)), (0..4u8).prop_map(|n| n.to_string())];
    let plain = (tag, value).prop_map(|(tag, value)| soh(&format!("{tag}={value}|")));
    let pair = select(&[(95, 96), (93, 89), (354, 355), (212, 213), (1401, 1402)][..]);
    let data = (pair, noise()).prop_map(|((length, data), value)| {
        [soh(&format!("{length}={}|{data}=", value.len())), value, vec![SOH]].concat()
    });
    vec(prop_oneof![30 => plain, 6 => data, 1 => noise()], 0..20)
        .prop_map(|fields| [soh("35=D|"), fields.concat()].concat())
}

/// Fields for a writer. A data field, which has a length field before it, may hold any byte.
fn fields() -> impl Strategy<Value = Vec<(Option<Tag>, Tag, Vec<u8>)>> {
    let tag = prop_oneof![select(&[1, 11, 50, 97, 128, 554][..]), 2000..20_000u32, 20_000..u32::MAX];
    let plain = (tag, vec(2..=255u8, 1..90)).prop_map(|(tag, value)| (None, Tag(tag), value));
    let pairs: Vec<_> = DataFields::standard().iter().collect();
    let data = (select(pairs), noise(), any::<u8>())
        .prop_map(|((length, data), value, last)| (Some(length), data, [value, vec![last]].concat()));
    vec(prop_oneof![4 => plain, 1 => data], 0..20)
}

fn reads() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..4usize, 1..200usize], 1..8)
}

fn precision() -> impl Strategy<Value = Precision> {
    select(&[Precision::Seconds, Precision::Millis, Precision::Micros, Precision::Nanos][..])
}

/// Numbers of every length.
fn magnitude() -> impl Strategy<Value = i64> {
    (any::<i64>(), 0..64u32).prop_map(|(number, shift)| number >> shift)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn both_scanners_give_the_same_checksum(bytes in vec(any::<u8>(), 0..600)) {
        let sum = bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>() as u8;
        prop_assert_eq!(Scanner::PORTABLE.checksum(&bytes), sum);
        prop_assert_eq!(Scanner::detect().checksum(&bytes), sum);
    }

    #[test]
    fn any_frame_is_indexed_grouped_and_masked_as_by_the_reference_decoder(body in body()) {
        check_frame(&framed(&body), &DataFields::standard());
        check_frame(&body, &DataFields::standard());
    }

    #[test]
    fn no_frame_decodes_with_one_byte_changed(body in body(), at: Index, change in 1..=255u8) {
        let mut frame = framed(&body);
        *at.get_mut(&mut frame) ^= change;
        prop_assert!(decode_with(Scanner::detect(), &frame).is_err());
    }

    #[test]
    fn what_is_written_reads_back_with_the_header_fields_first(fields in fields()) {
let mut buffer = [0; 8192];
let mut expected = Vec::new();
        let frame = encode(&mut buffer, "FIX.4.4", msg_type::NEWS, |writer| {
            for (length, tag, value) in &fields {
                expected.extend(length.map(|length| (length.0, value.len().to_string().into_bytes())));
                expected.push((tag.0, value.clone()));
                match length {
                    Some(length) => writer.set_data(*length, *tag, value),
                    None => writer.set(*tag, value),
                };
            }
            writer
        }).unwrap();
        expected.sort_by_key(|(tag, _)| !Tag(*tag).is_header());
        prop_assert_eq!(Framer::default().next(frame, frame.len()), Frame::Complete(frame.len()));
        for scanner in [Scanner::PORTABLE, Scanner::detect()] {
            let decoded = decode_with(scanner, frame).unwrap();
            prop_assert_eq!(&decoded[3..decoded.len() - 1], &expected[..]);
        }
    }

    #[test]
    fn a_buffer_of_any_size_gives_the_frame_or_the_error_full(id_len in 1..1100usize, spare in -12..4isize) {
        let id = "i".repeat(id_len);
        let expected = framed(&soh(&format!("35=0|112={id}|")));
        let mut buffer = vec![0; expected.len().saturating_add_signed(spare)];
        let frame = encode(&mut buffer, "FIX.4.4", msg_type::HEARTBEAT, |w| w.set(TEST_REQ_ID, &id));
        prop_assert_eq!(frame, if spare < 0 { Err(WriteError::Full) } else { Ok(&expected[..]) });
    }

    #[test]
    fn whole_frames_come_out_as_they_went_in(bodies in vec(body(), 1..4), reads in reads()) {
        let frames: Vec<_> = bodies.iter().map(|body| framed(&[&body[..], &[SOH]].concat())).collect();
        prop_assert_eq!(frames_of(&frames.concat(), &reads), frames.into_iter().map(Ok).collect::<Vec<_>>());
    }

    #[test]
    fn how_reads_are_split_makes_no_difference(noises in vec(noise(), 1..4), reads in reads()) {
        check_stream(&noises.join(&framed(&soh("35=0|34=2|"))[..]), &reads);
    }

    #[test]
    fn noise_that_starts_no_frame_loses_no_frame(mut noise in noise(), reads in reads()) {
        noise.retain(|byte| *byte != b'X');
        let good = framed(&soh("35=0|34=2|"));
        prop_assert_eq!(check_stream(&[&good[..], &noise, &good].concat(), &reads), [good.clone(), good]);
    }

    #[test]
    fn a_wrong_body_length_loses_only_the_frames_that_it_overlaps(declared in 0..400usize, reads in reads()) {
        let frames: Vec<_> = (10..30).map(|seq_num| framed(&soh(&format!("35=0|34={seq_num}|")))).collect();
let head = soh(&format!("8=FIX.4.4|9={declared}|"));
let rest = soh("35=0|34=9|10=000|");
        let found = check_stream(&[&head[..], &rest, &frames.concat()].concat(), &reads);
        // The bad frame extends through the first trailer that starts at or after its declared end.
        let reached = declared.saturating_sub(rest.len() - TRAILER_LEN).div_ceil(frames[0].len());
        prop_assert!(found.ends_with(&frames[reached..]) && found.len() <= frames.len() - reached + 1);
    }

    #[test]
    fn integers_are_written_as_std_writes_them_and_read_back(signed in magnitude(), unsigned: u64) {
        prop_assert_eq!((text(signed), text(unsigned)), (signed.to_string(), unsigned.to_string()));
        prop_assert_eq!(i64::from_value(text(signed).as_bytes()), Some(signed));
        prop_assert_eq!(u64::from_value(text(unsigned).as_bytes()), Some(unsigned));
    }

    #[test]
    fn decimals_read_back(mantissa in magnitude(), scale in 0..=18u32) {
        let read: Decimal = text(Decimal::new(mantissa, scale)).parse().unwrap();
        prop_assert_eq!((read.mantissa(), read.scale()), (mantissa, scale));
    }

    #[test]
    fn a_sum_of_decimals_is_exact(one in (magnitude(), 0..=18u32), other in (magnitude(), 0..=18u32)) {
        let finest = |decimal: Decimal| i128::from(decimal.mantissa()) * 10i128.pow(18 - decimal.scale());
let one = Decimal::new(one.0, one.1);
let other = Decimal::new(other.0, other.1);
        prop_assert_eq!(one.cmp(&other), finest(one).cmp(&finest(other)));
        if let Some(sum) = one.checked_add(other) {
            prop_assert_eq!(finest(sum), finest(one) + finest(other));
            prop_assert_eq!(sum.checked_sub(other), Some(one));
        }
    }

    #[test]
    fn any_well_framed_message_can_be_salvaged_and_its_passwords_masked(
        pieces in vec(prop_oneof![noise(), Just(soh("|554=secret|plum|")), Just(soh("|35=D|"))], 1..4),
    ) {
        let frame = framed(&[pieces.concat(), vec![SOH]].concat());
        let mut decoder = Decoder::new(1024);
        let data = DataFields::standard();
        prop_assert!(decoder.decode_leniently(&frame, &data).is_ok());
        check_salvage(&frame, &data);
    }

    #[test]
    fn timestamps_read_back_to_their_precision(times in vec((any::<u64>(), precision()), 1..4)) {
let mut writing = TimestampCache::default();
let mut reading = TimestampCache::default();
        // Each time is followed by another that is usually in the same second, and so hits the caches.
        for (nanos, precision) in times.into_iter().flat_map(|(nanos, p)| [(nanos, p), (nanos ^ 0xffff, p)]) {
            let time = Timestamp::from_unix_nanos(nanos);
let written = text(time.with(precision));
let mut cached = vec![0; precision.text_len()];
            writing.write(&mut cached, time, precision);
            prop_assert_eq!(&cached, written.as_bytes());
            let cut = Timestamp::from_unix_nanos(nanos - nanos % 10u64.pow(9 - precision as u32));
            prop_assert_eq!((Timestamp::from_value(&cached), reading.parse(&cached)), (Some(cut), Some(cut)));
        }
    }

    #[test]
    fn text_is_read_exactly_or_not_at_all(
        number in "-?[0-9]{0,21}(\\.[0-9]{0,19}0{0,5})?",
        time in "[0-9]{4}(0[0-9]|1[0-3])[0-3][0-9]-[0-2][0-9]:[0-6][0-9]:[0-6][0-9](\\.[0-9]{0,12})?",
    ) {
        check_value(number.as_bytes());
        check_value(time.as_bytes());
    }
}

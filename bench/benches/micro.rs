//! Micro-benchmarks of the codec and of validation: `cargo bench -p spinfix-bench`.

use divan::{Bencher, black_box};
use spinfix_bench::samples::Sample;
use spinfix_codec::{DataFields, Decoder, Frame, Framer, Scanner, Timestamp};
use spinfix_dictionary::{ApplVerId, Checks, Dictionary, Spec};

fn main() {
    divan::main();
}

/// Framing, checksum and field index.
fn decode_with(scanner: Scanner, bencher: Bencher, sample: Sample) {
    let bytes = sample.frame(1000, Timestamp::default());
    let data_fields = DataFields::standard();
    let mut decoder = Decoder::with_scanner(1024, scanner);
    bencher.bench_local(|| {
        let Frame::Complete(len) = Framer::default().next(black_box(&bytes), usize::MAX) else {
            panic!("the sample is a complete frame")
        };
        decoder.decode(&bytes[..len], &data_fields).expect("the sample decodes").spans().len()
    });
}

#[divan::bench(args = Sample::ALL)]
fn decode(bencher: Bencher, sample: Sample) {
    decode_with(Scanner::detect(), bencher, sample);
}

#[divan::bench(args = Sample::ALL)]
fn decode_portable(bencher: Bencher, sample: Sample) {
    decode_with(Scanner::PORTABLE, bencher, sample);
}

#[divan::bench(args = Sample::ALL)]
fn validate(bencher: Bencher, sample: Sample) {
    let spec = Spec::standard(ApplVerId::Fix44).expect("FIX.4.4 is built in");
    let dictionary = Dictionary::compile(&spec, None).expect("the standard dictionary compiles");
    let bytes = sample.frame(1000, Timestamp::default());
    let mut decoder = Decoder::new(1024);
    let checks = Checks::default();
    let message = decoder.decode(&bytes, dictionary.data_fields()).expect("the sample decodes");
    bencher.bench_local(|| dictionary.validate(black_box(&message), &checks).expect("the sample is valid"));
}

#[divan::bench(args = Sample::ALL)]
fn encode(bencher: Bencher, sample: Sample) {
    let mut buffer = [0; 8192];
    bencher.bench_local(|| {
        sample.write(black_box(&mut buffer), black_box(1000), black_box(Timestamp::default())).len()
    });
}

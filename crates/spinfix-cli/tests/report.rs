//! `spinfix report`, checked by the text and the lines in its plots.

use std::fs;
use std::process::Command;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use hdrhistogram::serialization::{Serializer, V2DeflateSerializer, V2Serializer};

/// An interval for each tag, value and count.
fn log(intervals: &[(&str, u64, u64)]) -> String {
    let (mut bytes, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut builder = IntervalLogWriterBuilder::new();
    builder.add_comment("a test").with_start_time(std::time::UNIX_EPOCH);
    let mut writer = builder.begin_log_with(&mut bytes, &mut serializer).unwrap();
    for (tag, value, count) in intervals {
        let (tag, second) = (Tag::new(tag).filter(|tag| !tag.is_empty()), Duration::from_secs(1));
        writer.write_histogram(&histogram(*value, *count), second, second, tag).unwrap();
    }
    String::from_utf8(bytes).unwrap()
}

fn histogram(value: u64, count: u64) -> Histogram<u64> {
    let mut histogram = Histogram::new(3).unwrap();
    if count > 0 {
        histogram.record_n(value, count).unwrap();
    }
    histogram
}

/// A log of one interval, whose bytes are changed after they are encoded.
fn altered(mut serializer: impl Serializer, alter: impl FnOnce(&mut Vec<u8>)) -> String {
    let mut bytes = Vec::new();
    serializer.serialize(&histogram(1000, 5), &mut bytes).unwrap();
    alter(&mut bytes);
    format!("0.0,1.0,1.0,{}\n", BASE64_STANDARD.encode(bytes))
}

/// The plot in a.svg, or the error.
fn report(files: &[(&str, &str)], arguments: &[&str]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    let mut command = Command::new(env!("CARGO_BIN_EXE_spinfix"));
    command.current_dir(&folder).arg("report").args(files.iter().map(|(name, _)| name)).args(arguments);
    let (output, plot) = (command.output().unwrap(), folder.path().join("a.svg"));
    if output.status.success() {
        return Ok(fs::read_to_string(plot).unwrap());
    }
    assert!(output.status.code() == Some(1) && !plot.exists(), "{output:?}");
    Err(String::from_utf8(output.stderr).unwrap())
}

fn texts(svg: &str) -> String {
    let document = roxmltree::Document::parse(svg).unwrap();
    let texts = document.descendants().filter(|node| node.has_tag_name("text"));
    texts.map(|node| format!("{}|", node.text().unwrap_or("").trim())).collect()
}

#[test]
fn intervals_are_summed_into_a_curve_for_each_file_and_tag() {
    let a = log(&[("order", 1000, 980), ("logon", 2_000_000, 1), ("order", 50_000, 20), ("idle", 1, 0)]);
    let texts = texts(&report(&[("a.hlog", &a), ("b.hlog", &log(&[("", 700, 10)]))], &[]).unwrap());
    let legend = "a: logon|1|2 ms|2 ms|2 ms|2 ms|a: order|1000|1 µs|50 µs|50 µs|50 µs|b|10|700 ns|700 ns|700 ns|700 ns|";
    assert!(texts.ends_with(legend), "{texts}");
    assert!(texts.contains("|0%|90%|99%|99.9%|") && texts.contains("|500 ns|1 µs|2 µs|5 µs|"), "{texts}");
}

#[test]
fn a_step_at_the_ninetieth_percentile_is_drawn_at_its_label() {
    let svg = report(&[("a.hlog", &log(&[("", 100, 900), ("", 1000, 100)]))], &[]).unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    let place = |label: &str, axis: &str| {
        let is_label = |node: &roxmltree::Node<'_, '_>| {
            node.has_tag_name("text") && node.text().map(str::trim) == Some(label)
        };
        document.descendants().find(is_label).unwrap().attribute(axis).unwrap()
    };
    let (x, low, high) = (place("90%", "x"), place("100 ns", "y"), place("1 µs", "y"));
    assert!(svg.contains(&format!(" {x},{low} {x},{high} ")), "{svg}");
}

#[test]
fn tags_can_be_chosen() {
    let text = log(&[("order", 10, 1), ("logon", 20, 1), ("", 30, 1)]);
    let files = [("in.hlog", &*text)];
    let texts = texts(&report(&files, &["--tag", "logon", "--tag", "", "-o", "a.svg"]).unwrap());
    assert!(texts.contains("|logon|1|") && texts.contains("|in|1|") && !texts.contains("order"), "{texts}");
    let error = report(&files, &["--tag", "fill"]).unwrap_err();
    assert!(error.contains(r#"tagged "fill"; the tags are {"", "logon", "order"}"#), "{error}");
}

#[test]
fn unusual_logs_give_well_formed_plots() {
    for (text, legend) in [
        (log(&[("<a&\u{1}>", 0, 1)]), "|<a&\u{fffd}>|1|0 ns|"),
        (log(&[("", 1, 1 << 62), ("", u64::MAX, 1)]), "|1 ns|18446744074 s|"),
        (log(&[("", 5, 2)]).replace('\n', "\r\n\r\n").trim_end().to_owned(), "|a|2|5 ns|"),
        (altered(V2Serializer::new(), |_| ()), "|a|5|1 µs|"),
    ] {
        let texts = texts(&report(&[("a.hlog", &text)], &[]).unwrap());
        assert!(texts.contains(legend), "{texts}");
    }
}

#[test]
fn bad_input_is_refused_with_the_file_and_the_cause() {
    let endless_run = |bytes: &mut Vec<u8>| {
        bytes.splice(40.., [0xff; 9]);
        bytes[7] = 9;
    };
    for (text, cause) in [
        (String::new(), "the log holds no samples"),
        (log(&[("idle", 1, 0)]), "the log holds no samples"),
        ("# a comment\nhello\n".to_owned(), "line 2: expected a comment or"),
        ("0.0,1.0,1.0,!!!\n".to_owned(), "line 1: the histogram is not base64"),
        ("0.0,1.0,1.0,AAAA\n".to_owned(), "line 1: the histogram is not in HdrHistogram's V2"),
        (
            altered(V2DeflateSerializer::new(), |bytes| *bytes.last_mut().unwrap() ^= 1),
            "line 1: the histogram is damaged",
        ),
        (altered(V2Serializer::new(), |bytes| bytes[4] = 0xff), "line 1: the histogram is cut short"),
        (altered(V2Serializer::new(), |bytes| bytes[15] = 9), "line 1: cannot decode the histogram"),
        (altered(V2Serializer::new(), endless_run), "line 1: the histogram has an impossible count"),
    ] {
        let error = report(&[("a.hlog", &text)], &[]).unwrap_err();
        assert!(error.starts_with(&format!("error: a.hlog: {cause}")), "{error}");
    }
    assert!(report(&[], &["absent.hlog"]).unwrap_err().starts_with("error: absent.hlog: "));
}

#[test]
fn the_plot_replaces_no_log_and_says_where_it_cannot_be_written() {
    let text = log(&[("", 1, 1)]);
    assert!(report(&[("a.hlog", &text)], &["-o", "./a.hlog"]).unwrap_err().contains("would overwrite"));
    assert!(report(&[("a.hlog", &text)], &["-o", "no/a.svg"]).unwrap_err().contains("cannot write no/a.svg"));
}

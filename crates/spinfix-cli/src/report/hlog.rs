//! Reads HdrHistogram interval logs.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::read::ZlibDecoder;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use super::distribution::Distribution;

const PLAIN_COOKIE: [u8; 4] = 0x1c84_9313_u32.to_be_bytes();
const COMPRESSED_COOKIE: [u8; 4] = 0x1c84_9314_u32.to_be_bytes();
const HEADER_LEN: usize = 40;
/// Larger than a histogram with five significant digits over the whole range of values.
const MAX_HISTOGRAM_LEN: u64 = 64 << 20;

/// Sums the intervals of each tag that has samples. Intervals without a tag are under "".
pub fn read(path: &Path) -> anyhow::Result<BTreeMap<String, Distribution>> {
    let mut file = BufReader::new(File::open(path)?);
    let mut tagged = BTreeMap::<String, Distribution>::new();
    let mut line = Vec::new();
    for number in 1_u64.. {
        line.clear();
        if file.by_ref().take(2 * MAX_HISTOGRAM_LEN).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let interval = parse_line(&line).with_context(|| format!("line {number}"))?;
        if let Some((tag, histogram)) = interval.filter(|(_, histogram)| !histogram.is_empty()) {
            tagged.entry(tag).or_default().add(&histogram);
        }
    }
    ensure!(!tagged.is_empty(), "the log holds no samples");
    Ok(tagged)
}

fn parse_line(line: &[u8]) -> anyhow::Result<Option<(String, Histogram<u64>)>> {
    if line.trim_ascii().is_empty() {
        return Ok(None);
    }
    // The parser requires a final newline.
    let line = [line.trim_ascii(), b"\n"].concat();
    match IntervalLogIterator::new(&line).next() {
        Some(Ok(LogEntry::Interval(interval))) => {
            let tag = interval.tag().map_or("", |tag| tag.as_str());
            Ok(Some((tag.to_owned(), decode(interval.encoded_histogram())?)))
        }
        Some(Err(_)) => bail!("expected a comment or `[Tag=NAME,]start,length,max,histogram`"),
        Some(Ok(_)) | None => Ok(None),
    }
}

fn decode(text: &str) -> anyhow::Result<Histogram<u64>> {
    let bytes = inflate(BASE64_STANDARD.decode(text).context("the histogram is not base64")?)?;
    ensure!(
        bytes.starts_with(&PLAIN_COOKIE),
        "the histogram is not in HdrHistogram's V2 encoding of integers"
    );
    let (header, counts) = bytes.split_at_checked(HEADER_LEN).context("the histogram is cut short")?;
    // The deserializer allocates whatever length is stated, and overflows on a run of 2^63 empty buckets.
    let stated_len = u32::from_be_bytes(header[4..8].try_into()?);
    ensure!(stated_len as usize <= counts.len(), "the histogram is cut short");
    ensure!(!counts.windows(9).any(|count| count == [0xff; 9]), "the histogram has an impossible count");
    let histogram: Histogram<u64> = Deserializer::new()
        .deserialize(&mut &bytes[..])
        .map_err(|error| anyhow!("cannot decode the histogram: {error}"))?;
    ensure!(histogram.len() < u64::MAX, "the histogram has an impossible count");
    Ok(histogram)
}

/// The deserializer can also decompress, but it stops before the checksum and so does not detect damage.
fn inflate(bytes: Vec<u8>) -> anyhow::Result<Vec<u8>> {
    let Some(deflated) = bytes.strip_prefix(&COMPRESSED_COOKIE).and_then(|rest| rest.get(4..)) else {
        return Ok(bytes);
    };
    let mut inflated = Vec::new();
    let mut decoder = ZlibDecoder::new(deflated).take(MAX_HISTOGRAM_LEN);
    decoder.read_to_end(&mut inflated).context("the histogram is damaged")?;
    Ok(inflated)
}

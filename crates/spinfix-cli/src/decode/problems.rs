//! What is wrong with a message. No problem's text quotes a value, because the value might contain a secret.

use spinfix::Tag;
use spinfix::tag::*;

use super::message::{LoggedMessage, sum};

/// The first three fields, in this order.
const FRAMING: [Tag; 3] = [BEGIN_STRING, BODY_LENGTH, MSG_TYPE];
const HEADER: [Tag; 4] = [SENDER_COMP_ID, TARGET_COMP_ID, MSG_SEQ_NUM, SENDING_TIME];

pub struct Problem {
    /// Its name in JSON.
    pub kind: &'static str,
    pub tag: Option<Tag>,
    /// The position of the field beside which it is shown.
    pub position: Option<usize>,
    /// The right value.
    pub expected: Option<String>,
    pub text: String,
}

impl Problem {
    fn new(kind: &'static str, tag: Option<Tag>, text: String) -> Self {
        Self { kind, tag, position: None, expected: None, text }
    }

    pub fn wrong(tag: Tag, position: usize, expected: String) -> Self {
        let problem = Self::new("wrong", Some(tag), format!("{tag} is wrong: it should be {expected}"));
        Self { position: Some(position), expected: Some(expected), ..problem }
    }

    fn missing(tag: Tag, expected: Option<String>) -> Self {
        let advice = expected.as_ref().map(|value| format!(": it should be {value}")).unwrap_or_default();
        Self { expected, ..Self::new("missing", Some(tag), format!("{tag} is missing{advice}")) }
    }
}

pub fn find(message: &LoggedMessage) -> Vec<Problem> {
    if message.is_too_long() {
        return vec![Problem::new(
            "too_long",
            None,
            "the message is too long, and only its start is shown".into(),
        )];
    }
    let mut problems = Vec::from_iter(garbled(message));
    if let Some(problem) = cut_short(message) {
        problems.push(problem);
        return problems;
    }
    let required = [BEGIN_STRING, MSG_TYPE].into_iter().chain(HEADER);
    problems.extend(
        required.filter(|tag| message.position(*tag).is_none()).map(|tag| Problem::missing(tag, None)),
    );
    problems.extend([misplaced(message), body_length(message), check_sum(message)].into_iter().flatten());
    problems
}

fn garbled(message: &LoggedMessage) -> Option<Problem> {
    let position = message.spans().iter().position(|span| span.tag.is_none())?;
    Some(Problem {
        position: Some(position),
        ..Problem::new("garbled", None, "a field is not tag=value".into())
    })
}

fn cut_short(message: &LoggedMessage) -> Option<Problem> {
    let stated = message.number(BODY_LENGTH)?;
    let len = message.body_length();
    let text = || {
        format!(
            "the message is cut short: {BODY_LENGTH} is {stated}, but the body has only about {len} bytes"
        )
    };
    (!message.has_trailer() && stated > len as u64).then(|| Problem::new("cut_short", None, text()))
}

fn misplaced(message: &LoggedMessage) -> Option<Problem> {
    let present = FRAMING.into_iter().filter_map(|tag| Some((tag, message.position(tag)?)));
    let (_, (tag, position)) = present.enumerate().find(|(index, (_, position))| index != position)?;
    let text = format!("{tag} is misplaced: a message starts with tags 8, 9 and 35");
    Some(Problem { position: Some(position), ..Problem::new("misplaced", Some(tag), text) })
}

fn body_length(message: &LoggedMessage) -> Option<Problem> {
    let Some(position) = message.position(BODY_LENGTH) else {
        let expected = message.position(MSG_TYPE).map(|_| message.body_length().to_string());
        return Some(Problem::missing(BODY_LENGTH, expected));
    };
    if message.has_right_length() || position > 1 {
        return None;
    }
    let stated = message.value(&message.spans()[position]);
    let expected = message.body_length().to_string();
    let corrected_sum =
        sum(message.before_trailer()).wrapping_sub(sum(stated)).wrapping_add(sum(expected.as_bytes()));
    let mut problem = Problem::wrong(BODY_LENGTH, position, expected);
    if message.position(BEGIN_STRING).is_some() {
        problem.text += &format!(", which makes {CHECK_SUM} {corrected_sum:03}");
    }
    Some(problem)
}

/// The expected sum is that of the bytes as logged. It is unknown if BeginString is missing.
fn check_sum(message: &LoggedMessage) -> Option<Problem> {
    let expected = message.position(BEGIN_STRING).map(|_| format!("{:03}", sum(message.before_trailer())));
    if !message.has_trailer() {
        return Some(Problem::missing(CHECK_SUM, expected.filter(|_| message.has_right_length())));
    }
    expected
        .filter(|_| !message.has_right_checksum())
        .map(|sum| Problem::wrong(CHECK_SUM, message.spans().len() - 1, sum))
}

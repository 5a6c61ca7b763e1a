//! Dictionaries that exceed each limit.

use spinfix_dictionary::Spec;

use crate::load;

/// A dictionary with one message for each of the components `used`.
fn with_components(components: &str, used: impl IntoIterator<Item = u32>) -> String {
    let message = |n| format!("<message name='M' msgtype='U{n}'><component name='C{n}'/></message>");
    let messages: String = used.into_iter().map(message).collect();
    format!(
        "<fix><messages>{messages}</messages><components>{components}</components>
        <fields><field number='1' name='F' type='INT'/></fields></fix>"
    )
}

#[track_caller]
fn assert_refused(xml: &str, expected: &str) {
    let cause = load(xml).unwrap_err().cause;
    assert!(cause.contains(expected), "{cause}");
}

#[test]
fn a_component_that_contains_itself_is_named() {
    let cycle = "<component name='C0'><group name='F'><component name='C1'/></group></component>
                 <component name='C1'><component name='C0'/></component>";
    let problem = load(&with_components(cycle, [0])).unwrap_err();
    assert_eq!(problem.to_string(), "line 2: this makes the component C0 contain itself; remove it");
}

#[test]
fn components_and_entities_cannot_expand_exponentially() {
    let doubling =
        |n| format!("<component name='C{n}'>{0}{0}</component>", format!("<component name='C{}'/>", n + 1));
    let bomb = (0..30).map(doubling).collect::<String>() + "<component name='C30'/>";
    assert_refused(&with_components(&bomb, [0]), "limit of 4000000 fields");
    for first in ["", "<!ELEMENT fix ANY>"] {
        let xml = format!("<!DOCTYPE fix [{first}<!ENTITY a 'x'><!ENTITY b '&a;&a;'>]><fix major='&b;'/>");
        assert_refused(&xml, "entities are not expanded");
    }
}

#[test]
fn the_nesting_limit_counts_groups_that_were_already_compiled() {
    let level = |n| {
        format!("<component name='C{n}'><group name='F'><component name='C{}'/></group></component>", n - 1)
    };
    let chain = (1..=100).map(level).collect::<String>() + "<component name='C0'/>";
    assert!(load(&with_components(&chain, 1..=16)).is_ok() && load(&with_components(&chain, [16])).is_ok());
    assert_refused(&with_components(&chain, [17]), "limit of 32");
    assert_refused(&with_components(&chain, 1..=17), "limit of 32");
}

#[test]
fn xml_over_a_limit_is_refused_before_it_is_parsed() {
    assert_refused(&"<a b='/>'>".repeat(100_000), "nested deeper than the limit of 64");
    assert_refused(&format!("<fix {}/>", "a='' ".repeat(65)), "limit of 64 attributes");
    assert_refused(&"<a/>".repeat(2_000_001), "limit of 2000000 elements and attributes");
    let long_name = format!("<component name='{}'/>", "n".repeat(257));
    assert_refused(&with_components(&long_name, [0]), "limit of 256 bytes");
}

#[test]
fn a_message_with_too_many_fields_is_refused() {
    let each = |write: fn(u32) -> String| (5000..9100).map(write).collect::<String>();
    let xml = format!(
        "<fix><messages><message name='M' msgtype='M'>{}</message></messages><fields>{}</fields></fix>",
        each(|n| format!("<field name='F{n}'/>")),
        each(|n| format!("<field name='F{n}' number='{n}' type='INT'/>"))
    );
    assert_refused(&xml, "limit of 4096 fields");
}

#[test]
fn a_file_over_the_size_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((64 << 20) + 1).unwrap();
    assert!(Spec::load(&file).unwrap_err().to_string().contains("larger than the limit of 64 MiB"));
}

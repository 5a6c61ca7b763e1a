//! Runs QuickFIX's validator and ours on the same valid and mutated messages, with the same dictionaries.
//!
//! Run with `cargo test -p spinfix-dictionary --test quickfix -- --ignored --nocapture`.

mod differences;
mod generator;
mod mutation;
mod validators;

use std::collections::BTreeMap;

use spinfix_codec::{DataFields, tag};
use spinfix_dictionary::{ApplVerId, Dictionary, Spec};

use crate::differences::{DIFFERENCES, Disagreement};
use crate::generator::{Generator, frame};
use crate::mutation::{Change, Mutation};
use crate::validators::{Mode, QuickFix, Verdict, dictionary_folder, ours};

const VERSIONS: [(ApplVerId, &str); 8] = [
    (ApplVerId::Fix40, "FIX-4.0.xml"),
    (ApplVerId::Fix41, "FIX-4.1.xml"),
    (ApplVerId::Fix42, "FIX-4.2.xml"),
    (ApplVerId::Fix43, "FIX-4.3.xml"),
    (ApplVerId::Fix44, "FIX-4.4.xml"),
    (ApplVerId::Fix50, "FIX-5.0.xml"),
    (ApplVerId::Fix50Sp1, "FIX-5.0-SP1.xml"),
    (ApplVerId::Fix50Sp2, "FIX-5.0-SP2.xml"),
];
const MESSAGES_PER_VERSION: usize = 6_000;

struct Case {
    mutation: Mutation,
    change: Change,
    frame: String,
}

/// Each message type with each mutation in turn.
fn cases(spec: &Spec, transport: &Spec, data_fields: &DataFields) -> Vec<Case> {
    let body = Generator::new(spec, data_fields);
    let header = Generator::new(transport, data_fields);
    let types = &transport.fields.iter().find(|field| field.tag == tag::MSG_TYPE).unwrap().values;
    let mut rng = fastrand::Rng::with_seed(1);
    let plans = spec.messages.iter().cycle().flat_map(|message| Mutation::ALL.map(|each| (message, each)));
    let cases = plans.filter_map(|(message, mutation)| {
        // QuickFIX rejects every message of a type that tag 35 does not list, which would hide a mutation.
        let is_listed = types.iter().any(|(value, _)| value.as_bytes() == message.msg_type.as_bytes());
        let mutation = if is_listed { mutation } else { Mutation::None };
        let mut fields = body.message(&header, message, &mut rng);
        let change = mutation.apply(&mut fields, &body, &mut rng)?;
        Some(Case { mutation, change, frame: frame(transport.begin_string().unwrap(), &fields) })
    });
    cases.take(MESSAGES_PER_VERSION).collect()
}

#[test]
#[ignore = "needs g++ and libquickfix-dev"]
fn the_validators_differ_only_in_the_documented_ways() {
    let quickfix = QuickFix::build();
    let folder = dictionary_folder();
    let mut counts = BTreeMap::<_, usize>::new();
    let mut unexplained = Vec::new();
    for (version, file) in VERSIONS {
        let is_fixt = version >= ApplVerId::Fix50;
        let paths = [if is_fixt { "FIXT-1.1.xml" } else { file }, file].map(|file| folder.join(file));
        let [transport, spec] = paths.each_ref().map(|path| Spec::load(path).unwrap());
        let dictionary = Dictionary::compile(&spec, Some(&transport)).unwrap();
        let standard_transport = is_fixt.then(Spec::standard_transport);
        let built_in =
            Dictionary::compile(&Spec::standard(version).unwrap(), standard_transport.as_ref()).unwrap();
        let cases = cases(&spec, &transport, dictionary.data_fields());
        let frames: Vec<_> = cases.iter().map(|case| case.frame.as_str()).collect();

        for mode in [Mode::Strict, Mode::Lenient] {
            let verdicts = quickfix.verdicts(&paths[0], &paths[1], mode, &frames);
            for (Case { mutation, change, frame }, theirs) in cases.iter().zip(verdicts) {
                let case = Disagreement {
                    mode,
                    mutation: *mutation,
                    change,
                    ours: ours(&dictionary, mode, frame),
                    theirs,
                };
                let describe = || format!("{file}: {case:?}\n{}", frame.replace('\x01', "|"));
                if case.ours == Verdict::Accepted {
                    assert_eq!(ours(&built_in, mode, frame), case.ours, "built in, {}", describe());
                } else {
                    assert!(!matches!(mutation, Mutation::None | Mutation::SohInData), "{}", describe());
                }
                let kind = match theirs {
                    Verdict::Accepted if case.ours == theirs => Some("both accept"),
                    _ if case.ours == theirs => Some("both reject alike"),
                    _ => DIFFERENCES.iter().find(|(_, fits)| fits(&case)).map(|(name, _)| *name),
                };
                match kind {
                    Some(kind) => *counts.entry(kind).or_default() += 1,
                    None => unexplained.push(describe()),
                }
            }
        }
    }
    println!("{counts:#?}");
    unexplained.sort_by_key(String::len);
    assert!(
        unexplained.is_empty(),
        "{} in all:\n{}",
        unexplained.len(),
        unexplained[..unexplained.len().min(20)].join("\n")
    );
    for (name, _) in DIFFERENCES {
        assert!(counts.contains_key(name), "the validators no longer differ on this: {name}");
    }
}

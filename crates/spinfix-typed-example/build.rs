//! Generates the typed messages.

use spinfix_codegen::{Error, Generator};

fn main() -> Result<(), Error> {
    Generator::from_file("dictionaries/venue.xml")
        .messages(["NewOrderSingle", "ExecutionReport", "W"])
        .write("venue.rs")?;

    // For the tests. This dictionary is meant to cause warnings, and `generate` does not print them.
    println!("cargo:rerun-if-changed=dictionaries");
    let odd = Generator::from_file("dictionaries/odd.xml").all_messages().generate()?;
    let folder = std::env::var("OUT_DIR").expect("Cargo sets it");
    std::fs::write(format!("{folder}/odd.rs"), odd).expect("OUT_DIR can be written");

    Generator::from_file("dictionaries/application.xml")
        .transport("dictionaries/transport.xml")
        .all_messages()
        .write("pair.rs")
}

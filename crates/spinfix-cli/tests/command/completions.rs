//! `spinfix completions`

use std::path::Path;

use spinfix_test_support::cli::process::{Process, spinfix};

#[test]
fn each_shell_gets_a_script_with_the_commands_and_their_options() {
    for (shell, opening) in
        [("bash", "complete -F"), ("zsh", "#compdef spinfix"), ("fish", "complete -c spinfix")]
    {
        let ended = Process::start(spinfix(Path::new("/"), &["completions", shell])).finish();
        assert_eq!(ended.code, Some(0), "{ended:?}");
        assert!(
            [opening, "decode", "linger", "stdio"].iter().all(|word| ended.stdout.contains(word)),
            "{shell}"
        );
    }
}

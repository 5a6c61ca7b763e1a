//! Runs the cases of the programs in `programs/`, each in a process of its own.

use std::os::unix::process::ExitStatusExt;
use std::sync::LazyLock;

use crate::program::{Linkage, Program, succeed};

const SIGABRT: i32 = 6;

static ERRORS: LazyLock<Program> = LazyLock::new(|| build("errors.c"));
static TRADING: LazyLock<Program> = LazyLock::new(|| build("trading.c"));

fn build(name: &str) -> Program {
    Program::build(&format!("tests/c_interface/programs/{name}"), Linkage::Shared)
}

#[test]
fn a_null_handle_is_an_error_in_every_function() {
    ERRORS.pass("null_handles");
}

#[test]
fn a_start_that_fails_says_why() {
    ERRORS.pass("bad_starts");
}

#[test]
fn unknown_sessions_and_strategies_are_errors() {
    ERRORS.pass("bad_lookups");
}

#[test]
fn a_message_with_a_bad_field_is_not_sent_and_the_next_one_is() {
    ERRORS.pass("bad_sends");
}

#[test]
fn a_call_in_the_wrong_context_is_an_error_and_harms_nothing() {
    ERRORS.pass("calls_out_of_place");
}

#[test]
fn every_type_of_field_makes_a_round_trip_without_a_copy_or_an_allocation() {
    TRADING.pass("every_type");
}

#[test]
fn each_reject_reaches_the_sender_with_its_token() {
    TRADING.pass("rejects");
}

#[test]
fn an_invalid_message_comes_as_an_event_with_its_reason() {
    TRADING.pass("invalid");
}

#[test]
fn resets_logouts_and_refusals_come_as_events_with_their_reasons() {
    TRADING.pass("events");
}

#[test]
fn a_file_routes_sessions_to_strategies_which_send_on_any_session() {
    TRADING.pass("two_strategies");
}

#[test]
fn a_session_that_a_template_adds_can_be_found_and_sent_on() {
    TRADING.pass("added_session");
}

#[test]
fn a_stop_in_a_burst_leaves_every_order_answered_or_refused() {
    TRADING.pass("stop_in_a_burst");
}

#[test]
fn one_thread_controls_and_stops_a_gateway_while_another_waits_for_it() {
    TRADING.pass("waiting_elsewhere");
}

#[test]
fn a_strategy_that_fails_gets_its_message_again_at_the_next_start() {
    TRADING.pass("giving_up");
}

#[test]
fn the_log_goes_to_the_callback_at_the_level_asked_for() {
    TRADING.pass("logging");
}

#[test]
fn an_exception_that_leaves_a_callback_aborts_and_its_message_comes_again() {
    let (program, folder) = (build("exceptions.cpp"), tempfile::tempdir().unwrap());
    for case in ["throw_in_fill", "throw_on_message"] {
        let output = program.run_in(folder.path(), &[case]).unwrap();
        assert_eq!(output.status.signal(), Some(SIGABRT), "{output:?}");
        assert!(output.stderr.starts_with(b"spinfix: an exception left a callback"), "{output:?}");
    }
    succeed(program.run_in(folder.path(), &["start_again"]));
}

//! A panic stops at the boundary. No argument can cause one, so these callbacks, written in Rust, simulate the bug.

use std::ffi::{CStr, CString, c_void};
use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use spinfix_c::*;

fn made<T>(make: impl FnOnce(Option<&mut MaybeUninit<*mut T>>) -> spinfix_status) -> *mut T {
    let mut place = MaybeUninit::new(null_mut());
    assert_eq!(make(Some(&mut place)), SPINFIX_OK, "{}", last_error());
    // SAFETY: it was initialised above.
    unsafe { place.assume_init() }
}

fn last_error() -> String {
    // SAFETY: it is a C string until the next call.
    unsafe { CStr::from_ptr(spinfix_last_error()) }.to_str().unwrap().to_owned()
}

/// Calls `panic` with a strategy whose session refuses every send, and checks the state afterwards.
fn fails_its_strategy_only(panic: impl FnOnce(*mut spinfix_strategy) -> spinfix_status) {
    let folder = tempfile::tempdir().unwrap();
    let toml = CString::new(format!(
        "[[session]]\nrole = 'acceptor'\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'A'\ntarget_comp_id = 'B'\n\
         socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nqueue_while_down = false\n\
         use_data_dictionary = false\nfile_store_path = '{}'",
        folder.path().display()
    ))
    .unwrap();
    // SAFETY: each handle is used on this thread, between the calls that make and free it.
    unsafe {
        let config = made(|config| spinfix_config_from_toml(toml.as_ptr(), config));
        assert_eq!(spinfix_config_add_strategy(config.as_mut(), c"only".as_ptr()), SPINFIX_OK);
        let gateway = made(|gateway| spinfix_start(config.as_ref(), gateway));
        let strategy = made(|strategy| spinfix_take_strategy(gateway, c"only".as_ptr(), strategy));

        assert_eq!(panic(strategy), SPINFIX_ERROR_PANIC);
        assert_eq!(last_error(), "spinfix panicked: a bug");
        assert_eq!(poll(strategy), SPINFIX_ERROR_STRATEGY_FAILED);
        assert_eq!(send(strategy, fill), SPINFIX_ERROR_STRATEGY_FAILED);
        assert_eq!(spinfix_wait(gateway), SPINFIX_ERROR_STRATEGY_FAILED);

        let freed =
            [spinfix_strategy_free(strategy), spinfix_gateway_free(gateway), spinfix_config_free(config)];
        assert_eq!(freed, [SPINFIX_OK; 3]);
    }
}

extern "C-unwind" fn fill(_: *mut c_void, _: *mut spinfix_writer) {}

fn send(
    strategy: *mut spinfix_strategy,
    fill: extern "C-unwind" fn(*mut c_void, *mut spinfix_writer),
) -> spinfix_status {
    // SAFETY: the strategy is live, the type is a C string, and the other pointers may be NULL.
    unsafe { spinfix_send(strategy, 0, c"D".as_ptr(), Some(fill), null_mut(), null_mut()) }
}

fn poll(strategy: *mut spinfix_strategy) -> spinfix_status {
    extern "C-unwind" fn on_message(_: *mut c_void, _: *mut spinfix_strategy, _: *const spinfix_message) {}
    extern "C-unwind" fn on_event(_: *mut c_void, _: *mut spinfix_strategy, _: *const spinfix_event) {
        panic!("a bug");
    }
    // SAFETY: the strategy is live, and the other pointers may be NULL.
    unsafe { spinfix_poll(strategy, Some(on_message), Some(on_event), null_mut(), null_mut()) }
}

#[test]
fn a_panic_in_a_send_is_a_status() {
    extern "C-unwind" fn panicking(_: *mut c_void, _: *mut spinfix_writer) {
        std::panic::panic_any(String::from("a bug"));
    }
    fails_its_strategy_only(|strategy| send(strategy, panicking));
}

#[test]
fn a_panic_in_a_poll_is_a_status() {
    fails_its_strategy_only(|strategy| {
        assert_eq!(send(strategy, fill), SPINFIX_OK);
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            match poll(strategy) {
                // Polling never blocks, so there is nothing else to wait on for the refusal.
                SPINFIX_OK if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(1)),
                status => return status,
            }
        }
    });
}

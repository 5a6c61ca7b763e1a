//! The boundary between C and Rust: arguments are checked, and nothing unwinds across it in either direction.

use std::any::Any;
use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::io::Write;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::failure::Failure;
use crate::status::*;

thread_local! {
    static IS_IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

/// Runs the body of an exported function.
#[inline]
pub(crate) fn guard(body: impl FnOnce() -> Result<spinfix_status, Failure>) -> spinfix_status {
    catch_unwind(AssertUnwindSafe(body))
        .unwrap_or_else(|panic| Err(panic_failure(&*panic)))
        .unwrap_or_else(Failure::record)
}

#[cold]
pub(crate) fn panic_failure(panic: &(dyn Any + Send)) -> Failure {
    let message =
        panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
    Failure::described(
        SPINFIX_ERROR_PANIC,
        format_args!("spinfix panicked: {}", message.unwrap_or("no message")),
    )
}

/// Runs one of the program's callbacks.
#[inline]
pub(crate) fn call_back(callback: impl FnOnce()) {
    let was_in_callback = IS_IN_CALLBACK.replace(true);
    let exception_guard = ExceptionGuard { was_in_callback };
    callback();
    std::mem::forget(exception_guard);
    IS_IN_CALLBACK.set(was_in_callback);
}

/// Aborts if a C++ exception unwinds through it. Rust does not specify what `catch_unwind` would do with one.
struct ExceptionGuard {
    was_in_callback: bool,
}

impl Drop for ExceptionGuard {
    #[cold]
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = writeln!(std::io::stderr(), "spinfix: an exception left a callback; aborting");
            std::process::abort();
        }
        IS_IN_CALLBACK.set(self.was_in_callback);
    }
}

/// Fails inside a callback. For calls that wait for other threads, which may be waiting for the callback.
pub(crate) fn forbid_in_callback() -> Result<(), Failure> {
    match IS_IN_CALLBACK.get() {
        true => Err(Failure::Plain(SPINFIX_ERROR_STATE, "this call waits, so a callback may not make it")),
        false => Ok(()),
    }
}

#[inline]
pub(crate) fn required<T>(argument: Option<T>, name: &'static str) -> Result<T, Failure> {
    argument.ok_or(Failure::Null(name))
}

/// Borrows a handle that is mutable in C, but shared in Rust between threads or with a callback. `handle` must
/// be NULL or live.
#[inline]
pub(crate) unsafe fn shared<'a, T>(handle: *mut T, name: &'static str) -> Result<&'a T, Failure> {
    // SAFETY: the caller has promised that it is NULL or live.
    required(unsafe { handle.as_ref() }, name)
}

/// Sets an output pointer to NULL, so that it is NULL if the call fails, and returns it.
pub(crate) fn cleared<'a, T>(
    place: Option<&'a mut MaybeUninit<*mut T>>,
    name: &'static str,
) -> Result<&'a mut *mut T, Failure> {
    Ok(required(place, name)?.write(std::ptr::null_mut()))
}

/// Stores an optional result. `place` must be NULL or writable.
#[inline]
pub(crate) unsafe fn store<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: it is not NULL, so the caller has promised that it can be written.
        unsafe { place.write(value) }
    }
}

/// `text` must be NULL or NUL-terminated.
#[inline]
pub(crate) unsafe fn c_bytes<'a>(text: *const c_char, name: &'static str) -> Result<&'a [u8], Failure> {
    // SAFETY: it is not NULL, so the caller has promised a C string.
    required((!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes()), name)
}

/// `text` must be NULL or NUL-terminated.
pub(crate) unsafe fn c_str<'a>(text: *const c_char, name: &'static str) -> Result<&'a str, Failure> {
    // SAFETY: the caller's promise is the same.
    str::from_utf8(unsafe { c_bytes(text, name) }?)
        .map_err(|_| Failure::described(SPINFIX_ERROR_ARGUMENT, format_args!("`{name}` is not UTF-8")))
}

/// `items` must be NULL or point to `len` items.
#[inline]
pub(crate) unsafe fn c_slice<'a, T>(
    items: *const T,
    len: usize,
    name: &'static str,
) -> Result<&'a [T], Failure> {
    if items.is_null() {
        Err(Failure::Null(name))
    } else if len > isize::MAX as usize / size_of::<T>() {
        Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "the length is larger than any object; was it negative?"))
    } else {
        // SAFETY: it is not NULL, so the caller has promised that many items.
        Ok(unsafe { std::slice::from_raw_parts(items, len) })
    }
}

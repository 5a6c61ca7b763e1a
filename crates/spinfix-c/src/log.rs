//! Carrying `tracing` events to the program's callback, or to stderr.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::fmt::{self, Write as _};
use std::io::Write as _;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use spinfix::Timestamp;
use tracing::field::{Field, Visit};
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber, span};

use crate::boundary::{call_back, forbid_in_callback, guard, required};
use crate::failure::Failure;
use crate::status::*;
use crate::text::FixedText;

/// How much is logged. Each level takes in those below it.
pub type spinfix_level = u32;

/// Nothing, which is how a process starts.
pub const SPINFIX_LOG_OFF: spinfix_level = 0;
/// What needs an operator.
pub const SPINFIX_LOG_ERROR: spinfix_level = 1;
/// What went wrong and was dealt with.
pub const SPINFIX_LOG_WARN: spinfix_level = 2;
/// Logons, Logouts, resends and resets.
pub const SPINFIX_LOG_INFO: spinfix_level = 3;
/// Everything.
pub const SPINFIX_LOG_DEBUG: spinfix_level = 4;

/// Gets one line of the log, without a line end. `session` is a session's name, or "". The strings last until it
/// returns. It runs on any thread but the loop's, one call at a time.
pub type spinfix_on_log = Option<
    unsafe extern "C-unwind" fn(
        context: *mut c_void,
        level: spinfix_level,
        session: *const c_char,
        text: *const c_char,
    ),
>;

static LEVEL: AtomicU32 = AtomicU32::new(SPINFIX_LOG_OFF);
static SINK: Mutex<Sink> = Mutex::new(Sink { on_log: None, context: std::ptr::null_mut() });

thread_local! {
    static IS_LOGGING: Cell<bool> = const { Cell::new(false) };
}

/// Without a callback, it is stderr.
struct Sink {
    on_log: spinfix_on_log,
    context: *mut c_void,
}

// SAFETY: the header tells the program that its callback gets the context on any thread.
unsafe impl Send for Sink {}

impl Sink {
    fn write(&self, level: Level, Line { session, text }: &Line) {
        if let Some(on_log) = self.on_log {
            let (session, text) = (FixedText::<1024>::of(session), FixedText::<4096>::of(text));
            // SAFETY: the program gave this function with this context, and the strings outlast the call.
            call_back(|| unsafe { on_log(self.context, level_code(level), session.as_ptr(), text.as_ptr()) });
        } else {
            let (now, colon) =
                (Timestamp::from(SystemTime::now()), if session.is_empty() { "" } else { ": " });
            // In one write, so that the program's own output does not split it. A failure has nowhere to go.
            let _ =
                std::io::stderr().write_all(format!("{now} {level:5} {session}{colon}{text}\n").as_bytes());
        }
    }
}

#[derive(Default)]
struct Line {
    session: String,
    text: String,
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        // A `String` takes all that is written.
        let _ = match field.name() {
            "session" => write!(self.session, "{value:?}"),
            "message" => write!(self.text, "{value:?}"),
            name => write!(self.text, " {name}={value:?}"),
        };
    }
}

fn level_code(level: Level) -> spinfix_level {
    match level {
        Level::ERROR => SPINFIX_LOG_ERROR,
        Level::WARN => SPINFIX_LOG_WARN,
        Level::INFO => SPINFIX_LOG_INFO,
        _ => SPINFIX_LOG_DEBUG,
    }
}

struct Forwarder;

impl Subscriber for Forwarder {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        // The level may change, so no answer may be cached.
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && level_code(*metadata.level()) <= LEVEL.load(Ordering::Relaxed)
    }

    fn event(&self, event: &Event<'_>) {
        // What the callback itself causes would wait for the lock that it holds.
        if IS_LOGGING.replace(true) {
            return;
        }
        let mut line = Line::default();
        event.record(&mut line);
        let sink = SINK.lock().unwrap_or_else(PoisonError::into_inner);
        // The sink and its level may have been replaced since the event was let through.
        if self.enabled(event.metadata()) {
            sink.write(*event.metadata().level(), &line);
        }
        IS_LOGGING.set(false);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

fn install(level: spinfix_level, sink: Sink) -> Result<spinfix_status, Failure> {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    forbid_in_callback()?;
    if level > SPINFIX_LOG_DEBUG {
        return Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "`level` is no SPINFIX_LOG_ value"));
    }
    if !IS_INSTALLED.get_or_init(|| tracing::subscriber::set_global_default(Forwarder).is_ok()) {
        return Err(Failure::Plain(SPINFIX_ERROR_STATE, "Rust code in this program has taken the log"));
    }
    let mut current = SINK.lock().unwrap_or_else(PoisonError::into_inner);
    *current = sink;
    LEVEL.store(level, Ordering::Relaxed);
    Ok(SPINFIX_OK)
}

/// Sends the log of all gateways in the process to stderr, in place of any callback. Any thread may call this at any
/// time, but not from a callback.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_log_to_stderr(level: spinfix_level) -> spinfix_status {
    guard(|| install(level, Sink { on_log: None, context: std::ptr::null_mut() }))
}

/// Like `spinfix_log_to_stderr`, to a callback. `context` may be NULL. Once either call has returned, the callback
/// that it replaced is not running and is never called again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_log_to(
    level: spinfix_level,
    on_log: spinfix_on_log,
    context: *mut c_void,
) -> spinfix_status {
    guard(|| install(level, Sink { on_log: Some(required(on_log, "on_log")?), context }))
}

//! Forwards `tracing` events to the program's callback, or to stderr.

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

/// How much is logged. Each level includes the levels with lower values.
pub type spinfix_level = u32;

/// Nothing. This is the initial level.
pub const SPINFIX_LOG_OFF: spinfix_level = 0;
/// Failures that need an operator.
pub const SPINFIX_LOG_ERROR: spinfix_level = 1;
/// Problems that the gateway has handled.
pub const SPINFIX_LOG_WARN: spinfix_level = 2;
/// Logons, Logouts, resends and resets.
pub const SPINFIX_LOG_INFO: spinfix_level = 3;
/// Everything.
pub const SPINFIX_LOG_DEBUG: spinfix_level = 4;

/// Receives one line of the log, without a line end. `session` is a session's name, or "". The strings are
/// valid until the callback returns. It may run on any thread except the loop's, one call at a time.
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

/// Where the log goes: to the callback, or to stderr if there is none.
struct Sink {
    on_log: spinfix_on_log,
    context: *mut c_void,
}

// SAFETY: the header tells the program that its callback gets the context on any thread.
unsafe impl Send for Sink {}

impl Sink {
    fn write(&self, level: Level, LogLine { session, text }: &LogLine) {
        if let Some(on_log) = self.on_log {
            let session = FixedText::<1024>::of(session);
            let text = FixedText::<4096>::of(text);
            // SAFETY: the program gave this function with this context, and the strings outlast the call.
            call_back(|| unsafe { on_log(self.context, level_code(level), session.as_ptr(), text.as_ptr()) });
        } else {
            let now = Timestamp::from(SystemTime::now());
            let colon = if session.is_empty() { "" } else { ": " };
            // One write, so that the program's own output cannot split the line. A failure cannot be reported
            // anywhere.
            let _ =
                std::io::stderr().write_all(format!("{now} {level:5} {session}{colon}{text}\n").as_bytes());
        }
    }
}

#[derive(Default)]
struct LogLine {
    session: String,
    text: String,
}

impl Visit for LogLine {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        // Writing to a `String` cannot fail.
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
        // Drop events that the callback itself causes: they would deadlock on the sink's lock.
        if IS_LOGGING.replace(true) {
            return;
        }
        let mut line = LogLine::default();
        event.record(&mut line);
        let sink = SINK.lock().unwrap_or_else(PoisonError::into_inner);
        // The sink and its level may have been replaced since the first check.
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
        return Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "`level` is not a SPINFIX_LOG_ value"));
    }
    if !IS_INSTALLED.get_or_init(|| tracing::subscriber::set_global_default(Forwarder).is_ok()) {
        return Err(Failure::Plain(
            SPINFIX_ERROR_STATE,
            "Rust code in this program has already set a tracing subscriber",
        ));
    }
    let mut current = SINK.lock().unwrap_or_else(PoisonError::into_inner);
    *current = sink;
    LEVEL.store(level, Ordering::Relaxed);
    Ok(SPINFIX_OK)
}

/// Sends the log of all gateways in the process to stderr, and removes any callback. Any thread may call this
/// at any time, but not from a callback.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_log_to_stderr(level: spinfix_level) -> spinfix_status {
    guard(|| install(level, Sink { on_log: None, context: std::ptr::null_mut() }))
}

/// Like `spinfix_log_to_stderr`, but sends the log to a callback. `context` may be NULL. Once either function
/// has returned, the previous callback is not running and is never called again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_log_to(
    level: spinfix_level,
    on_log: spinfix_on_log,
    context: *mut c_void,
) -> spinfix_status {
    guard(|| install(level, Sink { on_log: Some(required(on_log, "on_log")?), context }))
}

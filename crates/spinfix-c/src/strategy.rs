//! Polling a strategy's ring, and lending its outbox to the calls that a callback makes.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

use spinfix::{Control, Event, Message, Outbox, Reject, Rings, SessionId, Strategy};

use crate::boundary::{call_back, guard, panic_failure, required, shared, store};
use crate::event::spinfix_event;
use crate::failure::Failure;
use crate::message::spinfix_message;
use crate::status::*;

const FAILED: Failure =
    Failure::Plain(SPINFIX_ERROR_STRATEGY_FAILED, "the strategy has failed, and its sessions are down");
const BUSY: Failure =
    Failure::Plain(SPINFIX_ERROR_STATE, "the strategy is in a callback, which may not make this call");

/// Receives an application message, which is valid and in the journal. Returning acknowledges the message,
/// after whatever the callback has sent. If the process crashes before that, the message is delivered again.
pub type spinfix_on_message = Option<
    unsafe extern "C-unwind" fn(
        context: *mut c_void,
        strategy: *mut spinfix_strategy,
        message: *const spinfix_message,
    ),
>;

/// Receives an event, in order with the session's messages.
pub type spinfix_on_event = Option<
    unsafe extern "C-unwind" fn(
        context: *mut c_void,
        strategy: *mut spinfix_strategy,
        event: *const spinfix_event,
    ),
>;

/// A strategy's ends of its two rings. Only one thread at a time may use it, whether to poll or to send.
pub struct spinfix_strategy {
    /// Borrowed during a poll or a send, so that a re-entrant call is detected.
    rings: RefCell<Option<Rings>>,
    /// The running callback, unless a send has taken it. Its real lifetimes are those of `Callbacks::run`.
    call: Cell<Option<NonNull<Call<'static, 'static>>>>,
    has_failed: Cell<bool>,
    control: Control,
}

/// One run of a message or event callback.
pub(crate) struct Call<'a, 'b> {
    out: &'a mut Outbox<'b>,
    may_reject: bool,
    reject: Option<Reject>,
}

impl Call<'_, '_> {
    /// Returns false if this is an event's callback, or the message has already been rejected.
    pub(crate) fn set_reject(&mut self, reject: Reject) -> bool {
        self.reject.get_or_insert(reject);
        std::mem::take(&mut self.may_reject)
    }
}

/// The payload that unwinds out of a delivery, so that the message is not acknowledged.
struct Abandoned;

impl spinfix_strategy {
    pub(crate) fn new(rings: Rings, control: Control) -> Self {
        Self {
            rings: RefCell::new(Some(rings)),
            call: Cell::new(None),
            has_failed: Cell::new(false),
            control,
        }
    }

    #[inline]
    pub(crate) fn control(&self) -> &Control {
        &self.control
    }

    /// Runs `act` on the current callback's state. `None` unless it is called directly from a message or event
    /// callback.
    #[inline]
    pub(crate) fn with_call<T>(&self, act: impl FnOnce(&mut Call<'_, '_>) -> T) -> Option<T> {
        let mut call = self.call.take()?;
        // SAFETY: the pointer is set only while `Callbacks::run` holds the call without using it, and taking
        // the pointer has made this the only borrow. `act` works for any lifetimes, so it cannot keep a
        // reference.
        let outcome = act(unsafe { call.as_mut() });
        self.call.set(Some(call));
        Some(outcome)
    }

    /// Runs `act` on the callback's outbox or, outside a callback, on the outbox of the rings.
    #[inline]
    pub(crate) fn with_outbox<T>(
        &self,
        mut act: impl FnMut(&mut Outbox<'_>) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        self.failing_on_panic(|| {
            if self.has_failed.get() {
                return Err(FAILED);
            }
            self.with_call(|call| act(call.out)).unwrap_or_else(|| {
                act(&mut self.rings.try_borrow_mut().map_err(|_| BUSY)?.as_mut().ok_or(FAILED)?.outbox())
            })
        })
    }

    #[inline]
    fn failing_on_panic<T>(&self, body: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
        catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
            self.has_failed.set(true);
            // Dropping the rings logs the sessions out. Inside a poll they are borrowed, and the poll drops them.
            if let Ok(mut rings) = self.rings.try_borrow_mut() {
                self.call.set(None);
                *rings = None;
            }
            Err(if panic.is::<Abandoned>() { FAILED } else { panic_failure(&*panic) })
        })
    }
}

struct Callbacks<'a> {
    strategy: &'a spinfix_strategy,
    on_message: unsafe extern "C-unwind" fn(*mut c_void, *mut spinfix_strategy, *const spinfix_message),
    on_event: spinfix_on_event,
    context: *mut c_void,
}

impl Callbacks<'_> {
    #[inline]
    fn run(&self, call: &mut Call<'_, '_>, callback: impl FnOnce(*mut spinfix_strategy)) {
        self.strategy.call.set(Some(NonNull::from(call).cast()));
        call_back(|| callback(std::ptr::from_ref(self.strategy).cast_mut()));
        self.strategy.call.set(None);
        if self.strategy.has_failed.get() {
            resume_unwind(Box::new(Abandoned));
        }
    }
}

impl Strategy for Callbacks<'_> {
    #[inline]
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        let mut call = Call { out, may_reject: true, reject: None };
        spinfix_message::with_view(&message, |message| {
            // SAFETY: the program gave this function with this context, and the pointers outlast the call.
            self.run(&mut call, |strategy| unsafe { (self.on_message)(self.context, strategy, message) });
        });
        call.reject.map_or(Ok(()), Err)
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        let Some(on_event) = self.on_event else { return };
        let mut call = Call { out, may_reject: false, reject: None };
        spinfix_event::with_view(session, &event, |event| {
            // SAFETY: the program gave this function with this context, and the pointers outlast the call.
            self.run(&mut call, |strategy| unsafe { on_event(self.context, strategy, event) });
        });
    }
}

/// Delivers the waiting messages and events, up to a few hundred, on the calling thread, and stores their
/// number in `*delivered`. It never blocks. It returns `SPINFIX_DONE` once the gateway has stopped and nothing
/// is left. `on_event`, `context` and `delivered` may be NULL. The strategy's own callbacks may not call this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_poll(
    strategy: *mut spinfix_strategy,
    on_message: spinfix_on_message,
    on_event: spinfix_on_event,
    context: *mut c_void,
    delivered: *mut u32,
) -> spinfix_status {
    let mut count = 0;
    let status = guard(|| {
        // SAFETY: the header asks for NULL or a live handle.
        let strategy = unsafe { shared(strategy, "strategy") }?;
        let on_message = required(on_message, "on_message")?;
        strategy.failing_on_panic(|| {
            let mut rings = strategy.rings.try_borrow_mut().map_err(|_| BUSY)?;
            let rings = rings.as_mut().ok_or(FAILED)?;
            count = rings.poll(&mut Callbacks { strategy, on_message, on_event, context });
            Ok(if rings.is_finished() { SPINFIX_DONE } else { SPINFIX_OK })
        })
    });
    // SAFETY: the header asks for NULL or a place for the number.
    unsafe { store(delivered, count as u32) };
    status
}

/// Fails the strategy. Call it from a message or event callback, for example after an exception that the
/// program cannot handle. When the callback returns, its message is not acknowledged, `spinfix_poll` returns
/// `SPINFIX_ERROR_STRATEGY_FAILED`, and the strategy's sessions log out and stay down. The message is delivered
/// again at the next start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_fail(strategy: *mut spinfix_strategy) -> spinfix_status {
    guard(|| {
        // SAFETY: the header asks for NULL or a live handle.
        let strategy = unsafe { shared(strategy, "strategy") }?;
        strategy.with_call(|_| strategy.has_failed.set(true)).ok_or(Failure::Plain(
            SPINFIX_ERROR_STATE,
            "only a message or event callback can fail the strategy",
        ))?;
        Ok(SPINFIX_OK)
    })
}

/// Frees a strategy, before or after its gateway. Before `spinfix_stop`, this fails the strategy. NULL is ignored.
/// The strategy's own callbacks may not call this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_strategy_free(strategy: *mut spinfix_strategy) -> spinfix_status {
    guard(|| {
        // SAFETY: it is NULL, or was made by `spinfix_take_strategy`.
        let Some(held) = (unsafe { strategy.as_ref() }) else { return Ok(SPINFIX_OK) };
        drop(held.rings.try_borrow_mut().map_err(|_| BUSY)?);
        // SAFETY: the program passes its ownership here, and no call on it is in progress.
        drop(unsafe { Box::from_raw(strategy) });
        Ok(SPINFIX_OK)
    })
}

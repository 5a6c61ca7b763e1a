//! The status codes. Their values never change.

/// The result of a call: `SPINFIX_OK`, `SPINFIX_DONE`, or an error, which is negative.
pub type spinfix_status = i32;

/// The call succeeded.
pub const SPINFIX_OK: spinfix_status = 0;
/// There is nothing more to poll for, or no further entry or field.
pub const SPINFIX_DONE: spinfix_status = 1;

/// An error that has no code of its own.
pub const SPINFIX_ERROR_OTHER: spinfix_status = -1;
/// A pointer is NULL, or the function does not accept a value.
pub const SPINFIX_ERROR_ARGUMENT: spinfix_status = -2;
/// The call is not allowed here or now, such as a reply outside a callback.
pub const SPINFIX_ERROR_STATE: spinfix_status = -3;
/// The gateway has no such session or strategy.
pub const SPINFIX_ERROR_NOT_FOUND: spinfix_status = -4;
/// A bug in spinfix was caught. If the call was on a strategy, that strategy has failed.
pub const SPINFIX_ERROR_PANIC: spinfix_status = -5;

/// The configuration or a file that it names is wrong, or the configuration does not match the program's
/// strategies.
pub const SPINFIX_ERROR_CONFIG: spinfix_status = -20;
/// A session's journal cannot be opened.
pub const SPINFIX_ERROR_JOURNAL: spinfix_status = -21;
/// An address cannot be listened on, or the transport cannot be created.
pub const SPINFIX_ERROR_NETWORK: spinfix_status = -22;
/// The host refused memory, a thread or a core.
pub const SPINFIX_ERROR_HOST: spinfix_status = -23;
/// A strategy has failed and its sessions are down. Its unacknowledged messages are delivered again at the next
/// start.
pub const SPINFIX_ERROR_STRATEGY_FAILED: spinfix_status = -24;

/// The field is absent.
pub const SPINFIX_ERROR_MISSING: spinfix_status = -40;
/// The field's value is not of the requested type, or is out of that type's range.
pub const SPINFIX_ERROR_MALFORMED: spinfix_status = -41;
/// The count field does not match the entries after it.
pub const SPINFIX_ERROR_GROUP_COUNT: spinfix_status = -42;
/// The field's value is well formed, but not acceptable.
pub const SPINFIX_ERROR_INCORRECT: spinfix_status = -43;

/// The ring to the gateway is full. Try again once the loop has drained it.
pub const SPINFIX_ERROR_FULL: spinfix_status = -60;
/// The message exceeds `MessageSizeLimit`.
pub const SPINFIX_ERROR_TOO_LARGE: spinfix_status = -61;
/// A value is empty or contains SOH, or its tag is one that the session sets itself.
pub const SPINFIX_ERROR_UNWRITABLE: spinfix_status = -62;
/// The fill callback called `spinfix_cancel`.
pub const SPINFIX_ERROR_CANCELLED: spinfix_status = -63;
/// The gateway has stopped.
pub const SPINFIX_ERROR_STOPPED: spinfix_status = -64;

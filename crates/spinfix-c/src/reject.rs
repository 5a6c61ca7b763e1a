//! Rejecting the message that is being handled.

use std::ffi::c_char;

use spinfix::{BusinessRejectReason, Escaped, FieldError, Reject, Tag};

use crate::boundary::{c_bytes, guard, shared};
use crate::failure::Failure;
use crate::status::*;
use crate::strategy::spinfix_strategy;

/// A value of BusinessRejectReason(380).
pub type spinfix_business_reason = u32;

/// None of the others.
pub const SPINFIX_BUSINESS_OTHER: spinfix_business_reason = 0;
/// An identifier is not known.
pub const SPINFIX_BUSINESS_UNKNOWN_ID: spinfix_business_reason = 1;
/// The instrument is not known.
pub const SPINFIX_BUSINESS_UNKNOWN_SECURITY: spinfix_business_reason = 2;
/// The application does not handle this type.
pub const SPINFIX_BUSINESS_UNSUPPORTED_MESSAGE_TYPE: spinfix_business_reason = 3;
/// The application cannot work now.
pub const SPINFIX_BUSINESS_APPLICATION_NOT_AVAILABLE: spinfix_business_reason = 4;
/// A field that this message needs is absent.
pub const SPINFIX_BUSINESS_FIELD_MISSING: spinfix_business_reason = 5;
/// The sender may not do this.
pub const SPINFIX_BUSINESS_NOT_AUTHORIZED: spinfix_business_reason = 6;

/// Rejects the message. Call it at most once, from the message's callback. When the callback returns, the peer
/// gets a BusinessMessageReject, or a Reject before FIX.4.2. `text` is cut to 96 bytes; NULL selects the
/// reason's standard text.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_reject(
    strategy: *mut spinfix_strategy,
    reason: spinfix_business_reason,
    text: *const c_char,
) -> spinfix_status {
    guard(|| {
        let reason = match reason {
            SPINFIX_BUSINESS_OTHER => BusinessRejectReason::Other,
            SPINFIX_BUSINESS_UNKNOWN_ID => BusinessRejectReason::UnknownId,
            SPINFIX_BUSINESS_UNKNOWN_SECURITY => BusinessRejectReason::UnknownSecurity,
            SPINFIX_BUSINESS_UNSUPPORTED_MESSAGE_TYPE => BusinessRejectReason::UnsupportedMessageType,
            SPINFIX_BUSINESS_APPLICATION_NOT_AVAILABLE => BusinessRejectReason::ApplicationNotAvailable,
            SPINFIX_BUSINESS_FIELD_MISSING => BusinessRejectReason::ConditionallyRequiredFieldMissing,
            SPINFIX_BUSINESS_NOT_AUTHORIZED => BusinessRejectReason::NotAuthorized,
            _ => {
                return Err(Failure::Plain(
                    SPINFIX_ERROR_ARGUMENT,
                    "`reason` is not a SPINFIX_BUSINESS_ value",
                ));
            }
        };
        // SAFETY: the header asks for a live handle and a C string, or NULL.
        unsafe {
            set_reject(shared(strategy, "strategy")?, Reject::business(reason), c_bytes(text, "text").ok())
        }
    })
}

/// Like `spinfix_reject`, but for one field. `problem` is the error that the field's getter returned.
/// `SPINFIX_ERROR_MISSING` gives a BusinessMessageReject. `SPINFIX_ERROR_MALFORMED`,
/// `SPINFIX_ERROR_GROUP_COUNT` and `SPINFIX_ERROR_INCORRECT` give a Reject. Pass `SPINFIX_ERROR_INCORRECT` for
/// a value that the program does not accept.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_reject_field(
    strategy: *mut spinfix_strategy,
    tag: u32,
    problem: spinfix_status,
    text: *const c_char,
) -> spinfix_status {
    guard(|| {
        let reject = match problem {
            _ if tag == 0 => return Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "no field has the tag 0")),
            SPINFIX_ERROR_MISSING => FieldError::Missing(Tag(tag)).into(),
            SPINFIX_ERROR_MALFORMED => FieldError::Malformed(Tag(tag)).into(),
            SPINFIX_ERROR_GROUP_COUNT => FieldError::GroupCount(Tag(tag)).into(),
            SPINFIX_ERROR_INCORRECT => Reject::incorrect_value(Tag(tag)),
            _ => return Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "`problem` is not an error of a field")),
        };
        // SAFETY: the header asks for a live handle and a C string, or NULL.
        unsafe { set_reject(shared(strategy, "strategy")?, reject, c_bytes(text, "text").ok()) }
    })
}

fn set_reject(
    strategy: &spinfix_strategy,
    reject: Reject,
    text: Option<&[u8]>,
) -> Result<spinfix_status, Failure> {
    let reject = match text.map(|text| (text, str::from_utf8(text))) {
        None => reject,
        Some((_, Ok(text))) => reject.with_text(text),
        Some((bytes, Err(_))) => reject.with_text(Escaped(bytes)),
    };
    match strategy.with_call(|call| call.set_reject(reject)) {
        Some(true) => Ok(SPINFIX_OK),
        _ => {
            Err(Failure::Plain(SPINFIX_ERROR_STATE, "only a message's callback can reject it, and only once"))
        }
    }
}

//! Refusing the message that is being handled.

use std::ffi::c_char;

use spinfix::{BusinessRejectReason, Escaped, FieldError, Reject, Tag};

use crate::boundary::{c_bytes, guard, shared};
use crate::failure::Failure;
use crate::spinfix_strategy;
use crate::status::*;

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

/// Refuses the message, once, from its callback. When that returns, the peer gets a BusinessMessageReject, or a Reject
/// before FIX.4.2. Of `text`, 96 bytes are kept; NULL gives the reason's own.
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
                return Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "`reason` is no SPINFIX_BUSINESS_ value"));
            }
        };
        // SAFETY: the header asks for a live handle and a C string, or NULL.
        unsafe { refuse(shared(strategy, "strategy")?, Reject::business(reason), c_bytes(text, "text").ok()) }
    })
}

/// Like `spinfix_reject`, for one field. `problem` is what its getter returned: `SPINFIX_ERROR_MISSING`, which gives
/// a BusinessMessageReject, or `SPINFIX_ERROR_MALFORMED`, `SPINFIX_ERROR_GROUP_COUNT` or `SPINFIX_ERROR_INCORRECT`,
/// which give a Reject. Pass the last for a value that the program does not accept.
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
        unsafe { refuse(shared(strategy, "strategy")?, reject, c_bytes(text, "text").ok()) }
    })
}

fn refuse(
    strategy: &spinfix_strategy,
    reject: Reject,
    text: Option<&[u8]>,
) -> Result<spinfix_status, Failure> {
    let reject = match text.map(|text| (text, str::from_utf8(text))) {
        None => reject,
        Some((_, Ok(text))) => reject.with_text(text),
        Some((bytes, Err(_))) => reject.with_text(Escaped(bytes)),
    };
    let is_taken = strategy.with_call(|call| {
        call.reject.get_or_insert(reject);
        std::mem::take(&mut call.may_reject)
    });
    match is_taken {
        Some(true) => Ok(SPINFIX_OK),
        _ => {
            Err(Failure::Plain(SPINFIX_ERROR_STATE, "only a message's callback can reject it, and only once"))
        }
    }
}

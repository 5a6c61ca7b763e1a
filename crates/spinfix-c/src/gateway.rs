//! Starting, steering and stopping a gateway.

use std::collections::HashMap;
use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, PoisonError};

use spinfix::{Control, Gateway, GatewayBuilder, Rings, SessionId};

use crate::boundary::{c_str, cleared, forbid_in_callback, guard, required, shared};
use crate::failure::Failure;
use crate::sessions::{Views, session_id};
use crate::status::*;
use crate::{spinfix_config, spinfix_session, spinfix_strategy};

/// A running gateway. Any number of threads may use it at once, until it is freed.
pub struct spinfix_gateway {
    /// Held for as long as a thread waits, so no other call may need it.
    gateway: Mutex<Gateway>,
    pub(crate) control: Control,
    /// Each strategy's rings, until the program takes them.
    rings: Mutex<HashMap<String, Option<Rings>>>,
    pub(crate) views: Mutex<Views>,
}

impl spinfix_gateway {
    fn start(spinfix_config { config, strategies }: &spinfix_config) -> Result<Self, Failure> {
        let names = strategies.iter().map(String::as_str);
        let mut gateway =
            names.fold(Gateway::builder(config.clone()), GatewayBuilder::polled_strategy).start()?;
        let rings =
            Mutex::new(strategies.iter().map(|name| (name.clone(), gateway.take_rings(name))).collect());
        Ok(Self { control: gateway.control(), gateway: Mutex::new(gateway), rings, views: Mutex::default() })
    }

    fn stop(&self) {
        self.control.stop();
        // Nobody polls these, so the gateway must not wait for them.
        lock(&self.rings).values_mut().for_each(|rings| *rings = None);
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Opens the journals, listens, and starts the gateway's threads. The program owns `*gateway`, and may free `config`.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_start(
    config: Option<&spinfix_config>,
    gateway: Option<&mut MaybeUninit<*mut spinfix_gateway>>,
) -> spinfix_status {
    guard(|| {
        let gateway = cleared(gateway, "gateway")?;
        *gateway = Box::into_raw(Box::new(spinfix_gateway::start(required(config, "config")?)?));
        Ok(SPINFIX_OK)
    })
}

/// Hands over the strategy of this name, once, and only before `spinfix_stop`. The program owns `*strategy`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_take_strategy(
    gateway: *mut spinfix_gateway,
    name: *const c_char,
    strategy: Option<&mut MaybeUninit<*mut spinfix_strategy>>,
) -> spinfix_status {
    guard(|| {
        let strategy = cleared(strategy, "strategy")?;
        // SAFETY: the header asks for a live handle and a C string, or NULL.
        let (gateway, name) = unsafe { (shared(gateway, "gateway")?, c_str(name, "name")?) };
        let refuse = |status, why| Failure::described(status, format_args!("the strategy {name} {why}"));
        let rings = lock(&gateway.rings)
            .get_mut(name)
            .ok_or_else(|| refuse(SPINFIX_ERROR_NOT_FOUND, "was not added to the configuration"))?
            .take()
            .ok_or_else(|| refuse(SPINFIX_ERROR_STATE, "has been taken, or the gateway has been stopped"))?;
        *strategy = Box::into_raw(Box::new(spinfix_strategy::new(rings, gateway.control.clone())));
        Ok(SPINFIX_OK)
    })
}

/// Logs a session out in good order; an event follows. An initiator dials again after its `ReconnectInterval`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_log_out(
    gateway: *mut spinfix_gateway,
    session: spinfix_session,
) -> spinfix_status {
    // SAFETY: the header asks for NULL or a live handle.
    ask(unsafe { gateway.as_ref() }, session, Control::log_out)
}

/// Starts a session's sequence numbers again at 1: at once if it is down, and otherwise by an exchange of Logons.
/// It does not wait for that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_reset(
    gateway: *mut spinfix_gateway,
    session: spinfix_session,
) -> spinfix_status {
    // SAFETY: the header asks for NULL or a live handle.
    ask(unsafe { gateway.as_ref() }, session, Control::reset)
}

fn ask(
    gateway: Option<&spinfix_gateway>,
    session: spinfix_session,
    request: impl FnOnce(&Control, SessionId),
) -> spinfix_status {
    guard(|| {
        let gateway = required(gateway, "gateway")?;
        request(&gateway.control, session_id(&gateway.control, session)?);
        Ok(SPINFIX_OK)
    })
}

/// Begins to log every session out, and returns at once. Go on polling each strategy until `SPINFIX_DONE`, so
/// that it gets its last messages and its answers leave. A callback may call this, and a signal handler may not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_stop(gateway: *mut spinfix_gateway) -> spinfix_status {
    guard(|| {
        // SAFETY: the header asks for NULL or a live handle.
        unsafe { shared(gateway, "gateway") }?.stop();
        Ok(SPINFIX_OK)
    })
}

/// Waits until the gateway has ended, after `spinfix_stop` or because all its strategies have failed, and says how
/// it went. A strategy that nobody polls holds the end up for some seconds. A callback may not call this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_wait(gateway: *mut spinfix_gateway) -> spinfix_status {
    guard(|| {
        forbid_in_callback()?;
        // SAFETY: the header asks for NULL or a live handle.
        lock(&unsafe { shared(gateway, "gateway") }?.gateway).wait()?;
        Ok(SPINFIX_OK)
    })
}

/// Stops the gateway, waits for it and frees it; `spinfix_wait` is the call that reports how it ended. Strategies
/// that were taken stay valid. NULL is ignored. A callback may not call this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_gateway_free(gateway: *mut spinfix_gateway) -> spinfix_status {
    guard(|| {
        // SAFETY: it is NULL, or was made by `spinfix_start`.
        let Some(running) = (unsafe { gateway.as_ref() }) else { return Ok(SPINFIX_OK) };
        forbid_in_callback()?;
        running.stop();
        // SAFETY: the program gives it up, and no other thread uses it.
        drop(unsafe { Box::from_raw(gateway) });
        Ok(SPINFIX_OK)
    })
}

/// The header promises it, and the compiler sees no thread.
const _: () = {
    const fn is_shared_by_threads<T: Send + Sync>() {}
    is_shared_by_threads::<spinfix_gateway>();
};

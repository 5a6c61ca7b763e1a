//! Starting, controlling and stopping a gateway.

use std::collections::HashMap;
use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, PoisonError};

use spinfix::{Control, Gateway, GatewayBuilder, Rings, SessionId};

use crate::boundary::{c_str, cleared, forbid_in_callback, guard, required, shared};
use crate::config::spinfix_config;
use crate::failure::Failure;
use crate::ids::{session_id, spinfix_session, unknown_session};
use crate::session_info::{SessionInfoCache, spinfix_session_info};
use crate::status::*;
use crate::strategy::spinfix_strategy;

/// A running gateway. Any number of threads may use it at once, until it is freed.
pub struct spinfix_gateway {
    /// `spinfix_wait` holds this lock for as long as it waits, so no other call may take it.
    gateway: Mutex<Gateway>,
    control: Control,
    /// Each strategy's rings, until the program takes them.
    rings: Mutex<HashMap<String, Option<Rings>>>,
    session_infos: Mutex<SessionInfoCache>,
}

impl spinfix_gateway {
    fn start(config: &spinfix_config) -> Result<Self, Failure> {
        let names = config.strategies().iter().map(String::as_str);
        let builder =
            names.clone().fold(Gateway::builder(config.config().clone()), GatewayBuilder::polled_strategy);
        let mut gateway = builder.start()?;
        let rings = Mutex::new(names.map(|name| (name.to_owned(), gateway.take_rings(name))).collect());
        Ok(Self {
            control: gateway.control(),
            gateway: Mutex::new(gateway),
            rings,
            session_infos: Mutex::default(),
        })
    }

    pub(crate) fn control(&self) -> &Control {
        &self.control
    }

    /// The pointer is valid until the gateway is freed.
    pub(crate) fn session_info(
        &self,
        session: spinfix_session,
    ) -> Result<*const spinfix_session_info, Failure> {
        let id = session_id(&self.control, session)?;
        let info = self.control.session_info(id).ok_or_else(|| unknown_session(session))?;
        let address = self.control.local_addr(id);
        Ok(lock(&self.session_infos).get(id, info, address))
    }

    fn stop(&self) {
        self.control.stop();
        // The program never took these rings, so the gateway must not wait for anyone to poll them.
        lock(&self.rings).values_mut().for_each(|rings| *rings = None);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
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

/// Returns the strategy with this name. Each can be taken once, and only before `spinfix_stop`. The program
/// owns `*strategy`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_take_strategy(
    gateway: *mut spinfix_gateway,
    name: *const c_char,
    strategy: Option<&mut MaybeUninit<*mut spinfix_strategy>>,
) -> spinfix_status {
    guard(|| {
        let strategy = cleared(strategy, "strategy")?;
        // SAFETY: the header asks for NULL or a live handle.
        let gateway = unsafe { shared(gateway, "gateway") }?;
        // SAFETY: the header asks for NULL or a C string.
        let name = unsafe { c_str(name, "name") }?;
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

/// Logs a session out; an event follows. An initiator reconnects after its `ReconnectInterval`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_log_out(
    gateway: *mut spinfix_gateway,
    session: spinfix_session,
) -> spinfix_status {
    // SAFETY: the header asks for NULL or a live handle.
    send_request(unsafe { gateway.as_ref() }, session, Control::log_out)
}

/// Resets a session's sequence numbers to 1: at once if it is down, and otherwise by an exchange of Logons. The
/// call does not wait for the reset.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_reset(
    gateway: *mut spinfix_gateway,
    session: spinfix_session,
) -> spinfix_status {
    // SAFETY: the header asks for NULL or a live handle.
    send_request(unsafe { gateway.as_ref() }, session, Control::reset)
}

fn send_request(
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

/// Starts to log every session out, and returns at once. Keep polling each strategy until `SPINFIX_DONE`, so
/// that it gets its last messages and its replies are sent. A callback may call this, but a signal handler may
/// not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_stop(gateway: *mut spinfix_gateway) -> spinfix_status {
    guard(|| {
        // SAFETY: the header asks for NULL or a live handle.
        unsafe { shared(gateway, "gateway") }?.stop();
        Ok(SPINFIX_OK)
    })
}

/// Waits until the gateway has stopped, after `spinfix_stop` or because all its strategies have failed, and
/// returns the outcome. A strategy that is not polled delays the stop by some seconds. A callback may not call
/// this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_wait(gateway: *mut spinfix_gateway) -> spinfix_status {
    guard(|| {
        forbid_in_callback()?;
        // SAFETY: the header asks for NULL or a live handle.
        lock(&unsafe { shared(gateway, "gateway") }?.gateway).wait()?;
        Ok(SPINFIX_OK)
    })
}

/// Stops the gateway, waits for it and frees it. To learn the outcome, call `spinfix_wait` first. Strategies
/// that were taken stay valid. NULL is ignored. A callback may not call this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_gateway_free(gateway: *mut spinfix_gateway) -> spinfix_status {
    guard(|| {
        // SAFETY: it is NULL, or was made by `spinfix_start`.
        let Some(running) = (unsafe { gateway.as_ref() }) else { return Ok(SPINFIX_OK) };
        forbid_in_callback()?;
        running.stop();
        // SAFETY: the program passes its ownership here, and no other thread uses it.
        drop(unsafe { Box::from_raw(gateway) });
        Ok(SPINFIX_OK)
    })
}

/// The header allows threads to share a gateway. The compiler cannot see C's threads, so this checks it explicitly.
const _: () = {
    const fn is_shared_by_threads<T: Send + Sync>() {}
    is_shared_by_threads::<spinfix_gateway>();
};

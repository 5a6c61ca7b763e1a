//! Loading a configuration.

use std::ffi::{OsStr, c_char};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;

use spinfix::{Config, Diagnostic};

use crate::boundary::{c_bytes, c_str, cleared, guard, required};
use crate::failure::Failure;
use crate::status::*;

/// A validated configuration, with the names of the program's strategies. Only one thread at a time may use it.
pub struct spinfix_config {
    config: Config,
    strategies: Vec<String>,
}

impl spinfix_config {
    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn strategies(&self) -> &[String] {
        &self.strategies
    }

    fn boxed(loaded: Result<Config, Diagnostic>) -> Result<*mut Self, Failure> {
        let config = loaded.map_err(|first| {
            let all: Vec<_> =
                std::iter::once(&first).chain(first.others()).map(ToString::to_string).collect();
            Failure::described(SPINFIX_ERROR_CONFIG, all.join("\n"))
        })?;
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        Ok(Box::into_raw(Box::new(Self { config, strategies: Vec::new() })))
    }
}

/// Reads TOML if the name ends in `.toml`, and QuickFIX settings otherwise. Warnings go to the log. The program
/// owns `*config`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_config_load(
    path: *const c_char,
    config: Option<&mut MaybeUninit<*mut spinfix_config>>,
) -> spinfix_status {
    guard(|| {
        let config = cleared(config, "config")?;
        // SAFETY: the header asks for a C string.
        let path = OsStr::from_bytes(unsafe { c_bytes(path, "path") }?);
        *config = spinfix_config::boxed(Config::load(path))?;
        Ok(SPINFIX_OK)
    })
}

/// Like `spinfix_config_load`, from TOML text. Relative paths start at the working directory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_config_from_toml(
    toml: *const c_char,
    config: Option<&mut MaybeUninit<*mut spinfix_config>>,
) -> spinfix_status {
    guard(|| {
        let config = cleared(config, "config")?;
        // SAFETY: the header asks for a C string.
        *config = spinfix_config::boxed(Config::from_toml(unsafe { c_str(toml, "toml") }?))?;
        Ok(SPINFIX_OK)
    })
}

/// Adds a strategy that the program will poll. A gateway needs at least one. A session gets the strategy that
/// its `Strategy` key names. Without that key, it gets the only strategy, or the one named `default`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_config_add_strategy(
    config: Option<&mut spinfix_config>,
    name: *const c_char,
) -> spinfix_status {
    guard(|| {
        let config = required(config, "config")?;
        // SAFETY: the header asks for a C string.
        let name = unsafe { c_str(name, "name") }?;
        if name.is_empty() {
            return Err(Failure::Plain(SPINFIX_ERROR_ARGUMENT, "a strategy's name may not be empty"));
        }
        config.strategies.push(name.to_owned());
        Ok(SPINFIX_OK)
    })
}

/// Frees a configuration. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_config_free(config: *mut spinfix_config) -> spinfix_status {
    guard(|| {
        if !config.is_null() {
            // SAFETY: `boxed` allocated it, and the program passes its ownership here.
            drop(unsafe { Box::from_raw(config) });
        }
        Ok(SPINFIX_OK)
    })
}

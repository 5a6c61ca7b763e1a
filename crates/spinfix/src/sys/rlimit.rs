//! Running under `ulimit -v` and `ulimit -f`.

/// Makes a write past `ulimit -f` fail with EFBIG on this thread. Otherwise SIGXFSZ would end the process.
pub(crate) fn block_file_size_signal() {
    // SAFETY: the set is a plain C structure, which is initialised before it is used and outlives the calls.
    unsafe {
        let mut signals: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&raw mut signals);
        libc::sigaddset(&raw mut signals, libc::SIGXFSZ);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const signals, std::ptr::null_mut());
    }
}

/// glibc reserves 64 MiB of address space for each thread that allocates, until none is left, and then the
/// gateway's own mappings fail. Under `ulimit -v`, this keeps the reservations to an eighth of the limit.
pub(crate) fn limit_malloc_arenas() {
    #[cfg(target_env = "gnu")]
    {
        const ADDRESS_SPACE_PER_ARENA: u64 = 8 * (64 << 20);
        /// glibc's own limit.
        const ARENAS_PER_CORE: u64 = 8;

        let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::As).current else { return };
        let is_chosen = std::env::var_os("MALLOC_ARENA_MAX").is_some()
            || std::env::var("GLIBC_TUNABLES").is_ok_and(|tunables| tunables.contains("arena_max"));
        // SAFETY: the call takes only a number.
        let cores = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) }.max(1) as u64;
        let arenas = (limit / ADDRESS_SPACE_PER_ARENA).max(1);
        if !is_chosen && arenas < ARENAS_PER_CORE * cores {
            // SAFETY: the call takes only numbers.
            unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas as libc::c_int) };
        }
    }
}

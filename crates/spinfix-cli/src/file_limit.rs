//! The limit on open files. The benchmarks take this file too.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Each session takes two descriptors, and the usual soft limit is 1,024. Returns the limit now, if any.
pub fn raise_file_limit() -> Option<u64> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
    getrlimit(Resource::Nofile).current
}

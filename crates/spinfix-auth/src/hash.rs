//! Argon2 hashes of passwords, as PHC strings.

use std::cell::RefCell;
use std::fmt;

use argon2::password_hash::{PasswordHasher, phc};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use subtle::ConstantTimeEq;

/// A hash that needs more memory would let one line of a file exhaust the host.
const MAX_MEMORY_KIB: u32 = 1 << 20;

thread_local! {
    /// Kept between hashes: unmapping it each time would interrupt every core of the process, the loop's too.
    static MEMORY: RefCell<Vec<Block>> = const { RefCell::new(Vec::new()) };
}

/// A hash could not be made or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct HashError(String);

impl HashError {
    fn of(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

/// The Argon2id hash of `password` with a new salt, as the `PasswordHash` key takes it.
pub fn hash_password(password: &[u8]) -> Result<String, HashError> {
    Argon2::default()
        .hash_password(password)
        .map(|hash: phc::PasswordHash| hash.to_string())
        .map_err(HashError::of)
}

/// A hash that has been read. `Debug` hides it, since it allows guessing at leisure.
#[derive(Clone)]
pub struct PasswordHash {
    text: String,
    argon2: Argon2<'static>,
    salt: Vec<u8>,
    output: Vec<u8>,
}

impl PartialEq for PasswordHash {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl PasswordHash {
    /// Reads a PHC string of any Argon2 variant.
    pub fn parse(text: &str) -> Result<Self, HashError> {
        let hash = phc::PasswordHash::new(text).map_err(HashError::of)?;
        let algorithm = Algorithm::new(hash.algorithm.as_str()).map_err(HashError::of)?;
        let version =
            hash.version.map_or(Ok(Version::default()), Version::try_from).map_err(HashError::of)?;
        let params = Params::try_from(&hash).map_err(HashError::of)?;
        if params.m_cost() > MAX_MEMORY_KIB {
            return Err(HashError::of("it needs more than 1 GiB of memory"));
        }
        let (salt, output) = hash.salt.zip(hash.hash).ok_or_else(|| HashError::of("it is cut short"))?;
        Ok(Self {
            text: text.to_owned(),
            argon2: Argon2::new(algorithm, version, params),
            salt: salt.to_vec(),
            output: output.as_bytes().to_vec(),
        })
    }

    pub(crate) fn of(password: &[u8]) -> Result<Self, HashError> {
        Self::parse(&hash_password(password)?)
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    /// Takes tens of milliseconds.
    pub(crate) fn matches(&self, password: &[u8]) -> bool {
        let mut output = vec![0; self.output.len()];
        let hashed = MEMORY.with_borrow_mut(|memory| {
            memory.resize(memory.len().max(self.argon2.params().block_count()), Block::default());
            self.argon2.hash_password_into_with_memory(password, &self.salt, &mut output, &mut memory[..])
        });
        hashed.is_ok() && bool::from(output.ct_eq(&self.output))
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PasswordHash(***)")
    }
}

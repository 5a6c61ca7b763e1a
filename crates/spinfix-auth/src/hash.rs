//! Argon2 hashes of passwords, as PHC strings.

use std::cell::RefCell;
use std::fmt;

use argon2::password_hash::{PasswordHasher, phc};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use subtle::ConstantTimeEq;

/// Without this limit, one hash in a file could exhaust the host's memory.
const MAX_MEMORY_KIB: u32 = 1 << 20;

thread_local! {
    /// Argon2's working memory, which is reused. Unmapping it after each hash would interrupt every core of the
    /// process, including the loop's.
    static MEMORY: RefCell<Vec<Block>> = const { RefCell::new(Vec::new()) };
}

/// A password hash could not be computed or parsed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct HashError(String);

impl HashError {
    fn of(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

/// Hashes `password` with Argon2id and a new salt. The result is a value for the `PasswordHash` configuration key.
pub fn hash_password(password: &[u8]) -> Result<String, HashError> {
    Argon2::default()
        .hash_password(password)
        .map(|hash: phc::PasswordHash| hash.to_string())
        .map_err(HashError::of)
}

/// A parsed hash. `Debug` hides it, since a hash allows offline guessing.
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
    /// Parses a PHC string of any Argon2 variant.
    pub fn parse(text: &str) -> Result<Self, HashError> {
        let hash = phc::PasswordHash::new(text).map_err(HashError::of)?;
        let algorithm = Algorithm::new(hash.algorithm.as_str()).map_err(HashError::of)?;
        let version =
            hash.version.map_or(Ok(Version::default()), Version::try_from).map_err(HashError::of)?;
        let params = Params::try_from(&hash).map_err(HashError::of)?;
        if params.m_cost() > MAX_MEMORY_KIB {
            return Err(HashError::of("it needs more than 1 GiB of memory"));
        }
        let (salt, output) = hash.salt.zip(hash.hash).ok_or_else(|| HashError::of("it is incomplete"))?;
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
